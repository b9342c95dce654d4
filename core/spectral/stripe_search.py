"""Finds the direction of stripes: a ray, or a peak, in the spectrum of the DEM's Laplacian."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage

from ..data.dem import Dem
from ..numerics.arrays import Array
from ..numerics.filters import box_means, window_totals
from ..numerics.strips import Progress, in_threads

#: Rows and columns round a cell that its weight draws on.
HALO = 5
_TILE, _TILES_A_SIDE = 512, 4
#: In cycles per cell. Longer waves than this are terrain, whatever else they are.
LOWEST_FREQUENCY = 1 / 36
#: What a ray, and a single peak, must score. On DEMs with no stripes they stay below two thirds of this.
_RAY, _PEAK = 7.0, 28.0


class Direction(NamedTuple):
    #: Of the wave vector, in radians from the columns' axis towards the rows'.
    angle: float
    #: 1 or more if it stands out.
    score: float


def weighted_laplacian(heights: Array) -> tuple[Array, Array]:
    """For a block with `HALO`: the Laplacian, and the inverse of its mean square nearby, so that smooth ground counts
    most. Both are 0 where there is nothing to go by.
    """
    across, down = np.diff(heights, 2, axis=1)[1:-1], np.diff(heights, 2, axis=0)[:, 1:-1]
    laplacian = (across + down).astype(np.float32)
    inner = np.s_[HALO - 1 : 1 - HALO, HALO - 1 : 1 - HALO]
    squares = box_means(np.where(laplacian == 0, np.nan, laplacian * laplacian), 2 * HALO - 1)[inner]
    # Water is level, stripes or none, and what is only rounding must not be magnified.
    level = window_totals((laplacian == 0).view(np.uint8), *[2 * HALO - 1] * 2) > 0.6 * (2 * HALO - 1) ** 2
    rounding = 50 * np.finfo(np.float32).eps * np.abs(heights[HALO:-HALO, HALO:-HALO])
    weights = np.nan_to_num(~level / (squares + rounding**2 + 1e-20) + 0 * laplacian[inner]).astype(np.float32)
    return np.nan_to_num(laplacian[inner]), weights


def find_direction(dem: Dem, given: float | None, progress: Progress) -> Direction:
    """The one that stands out most, within a degree or two of the angle `given` if there is one."""
    ratios, count = _spectrum(dem, progress)
    if not count:
        return Direction(given or 0.0, 0.0)
    size = max(ratios.shape)
    angles = np.arange(4 * size) * math.pi / (4 * size)
    if given is not None:
        angles = given + np.arange(-size // 24, size // 24 + 1) * math.pi / (4 * size)
    frequencies = np.arange(LOWEST_FREQUENCY, 0.5, 1 / size)
    places = [
        np.outer(part, frequencies) * cells for part, cells in zip((np.sin(angles), np.cos(angles)), ratios.shape)
    ]
    rays = ndimage.map_coordinates(
        np.pad(ratios, (0, 1), "wrap"), [each % cells for each, cells in zip(places, ratios.shape)], order=1
    )
    logs = np.log(rays + 0.3)
    # The taper leaves about half of the samples along a ray independent, and fewer on a narrow raster.
    samples = len(frequencies) / 2 * np.hypot(np.cos(angles) * ratios.shape[1], np.sin(angles) * ratios.shape[0]) / size
    whole = np.log(ndimage.uniform_filter(ratios, 2, mode="wrap") * 0.5 + 0.5 * ratios + 0.3)
    ray_scores = (logs.mean(axis=1) - whole.mean()) / whole.std() * np.sqrt(samples) / _RAY
    peaks = rays.max(axis=1)
    peak_scores = (count * (peaks - 1 - np.log(np.maximum(peaks, 1e-9))) * (peaks > 1)) / _PEAK
    if max(ray_scores.max(), peak_scores.max()) < 1 or ray_scores.max() >= 1:
        best = int(ray_scores.argmax())
    else:
        best = int(peak_scores.argmax())
    return Direction(float(angles[best]), float(max(ray_scores[best], peak_scores[best])))


def _spectrum(dem: Dem, progress: Progress) -> tuple[Array, int]:
    """The mean power of some tiles over that of the frequencies round about, and the number of tiles."""
    rows, cols = (min(size, _TILE) for size in dem.grid.shape)
    tops, lefts = (
        np.linspace(0, size - side, min(size // side, _TILES_A_SIDE)).astype(int)
        + (size - side) // 2 * (size < 2 * side)
        for size, side in zip(dem.grid.shape, (rows, cols))
    )
    taper = np.outer(*(np.sin(math.pi * (np.arange(size) + 0.5) / size) for size in (rows, cols)))

    def of_row(top: int) -> list[Array]:
        heights, powers = dem.read(top, top + rows, HALO), []
        for left in lefts:
            laplacian, weights = weighted_laplacian(heights[:, left : left + cols + 2 * HALO])
            if np.count_nonzero(weights) > max(weights.size / 20, 200):
                values = laplacian * np.sqrt(weights)
                if values.std() > 0.05:
                    powers.append(np.abs(fft.fft2((values - values.mean()) * taper / values.std())) ** 2)
        return powers

    powers = [power for row in in_threads(of_row, tops.tolist(), progress) for power in row]
    if not powers:
        return np.ones((rows, cols)), 0
    power = np.mean(powers, axis=0)
    power += 1e-3 * power.mean()
    ratios = power / np.exp(
        ndimage.uniform_filter(np.log(power), [min(21, size // 3 | 1) for size in power.shape], mode="wrap")
    )
    return ratios / np.mean(np.minimum(ratios, 8)), len(powers)
