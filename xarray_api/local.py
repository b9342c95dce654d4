"""The methods that need only the cells nearby, and so work on overlapping chunks."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from ..core.data.dem import Dem
from ..core.errors import TerrainError
from ..core.layer_arrays import warn_of_estimate
from ..core.local.blunders import HALO, TILE_COLS, TILE_ROWS, BlunderTest
from ..core.local.moving_window import MovingWindow
from ..core.numerics.arrays import Array
from ..core.numerics.strips import in_threads, pieces
from ..core.surface.noise import estimate_noise, noise_from, noise_sums
from .chunks import chunked, lazy_layers, tasks, tree
from .layers import Wanted
from .raster import Raster


def moving_window(
    dem: xr.DataArray,
    window: int = 3,
    variables: Sequence[str | int] | str = ("slope", "aspect", "horizontal", "vertical"),
    *,
    scale: float | None = None,
    polynomial: str = "quadratic",
    weighting: str = "equal",
    errors: bool = False,
    sigma: float | None = None,
    correlation_length: float = 0.0,
    confidence: float | None = None,
    z_unit: str | float | None = None,
) -> xr.Dataset:
    """Slope, aspect and curvatures from a polynomial fitted round every cell. Lazy on a Dask array.

    Args:
        dem: The heights, as rioxarray opens them.
        window: Its side in cells: odd, from 3 to 2,001.
        variables: Keys of `core.VARIABLES`, and "trend" or "residual" for the smoothed heights and what that removed.
        scale: The window's side in ground metres, instead.
        polynomial: "quadratic", "biquadratic" or "cubic".
        weighting: "equal" or "gaussian".
        errors: Whether to add standard errors, as "slope_error" and so on.
        sigma: The DEM's noise, in its unit. If errors need it and it is left out, it is estimated in a pass of its own.
        correlation_length: In metres: the distance at which the noise's correlation falls to 1/e.
        confidence: A fraction such as 0.95, to add "slope_significant" and so on, NaN where a variable may be zero.
        z_unit: The heights' unit, such as "ft", or its length in metres. By default it is found as in the plugin.
    """
    raster, wanted = Raster(dem, z_unit), Wanted(variables, errors, confidence)
    noise: dict[str, Any] = {"sigma": sigma or 0.0, "correlation_length": correlation_length}
    fit = MovingWindow(raster.unread(), window, polynomial, scale=scale, weighting=weighting, **noise)
    sigma = noise_for(raster, wanted, sigma, correlation_length)
    return raster.dataset(wanted.over(raster, partial(fit.on, sigma=sigma), *fit.needs), sigma=sigma or None)


def noise_for(raster: Raster, wanted: Wanted, sigma: float | None, correlation_length: float) -> float:
    if sigma is not None or not wanted.errors:
        return sigma or 0.0
    if correlation_length:
        raise TerrainError("`correlation_length` needs `sigma` too: correlated noise cannot be told from one DEM.")
    estimate = _noise_by_chunks(raster) if raster.lazy else estimate_noise(raster.loaded())
    warn_of_estimate(estimate)
    return estimate


def _noise_by_chunks(raster: Raster) -> float:
    from dask.array.overlap import overlap

    overlapping = overlap(chunked(raster), 1, "none")
    # These sums need no places, so it does not matter that the overlap shifts them.
    parts = tasks(raster, lambda part, top, left: noise_sums(part), overlapping)
    return noise_from(tree([task for row in parts for task in row], np.add).compute())


def blunders(
    dem: xr.DataArray,
    model: int = 3,
    *,
    sigma: float | None = None,
    significance: float = 0.001,
    z_unit: str | float | None = None,
) -> xr.Dataset:
    """Find and mend gross errors. Lazy on a Dask array, in chunks that are multiples of 192 x 1024 cells.

    Args:
        dem: The heights, as rioxarray opens them.
        model: Hassan's patch, from 1 to 6.
        sigma: The DEM's noise, for the textbook test. Without it the test adapts to the terrain.
        significance: The chance that a sound cell is flagged.
        z_unit: As in `moving_window`.

    Returns:
        The "cleaned" heights, the "blunder" taken off each (0 in sound cells), and the test's "score".
    """
    raster, names = Raster(dem, z_unit), ("cleaned", "blunder", "score")
    test = BlunderTest(model, min(raster.grid.shape), sigma, significance)

    def work(part: Dem, top: int, left: int) -> list[Array]:
        # The chunk within the part starts on a tile's corner.
        rows, cols = (np.s_[HALO * (first > 0) :] for first in (top, left))
        block = part.read(0, part.grid.rows, HALO)[rows, cols]
        strips = pieces(len(block) - 2 * HALO, TILE_ROWS)
        found = np.zeros((3, *part.grid.shape), part.dtype)
        found[:, rows, cols] = np.hstack(
            [*in_threads(lambda own: test.layers(block[own.start : own.stop + 2 * HALO]), strips)]
        )
        heights = part.read(0, part.grid.rows)
        return [heights - found[0], found[0] + 0 * heights, found[1]]

    if not raster.lazy:
        return raster.dataset(dict(zip(names, work(raster.loaded(), 0, 0))), {"score": ""})
    heights = chunked(raster)
    chunks = [
        _in_tiles(size, own, tile) for size, own, tile in zip(heights.shape, heights.chunksize, (TILE_ROWS, TILE_COLS))
    ]
    return raster.dataset(lazy_layers(raster, work, names, HALO, heights=heights.rechunk(chunks)), {"score": ""})


def _in_tiles(size: int, chunk: int, tile: int) -> tuple[int, ...]:
    """Chunks near that size which end where the test's own tiles do, so that it finds what the plugin finds."""
    sizes = [part.stop - part.start for part in pieces(size, tile * max(round(chunk / tile), 1))]
    return (*sizes[:-2], sum(sizes[-2:])) if sizes[-1] < HALO else tuple(sizes)
