"""The benchmark's inputs, made once each in the working folder."""

from __future__ import annotations

from functools import cache

import numpy as np
from osgeo import gdal, osr
from scipy import fft, ndimage

gdal.UseExceptions()
CELL, WEST, NORTH, SIDE = 10, 500_000, 5_000_000, 4096


@cache
def _terrain() -> np.ndarray:
    """A periodic fractal with mountain slopes, smoother from cell to cell, as real DEMs are."""
    frequency = np.hypot(fft.fftfreq(SIDE)[:, None], fft.rfftfreq(SIDE))
    gain = (frequency**2 + 5e-4**2) ** -0.9 / (1 + (frequency / 0.15) ** 2)
    z = fft.irfft2(fft.rfft2(np.random.default_rng(0).normal(size=(SIDE, SIDE))) * gain)
    return (1500 + z * 300 / z.std()).astype(np.float32)


@cache
def _voids() -> np.ndarray:
    """A fifth of the cells, in some hundreds of blobs."""
    field = ndimage.zoom(
        ndimage.gaussian_filter(np.random.default_rng(1).normal(size=(512, 512)), 6, mode="wrap"), 8, order=1
    )
    return field > np.quantile(field[::8, ::8], 0.8)


@cache
def dem(rows: int = SIDE, cols: int = SIDE, voids: bool = False, packed: bool = False) -> str:
    """Float32, and uncompressed strips unless `packed` in compressed tiles. A larger one repeats the terrain."""
    path = f"dem_{rows}_{cols}_{voids:d}_{packed:d}.tif"
    options = ["TILED=YES", "COMPRESS=DEFLATE", "ZLEVEL=1", "PREDICTOR=3"] if packed else []
    dataset = gdal.GetDriverByName("GTiff").Create(path, cols, rows, 1, gdal.GDT_Float32, options)
    dataset.SetGeoTransform((WEST, CELL, 0, NORTH, 0, -CELL))
    crs = osr.SpatialReference()
    crs.ImportFromEPSG(32633)
    dataset.SetSpatialRef(crs)
    dataset.GetRasterBand(1).SetNoDataValue(-9999)
    z = np.where(_voids(), np.float32(-9999), _terrain()) if voids else _terrain()
    for top in range(0, rows, SIDE):
        for left in range(0, cols, SIDE):
            dataset.GetRasterBand(1).WriteArray(z[: rows - top, : cols - left], left, top)
    return path


@cache
def points(count: int, side: int) -> str:
    """A CSV of points scattered over `side` x `side` cells."""
    row, col = np.random.default_rng(2).uniform(0, side - 1, (2, count))
    z = ndimage.map_coordinates(_terrain(), [row, col], order=1)
    path = f"points_{count}.csv"
    np.savetxt(
        path,
        np.column_stack([WEST + (col + 0.5) * CELL, NORTH - (row + 0.5) * CELL, z]),
        "%.3f",
        ",",
        header="x,y,z",
        comments="",
    )
    return path


def read(path: str, band: int = 1) -> np.ndarray:
    dataset = gdal.Open(path)
    values = dataset.GetRasterBand(band).ReadAsArray().astype(float)
    return np.where((np.abs(values) > 1e30) | (values == dataset.GetRasterBand(band).GetNoDataValue()), np.nan, values)


@cache
def resurveyed(side: int) -> str:
    """The same ground again: shifted by a fraction of a cell, noisy, and with a landslide in every repeat."""
    path = f"again_{side}.tif"
    dataset = gdal.GetDriverByName("GTiff").CreateCopy(path, gdal.Open(dem(side, side)))
    dataset.SetGeoTransform((WEST + 0.4 * CELL, CELL, 0, NORTH - 0.7 * CELL, 0, -CELL))
    z = _terrain() + ndimage.gaussian_filter(np.random.default_rng(3).normal(0, 2, (SIDE, SIDE)), 1).astype(np.float32)
    z[1000:1400, 2000:2600] += 12
    for top in range(0, side, SIDE):
        for left in range(0, side, SIDE):
            dataset.GetRasterBand(1).WriteArray(z[: side - top, : side - left], left, top)
    return path
