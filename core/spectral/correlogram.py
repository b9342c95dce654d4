"""A DEM's autocorrelation in two dimensions."""

from __future__ import annotations

import numpy as np

from ..numerics.arrays import Array
from ..numerics.fourier import fast_length, irfft2, rfft2


def correlogram(heights: Array) -> Array:
    """Shiba's Σ z(x) z(x + lag) / Σ z², about the mean and over valid cells, with lag 0 in the middle.

    It reaches half the grid each way.

    >>> correlogram(np.array([[1.0, -1, 1, -1]] * 2))[1].round(2).tolist()
    [0.5, -0.75, 1.0, -0.75, 0.5]
    """
    centred = np.nan_to_num(heights - np.nanmean(heights, dtype=np.float64))
    reach = [size // 2 for size in heights.shape]
    shape = [fast_length(size + lags) for size, lags in zip(heights.shape, reach)]
    transform = rfft2(centred, shape)
    sums = irfft2(transform.real**2 + transform.imag**2, shape)
    return sums[np.ix_(*(np.arange(-lags, lags + 1) for lags in reach))] / (sums[0, 0] or np.nan)
