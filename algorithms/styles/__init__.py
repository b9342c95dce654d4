"""How output layers look in QGIS and in reports."""
