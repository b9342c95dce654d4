"""From a raster layer, as the user has set it up in QGIS, to a `Dem`."""

from __future__ import annotations

import math
import os
from dataclasses import replace
from typing import Any

import numpy as np
from osgeo import gdal
from qgis.core import QgsCoordinateReferenceSystem

from ...core.data.dem import Dem
from ...core.data.georeference import could_be_degrees, near_longitude
from ...core.data.grid import Grid
from ...core.data.limits import check_cells
from ...core.data.smooth_map import SmoothMap
from ...core.errors import TerrainError
from ...core.numerics.arrays import Array
from ..framework.job import Job
from ..io.band_reader import BandReader
from ..io.crs import is_geographic, map_between, same_crs, wkt_of
from ..io.file_kinds import subdatasets_text
from ..io.gdal_calls import GdalError, call, option
from ..io.source import Source, gdal_source, name_of, vertical_wkt_of
from .units import band_unit, ground_of, height_unit, second_height_unit

_WEB_MAPS = {"wms", "arcgismapserver", "WMS", "WMTS"}
_NO_TRANSFORM = (0, 1, 0, 0, 0, 1)


def read_dem(job: Job) -> Dem:
    """The INPUT raster. What the outputs need to know of it goes to `job.source`."""
    layer, source = job.get("RasterLayer", "INPUT"), job.source
    source.name, source.vertical_wkt = name_of(layer), vertical_wkt_of(layer)
    dataset, reader = _open(job, layer, max(job.integer("BAND"), 1))
    band = dataset.GetRasterBand(max(job.integer("BAND"), 1))
    source.double = band.DataType == gdal.GDT_Float64
    source.crs, source.wkt, file_wkt = _crs(job, layer, dataset)
    stored = _grid(job, dataset, name_of(layer))
    source.stored_grid = replace(stored, ground=ground_of(job, stored.bounds, stored.map_cell_size[1]))
    dem = _heights(job, source.stored_grid, reader, height_unit(job, band_unit(job, band, "Z_UNIT"), file_wkt))
    source.grid, source.dem = dem.grid, dem
    return dem


def read_reference(job: Job) -> tuple[Dem, Source]:
    """The REFERENCE raster, on its own grid and in its own CRS."""
    layer = job.get("RasterLayer", "REFERENCE")
    dataset, reader = _open(job, layer, 1)
    source = Source(name_of(layer), vertical_wkt=vertical_wkt_of(layer))
    source.crs, source.wkt, file_wkt = _crs(job, layer, dataset)
    stated = band_unit(job, dataset.GetRasterBand(1), "REFERENCE_Z_UNIT")
    z_metres = second_height_unit(job, "REFERENCE_Z_UNIT", source, stated, file_wkt)
    return _heights(job, _grid(job, dataset, name_of(layer)), reader, z_metres), source


def _heights(job: Job, stored: Grid, reader: BandReader, z_metres: float) -> Dem:
    reader.holds_heights(job.choice("SUSPECT_CELLS") == 0, job.check_cancel)
    grid, (down, across) = stored.north_up()

    def read(start: int, stop: int) -> Array:
        rows = (start, stop) if down > 0 else (stored.rows - stop, stored.rows - start)
        return reader(*rows)[::down, ::across]

    return Dem(grid, read, z_metres, reader.dtype)


def _open(job: Job, layer: Any, number: int) -> tuple[Any, BandReader]:
    name, provider = name_of(layer), layer.dataProvider()
    web_map = f"{name} is a web map: a picture, not heights. Download the DEM itself and use that file."
    if layer.providerType() in _WEB_MAPS:
        raise TerrainError(web_map)
    if layer.providerType() != "gdal":
        raise TerrainError(f"{name} is not a file that GDAL can read. Export it as a GeoTIFF and use that.")
    path, extras = gdal_source(layer)

    def open_file() -> Any:
        try:
            with option("GTIFF_DIRECT_IO", "YES"):
                return call(gdal.OpenEx, path, gdal.OF_RASTER, open_options=extras)
        except GdalError as error:
            raise TerrainError(f"{name} cannot be opened ({error}). Copy or export the file again.") from None

    dataset = open_file()
    if dataset.GetDriver().ShortName in _WEB_MAPS:
        raise TerrainError(web_map)
    job.outputs.protect(dataset.GetFileList() or [])
    _check_band(job, dataset, number, name)
    _check_length(dataset, name)
    check_cells(dataset.RasterYSize, dataset.RasterXSize, "Clip it, or resample it to larger cells.")
    excluded = [
        (
            -math.inf if math.isnan(part.min()) else part.min(),
            math.inf if math.isnan(part.max()) else part.max(),
        )
        for part in provider.userNoDataValues(number)
    ]
    use_nodata = provider.useSourceNoDataValue(number) or not provider.sourceHasNoDataValue(number)
    reader = BandReader(open_file, number, name, use_nodata, excluded)
    job.readers.append(reader)
    return dataset, reader


