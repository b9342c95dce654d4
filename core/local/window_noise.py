"""What noise that is alike from cell to cell does to the fit in a window, whole or cut by NoData."""

from __future__ import annotations

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..data.grid import Steps
from ..numerics.arrays import Array, tall_product
from ..numerics.batched import whitening
from ..numerics.fourier import fast_length, rfft2
from ..numerics.strips import pieces
from ..surface.noise import Noise

#: Up to this half-width the cells' whole correlation matrix is faster than a Fourier transform.
_DENSE_HALF = 10
#: The height and the five derivatives.
_RESULTS = 6


class WindowNoise:
    """Gives the T for which T Σ Tᵀ is a fit's covariance W C Wᵀ, where Σ = W Wᵀ is that under white noise."""

    def __init__(self, design: Array, half: int, noise: Noise, steps: Steps) -> None:
        self._design, self._side = design, 2 * half + 1
        #: The cut of a wide window changes slowly, so squares of this many cells a side share one T.
        self.shared = max(half // 12, 1)
        self._dense = half <= _DENSE_HALF
        if self._dense:
            row, col = np.divmod(np.arange(self._side**2), self._side)
            self._correlation = noise.correlation(steps, col[:, None] - col, row[:, None] - row)
        else:
            self._size = size = fast_length(2 * self._side - 1)
            lags = np.fft.fftfreq(size, 1 / size)
            spectrum = np.fft.rfft2(noise.correlation(steps, lags, lags[:, None])).real / size**2
            spectrum[:, 1 : (size + 1) // 2] *= 2  # For the half plane that a real transform leaves out.
            self._correlation = np.repeat(spectrum.ravel(), 2)
        self.whole = self._factors(np.ones((1, self._side**2)))[0]

    def _factors(self, valid: Array) -> Array:
        """(windows, 6, 6) from which cells of each window are valid; NaN where they do not fix the polynomial."""
        terms = self._design * valid[:, None, :]
        white = whitening(np.ascontiguousarray((terms @ self._design.T).transpose(1, 2, 0)))[0].transpose(2, 0, 1)
        fixed = np.isfinite(white[:, 0, 0])
        white = white[fixed]
        inverse = white[:, :, :_RESULTS].transpose(0, 2, 1) @ white
        weights = inverse @ terms[fixed]
        if self._dense:
            through = tall_product(weights.reshape(-1, self._side**2), self._correlation).reshape(weights.shape)
        else:
            weights = rfft2(weights.reshape(-1, self._side, self._side), (self._size,) * 2)
            weights = np.ascontiguousarray(weights).view(np.float64).reshape(-1, _RESULTS, len(self._correlation))
            through = weights * self._correlation
        correlated = through @ weights.transpose(0, 2, 1)
        np.einsum("nii->ni", correlated)[:] *= 1 + 1e-10  # Under a very long correlation it is barely definite.
        factors = np.full((len(valid), _RESULTS, _RESULTS), np.nan)
        roots = np.linalg.cholesky(correlated), np.linalg.cholesky(inverse[:, :, :_RESULTS])
        factors[fixed] = roots[0] @ np.linalg.inv(roots[1])
        return factors

    def of_cut_windows(self, valid: Array, rows: Array, cols: Array, corner: tuple[int, int]) -> Array:
        """T for the windows that start at these rows and columns of `valid`. `corner` is its place on the map."""
        (down, in_rows), (across, in_cols) = (
            np.divmod(k + first, self.shared) for k, first in zip((rows, cols), corner)
        )
        middle = (self.shared - 1) / 2
        nearest_first = np.argsort(np.hypot(in_rows - middle, in_cols - middle), kind="stable")
        squares = (down * (across.max() + 1) + across)[nearest_first]
        _, first, square = np.unique(squares, return_index=True, return_inverse=True)
        chosen = nearest_first[first]

        # Along a straight edge the same cut comes again and again.
        cuts = sliding_window_view(valid, (self._side,) * 2)[rows[chosen], cols[chosen]].reshape(len(chosen), -1)
        packed = np.packbits(cuts, axis=1)
        _, first, kind = np.unique(packed.view(f"V{packed.shape[1]}").ravel(), return_index=True, return_inverse=True)
        parts = pieces(len(first), (1 << 16) // self._side**2)
        factors = np.concatenate([self._factors(cuts[first[part]]) for part in parts])
        factors[np.isnan(factors[:, 0, 0])] = self.whole
        kinds = np.empty(len(rows), int)
        kinds[nearest_first] = kind[square]
        return factors[kinds]
