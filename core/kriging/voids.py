"""Fills voids with Kubik and Leberl's surface of least fractional derivative.

The paper shows that this surface is the kriging estimate under V = K Dᴮ. It is worked out in that form,
from the ground round each void, which also gives its error.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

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
from ..numerics.filters import window_totals
from ..numerics.strips import Progress, for_each, in_threads, interruptible, pieces, silent, span
from ..surface.base import Need
from .kriger import Kriger
from .models import VariogramModel
from .neighbourhoods import WIDE_FROM, Leaves, Sites
from .one_void import MOST_GROUND, drift_for, fill_one, ground_round, own_scale
from .rims import water_level
from .surface import KrigedSurface

#: Floating-point operations for all such voids together, and the least that one counts for. The rest are
#: kriged by overlapping neighbourhoods, which is a few percent less accurate.
_EXACT_WORK, _LEAST_WORK = 2e11, 2e8
_MARGIN = 64
#: What `ground_round` takes round a compact void: about 150 cells, and 19 more for each cell of its width.
_GROUND_AT_LEAST, _GROUND_PER_WIDTH = 150, 19
#: Overlapping neighbourhoods fill a void of fewer cells than this as well as one system does.
_TINY = 12
#: From this B on, a thin-plate spline fills real voids better than the power law does.
_SMOOTH = 1.5
#: A thin line of NoData is a seam from this many cells on. A shorter one is a notch in an outline.
_SEAM = 8
_SMALLEST_LAKE = 30
Window = tuple[slice, slice]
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
    #: Voids that were filled level, as water.
    lakes: int
    #: Whether the ground was smooth enough for a thin-plate spline that follows its grain.
    spline: bool

    @property
    def largest_error(self) -> float:
        return float(np.fmax.reduce(self.errors, axis=None))


def fill_voids(
    dem: Dem,
    *,
    max_size: int = 0,
    fill_outside: bool = False,
    exponent: float | None = None,
    water: bool = True,
    progress: Progress = silent,
) -> FilledVoids:
    """Fill the voids of up to `max_size` cells (0 for any), with B from the DEM unless `exponent` gives it.

    NoData that reaches the edge is left unless `fill_outside`, but for seams one cell wide. With `water`, a void whose
    rim is a contour is filled level.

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
        return FilledVoids(heights, errors, 0, 0, outside, too_large, exponent or np.nan, 0, False)
    measured = exponent or _own_exponent(heights, dem.grid, span(progress, 0.1, 0.13))
    spline = exponent is None and measured >= _SMOOTH
    model = VariogramModel("spline", 1.0, 2.0) if spline else VariogramModel("power", 1.0, measured)
    # The fill needs only the cells' shape, so it works on an upright grid of their size at the map's centre.
    width, height = dem.grid.centre_steps.cell_size
    grid = replace(dem.grid, transform=(0.0, width, 0.0, 0.0, 0.0, -height), ground=Planar())
    cells, everywhere = int(wanted.sum()), np.count_nonzero(~missing) <= MOST_GROUND

    def ground_of(window: Window) -> Array:
        return np.where(missing[window], np.nan, heights[window])

    def settle(window: Window, void: Array, found: Sequence[Any] | Array | None) -> bool:
        if found is not None:
            heights[window][void], errors[window][void] = found
            wanted[window][void] = False
        return found is not None

    def fill_as_water(void: tuple[int, Window]) -> bool:
        window = _widened(void[1], 5)
        inside = labels[window] == void[0]
        return settle(window, inside, water_level(ground_of(window), inside))

    def fill_exactly(void: tuple[int, Window]) -> None:
        window = _widened(void[1], max(grid.shape) if everywhere else _MARGIN)
        inside = labels[window] == void[0]
        settle(window, inside, fill_one(ground_of(window), inside, grid, model, everywhere))

    sizes = np.bincount(labels[missing], minlength=len(chosen))
    tried = _with_boxes(labels, np.flatnonzero(chosen & (sizes >= _SMALLEST_LAKE) & water))
    lakes = [
        void[0] for void, level in zip(tried, in_threads(fill_as_water, tried, span(progress, 0.13, 0.2))) if level
    ]
    dry = chosen & ~np.isin(np.arange(len(chosen)), lakes)
    exact = interruptible(lambda: _with_boxes(labels, _affordable(sizes, dry)), span(progress, 0.2, 0.2))
    for_each(fill_exactly, exact, span(progress, 0.2, 0.5))
    if wanted.any():
        surface = _blended(heights, ~missing, grid, wanted, model, span(progress, 0.5, 0.55))

        def fill(rows: slice) -> None:
            block = surface.evaluate(rows.start, rows.stop, Need(height=True, variance=True))
            np.copyto(heights[rows], np.asarray(block.height), where=wanted[rows], casting="same_kind")
            np.copyto(
                errors[rows], np.sqrt(np.abs(np.asarray(block.variance))), where=wanted[rows], casting="same_kind"
            )

        for_each(fill, [rows for rows in pieces(len(heights), 128) if wanted[rows].any()], span(progress, 0.55, 1))
    return FilledVoids(heights, errors, int(chosen.sum()), cells, outside, too_large, measured, len(lakes), spline)


