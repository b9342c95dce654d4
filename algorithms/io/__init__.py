"""Reading rasters, points and polygons, and writing outputs whole or not at all."""
