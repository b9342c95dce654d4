"""A DEM's harmonic amplitudes, radial spectrum and correlogram."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage

from ..data.dem import Dem
from ..data.grid import Steps
from ..data.limits import check_cells
from ..errors import TerrainError
from ..numerics.arrays import Array
from ..numerics.strips import Progress, for_each, interruptible, silent, span
from ..series.plane import Plane, fit_plane
from ..series.smooth_fill import LevelledDem
from .correlogram import correlogram
from .waves import Plot, Wave, find_waves, stripes_along_axes

#: A transform holds several copies of the DEM.
MAX_SPECTRUM_CELLS = 150_000_000
_FEWEST_CELLS = 8
#: The harmonic at which a twelfth of an octave is one harmonic wide: 1 / (2^(1/12) − 1).
_LAST_SINGLE = 17


class Rings(NamedTuple):
    """The radial spectrum, from the longest waves to the shortest."""

    #: In ground metres.
    wavelengths: Array
    #: The ring's mean spectral density, in height² · m², and its sum: the variance that it holds.
    densities: Array
    variances: Array
    harmonics: Array


@dataclass(frozen=True, eq=False)
class Spectrum:
    #: S[n, m] = √(α² + β² + γ² + δ²) for harmonic m along the columns and n along the rows, in height units.
    amplitudes: Array
    rings: Rings
    #: Of log ring-mean density against log frequency, between these wavelengths. Ring sums would give 1 more.
    slope: float
    slope_range: tuple[float, float]
    #: Strongest against its background first.
    waves: list[Wave]
    #: Grid axes ("rows", "columns") along which there are stripes of no one spacing, and by what factor they stand out.
    stripes: dict[str, float]
    has_voids: bool
    steps: Steps
    _departures: Array = field(repr=False)

    def correlogram(self, progress: Progress = silent) -> Array:
        return interruptible(lambda: correlogram(self._departures), progress)


def measure_spectrum(dem: Dem, *, detrend: bool = True, taper: bool = True, progress: Progress = silent) -> Spectrum:
    """The mean is always removed; `detrend` removes a plane, and `taper` applies a Hann window.

    Small voids are bridged smoothly and large ones faded out, so that their edges make no peaks.

    >>> x = np.arange(64) * 10.0
    >>> ripples = Dem.from_array(np.tile(3 * np.cos(2 * np.pi * x / 80), (64, 1)), cell_size=10)
    >>> round(float(measure_spectrum(ripples).amplitudes[0, 8]), 2)
    3.0
    """
    check_cells(*dem.grid.shape, "A spectrum needs the DEM in memory: clip it or use larger cells.", MAX_SPECTRUM_CELLS)
    plane = fit_plane(dem, span(progress, 0, 0.1))
    if min(dem.grid.shape) < _FEWEST_CELLS or plane.count < _FEWEST_CELLS**2:
        raise TerrainError(
            f"There are too few valid cells for a spectrum: {_FEWEST_CELLS} x {_FEWEST_CELLS} are needed."
        )
    levelled, steps = LevelledDem(dem, plane, span(progress, 0.1, 0.2)), dem.grid.centre_steps
    heights, valid = np.empty(dem.grid.shape), np.empty(dem.grid.shape, bool)

    def load(strip: tuple[int, int]) -> None:
        heights[slice(*strip)], valid[slice(*strip)] = levelled.read(*strip), ~np.isnan(dem.read(*strip))

    for_each(load, levelled.strips, span(progress, 0.2, 0.3))
    rounding = np.finfo(dem.dtype).eps * (
        abs(plane.mean) + abs(plane.per_col) * dem.grid.cols + abs(plane.per_row) * dem.grid.rows
    )
    flat = max(heights.max(), -heights.min()) <= 8 * rounding
    if flat and (detrend or abs(plane.per_col) + abs(plane.per_row) <= rounding):
        raise TerrainError("The heights are constant, or a plane, so there are no waves to measure. Check the band.")

    def analyse(z: Array, tapered: bool) -> tuple[Plot, Array]:
        weights = _window(valid, tapered)
        total = weights.sum()
        transform = fft.rfft2((z - np.einsum("rc,rc", z, weights) / total) * weights, workers=2)
        power = transform.real**2 + transform.imag**2
        energy = float(np.einsum("rc,rc", weights, weights))
        return Plot(power / (z.size * energy), z.shape, steps, total**2 / energy / z.size), power / total**2

    # Waves are always sought with the plane off and the taper on: edges would show as peaks along the axes.
    plot, squares = interruptible(lambda: analyse(heights, True), span(progress, 0.3, 0.5))

    def patterns() -> tuple[list[Wave], dict[str, float]]:
        # A void's straight edges spread the long waves along the axes, as stripes do. The Laplacian has no long waves.
        fine = analyse(_laplacian(heights, valid), True)[0] if levelled.has_voids else plot
        return find_waves(plot, 1 - plane.count / valid.size), stripes_along_axes(fine)

    waves, stripes = ([], {}) if flat else interruptible(patterns, span(progress, 0.5, 0.7))
    chosen = heights if detrend else _with_plane(heights, plane)
    if not (detrend and taper):
        plot, squares = interruptible(lambda: analyse(chosen, taper), span(progress, 0.7, 0.9))
    rings = interruptible(lambda: _rings(plot), span(progress, 0.9, 1))
    departures = np.where(valid, chosen, np.nan) if levelled.has_voids else chosen
    slope, slope_range = _slope(rings, plot)
    return Spectrum(
        amplitudes=_amplitudes(squares, valid.shape),
        rings=rings,
        slope=slope,
        slope_range=slope_range,
        waves=waves,
        stripes=stripes,
        has_voids=levelled.has_voids,
        steps=steps,
        _departures=departures,
    )


def _laplacian(heights: Array, valid: Array) -> Array:
    """0 where it would draw on NoData."""
    return ndimage.laplace(heights) * ndimage.binary_erosion(valid)


def _with_plane(levelled: Array, plane: Plane) -> Array:
    return levelled + plane.per_col * plane.across + plane.per_row * plane.down[:, None]


def _window(valid: Array, tapered: bool) -> Array:
    weights = np.ones(valid.shape)
    if tapered:
        for axis, present in enumerate((valid.any(axis=1), valid.any(axis=0))):
            first, last = np.flatnonzero(present)[[0, -1]]
            place = (np.arange(len(present)) - first + 0.5) / (last + 1 - first)
            weights *= np.expand_dims(np.sin(math.pi * np.clip(place, 0, 1)) ** 2, 1 - axis)
    if not valid.all():
        # Holes narrower than this keep their bridge at full weight, so a regular pattern of them adds no wave.
        side = [max(size // 32, 3) | 1 for size in valid.shape]
        near = ndimage.uniform_filter(ndimage.uniform_filter(valid.astype(np.float32), side), side)
        share = np.clip(near / (0.75 * np.median(near[valid])) * 1.5 - 0.5, 0, 1)
        weights *= share * share * (3 - 2 * share)
    return weights


def _amplitudes(squares: Array, shape: tuple[int, ...]) -> Array:
    """From the squared complex coefficients of a half plane. Waves leaning left and right share an (m, n)."""
    n, m = (np.arange(size // 2 + 1) for size in shape)
    paired_n, paired_m = (np.where((k == 0) | (2 * k == size), 1, 2) for k, size in zip((n, m), shape))
    return np.sqrt((squares[n] + squares[-n]) / 2) * paired_n[:, None] * paired_m


def _rings(plot: Plot) -> Rings:
    """Twelve to an octave, but none narrower than one harmonic."""
    harmonic = plot.frequencies / plot.fundamental
    in_octaves = _LAST_SINGLE + 12 * np.log2(np.maximum(harmonic, _LAST_SINGLE) / _LAST_SINGLE)
    ring = np.where(harmonic < _LAST_SINGLE, np.round(harmonic), in_octaves).astype(np.int16).ravel()
    copies = np.broadcast_to(plot.copies, plot.variances.shape) * (harmonic > 0)
    counts, variances, frequencies = (
        np.bincount(ring, (copies * values).ravel()) for values in (1, plot.variances, plot.frequencies)
    )
    kept = counts > 0
    return Rings(
        counts[kept] / frequencies[kept],
        variances[kept] / counts[kept] * plot.area,
        variances[kept],
        counts[kept].astype(int),
    )


def _slope(rings: Rings, plot: Plot) -> tuple[float, tuple[float, float]]:
    """From a quarter of the map, where the taper blurs, down to four cells, where aliasing and noise take over."""
    longest, shortest = 1 / (4 * plot.fundamental), 4 * max(plot.steps.cell_size)
    used = (rings.wavelengths <= longest) & (rings.wavelengths >= shortest) & (rings.densities > 0)
    if used.sum() < 3:
        return math.nan, (math.nan, math.nan)
    x, y = -np.log(rings.wavelengths[used]), np.log(rings.densities[used])
    return float(np.polyfit(x, y, 1)[0]), (float(rings.wavelengths[used].min()), float(rings.wavelengths[used].max()))
