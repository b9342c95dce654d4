"""Files and GDAL: reading bands and tables, and writing outputs whole or not at all."""
