"""Fills voids with Kubik and Leberl's surface of least fractional derivative.

The paper shows that this surface is the kriging estimate under V = K Dᴮ. It is worked out in that form,
from the ground round each void, which also gives its error.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from ..data.dem import NO_VALID_CELLS, Dem
from ..data.grid import Grid
from ..data.ground import Planar
from ..data.points import Points
from ..errors import TerrainError
from ..fractal.power_law import check_power_law
from ..fractal.variogram import of_heights
from ..numerics.arrays import Array
from ..numerics.strips import Progress, for_each, interruptible, pieces, silent, span
from ..surface.base import Need
from .models import VariogramModel
from .neighbourhoods import WIDE_FROM, Leaves, Sites
from .surface import KrigedSurface, Kriger
from .systems import Systems

#: A void is solved in one system, which is exact, if it has no more ground cells round it than this.
_MOST_GROUND = 2000
#: Floating-point operations for all such voids together, and the least that one counts for. The rest are
#: kriged by overlapping neighbourhoods, which is a few percent less accurate.
_EXACT_WORK, _LEAST_WORK = 1.2e11, 1e8
#: (every n-th cell, out to this many cells from a void). Far ground is screened by near, so less of it is needed.
_RINGS = ((1, 3), (2, 6), (4, 16), (16, 48))
_MARGIN = 64
#: What `_RINGS` take round a compact void: about 150 cells, and 30 more for each cell of its width.
_GROUND_AT_LEAST, _GROUND_PER_WIDTH = 150, 30
#: Overlapping neighbourhoods fill a void of fewer cells than this as well as one system does.
_TINY = 12
#: Past this many ground cells in all, wide neighbourhoods cost too much. Narrow ones lose about 2% in accuracy.
_LONG_RIM, _WIDE_NEIGHBOURS, _NARROW_NEIGHBOURS = 200_000, 44, 26


@dataclass(frozen=True, eq=False)
class FilledVoids:
    #: The DEM with its voids filled. Valid cells are unchanged.
    heights: Array
    #: Standard errors: 0 in valid cells, NaN in those left as NoData.
    errors: Array
    voids: int
    cells: int
    #: Voids left alone because they reach the edge, and because they are larger than the limit.
    outside: int
    too_large: int
    exponent: float

    @property
    def largest_error(self) -> float:
        return float(np.fmax.reduce(self.errors, axis=None))


def fill_voids(
    dem: Dem,
    *,
    max_size: int = 0,
    fill_outside: bool = False,
    exponent: float | None = None,
    progress: Progress = silent,
) -> FilledVoids:
    """Fill the voids of up to `max_size` cells (0 for any), with B from the DEM unless `exponent` gives it.

    >>> heights = np.add.outer(np.arange(9.0), np.arange(9.0))
    >>> heights[4, 4] = np.nan
    >>> round(float(fill_voids(Dem.from_array(heights)).heights[4, 4]), 2)
    8.0
    """
    check_power_law(None, exponent)
    heights = dem.read_all(span(progress, 0, 0.05))
    missing = np.isnan(heights)
    if np.count_nonzero(~missing) < 3:
        raise TerrainError(
            NO_VALID_CELLS if missing.all() else "There are too few valid cells to fill from: three are needed."
        )
    labels, chosen, outside, too_large = interruptible(
        lambda: _choose(missing, max_size, fill_outside), span(progress, 0.05, 0.1)
    )
    errors, wanted = np.where(missing, np.float32(np.nan), np.float32(0)), chosen[labels]
    if not chosen.any():
        return FilledVoids(heights, errors, 0, 0, outside, too_large, exponent or np.nan)
    model = VariogramModel("power", 1.0, exponent or _own_exponent(heights, dem.grid, span(progress, 0.1, 0.15)))
    # The fill needs only the cells' shape, so it works on an upright grid of their size at the map's centre.
    width, height = dem.grid.centre_steps.cell_size
    grid = replace(dem.grid, transform=(0.0, width, 0.0, 0.0, 0.0, -height), ground=Planar())
    cells, everywhere = int(wanted.sum()), np.count_nonzero(~missing) <= _MOST_GROUND

    def fill_exactly(void: tuple[int, tuple[slice, slice]]) -> None:
        window = (slice(0, grid.rows), slice(0, grid.cols)) if everywhere else _widened(void[1])
        inside, valid = labels[window] == void[0], ~missing[window]
        rows, cols = np.nonzero(valid) if everywhere else _ground_round(inside, valid)
        if 3 <= len(rows) <= _MOST_GROUND:
            sites = Sites(Points(*grid.to_map(cols, rows), heights[window][rows, cols]), None, silent)
            heights[window][inside], errors[window][inside] = _estimates(
                sites, model, *grid.to_map(*np.nonzero(inside)[::-1])
            )
            wanted[window][inside] = False

    for_each(
        fill_exactly,
        interruptible(lambda: _affordable(labels, chosen), span(progress, 0.15, 0.15)),
        span(progress, 0.15, 0.5),
    )
    if wanted.any():
        surface = _blended(heights, ~missing, grid, wanted, model, span(progress, 0.5, 0.55))

        def fill(rows: slice) -> None:
            block = surface.evaluate(rows.start, rows.stop, Need(height=True, variance=True))
            np.copyto(heights[rows], np.asarray(block.height), where=wanted[rows], casting="same_kind")
            np.copyto(
                errors[rows], np.sqrt(np.abs(np.asarray(block.variance))), where=wanted[rows], casting="same_kind"
            )

        for_each(fill, [rows for rows in pieces(len(heights), 128) if wanted[rows].any()], span(progress, 0.55, 1))
    return FilledVoids(heights, errors, int(chosen.sum()), cells, outside, too_large, model.shape)


def _choose(missing: Array, max_size: int, fill_outside: bool) -> tuple[Array, Array, int, int]:
    """The voids' labels, which of them to fill, and how many are left as outside and as too large."""
    labels, count = ndimage.label(missing)
    sizes = np.bincount(labels[missing], minlength=count + 1)
    outside = np.zeros(count + 1, bool)
    outside[np.concatenate([labels[0], labels[-1], labels[:, 0], labels[:, -1]])] = not fill_outside
    too_large = ~outside & (sizes > (max_size or missing.size))
    chosen = ~outside & ~too_large
    chosen[0] = False
    return labels, chosen, int(outside[1:].sum()), int(too_large.sum())


