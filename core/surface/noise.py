"""An estimate of a DEM's random error, from the DEM alone."""

from __future__ import annotations

import math

import numpy as np

from ..data.dem import NO_VALID_CELLS, Dem
from ..errors import TerrainError
from ..numerics.strips import Progress, in_threads, silent


def estimate_noise(dem: Dem, progress: Progress = silent) -> float:
    """The standard deviation of white noise that would explain the DEM's finest detail.

    It is √(π/2) · mean |δxx δyy z| / 6 over 3 x 3 windows. That difference is blind to cubics, but real
    roughness at the scale of a cell counts as noise. Exactly flat windows, such as sea, are left out.

    >>> noisy = np.random.default_rng(1).normal(0, 2, (300, 300))
    >>> round(estimate_noise(Dem.from_array(noisy)), 1)
    2.0
    """

    def sums(strip: tuple[int, int]) -> np.ndarray:
        heights = dem.read(*strip, halo=1)
        steps = np.diff(heights, axis=1)
        bend = np.diff(steps, axis=1)
        sizes = np.abs(np.diff(bend, 2, axis=0))
        complete = ~np.isnan(sizes)
        flat = (
            (sizes == 0) & (steps[1:-1, 1:] == 0) & (steps[1:-1, :-1] == 0) & (heights[2:, 1:-1] == heights[:-2, 1:-1])
        )
        valid = not np.isnan(heights).all()
        return np.array(
            [
                np.fmax(sizes, 0).sum(dtype=np.float64),
                np.count_nonzero(complete),
                np.count_nonzero(flat),
                valid,
            ]
        )

    total, complete, flat, valid = sum(in_threads(sums, dem.strips(min_rows=8), progress), np.zeros(4))
    if not valid:
        raise TerrainError(NO_VALID_CELLS)
    if not complete:
        raise TerrainError("There are too few valid cells side by side to estimate the DEM's noise. Give SIGMA.")
    return float(math.sqrt(math.pi / 2) * total / max(complete - flat, 1) / 6)
