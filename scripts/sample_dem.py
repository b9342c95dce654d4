"""Writes the real DEM that comes with matplotlib (Jacksboro Fault, Tennessee) as a GeoTIFF at the path given."""

import sys

import numpy as np
from matplotlib import cbook
from osgeo import gdal, osr

gdal.UseExceptions()
sample = np.load(cbook.get_sample_data("jacksboro_fault_dem.npz", asfileobj=False))
heights = sample["elevation"]
dataset = gdal.GetDriverByName("GTiff").Create(sys.argv[1], *heights.shape[::-1], 1, gdal.GDT_Int16)
# The sample's ymax is its north edge, whatever its ymin suggests.
dataset.SetGeoTransform([float(sample["xmin"]), float(sample["dx"]), 0, float(sample["ymax"]), 0, -float(sample["dy"])])
dataset.SetProjection(osr.SRS_WKT_WGS84_LAT_LONG)
dataset.GetRasterBand(1).WriteArray(heights)
del dataset
