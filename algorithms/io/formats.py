"""The formats that outputs can have, by extension. The first is the default."""

#: Those that save dialogs offer. Any other is tried on a tiny raster, and refused if it would lose something.
RASTERS = ("tif", "tiff", "img", "nc", "asc")
#: With their OGR drivers. Others lose NULLs or attributes, or cannot hold a table without geometry.
TABLES = {"gpkg": "GPKG", "csv": "CSV", "geojson": "GeoJSON", "xlsx": "XLSX", "ods": "ODS"}
LAYERS = {**TABLES, "shp": "ESRI Shapefile", "sqlite": "SQLite", "fgb": "FlatGeobuf", "gml": "GML"}
