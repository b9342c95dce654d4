"""The layers and findings that several tools share."""
