"""Random fields with a Gaussian correlation, of any size and range, made a few rows at a time.

Such a field is white noise smoothed by a Gaussian, first along the rows and then down the columns. The noise of a
smooth field lies on a coarse lattice, so a long range costs less than a short one.
"""

from __future__ import annotations

import math

import numpy as np

from ..numerics.arrays import Array, tall_product, thin_product
from ..numerics.strips import pieces
from ..surface.noise import gaussian_at

ROWS_AT_ONCE = 64
#: Rows of the lattice that are drawn from one seed.
_ROWS_PER_SEED = 8
_COLS_AT_ONCE = 64
#: In ranges. The smoothing kernel has fallen to a thousandth here.
_KERNEL_REACH = 1.9


class _Kernel:
    """Along one axis: the weights that give white noise on a lattice the correlation exp(−(lag / range)²)."""

    def __init__(self, correlation_range: float) -> None:
        self._range = correlation_range
        # With nodes one standard deviation of the kernel apart, the lattice leaves a ripple of 1e-4 in the variance.
        self._step = max(int(correlation_range / 2), 1)
        #: Nodes on each side of a cell.
        self._half = math.ceil(_KERNEL_REACH * correlation_range / self._step) + 2
        if self._step == 1:
            # A Gaussian that is narrow beside a cell has another correlation once it is sampled. This root is exact.
            size = 8 * self._half
            spectrum = np.fft.rfft(gaussian_at(np.fft.fftfreq(size, 1 / size), correlation_range)).real
            self._by_lag = np.fft.irfft(np.sqrt(np.maximum(spectrum, 0)), size)

    def nodes(self, cells: slice) -> slice:
        """Those that some cells draw on. The first cell's first node is number 0."""
        return slice(cells.start // self._step, (cells.stop - 1) // self._step + 2 * self._half + 1)

    def weights(self, cells: slice) -> Array:
        """(cells, their nodes)"""
        nodes = self.nodes(cells)
        places = (np.arange(nodes.start, nodes.stop) - self._half) * float(self._step)
        lags = np.abs(np.arange(cells.start, cells.stop)[:, None] - places)
        if self._step == 1:
            weights = self._by_lag.take(lags.astype(int), mode="clip")
        else:
            weights = np.exp(-2 * (lags / self._range) ** 2)
        weights[lags > self._half * self._step] = 0
        return (weights / np.linalg.norm(weights, axis=1, keepdims=True)).astype(np.float32)


class GaussianField:
    """A field of mean 0 and variance 1. Its `ranges` are in cells, down and across, and 0 makes it white."""

    def __init__(self, cols: int, ranges: tuple[float, float], seed: tuple[int, ...]) -> None:
        self._cols = cols
        self._seed = seed
        self._is_white = not any(ranges)
        if not self._is_white:
            self._down = _Kernel(ranges[0])
            across = _Kernel(ranges[1])
            self._node_cols = across.nodes(slice(0, cols)).stop
            self._across = [
                (part, across.nodes(part), np.ascontiguousarray(across.weights(part).T))
                for part in pieces(cols, _COLS_AT_ONCE)
            ]

    def _noise(self, rows: slice, cols: int) -> Array:
        first = rows.start // _ROWS_PER_SEED
        noise = np.empty((-(-rows.stop // _ROWS_PER_SEED) - first, _ROWS_PER_SEED, cols), np.float32)
        for number, part in enumerate(noise, first):
            np.random.default_rng([number, *self._seed[::-1]]).standard_normal(dtype=np.float32, out=part)
        return noise.reshape(-1, cols)[rows.start - first * _ROWS_PER_SEED : rows.stop - first * _ROWS_PER_SEED]

    def rows(self, start: int, stop: int) -> Array:
        cells = slice(start, stop)
        if self._is_white:
            return self._noise(cells, self._cols)
        noise = self._noise(self._down.nodes(cells), self._node_cols)
        along_rows = np.empty((len(noise), self._cols), np.float32)
        for cols, nodes, weights in self._across:
            along_rows[:, cols] = tall_product(noise[:, nodes], weights)
        return thin_product(self._down.weights(cells), along_rows)
