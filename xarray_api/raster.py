"""From a DataArray to heights on a north-up grid, and from layers on that grid back to a Dataset."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import rioxarray
import xarray as xr
from affine import Affine

from ..core.data.dem import Dem
from ..core.data.fill_values import IMPOSSIBLE, NOTORIOUS, is_far_outside
from ..core.data.georeference import ground_under
from ..core.data.grid import Grid, Transform
from ..core.data.limits import MAX_CELLS_IN_MEMORY
from ..core.data.units import assumed_unit, length_of, stated_unit, unit_name, unit_of_band
from ..core.errors import TerrainError
from ..core.numerics.arrays import Array
from ..core.surface.variables import VARIABLES
from .crs import facts_of, vertical_unit

#: In cells: how far a coordinate may lie from an even spacing. Float32 coordinates are that rough.
_UNEVEN = 0.05
_BY_KEY = {variable.key: variable for variable in VARIABLES}


def _warn(message: str) -> None:
    warnings.warn(message, stacklevel=6)


class Raster:
    def __init__(self, dem: xr.DataArray, z_unit: str | float | None) -> None:
        self.given = dem = _as_map(dem)
        self.wkt = dem.rio.crs.to_wkt(version="WKT2_2019") if dem.rio.crs else ""
        stored, crs = Grid(dem.shape[0], dem.shape[1], _transform(dem)), facts_of(self.wkt)
        ground = ground_under(crs, stored.bounds, stored.map_cell_size[1], "The DEM", str, _warn)
        self.grid, (down, across) = replace(stored, ground=ground).north_up()
        self._flip = np.s_[::down, ::across]

        if z_unit is None:
            own = unit_of_band(str(dem.attrs.get("units", "")), "`z_unit`", _warn)
            found = stated_unit(own, vertical_unit(self.wkt), "the DEM", "`z_unit`", _warn)
            self.z_metres = (found or assumed_unit(crs, "`z_unit`"))[0]
        else:
            self.z_metres = (length_of(z_unit) if isinstance(z_unit, str) else z_unit) or 0.0
            if not self.z_metres > 0:
                raise TerrainError(f"`z_unit` is {z_unit!r}. Give a unit such as 'm' or 'ft', or its length in metres.")

        scale, offset = dem.attrs.get("scale_factor", 1), dem.attrs.get("add_offset", 0)
        exact = dem.dtype == np.float32 or dem.dtype.itemsize <= 2
        self.dtype = np.float32 if exact and (scale, offset) == (1, 0) else np.float64
        clean = partial(_cleaned, nodata=dem.rio.nodata, scale=scale, offset=offset, dtype=self.dtype)
        self.lazy, values = dem.chunks is not None, dem.data[self._flip]
        #: North up, with NaN for NoData: a Dask array if the DEM is `lazy`.
        self.heights: Any = (
            values.map_blocks(clean, dtype=self.dtype, meta=np.empty((0, 0), self.dtype))
            if self.lazy
            else clean(values)
        )

    def unread(self) -> Dem:
        """For what needs only the grid and the units. It is light enough to send to a worker."""
        return Dem(self.grid, _unreadable, self.z_metres, self.dtype)

    def loaded(self) -> Dem:
        """For a method that needs all the cells at once."""
        if self.grid.rows * self.grid.cols > MAX_CELLS_IN_MEMORY:
            raise TerrainError(
                f"This method works in memory, and {self.grid.cols:,} x {self.grid.rows:,} cells are too large for "
                f"that: the limit is {MAX_CELLS_IN_MEMORY:,}. Clip or coarsen the DEM. Only moving_window, blunders, "
                "the trends and apply_surface work by chunks."
            )
        return part_of(self.grid, self.z_metres, np.asarray(self.heights), 0, 0)

    def north_up(self, other: xr.DataArray) -> Array:
        """Another layer on the same cells."""
        return xr.align(self.given, _as_map(other), join="exact")[1].to_numpy()[self._flip]

    def dataset(self, layers: Mapping[str, Any], units: Mapping[str, str] | None = None, **attrs: Any) -> xr.Dataset:
        """Layers are in the heights' unit, unless they are morphometric variables or have other `units`."""
        given, variables = self.given, {}
        for name, values in layers.items():
            key = name.removesuffix("_error").removesuffix("_significant")
            unit = (units or {}).get(name, _BY_KEY[key].unit if key in _BY_KEY else unit_name(self.z_metres))
            own = {"units": unit, "long_name": name, "_FillValue": np.nan}
            variables[name] = xr.Variable(given.dims, values[self._flip], own, {"grid_mapping": given.rio.grid_mapping})
        known = {key: value for key, value in attrs.items() if value is not None}
        result = xr.Dataset(variables, given.coords, known).rio.set_spatial_dims(*given.dims[::-1])
        if self.wkt:
            result = result.rio.write_crs(given.rio.crs, given.rio.grid_mapping, inplace=True)
        return result.rio.write_transform(Affine.from_gdal(*_transform(given)), given.rio.grid_mapping, inplace=True)


