"""The change between two aligned DEMs: where it is significant, and its mean and volume in each zone."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..alignment.pair import AlignedPair
from ..data.grid import Grid
from ..data.region import Region, moved, overlap
from ..numerics.arrays import Array
from ..numerics.confidence import as_fraction
from ..numerics.filters import block_sums
from ..numerics.strips import Progress, in_threads, silent, span
from ..numerics.summary import summary
from ..surface.layers import Sink
from ..uncertainty.correlation import block_for
from .difference_errors import AreaSums, DifferenceErrors


class Volume(NamedTuple):
    """Over the cells of a zone that both DEMs have. Means are in the heights' unit, and volumes in m³."""

    #: In m², and as a share of the zone's cells.
    area: float
    covered: float
    mean: float
    mean_error: float
    #: Of every cell, since leaving the doubtful ones out would bias it.
    net: float
    net_error: float
    #: Of the cells whose change is significant. Both are positive.
    gain: float
    loss: float


@dataclass(frozen=True, eq=False)
class Change:
    errors: DifferenceErrors
    #: Of all the zones together, or with no zones of the whole overlap.
    total: Volume
    zones: list[Volume]
    #: The share of the overlap where the change is significant.
    significant: float

    def __repr__(self) -> str:
        return summary(self, net=self.total.net, net_error=self.total.net_error, zones=len(self.zones))