def _check_band(job: Job, dataset: Any, number: int, name: str) -> None:
    if not dataset.RasterCount and dataset.GetSubDatasets():
        raise TerrainError(f"{name} {subdatasets_text(dataset)}")
    if number > dataset.RasterCount:
        raise TerrainError(f"{name} has no band {number}. Choose a BAND from 1 to {dataset.RasterCount}.")
    band = dataset.GetRasterBand(number)
    colour = band.GetColorInterpretation()
    coloured = colour in (gdal.GCI_RedBand, gdal.GCI_GreenBand, gdal.GCI_BlueBand) or band.DataType == gdal.GDT_Byte
    if coloured and dataset.RasterCount in (3, 4):
        raise TerrainError(
            f"{name} is an RGB picture: its bands hold colours, not heights. Use the DEM that it was made from."
        )
    if gdal.DataTypeIsComplex(band.DataType):
        raise TerrainError(f"{name} holds complex numbers, not heights. Use a DEM.")
    if colour == gdal.GCI_PaletteIndex and band.DataType == gdal.GDT_Byte:
        job.warn(f"{name} has a colour palette. If it is a picture or a class map, its values are not heights.")


def _check_length(dataset: Any, name: str) -> None:
    """Some drivers read zeros past the end of a truncated file, without complaint."""
    driver, path = dataset.GetDriver().ShortName, (dataset.GetFileList() or [""])[0]
    if driver not in ("ENVI", "EHdr", "netCDF") or not os.path.isfile(path):
        return
    with open(path, "rb") as file:
        start = file.read(3)
    packed = start != b"CDF" if driver == "netCDF" else start[:2] == b"\x1f\x8b"
    bits = gdal.GetDataTypeSize(dataset.GetRasterBand(1).DataType)
    if (
        not packed
        and 8 * os.path.getsize(path) < dataset.RasterXSize * dataset.RasterYSize * dataset.RasterCount * bits
    ):
        raise TerrainError(f"{name} is shorter than its header says. The file is truncated: copy or download it again.")


def _crs(job: Job, layer: Any, dataset: Any) -> tuple[Any, str, str]:
    """The layer's CRS, its WKT, and the file's WKT unless the user has overridden it."""
    # PROJ's database is opened once for each thread, and QGIS's has just done so for this layer.
    crs, file_wkt = layer.crs(), job.in_qgis(dataset.GetProjection)
    if file_wkt and crs == layer.dataProvider().crs():
        return crs, file_wkt, file_wkt
    if not crs.isValid() and _has_degree_axes(dataset):
        job.warn(
            f"{name_of(layer)} has no CRS, but its axes look like longitude and latitude, so WGS 84 degrees are "
            "assumed. Assign a CRS if that is wrong."
        )
        crs = QgsCoordinateReferenceSystem("EPSG:4326")
    return crs, wkt_of(crs), ""


def _has_degree_axes(dataset: Any) -> bool:
    """Whether a netCDF's axes say they are degrees or, as in GMT's grids, say nothing and look it."""
    if dataset.GetDriver().ShortName not in ("netCDF", "GMT"):
        return False
    metadata = {key.lower(): value.lower() for key, value in dataset.GetMetadata().items()}
    grid = Grid(dataset.RasterYSize, dataset.RasterXSize, dataset.GetGeoTransform())
    if "x#units" in metadata:
        return metadata["x#units"].startswith("deg")
    named = any(key.startswith(("lon#", "longitude#")) for key in metadata)
    return named or could_be_degrees(grid.bounds, grid.map_cell_size[1])


def _grid(job: Job, dataset: Any, name: str) -> Grid:
    transform = tuple(dataset.GetGeoTransform())
    if transform == _NO_TRANSFORM:
        if dataset.GetGCPCount():
            raise TerrainError(f"{name} is placed by control points only. Warp it to a regular grid first.")
        job.warn(f"{name} is not georeferenced, so its cells are taken as 1 x 1 with the first row to the north.")
        transform = (0.0, 1.0, 0.0, 0.0, 0.0, -1.0)
    if not all(map(math.isfinite, transform)) or transform[1] * transform[5] == transform[2] * transform[4]:
        raise TerrainError(f"The cells of {name} have no size. Georeference it again.")
    return Grid(dataset.RasterYSize, dataset.RasterXSize, transform)


def read_on_grid(job: Job, name: str, grid: Grid) -> Dem | None:
    """Another raster parameter, brought to `grid` by its nearest cell. NaN where it has none."""
    layer = job.get("RasterLayer", name)
    if layer is None:
        return None
    dataset, reader = _open(job, layer, 1)
    own, wkt = _grid(job, dataset, name_of(layer)), _crs(job, layer, dataset)[1]
    same = same_crs(wkt, job.source.wkt)
    if same and (own.shape, own.transform) == (grid.shape, grid.transform):
        return Dem(grid, reader, dtype=reader.dtype)
    job.say(f"{name_of(layer)} is on another grid, so its nearest cell is used.")
    to_own = None if same else SmoothMap.sample(map_between(job.source.wkt, wkt, own.bounds, job.context), grid.bounds)
    wraps = is_geographic(wkt)

    def read(start: int, stop: int) -> Array:
        x, y = grid.centres(start, stop)
        if to_own is not None:
            x, y = to_own(x, y)
        if wraps:
            x = near_longitude(x, (own.bounds[0] + own.bounds[2]) / 2)
        col, row = np.broadcast_arrays(*(np.floor(part + 0.5).astype(int) for part in own.to_cell(x, y)))
        inside = (col >= 0) & (col < own.cols) & (row >= 0) & (row < own.rows)
        values = np.full(col.shape, np.nan, reader.dtype)
        height = max((1 << 22) // own.cols, 1)
        for band in np.unique(row[inside] // height).tolist():
            here = inside & (row // height == band)
            first, last = int(row[here].min()), int(row[here].max())
            values[here] = reader(first, last + 1)[row[here] - first, col[here]]
        return values

    return Dem(grid, read, dtype=reader.dtype)
