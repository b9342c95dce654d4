"""A least-squares polynomial in a window round every cell."""

from __future__ import annotations

from itertools import combinations_with_replacement

import numpy as np

from ..data.dem import Dem
from ..errors import TerrainError
from ..numerics.arrays import Array, Field, cells_where
from ..numerics.batched import whitening
from ..numerics.strips import pieces
from ..surface.base import DERIVATIVE_ORDERS, Block, Need, Surface
from ..surface.noise import Noise
from .window_noise import WindowNoise
from .window_sums import window_design, window_sums, window_sums_at

# The height and the five derivatives come first, in their usual order.
_QUADRATIC = ((0, 0), *DERIVATIVE_ORDERS)
POLYNOMIALS = {
    "quadratic": _QUADRATIC,
    "biquadratic": (*_QUADRATIC, (2, 1), (1, 2), (2, 2)),
    "cubic": (*_QUADRATIC, (3, 0), (2, 1), (1, 2), (0, 3)),
}
MAX_WINDOW = 101
_TILE_CELLS, _REFITS_AT_ONCE = 1 << 16, 4096


class MovingWindow(Surface):
    """The fit at each cell's centre. With `sigma`, the DEM's noise, it has errors. That noise is independent from
    cell to cell, or has the correlation exp(−distance / `correlation_length`), in metres.

    Where the window reaches NoData or the edge it is fitted to the cells that exist, and is NoData if
    those do not fix the polynomial. At 3 x 3 the quadratic is Evans's and the biquadratic Zevenbergen
    and Thorne's; the cubic at 5 x 5 is Florinsky's.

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
        sigma: float = np.nan,
        correlation_length: float = 0.0,
    ) -> None:
        check_window(dem, window, polynomial)
        self._terms = POLYNOMIALS[polynomial]
        self._degree = max(i for i, _ in self._terms)
        self.grid, self.z_metres, self.dtype, self.min_rows = dem.grid, dem.z_metres, dem.dtype, window - 1
        self._dem, self._half, self._sigma = dem, window // 2, sigma
        # From coefficients in window coordinates to derivatives per cell.
        self._per_cell = np.array([(2 if 2 in term else 1) / self._half ** sum(term) for term in _QUADRATIC])
        design = window_design(self._half, self._terms)
        self._inverse = np.linalg.inv(design @ design.T)
        self._whole, self._noise = self._inverse[:6, :6], None
        if correlation_length:
            self._noise = WindowNoise(design, self._half, Noise(sigma, correlation_length), dem.grid.centre_steps)
            self._whole = self._noise.whole @ self._whole @ self._noise.whole.T
            self.row_multiple = self._noise.shared
        products = [[(i + a, j + b) for a, b in self._terms] for i, j in self._terms]
        self._products = sorted({power for row in products for power in row})
        self._product_places = np.array([[self._products.index(power) for power in row] for row in products])

    def evaluate(self, start: int, stop: int, need: Need) -> Block:
        half = self._half
        heights = self._dem.read(start, stop, half)
        observed = heights[half:-half, half:-half]
        if half == 1:
            fields, rounding = _by_differences(heights, len(self._terms) == 6), 0.0
        else:
            fields, rounding = self._by_sums(heights), 1e-13 * float(np.fmax.reduce(np.abs(heights), axis=None))
        pairs = [(0, 0)] if need.variance else []
        if need.covariance:
            pairs += combinations_with_replacement(range(1, 6), 2)
        scale = self._sigma**2 * np.outer(self._per_cell, self._per_cell)
        spread: dict[tuple[int, int], Field] = {pair: self._whole[pair] * scale[pair] for pair in pairs}

        incomplete = np.isnan(fields[0])
        # So near the edge the window has too few rows or columns, whatever else it holds.
        margin = max(self._degree - half, 0)
        inner = incomplete[max(margin - start, 0) : self.grid.rows - margin - start, margin : self.grid.cols - margin]
        if inner.any():
            spread = {pair: np.where(incomplete, np.nan, value).astype(self.dtype) for pair, value in spread.items()}
            self._refit(start, heights, incomplete, fields, spread, scale)
        elif need.variance:
            spread[0, 0] = np.where(incomplete, np.nan, spread[0, 0])
        covariance = {(i - 1, j - 1): value for (i, j), value in spread.items() if i}
        return Block(fields[0], fields[1:], spread.get((0, 0)), covariance, rounding * self._per_cell[1:], observed)

    def _by_sums(self, heights: Array) -> list[Array]:
        half, operator = self._half, self._per_cell[:, None] * self._inverse[:6]
        fields = np.empty((6, len(heights) - 2 * half, self.grid.cols), self.dtype)
        for cols in pieces(self.grid.cols, max(_TILE_CELLS // len(heights), 1024)):
            tile, missing, level = _levelled(heights[:, cols.start : cols.stop + 2 * half])
            sums = window_sums(tile, half, self._terms)
            values = (operator @ sums.transpose(1, 0, 2)).transpose(1, 0, 2)
            values[0] += level
            if missing.any():
                values[:, window_sums(missing, half, [(0, 0)])[0] > 0.5] = np.nan
            fields[:, :, cols] = values
        return list(fields)

    def _refit(
        self, start: int, heights: Array, incomplete: Array, fields: list[Array], spread: dict, scale: Array
    ) -> None:
        half = self._half
        width = max(_TILE_CELLS // len(heights), 1024)
        for part in pieces(self.grid.cols, width - width % self.row_multiple):
            block = heights[:, part.start : part.stop + 2 * half]
            rows, cols = cells_where(incomplete[:, part] & ~np.isnan(block[half:-half, half:-half]))
            if not len(rows):
                continue
            tile, missing, level = _levelled(block)
            counts = window_sums_at(1.0 - missing, half, self._products, rows, cols)
            sums = window_sums_at(tile, half, self._terms, rows, cols)
            relief = np.abs(tile).max()
            factors = None
            if self._noise and spread:
                factors = self._noise.of_cut_windows(~missing, rows, cols, (start, part.start))
            for some in pieces(len(rows), _REFITS_AT_ONCE):
                normal = counts[:, some][self._product_places]
                white, _ = whitening(normal)
                values = np.einsum("kin,kn->in", white[:, :6], np.einsum("kjn,jn->kn", white, sums[:, some]))
                values[np.abs(values) < _rounding(normal, white, level, relief)] = 0
                values[0] += level
                cells = rows[some], cols[some] + part.start
                for field, value, factor in zip(fields, values, self._per_cell):
                    field[cells] = value * factor
                sources = white if factors is None else np.einsum("nij,kjn->kin", factors[some], white[:, :6])
                for (i, j), entry in spread.items():
                    entry[cells] = np.einsum("kn,kn->n", sources[:, i], sources[:, j]) * scale[i, j]


def check_window(dem: Dem, window: int, polynomial: str) -> None:
    if polynomial not in POLYNOMIALS:
        raise TerrainError(f"The polynomial must be one of {tuple(POLYNOMIALS)}.")
    degree, shorter_side = max(i for i, _ in POLYNOMIALS[polynomial]), min(dem.grid.shape)
    if window % 2 == 0 or not 3 <= window <= MAX_WINDOW:
        raise TerrainError(
            f"WINDOW is {window}. A window needs a centre cell: give an odd number from 3 to {MAX_WINDOW}."
        )
    if window <= degree:
        raise TerrainError(
            f"A window of {window} x {window} cells is too small for a {polynomial}. Set WINDOW to 5 or more."
        )
    if window > shorter_side:
        raise TerrainError(
            f"A window of {window} x {window} cells is larger than the raster, whose shorter side has "
            f"{shorter_side}. Use a smaller WINDOW or a larger raster."
        )


def _rounding(normal: Array, white: Array, level: float, relief: float) -> Array:
    """How far rounding can move each of the first six coefficients: that of the heights, and that of their sums."""
    variances = np.einsum("kin,kin->in", white, white)
    magnification = np.sqrt((variances * np.einsum("iin->in", normal)).max(axis=0))
    return 2e-15 * np.sqrt(normal[0, 0] * variances[:6]) * (abs(level) + relief * magnification)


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