class _Zone:
    """The sums over one zone, gathered strip by strip."""

    def __init__(self, parts: Sequence[Region] | None, rows: slice, cols: slice) -> None:
        """With no `parts` it is the whole window."""
        self.parts, self.rows, self.cols = parts, rows, cols
        height, width = rows.stop - rows.start, cols.stop - cols.start
        self.block = block_for((height, width))
        self._shape = -(-height // self.block), -(-width // self.block)
        self._lattice: Array | None = None
        self._totals = np.zeros(9)

    def sums(self, strip: slice, layers: Mapping[str, Array]) -> tuple[int, Array, Array] | None:
        rows = overlap(strip, self.rows)
        if not rows:
            return None
        own = {name: layer[moved(rows, -strip.start), self.cols] for name, layer in layers.items()}
        area, cells = own["area"], np.count_nonzero(own["area"])
        if self.parts is not None:
            inside = np.zeros(area.shape, bool)
            for part in self.parts:
                down, across = overlap(rows, part.rows), overlap(self.cols, part.cols)
                if down and across:
                    inside[moved(down, -rows.start), moved(across, -self.cols.start)] |= part.inside(down, across)
            area, cells = area * inside, np.count_nonzero(inside)
        errors = area * own["scale"]
        totals = [
            np.einsum("rc,rc", area, own[name], dtype=float)
            for name in ("change", "gain", "loss", "per_col", "per_row")
        ]
        totals += [
            area.sum(dtype=float),
            np.einsum("rc,rc", errors, errors, dtype=float),
            np.count_nonzero(area),
            cells,
        ]
        first = rows.start - self.rows.start
        blocks = np.array([block_sums(each, self.block, self.block, first) for each in (area, errors)])
        return first // self.block, blocks, np.array(totals)

    def add(self, first: int, blocks: Array, totals: Array) -> None:
        if self._lattice is None:
            self._lattice = np.zeros((2, *self._shape), np.float32)
        self._lattice[:, first : first + blocks.shape[1]] += blocks
        self._totals += totals

    def volume(self, errors: DifferenceErrors, stable_slope: Array, z_metres: float) -> Volume:
        change, gain, loss, per_col, per_row, area, squares, measured, cells = self._totals.tolist()
        if self._lattice is None or not area:
            return Volume(0.0, 0.0, *[math.nan] * 6)
        weights, scaled = self._lattice.astype(np.float64) / area
        sums = AreaSums(weights, scaled, self.rows.start, self.cols.start, self.block, squares / area**2)
        error = errors.of_mean(sums, np.array([per_col, per_row]) / area - stable_slope)
        return Volume(
            area=area,
            covered=measured / cells,
            mean=change / area,
            mean_error=error,
            net=change * z_metres,
            net_error=error * area * z_metres,
            gain=gain * z_metres,
            loss=loss * z_metres,
        )


def _together(regions: Sequence[Region], grid: Grid) -> _Zone:
    if not regions:
        return _Zone(None, slice(0, grid.rows), slice(0, grid.cols))
    filled = [region for region in regions if region] or regions
    rows = slice(min(each.rows.start for each in filled), max(each.rows.stop for each in filled))
    cols = slice(min(each.cols.start for each in filled), max(each.cols.stop for each in filled))
    return _Zone(filled, rows, cols)


def measure_change(
    pair: AlignedPair,
    zones: Sequence[Any] = (),
    *,
    confidence: float = 0.95,
    sinks: Mapping[str, Sink] | None = None,
    progress: Progress = silent,
) -> Change:
    """The DEM less its aligned reference, with errors measured on their stable ground.

    Args:
        pair: From `align_dems`.
        zones: Arrays that are true inside each zone.
        confidence: A change is significant where it passes this share of the errors.
        sinks: Functions that take rasters by strips: DIFFERENCE, ERROR, SIGNIFICANT, ALIGNED, and UNCHECKED, which is 1
            where the terrain is steeper or rougher than any stable ground, and −1 where smoother.
        progress: Called with the fraction done. It cancels by raising.

    Returns:
        The `total` volume and those of the `zones`, in m³ with standard errors.

    >>> from analytic_terrain.core import Dem, align_dems
    >>> before = np.random.default_rng(0).normal(0, 0.1, (200, 200))
    >>> after, pit = np.zeros((2, 200, 200))
    >>> after[50:70, 50:70], pit[45:75, 45:75] = -3, 1
    >>> change = measure_change(align_dems(Dem.from_array(after), Dem.from_array(before)), [pit])
    >>> round(change.total.net, -2), change.total.net_error < 10
    (-1200.0, True)
    """
    grid, dem = pair.dem.grid, pair.dem
    errors = DifferenceErrors(pair, span(progress, 0, 0.45))
    critical = float(np.quantile(errors.cells.ratios, as_fraction(confidence)))
    regions = [Region.of(zone, grid) for zone in zones]
    each = [_Zone([region], region.rows, region.cols) for region in regions]
    total = each[0] if len(each) == 1 else _together(regions, grid)
    summed = each if len(each) == 1 else [*each, total]

    def work(strip: tuple[int, int]) -> tuple[Array, list[Any]]:
        start, stop = strip
        heights, aligned = dem.read(start, stop, 1), pair.reference.read(start, stop)
        difference, signs = heights[1:-1, 1:-1] - aligned, errors.terrain.signs(start, stop)
        known, scales = difference == difference, errors.cells(signs)
        error = errors.with_bias(scales, start) + 0 * difference
        significant = np.abs(difference) > np.maximum(critical * error, 2 * pair.rounding)
        rasters = {
            "DIFFERENCE": lambda: difference,
            "ERROR": lambda: error,
            "SIGNIFICANT": lambda: np.where(significant, difference, np.nan),
            "ALIGNED": lambda: aligned,
            "UNCHECKED": lambda: errors.cells.checked.departures(signs) + 0 * difference,
        }
        for name, sink in (sinks or {}).items():
            sink(start, [rasters[name]()])

        change = _or_zero(difference)
        layers = {
            "area": np.multiply(known, grid.steps(start, stop).area, dtype=np.float32),
            "scale": scales,
            "change": change,
            "gain": np.maximum(change, 0) * significant,
            "loss": np.maximum(-change, 0) * significant,
            "per_col": _or_zero(heights[1:-1, 2:] - heights[1:-1, :-2]) / 2,
            "per_row": _or_zero(heights[2:, 1:-1] - heights[:-2, 1:-1]) / 2,
        }
        stable = pair.is_stable(slice(start, stop), slice(0, grid.cols)) & known
        counts = [np.count_nonzero(mask & known) for mask in (known, significant, stable)]
        slopes = [np.einsum("rc,rc", stable, layers[name], dtype=float) for name in ("per_col", "per_row")]
        return np.array([*counts, *slopes]), [zone.sums(slice(start, stop), layers) for zone in summed]

    totals = np.zeros(5)
    for counts, parts in in_threads(work, dem.strips(min_rows=48), span(progress, 0.45, 0.9)):
        totals += counts
        for zone, part in zip(summed, parts):
            if part:
                zone.add(*part)
    stable_slope = totals[3:] / totals[2]
    volumes = list(
        in_threads(lambda zone: zone.volume(errors, stable_slope, dem.z_metres), summed, span(progress, 0.9, 1))
    )
    return Change(errors, volumes[-1], volumes[: len(each)], float(totals[1] / totals[0]))


def _or_zero(values: Array) -> Array:
    return np.where(values == values, values, 0)
