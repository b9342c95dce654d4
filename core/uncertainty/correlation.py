"""How errors are correlated across the map, and what that does to their sum over an area."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import nnls

from ..alignment.tiles import Semivariogram
from ..numerics.arrays import Array
from ..numerics.fourier import fast_length, irfft2, rfft2
from ..surface.noise import gaussian_at


@dataclass(frozen=True, eq=False)
class ErrorCorrelation:
    """The covariance Σ sill · exp(−(distance / range)²). The first range is 0, for the nugget; the rest are octaves."""

    sills: Array
    ranges: Array
    measured: Semivariogram
    #: A cell's height and width in metres.
    cell: tuple[float, float]

    @classmethod
    def fit(cls, parts: Sequence[Semivariogram], cell: tuple[float, float]) -> ErrorCorrelation:
        measured = Semivariogram(*map(np.concatenate, zip(*parts)))
        lags, values, _ = measured
        if not values.any():
            return cls(np.ones(1), np.zeros(1), measured, cell)
        ranges = np.append(0, min(cell) * 2.0 ** np.arange(np.log2(lags.max() / min(cell)) + 0.5))
        rises = np.column_stack([np.ones(len(lags)), -np.expm1(-((lags[:, None] / ranges[1:]) ** 2))])
        # Relative misfits count. A long lag fits into the map fewer times, and is less sure.
        weights = lags**-0.25 / np.maximum(values, 1e-3 * values.max())
        weights /= weights.max()
        return cls(nnls(rises * weights[:, None], values * weights, maxiter=1000)[0], ranges, measured, cell)

    def semivariance(self, lags: Array) -> Array:
        return self.sills[0] - np.expm1(-((lags[:, None] / self.ranges[1:]) ** 2)) @ self.sills[1:]

    def _on_torus(self, shape: Sequence[int], block: int) -> tuple[list[int], Array, Array]:
        """A torus on which blocks of this shape do not wrap, and each Gaussian between block means along its axes."""
        torus = [fast_length(2 * size - 1) for size in shape]
        down, across = (
            np.array([gaussian_at(np.fft.fftfreq(count, 1 / count), reach / size, block) for reach in self.ranges[1:]])
            for count, size in zip(torus, self.cell)
        )
        return torus, down.reshape(-1, torus[0]), across.reshape(-1, torus[1])

    def spread_over(self, weights: Array, block: int) -> Array:
        """The covariance of each block's mean with Σ weights · error, for weights summed by block. No nugget."""
        torus, down, across = self._on_torus(weights.shape, block)
        spectrum = rfft2((down.T * self.sills[1:]) @ across, torus).real
        return irfft2(rfft2(weights, torus) * spectrum, torus)[: len(weights), : weights.shape[1]]

    def variances(self, weights: Array, squares: float, block: int) -> Array:
        """What each range adds to the variance of Σ weights · error. `squares` sums the cells' own squared weights."""
        torus, down, across = self._on_torus(weights.shape, block)
        pairs = irfft2(np.abs(rfft2(weights, torus)) ** 2, torus)
        return self.sills * np.append(squares, ((down @ pairs) * across).sum(axis=1))
