"""Arrays, small linear algebra and work in threads. Nothing here knows of terrain."""