def _affordable(labels: Array, chosen: Array) -> list[tuple[int, tuple[slice, slice]]]:
    """The voids to solve exactly, with their boxes: the cheapest first, but the tiny last, as they gain nothing."""
    sizes = np.bincount(labels[labels > 0], minlength=len(chosen))
    ground = _GROUND_AT_LEAST + _GROUND_PER_WIDTH * np.sqrt(sizes)
    work = np.where(chosen & (ground < _MOST_GROUND), _LEAST_WORK + 2 * ground**2 * (ground + sizes), np.inf)
    order = np.lexsort((work, sizes < _TINY, np.isinf(work)))
    kept = order[np.cumsum(work[order]) <= _EXACT_WORK]
    renumbered = np.zeros(len(chosen), np.int16)
    renumbered[kept] = np.arange(1, len(kept) + 1)
    return list(zip(kept.tolist(), ndimage.find_objects(renumbered[labels])))


def _widened(box: tuple[slice, slice]) -> tuple[slice, slice]:
    rows, cols = (slice(max(part.start - _MARGIN, 0), part.stop + _MARGIN) for part in box)
    return rows, cols


def _estimates(sites: Sites, model: VariogramModel, x: Array, y: Array) -> tuple[Array, Array]:
    """Heights and standard errors from one system of all the sites."""
    systems, results = Systems.solve(sites, np.arange(len(sites.z))[None], model, 0), []
    for part in pieces(len(x), 256):
        xy = np.column_stack([x[part], y[part]])[None]
        sides, squared = systems.right_sides(xy, sites.flatten(xy))
        heights = systems.heights(sides)
        variances = np.maximum(-systems.explained(sides, sides), 0) * _own_scale(systems, squared)
        results.append([heights[0], np.sqrt(variances[0])])
    heights, errors = np.concatenate(results, axis=1)
    return heights, errors


