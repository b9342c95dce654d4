"""Writes rasters: an uncompressed GeoTIFF strip by strip, and from that any other format."""

from __future__ import annotations

import math
import os
import re
import threading
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from osgeo import gdal, gdal_array
from qgis.core import QgsRasterFileWriter

from ...core.data.grid import Grid
from ...core.errors import TerrainError
from ...core.numerics.arrays import Array
from ...core.numerics.strips import Progress, pieces
from .creation_options import CreationOptions
from .crs import reference, same_crs, transformation
from .gdal_calls import GdalError, call, call_strictly, flush, option

# Just inside Float32's range, so that it stays there when a format stores it as text.
NODATA = float(np.float32(-3.402823e38))
_BLOCK_BYTES, _SMALLEST_OVERVIEW = 1 << 18, 256
#: Each band's name and unit.
Labels = Sequence[tuple[str, str]]


class GeoTiff:
    """A sink for a new GeoTIFF, safe in threads."""

    def __init__(self, path: Path, grid: Grid, stored: Grid, wkt: str, bands: Labels, dtype: Any) -> None:
        """`stored` is `grid` as the file is to hold it, perhaps flipped."""
        self.path = path
        self._dtype = np.dtype(dtype)
        self._rows = grid.rows
        self._row_step = 1 if stored.transform[5] == grid.transform[5] else -1
        self._col_step = 1 if stored.transform[1] == grid.transform[1] else -1
        self._nodata = np.full(grid.cols, NODATA, dtype)  # numpy is faster with a row than with a number.
        self._lock = threading.Lock()
        block_rows = min(max(_BLOCK_BYTES // (grid.cols * self._dtype.itemsize), 1), grid.rows)
        options = ["INTERLEAVE=BAND", "BIGTIFF=IF_SAFER", "PHOTOMETRIC=MINISBLACK", f"BLOCKYSIZE={block_rows}"]
        kind = gdal_array.NumericTypeCodeToGDALTypeCode(self._dtype.type)
        # Closing the empty file gives every block its place, so the bytes do not depend on the order in which threads
        # write. NoData is set afterwards, or GDAL would first fill every cell with it.
        empty = call(gdal.GetDriverByName("GTiff").Create, str(path), grid.cols, grid.rows, len(bands), kind, options)
        del empty
        self._dataset = call(gdal.Open, str(path), gdal.GA_Update)
        _describe(self._dataset, stored, wkt, bands)
        flush(self._dataset)

    def __call__(self, start: int, bands: Sequence[Array]) -> None:
        first = start if self._row_step > 0 else self._rows - start - len(bands[0])
        cells = np.empty(bands[0].shape, self._dtype)
        for number, values in enumerate(bands, 1):
            # NaN gives way to NoData, which is below every other value.
            np.fmax(values[:: self._row_step, :: self._col_step], self._nodata, out=cells, casting="unsafe")
            with self._lock:
                if self._dataset is None:
                    return  # The run was cancelled, and did not wait for this thread.
                band = self._dataset.GetRasterBand(number)
                call_strictly(band.WriteArray, cells, 0, int(first))
                flush(band)  # GDAL's cache would otherwise gather gigabytes.

    def close(self) -> None:
        with self._lock:
            dataset, self._dataset = self._dataset, None
            if dataset is not None:
                flush(dataset)


def _describe(dataset: Any, grid: Grid, wkt: str, bands: Labels) -> None:
    dataset.SetGeoTransform(grid.transform)
    if wkt:
        dataset.SetProjection(wkt)
    for number, (name, unit) in enumerate(bands, 1):
        target = dataset.GetRasterBand(number)
        target.SetNoDataValue(NODATA)
        target.SetDescription(name)
        target.SetUnitType(unit)


def driver_for(path: str) -> str:
    extension = os.path.splitext(path)[1].lower()
    return "GTiff" if extension in (".tif", ".tiff") else QgsRasterFileWriter.driverForExtension(extension)


def convert(source: Path, target: Path, options: CreationOptions, averaged: bool, progress: Progress) -> None:
    """Copy a GeoTIFF to the format that the target's extension names. Any overviews may be `averaged`, or else not."""
    stopped: list[BaseException] = []

    def report(fraction: float, *unused: object) -> int:
        try:
            progress(fraction)
        except Exception as error:  # It cannot pass through GDAL's C code.
            stopped.append(error)
        return not stopped

    try:
        if options.wants_overviews and options.driver(driver_for(str(target))) == "GTiff":
            _add_overviews(source, averaged, report)
        # Read directly, its cells stay out of GDAL's cache.
        with option("GTIFF_DIRECT_IO", "YES"):
            _copy(call(gdal.Open, str(source)), target, options, averaged, report)
    finally:
        if stopped:
            raise stopped[0]
    # Errors in the last flush go unreported, so see that the end of the file is there.
    copy = call(gdal.Open, str(target))
    call_strictly(copy.ReadAsArray, 0, copy.RasterYSize - 1, copy.RasterXSize, 1)


def _add_overviews(path: Path, averaged: bool, callback: Any) -> None:
    dataset = call(gdal.Open, str(path))
    halvings = math.ceil(math.log2(max(dataset.RasterXSize, dataset.RasterYSize) / _SMALLEST_OVERVIEW))
    levels = [2**level for level in range(1, halvings + 1)]
    if levels:
        call_strictly(dataset.BuildOverviews, "AVERAGE" if averaged else "NEAREST", levels, callback)
        flush(dataset)


def _copy(dataset: Any, target: Path, options: CreationOptions, averaged: bool = True, callback: Any = None) -> None:
    name = options.driver(driver_for(str(target)))
    driver = gdal.GetDriverByName(name or "none")
    if driver is None or driver.ShortName == "VRT":
        raise GdalError("no format that holds cells has this extension")
    if options.cloud_optimised and name != "COG":
        raise GdalError("only a .tif can be cloud-optimised")
    by_rows, listed = name == "GTiff" and not options.wants_overviews, options.for_driver(name, averaged)
    if by_rows:
        shape = dataset.RasterXSize, dataset.RasterYSize, dataset.RasterCount, dataset.GetRasterBand(1).DataType
        copy = call_strictly(driver.Create, str(target), *shape, listed)
    else:
        copy = call_strictly(driver.CreateCopy, str(target), dataset, 0, listed, callback)
    # GDAL only warns of an option or a value that it does not know, and goes on without it.
    if options and re.search("creation option|not recogni[sz]ed|is ignored", gdal.GetLastErrorMsg()):
        raise GdalError(gdal.GetLastErrorMsg().strip())
    if by_rows:
        _copy_by_rows(dataset, copy, callback)
    flush(copy)


def _copy_by_rows(source: Any, copy: Any, callback: Any) -> None:
    """GDAL's own copy would gather gigabytes in its cache, and then compress them with no way to cancel."""
    rows, cols = source.RasterYSize, source.RasterXSize
    bands = [source.GetRasterBand(number + 1) for number in range(source.RasterCount)]
    labels = [(band.GetDescription(), band.GetUnitType()) for band in bands]
    _describe(copy, Grid(rows, cols, source.GetGeoTransform()), source.GetProjection(), labels)
    block_rows = copy.GetRasterBand(1).GetBlockSize()[1]
    for part in pieces(rows, block_rows * max((1 << 22) // (cols * len(bands) * block_rows), 1)):
        if callback and not callback(part.start / rows):
            raise GdalError("it was cancelled")
        window = 0, part.start, cols, part.stop - part.start
        call_strictly(copy.WriteRaster, *window, call_strictly(source.ReadRaster, *window))
        flush(copy)


def check_format(name: str, trial: Path, bands: int, grid: Grid | None, wkt: str, options: CreationOptions) -> None:
    """Refuse a format or options that would lose bands, decimals, NoData or position, by trying a tiny raster."""
    small = Grid(3, 4, grid.transform if grid else (10.0, 0.5, 0.0, 40.0, 0.0, -0.5))
    values = np.arange(12, dtype=np.float32).reshape(3, 4) * 1.2345678e-4 - 5e-4
    values[0, 0] = NODATA
    dataset = gdal.GetDriverByName("MEM").Create("", 4, 3, bands, gdal.GDT_Float32)
    _describe(dataset, small, wkt, [])
    for number in range(1, bands + 1):
        dataset.GetRasterBand(number).SetNoDataValue(NODATA)
        dataset.GetRasterBand(number).WriteArray(values)
    try:
        _copy(dataset, trial, options)
        if any(part.is_dir() for part in trial.parent.iterdir()):
            raise GdalError("it is a folder of files, which cannot be put in place whole")
        copy = call(gdal.Open, str(trial))
        loss = _loss(copy, small, bands, values) or (_crs_loss(copy.GetProjection(), wkt, small) if grid else "")
    except GdalError as error:
        loss = str(error).replace(str(trial.parent), "")
    if loss and options:
        raise TerrainError(
            f"{name} cannot be written as a {trial.suffix} file with these CREATION_OPTIONS ({loss}). Use a .tif with, "
            "for example, COMPRESS=DEFLATE|PREDICTOR=3|TILED=YES, or FORMAT=COG."
        )
    if loss:
        raise TerrainError(f"{name} cannot be written as a {trial.suffix} file ({loss}). Use .tif.")


def _crs_loss(written: str, wkt: str, grid: Grid) -> str:
    """Some formats put every raster in one CRS. One that only spells it otherwise leaves the cells where they are."""
    if not written or (wkt and same_crs(written, wkt)):
        return ""
    wrong = f"it would be labelled {reference(written).GetName()}"
    if not wkt:
        return wrong if reference(written).IsGeographic() or reference(written).IsProjected() else ""
    if not (reference(wkt).IsGeographic() or reference(wkt).IsProjected()):
        return ""
    x, y = grid.to_map(np.zeros(1), np.zeros(1))
    try:
        moved = transformation(reference(wkt), reference(written))(x, y)[0]
    except TerrainError:
        return wrong
    return "" if math.dist(moved, (x[0], y[0])) < min(grid.map_cell_size) / 2 else wrong


def _loss(copy: Any, grid: Grid, bands: int, values: Array) -> str:
    if copy.RasterCount != bands:
        return f"it cannot hold {bands} band(s)"
    band = copy.GetRasterBand(1)
    back = call(band.ReadAsArray)
    if back.shape != values.shape or not np.allclose(np.sort(back, axis=None)[1:], values.ravel()[1:], 1e-5, 1e-10):
        return "it cannot hold the values exactly"
    if band.GetMaskBand().ReadAsArray().all():
        return "it cannot mark NoData"
    placed = Grid(3, 4, copy.GetGeoTransform())
    shift = math.dist(placed.bounds, grid.bounds) / min(grid.map_cell_size)
    return "it cannot hold this grid's position" if shift > 1e-3 or placed.rotated != grid.rotated else ""