def _unreadable(start: int, stop: int) -> Array:
    raise RuntimeError("A DEM in chunks is never read by whole rows.")


def part_of(grid: Grid, z_metres: float, heights: Array, top: int, left: int) -> Dem:
    """Clean heights that start at this cell of a grid."""
    own = grid if heights.shape == grid.shape else grid.window(left, top, heights.shape[1], heights.shape[0])
    return Dem(own, lambda start, stop: heights[start:stop], z_metres, heights.dtype.type)


def _as_map(dem: Any) -> xr.DataArray:
    if not isinstance(dem, xr.DataArray):
        raise TerrainError(f"The DEM is a {type(dem).__name__}. Give one DataArray, as rioxarray.open_rasterio does.")
    try:
        y, x = dem.rio.y_dim, dem.rio.x_dim
    except rioxarray.exceptions.MissingSpatialDimensionError:
        raise TerrainError("The DEM has no dimensions x and y. Rename them, or use rio.set_spatial_dims.") from None
    others = [name for name in dem.dims if name not in (y, x)]
    if any(dem.sizes[name] > 1 for name in others):
        raise TerrainError(f"The DEM has several layers along {others}. Select the one that holds the heights.")
    return dem.squeeze(others, drop=True).transpose(y, x).rio.set_spatial_dims(x, y)


def _transform(dem: xr.DataArray) -> Transform:
    """The coordinates decide, as the stored transform goes stale when an array is thinned or flipped."""
    stored = (
        dem.rio.transform().to_gdal()
        if not set(dem.dims) <= set(dem.coords) or "GeoTransform" in _mapping(dem)
        else None
    )
    if stored and (stored[2] or stored[4] or not set(dem.dims) <= set(dem.coords)):
        if "GeoTransform" not in _mapping(dem):
            raise TerrainError(
                "The DEM has no coordinates and no transform, so its cells have no size. Give it either."
            )
        return stored
    axes = []
    for name, usual in zip(dem.dims[::-1], (stored[1], stored[5]) if stored else (np.nan, np.nan)):
        places = dem[name].to_numpy().astype(np.float64)
        step = (places[-1] - places[0]) / (len(places) - 1) if len(places) > 1 else usual
        # The stored step has more digits.
        step = usual if abs(step - usual) * len(places) < 1e-3 * abs(step) else step
        if not np.abs(places - places[0] - step * np.arange(len(places))).max() < _UNEVEN * abs(step):
            raise TerrainError(f"The coordinates along {name} are not evenly spaced. Resample to a regular grid.")
        axes.append((places[0] - step / 2, step))
    (west, width), (first, height) = axes
    return west, width, 0.0, first, 0.0, height


def _mapping(dem: xr.DataArray) -> Mapping[str, Any]:
    name = dem.rio.grid_mapping
    return dem.coords[name].attrs if name in dem.coords else {}


def _cleaned(values: Array, nodata: float | None, scale: float, offset: float, dtype: Any) -> Array:
    heights = np.asarray(values, dtype)
    with np.errstate(all="ignore"):
        if nodata is not None and nodata == nodata:
            heights = np.where(heights == values.dtype.type(nodata), dtype(np.nan), heights)
        low, high = (float(reduce(heights, axis=None, initial=np.nan)) for reduce in (np.fmin.reduce, np.fmax.reduce))
        if max(-low, high) >= IMPOSSIBLE:
            return _cleaned(np.where(np.abs(heights) < IMPOSSIBLE, heights, dtype(np.nan)), None, scale, offset, dtype)
    for fill in {low, high} & set(NOTORIOUS):
        rest = heights[heights != fill]
        if is_far_outside(fill, np.fmin.reduce(rest, initial=np.inf), np.fmax.reduce(rest, initial=-np.inf), True):
            raise TerrainError(
                f"Some cells are exactly {fill:g}, far from every other height. Declare that as NoData with "
                f"dem.rio.write_nodata({fill:g}), or mask it with dem.where(dem != {fill:g})."
            )
    return heights if (scale, offset) == (1, 0) else heights * scale + offset
