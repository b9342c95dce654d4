"""Files, through GDAL alone. Nothing here imports QGIS, so it is tested on builds of GDAL that no QGIS comes with."""
