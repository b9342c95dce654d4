"""The fit in windows that NoData or an edge cuts, each from its own sums."""

from __future__ import annotations

import numpy as np

from ..numerics.arrays import Array
from ..numerics.batched import whitening


class CutWindows:
    """The windows run along the last axis of every array."""

    def __init__(self, terms: tuple[tuple[int, int], ...]) -> None:
        products = [[(i + a, j + b) for a, b in terms] for i, j in terms]
        #: The powers whose sums over the valid cells are needed.
        self.powers = sorted({power for row in products for power in row})
        self._places = np.array([[self.powers.index(power) for power in row] for row in products])

    def fit(
        self, counts: Array, sums: Array, squares: Array | None, level: float, relief: float
    ) -> tuple[Array, Array]:
        """The first six coefficients, and the S for which SᵀS is their covariance under unit white noise. Both are NaN
        where the cells do not fix the polynomial.

        `sums` are of the heights less `level`, and `squares` are the `counts` with squared weights, if there are any.
        """
        normal = counts[self._places]
        white, _ = whitening(normal)
        values = np.einsum("kin,kn->in", white[:, :6], np.einsum("kjn,jn->kn", white, sums))
        values[np.abs(values) < _rounding(normal, white, level, relief)] = 0
        values[0] += level
        if squares is None:
            return values, white[:, :6]
        middle = squares[self._places]
        through = np.einsum("ijn,jln->iln", middle, np.einsum("kjn,kln->jln", white, white[:, :6]))
        np.einsum("iin->in", middle)[:] *= 1 + 1e-7  # Squared Gaussian weights leave little but the middle cell.
        return values, np.einsum("kin,iln->kln", whitening(middle)[0], through)


def _rounding(normal: Array, white: Array, level: float, relief: float) -> Array:
    """How far rounding can move each of the first six coefficients: that of the heights, and that of their sums."""
    variances = np.einsum("kin,kin->in", white, white)
    magnification = np.sqrt((variances * np.einsum("iin->in", normal)).max(axis=0))
    return 2e-15 * np.sqrt(normal[0, 0] * variances[:6]) * (abs(level) + relief * magnification)