def _own_exponent(heights: Array, grid: Grid, progress: Progress) -> float:
    cell = max(grid.centre_steps.cell_size)
    try:
        return min(max(of_heights(heights, grid, None, 6 * cell, progress).exponent, 0.1), 1.95)
    except TerrainError:
        return 1.5  # Flat or very sparse ground has no B, and a flat fill does not depend on it.


def _ground_round(wanted: Array, valid: Array) -> tuple[Array, Array]:
    """The rows and columns of the cells to fill from."""
    used = np.zeros_like(valid)
    for every, reach in _RINGS:
        padded = np.pad(wanted, [(0, -size % every) for size in wanted.shape])
        by_rows = padded.reshape(-1, every, padded.shape[1]).any(axis=1)
        coarse = by_rows.reshape(len(by_rows), -1, every).any(axis=2)
        used[::every, ::every] |= ndimage.maximum_filter(coarse, 2 * (reach // every) + 1)
    rows, cols = np.nonzero(used & valid if (used & valid).sum() >= 100 else valid)
    return rows, cols


def _blended(
    heights: Array, valid: Array, grid: Grid, wanted: Array, model: VariogramModel, progress: Progress
) -> KrigedSurface:
    rows, cols = interruptible(lambda: _ground_round(wanted, valid), span(progress, 0, 0.3))
    sites = Sites(Points(*grid.to_map(cols, rows), heights[rows, cols]), None, span(progress, 0.3, 0.5))
    before = interruptible(
        lambda: np.pad(wanted.cumsum(axis=1, dtype=np.int32).cumsum(axis=0, dtype=np.int32), (1, 0)),
        span(progress, 0.5, 0.6),
    )

    def touches_a_void(leaves: Leaves) -> Array:
        corners = (sites.to_map(leaves.centres + sign * leaves.reaches[:, None] * [1, -1]) for sign in (-1, 1))
        (left, top), (right, bottom) = (
            np.clip(np.ceil(grid.to_cell(*xy.T)).T, 0, wanted.shape[::-1]).astype(int).T for xy in corners
        )
        return before[bottom, right] - before[top, right] - before[bottom, left] + before[top, left] > 0

    short = len(rows) < _LONG_RIM
    neighbours = min(_WIDE_NEIGHBOURS if short else _NARROW_NEIGHBOURS, len(rows) - 1)
    leaves = sites.leaves(
        grid.bounds,
        neighbours,
        span(progress, 0.6, 1),
        touches_a_void,
        3 * min(grid.map_cell_size),
        wide_from=WIDE_FROM if short else np.inf,
    )
    return KrigedSurface(Kriger(sites, model, 0, neighbours, in_voids=True), leaves, grid, _own_scale)


def _own_scale(systems: Systems, squared: Array, *unused: Array) -> Array:
    """K as the ground round each place has it, from the neighbours' leave-one-out errors.

    Each counts by its variance, so that errors at the scale of the gap outweigh those from cell to cell.
    """
    residuals, variances = systems.left_out()
    weights = systems.counted[:, None] * np.minimum(
        variances[:, None], systems.model.structure(squared.min(axis=2, keepdims=True)) + 1e-30
    )
    weights /= squared + squared.min(axis=2, keepdims=True) + 1e-30
    return np.einsum("ltk,lk->lt", weights, residuals**2 / variances) / weights.sum(axis=2)
