"""The formats that outputs can have, by extension. The first is the default."""

#: Those that save dialogs offer, each with its GDAL driver. Any other is tried, and refused if it would lose something.
RASTERS = (("GTiff", "tif"), ("GTiff", "tiff"), ("COG", "tif"), ("HFA", "img"), ("netCDF", "nc"), ("AAIGrid", "asc"))
#: With their OGR drivers. Others lose NULLs or attributes, or cannot hold a table without geometry.
TABLES = {"gpkg": "GPKG", "csv": "CSV", "geojson": "GeoJSON", "xlsx": "XLSX", "ods": "ODS"}
LAYERS = {**TABLES, "shp": "ESRI Shapefile", "sqlite": "SQLite", "fgb": "FlatGeobuf", "gml": "GML"}