def _choose(missing: Array, max_size: int, fill_outside: bool) -> tuple[Array, Array, int, int]:
    """The voids' labels, which of them to fill, and how many are left as outside and as too large."""
    labels, count = ndimage.label(missing)
    edges = np.concatenate([labels[0], labels[-1], labels[:, 0], labels[:, -1]])
    seams = _seams(np.isin(labels, edges[edges > 0]), ~missing) if edges.any() else None
    if seams is not None:
        labels, count = ndimage.label(missing & ~seams)
        edges = np.concatenate([labels[0], labels[-1], labels[:, 0], labels[:, -1]])
        own, more = ndimage.label(seams, np.ones((3, 3)))
        labels, count = labels + (own + count) * seams, count + more
    sizes = np.bincount(labels[missing], minlength=count + 1)
    outside = np.zeros(count + 1, bool)
    outside[edges] = not fill_outside
    too_large = ~outside & (sizes > (max_size or missing.size))
    chosen = ~outside & ~too_large
    chosen[0] = False
    return labels, chosen, int(outside[1:].sum()), int(too_large.sum())


def _seams(outside: Array, valid: Array) -> Array | None:
    """Lines of these cells, one wide, that have ground on both sides."""
    ground = np.pad(valid, 1)
    between = (ground[:-2, 1:-1] & ground[2:, 1:-1]) | (ground[1:-1, :-2] & ground[1:-1, 2:])
    crossings = ground[:-2, :-2] & ground[2:, 2:] & ground[:-2, 2:] & ground[2:, :-2]
    thin = outside & (between | crossings)
    if thin.sum() < _SEAM:
        return None
    labels = ndimage.label(thin, np.ones((3, 3)))[0]
    thin[thin] = np.bincount(labels[thin])[labels[thin]] >= _SEAM
    return thin if thin.any() else None


def _affordable(sizes: Array, chosen: Array) -> Array:
    """The voids to solve exactly: the cheapest first, but the tiny last, as they gain nothing."""
    ground = _GROUND_AT_LEAST + _GROUND_PER_WIDTH * np.sqrt(sizes)
    work = np.where(chosen & (ground < MOST_GROUND), _LEAST_WORK + 2 * ground**2 * (ground + sizes / 2), np.inf)
    order = np.lexsort((work, sizes < _TINY, np.isinf(work)))
    return order[np.cumsum(work[order]) <= _EXACT_WORK]


def _with_boxes(labels: Array, voids: Array) -> list[tuple[int, Window]]:
    if not len(voids):
        return []
    renumbered = np.zeros(labels.max() + 1, np.int32)
    renumbered[voids] = np.arange(1, len(voids) + 1)
    return list(zip(voids.tolist(), ndimage.find_objects(renumbered[labels])))


def _widened(box: Window, margin: int) -> Window:
    rows, cols = (slice(max(part.start - margin, 0), part.stop + margin) for part in box)
    return rows, cols


def _own_exponent(heights: Array, grid: Grid, progress: Progress) -> float:
    cell = max(grid.centre_steps.cell_size)
    # The cells beside NoData are often wrong, and a few spikes would make all the ground seem rough.
    beside = window_totals(np.pad(np.isnan(heights), 1), 3, 3)
    heights = heights if beside.mean() > 0.7 else np.where(beside, np.nan, heights)
    try:
        return min(max(of_heights(heights, grid, None, 6 * cell, progress).exponent, 0.1), 1.95)
    except TerrainError:
        return 1.5  # Flat or very sparse ground has no B, and a flat fill does not depend on it.


def _blended(
    heights: Array, valid: Array, grid: Grid, wanted: Array, model: VariogramModel, progress: Progress
) -> KrigedSurface:
    rows, cols = interruptible(lambda: ground_round(wanted, valid), span(progress, 0, 0.3))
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
    kriger = Kriger(sites, model, drift_for(model), neighbours, in_voids=True)
    return KrigedSurface(kriger, leaves, grid, lambda _: own_scale)
