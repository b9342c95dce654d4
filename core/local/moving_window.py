"""A least-squares polynomial in a window round every cell."""

from __future__ import annotations

from itertools import combinations_with_replacement

import numpy as np

from ..data.dem import Dem
from ..numerics.arrays import Array, Field, cells_where
from ..numerics.strips import pieces
from ..surface.base import Block, Need, Surface
from ..surface.noise import Noise
from .cut_windows import CutWindows
from .wide_windows import WideWindows
from .window import POLYNOMIALS, Window
from .window_noise import WindowNoise, of_whole_window
from .window_sums import window_sums, window_sums_at

_TILE_CELLS, _REFITS_AT_ONCE = 1 << 16, 4096
Spread = dict[tuple[int, int], Field]


class MovingWindow(Surface):
    """The fit at each cell's centre, in a window of `window` cells a side, or of `scale` metres if that is given.

    `polynomial` is "quadratic", "biquadratic" or "cubic". At 3 x 3 the first is Evans's and the second Zevenbergen
    and Thorne's; the cubic at 5 x 5 is Florinsky's. `weighting` is "equal", or "gaussian" with a standard deviation of
    a sixth of the side. A window of more than `exact_up_to` cells is fitted on a lattice, and interpolated.

    With `sigma`, the DEM's noise, it has errors. That noise is independent from cell to cell, or has the correlation
    exp(−distance / `correlation_length`), in metres. Where the window reaches NoData or the edge it is fitted to the
    cells that exist, and is NoData if those do not fix the polynomial.

    >>> bowl = Dem.from_array(np.add.outer(np.arange(5.0) ** 2, np.zeros(5)))
    >>> float(MovingWindow(bowl).evaluate(2, 3, Need(derivatives=True)).derivatives[4][0, 2])
    2.0
    """

    def __init__(
        self,
        dem: Dem,
        window: int = 3,
        polynomial: str = "quadratic",
        *,
        scale: float | None = None,
        weighting: str = "equal",
        sigma: float = np.nan,
        correlation_length: float = 0.0,
        exact_up_to: int = 101,
    ) -> None:
        self.window = own = Window.on(dem.grid, window, scale, weighting, polynomial)
        self._terms = terms = POLYNOMIALS[polynomial]
        self.grid, self.z_metres, self.dtype = dem.grid, dem.z_metres, dem.dtype
        self._dem, self._cut, self._per_cell = dem, CutWindows(terms), own.per_cell
        self._scale = sigma**2 * np.outer(own.per_cell, own.per_cell)
        self._wide = WideWindows(dem, own, terms) if 2 * own.reach + 1 > exact_up_to else None
        self.min_rows = 32 if self._wide else 2 * own.down.half
        self._inverse, self._whole = own.whole_fit(terms)
        self._noise, self._correlated = None, np.eye(6)
        if correlation_length:
            noise, steps = Noise(sigma, correlation_length), dem.grid.centre_steps
            self._noise = None if self._wide else WindowNoise(own, terms, noise, steps)
            self._correlated = self._noise.whole if self._noise else of_whole_window(own, terms, noise, steps)
            self._whole = self._correlated @ self._whole @ self._correlated.T
            self.row_multiple = self._noise.shared if self._noise else 1

    def evaluate(self, start: int, stop: int, need: Need) -> Block:
        pairs = [(0, 0)] if need.variance else []
        if need.covariance:
            pairs += combinations_with_replacement(range(1, 6), 2)
        if self._wide:
            fields, spread, rounding, observed = self._between_nodes(self._wide, start, stop, pairs, need)
        else:
            fields, spread, rounding, observed = self._at_every_cell(start, stop, pairs)
        covariance = {(i - 1, j - 1): value for (i, j), value in spread.items() if i}
        return Block(fields[0], fields[1:], spread.get((0, 0)), covariance, rounding * self._per_cell[1:], observed)

    def _between_nodes(
        self, wide: WideWindows, start: int, stop: int, pairs: list[tuple[int, int]], need: Need
    ) -> tuple[list[Array], Spread, float, Array]:
        values, covariance = wide.at_nodes(start, stop)
        values = (values * self._per_cell[:, None, None])[: 6 if need.derivatives or need.covariance else 1]
        fields = [wide.on_cells(nodes, start, stop, self.dtype) for nodes in values]
        if pairs:
            covariance = np.einsum("ia,abrc,jb->ijrc", self._correlated, covariance, self._correlated, optimize=True)
        spread = {
            pair: wide.on_cells(covariance[pair] * self._scale[pair], start, stop, self.dtype, False) for pair in pairs
        }
        largest = float(np.nan_to_num(np.fmax.reduce(np.abs(values[0]), axis=None)))
        return fields, spread, 1e-12 * largest, self._dem.read(start, stop)

    def _at_every_cell(
        self, start: int, stop: int, pairs: list[tuple[int, int]]
    ) -> tuple[list[Array], Spread, float, Array]:
        (across, _), (down, _), reach = *self.window, self.window.reach
        heights = self._dem.read(start, stop, reach)
        heights = heights[
            reach - down : len(heights) - reach + down, reach - across : heights.shape[1] - reach + across
        ]
        if reach == 1 and not self.window.is_weighted:
            fields, rounding = _by_differences(heights, len(self._terms) == 6), 0.0
        else:
            fields, rounding = self._by_sums(heights), 1e-13 * float(np.fmax.reduce(np.abs(heights), axis=None))
        spread: Spread = {pair: self._whole[pair] * self._scale[pair] for pair in pairs}

        incomplete, degree = np.isnan(fields[0]), max(i for i, _ in self._terms)
        # So near the edge the window has too few rows or columns, whatever else it holds.
        top, left = max(degree - down, 0), max(degree - across, 0)
        if incomplete[max(top - start, 0) : self.grid.rows - top - start, left : self.grid.cols - left].any():
            spread = {pair: np.where(incomplete, np.nan, value).astype(self.dtype) for pair, value in spread.items()}
            self._refit(start, heights, incomplete, fields, spread)
        elif (0, 0) in spread:
            spread[0, 0] = np.where(incomplete, np.nan, spread[0, 0])
        return fields, spread, rounding, heights[down:-down, across:-across]

    def _by_sums(self, heights: Array) -> list[Array]:
        window, operator = self.window, self._per_cell[:, None] * self._inverse
        fields = np.empty((6, len(heights) - 2 * window.down.half, self.grid.cols), self.dtype)
        for cols in pieces(self.grid.cols, max(_TILE_CELLS // len(heights), 1024)):
            tile, missing, level = _levelled(heights[:, cols.start : cols.stop + 2 * window.across.half])
            sums = window_sums(tile, window, self._terms)
            values = (operator @ sums.transpose(1, 0, 2)).transpose(1, 0, 2)
            values[0] += level
            if missing.any():
                values[:, window_sums(missing, window, [(0, 0)], 0)[0] > 0.5] = np.nan
            fields[:, :, cols] = values
        return list(fields)

    def _refit(self, start: int, heights: Array, incomplete: Array, fields: list[Array], spread: Spread) -> None:
        window, powers = self.window, self._cut.powers
        (across, _), (down, _) = window
        width = max(_TILE_CELLS // len(heights), 1024)
        for part in pieces(self.grid.cols, width - width % self.row_multiple):
            block = heights[:, part.start : part.stop + 2 * across]
            rows, cols = cells_where(incomplete[:, part] & ~np.isnan(block[down:-down, across:-across]))
            if not len(rows):
                continue
            tile, missing, level = _levelled(block)
            counts = window_sums_at(1.0 - missing, window, powers, rows, cols)
            sums = window_sums_at(tile, window, self._terms, rows, cols)
            squares = (
                window_sums_at(1.0 - missing, window, powers, rows, cols, 2) if spread and window.is_weighted else None
            )
            factors = None
            if self._noise and spread:
                factors = self._noise.of_cut_windows(~missing, rows, cols, (start, part.start))
            relief = np.abs(tile).max()
            for some in pieces(len(rows), _REFITS_AT_ONCE):
                own_squares = None if squares is None else squares[:, some]
                values, sources = self._cut.fit(counts[:, some], sums[:, some], own_squares, level, relief)
                cells = rows[some], cols[some] + part.start
                for field, value, factor in zip(fields, values, self._per_cell):
                    field[cells] = value * factor
                sources = sources if factors is None else np.einsum("nij,kjn->kin", factors[some], sources)
                for (i, j), entry in spread.items():
                    entry[cells] = np.einsum("kn,kn->n", sources[:, i], sources[:, j]) * self._scale[i, j]


def _levelled(heights: Array) -> tuple[Array, Array, float]:
    """Heights about a level near them, with 0 for NoData; where that is; and the level."""
    level = float(np.nan_to_num(np.fmax.reduce(heights, axis=None)))
    tile, missing = np.subtract(heights, level, dtype=np.float64), np.isnan(heights)
    np.putmask(tile, missing, 0)
    return tile, missing, level


def _by_differences(heights: Array, quadratic: bool) -> list[Array]:
    """The 3 x 3 formulas. Differences come first, so Float32 loses nothing and flat ground is exactly flat."""
    across, down = heights[:, 1:] - heights[:, :-1], heights[1:] - heights[:-1]
    x, xx = across[:, 1:] + across[:, :-1], across[:, 1:] - across[:, :-1]
    y, yy = down[1:] + down[:-1], down[1:] - down[:-1]
    xy, outer = (x[2:] - x[:-2]) * 0.25, xx[2:] + xx[:-2]
    # Every cell of the window is in this, so it is NaN wherever one is missing.
    xxyy, centre = outer - 2 * xx[1:-1], heights[1:-1, 1:-1]
    if not quadratic:
        complete = xxyy * 0
        return [part + complete for part in (centre, x[1:-1] / 2, y[:, 1:-1] / 2, xx[1:-1], xy, yy[:, 1:-1])]
    return [
        centre - xxyy * (1 / 9),
        (x[2:] + x[:-2] + x[1:-1]) * (1 / 6),
        (y[:, 2:] + y[:, :-2] + y[:, 1:-1]) * (1 / 6),
        (outer + xx[1:-1]) * (1 / 3),
        xy,
        (yy[:, 2:] + yy[:, :-2] + yy[:, 1:-1]) * (1 / 3),
    ]
