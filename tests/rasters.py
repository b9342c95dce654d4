"""Makes and reads raster files, with GDAL alone."""

import numpy as np
from osgeo import gdal, gdal_array, osr
from terrain import hills

UTM = (500_000, 30, 0, 5_000_000, 0, -30)
GROUND = hills(64, 72).astype(np.float32)


def wkt(crs):
    reference = osr.SpatialReference()
    reference.SetFromUserInput(crs)
    return reference.ExportToWkt()


def write_raster(
    path, z=GROUND, transform=UTM, crs="EPSG:32633", nodata=None, driver="GTiff", options=(), **band_settings
):
    """`band_settings` are such as Scale=0.1 or UnitType="ft"."""
    bands = z if z.ndim == 3 else z[None]
    dataset = gdal.GetDriverByName("MEM").Create(
        "", z.shape[-1], z.shape[-2], len(bands), gdal_array.NumericTypeCodeToGDALTypeCode(z.dtype.type)
    )
    if transform:
        dataset.SetGeoTransform(transform)
    if crs:
        dataset.SetProjection(wkt(crs))
    for number, values in enumerate(bands, 1):
        band = dataset.GetRasterBand(number)
        band.WriteArray(np.ascontiguousarray(values))
        if nodata is not None:
            band.SetNoDataValue(nodata)
        for setting, value in band_settings.items():
            getattr(band, f"Set{setting}")(value)
    assert gdal.GetDriverByName(driver).CreateCopy(str(path), dataset, options=list(options))
    return path


def read_raster(path):
    """With NaN for NoData; (bands, rows, columns) if there are several."""
    dataset = gdal.Open(str(path))
    values, nodata = dataset.ReadAsArray().astype(float), dataset.GetRasterBand(1).GetNoDataValue()
    return np.where((values == nodata) | (np.abs(values) > 1e37), np.nan, values)
