"""Finds the waves that stand out from a spectrum's background.

Terrain's power falls steeply with frequency and varies with direction. The background is the mean log power
in sectors of rings, and a harmonic's power over it is exponentially distributed unless a wave is there.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ..data.grid import Steps
from ..numerics.arrays import Array

#: The chance that a map with no wave is said to have one.
_FALSE_ALARM = 0.002
#: Power this far below the strongest harmonic's is rounding, or the taper's leakage.
_FLOOR = 1e-13
#: A wave must fit into the map this many times to be told from a hill.
_FEWEST_CYCLES = 3.5
_RINGS_PER_OCTAVE, _SECTORS, _MOST_WAVES = 6, 24, 8
#: The independent harmonics that a value of the background should rest on.
_ENOUGH_SUPPORT = 60
#: The variance of the log of an exponential variable, π²/6. A mean of logs is that much less sure than a plain mean.
_LOG_VARIANCE = 1.64
#: A wave of up to half this many cycles also counts if it has this many times the power of every other up to all.
_LONG_CYCLES, _TOWERING = 32, 25.0


class Wave(NamedTuple):
    #: In ground metres, crest to crest.
    wavelength: float
    #: Of the wave vector, 0 to 180 degrees clockwise from north. Crests run at right angles to it.
    azimuth: float
    #: Half the height from trough to crest.
    amplitude: float
    #: Its power over the background's.
    prominence: float


class Plot:
    """A periodogram on the half plane that a real transform gives."""

    def __init__(self, variances: Array, shape: tuple[int, ...], steps: Steps, independence: float) -> None:
        """`variances` add up, with their `copies`, to the map's. The window leaves a share of them independent."""
        self.variances, self.shape, self.steps, self.independence = variances, shape, steps, independence
        self.area = abs(np.linalg.det(np.reshape(steps, (2, 2)))) * shape[0] * shape[1]
        self.fundamental = 1 / math.sqrt(self.area)
        m, n = (
            np.arange(variances.shape[1], dtype=np.float32),
            np.fft.fftfreq(shape[0], 1 / shape[0]).astype(np.float32),
        )
        self.copies = np.where((m == 0) | (2 * m == shape[1]), 1, 2)
        self._east, self._north = self.wave_vector(m, n[:, None])
        self.frequencies = np.hypot(self._east, self._north)
        #: How many times each harmonic fits into the map, along its own direction.
        self.cycles = np.hypot(m, n[:, None])

    def wave_vector(self, m: Array, n: Array) -> tuple[Array, Array]:
        """Cycles per metre, east and north, of harmonic m along the columns and n along the rows."""
        (col_east, col_north), (row_east, row_north) = (
            np.linalg.inv(np.reshape(self.steps, (2, 2))) / np.array(self.shape)[::-1, None]
        ).tolist()
        return m * col_east + n * row_east, m * col_north + n * row_north

    def places(self, m: Array, n: Array) -> tuple[Array, Array]:
        """Where any harmonics are stored: half of them as their mirror images."""
        mirrored = 2 * (m % self.shape[1]) > self.shape[1]
        return np.where(mirrored, -n, n) % self.shape[0], np.where(mirrored, -m, m) % self.shape[1]

    @property
    def azimuths(self) -> Array:
        return np.arctan2(self._east, self._north) % math.pi


@dataclass(frozen=True, eq=False)
class _Background:
    level: Array
    #: The number of independent harmonics behind each value.
    support: Array


def _background(plot: Plot) -> _Background:
    logs = np.log(np.maximum(plot.variances, _FLOOR * plot.variances.max()), dtype=np.float32)
    radius = np.log2(np.maximum(plot.frequencies / plot.fundamental, 1)) * _RINGS_PER_OCTAVE
    turn, used = plot.azimuths * (_SECTORS / math.pi), plot.frequencies > 1.5 * plot.fundamental
    ring, rings = np.round(radius).astype(np.int32), round(float(radius.max())) + 1
    cells = (ring * _SECTORS + np.round(turn).astype(np.int32) % _SECTORS)[used]
    counts, sums, radii = (
        np.bincount(cells, values, rings * _SECTORS).reshape(rings, _SECTORS)
        for values in (None, logs[used], radius[used])
    )

    # Sectors are widened until they hold enough harmonics. A line in log frequency is fitted in each, so a steep fall
    # does not bias it.
    level, support, place = np.zeros(counts.shape), np.zeros(counts.shape), np.arange(rings)[:, None]
    mean_radius = np.where(counts > 0, radii / np.maximum(counts, 1), place)
    for width in (0.6, 1, 1.5, 2.2, 3.3, 5, 8):
        n, x, xx, y, xy = (
            ndimage.gaussian_filter(part, (width, width * 0.9), mode=("constant", "wrap"))
            for part in (counts * 1.0, radii, radii * mean_radius, sums, sums * mean_radius)
        )
        n = np.maximum(n, 1e-12)
        slope = (xy - x * y / n) / np.maximum(xx - x * x / n, 0.05 * n)
        wanting = support < _ENOUGH_SUPPORT
        level[wanting] = (y / n + slope * (place - x / n))[wanting]
        support[wanting] = (n * 4 * math.pi * 0.9 * width**2 * plot.independence / 2)[wanting]

    def spread(table: Array) -> Array:
        return ndimage.map_coordinates(
            np.pad(table, ((0, 0), (0, 1)), "wrap"), [radius, turn], np.float32, order=1, mode="nearest"
        )

    return _Background(
        np.exp(spread(level) + np.euler_gamma, dtype=np.float64),
        support.ravel()[ring * _SECTORS + turn.astype(np.int32) % _SECTORS],
    )


def find_waves(plot: Plot, void_share: float) -> list[Wave]:
    background = _background(plot)
    ratio = plot.variances / background.level
    tested = (plot.cycles >= _FEWEST_CYCLES) & (plot.variances > 1e3 * _FLOOR * plot.variances.max())
    needed = math.log(max(tested.sum(), 1) / _FALSE_ALARM)
    rows, cols = np.nonzero(tested & (ratio > needed))
    # An uncertain background raises the bar, as an F distribution's tail does.
    support = np.maximum(background.support[rows, cols] / _LOG_VARIANCE, 3)
    passed = ratio[rows, cols] > 1.25 * support * np.expm1(needed / support)
    towers = _towers(plot, tested)
    rows, cols = np.append(rows[passed], towers[0]), np.append(cols[passed], towers[1])

    waves: list[tuple[Wave, float]] = []
    # Voids cut a strong wave into weak copies at other frequencies.
    (height, width), leakage = plot.shape, 1e-6 + 0.05 * void_share
    for index in np.argsort(-ratio[rows, cols], kind="stable")[:2000]:
        n, m = np.meshgrid(
            rows[index] - height * (2 * rows[index] > height) + np.arange(-2, 3),
            cols[index] + np.arange(-2, 3),
            indexing="ij",
        )
        near = plot.places(m, n)
        power = plot.variances[near]
        if power[2, 2] < power.max() * (1 - 1e-9):
            continue
        # One straight valley or edge raises a whole ray from the origin. A wave stands out from its ray too.
        ray = ratio[plot.places(*_along_ray(m[2, 2], n[2, 2]))]
        if index < passed.sum() and ratio[near][2, 2] < needed * min(np.median(ray) / math.log(2), np.mean(ray)):
            continue
        # The taper spreads a wave evenly about its true frequency.
        excess = np.maximum(power - background.level[near], 0)
        east, north = plot.wave_vector(np.average(m, weights=excess), np.average(n, weights=excess))
        at_limit = (2 * m[2, 2] % width == 0) & (2 * n[2, 2] % height == 0)
        wave = Wave(
            1 / math.hypot(east, north),
            math.degrees(math.atan2(east, north)) % 180,
            math.sqrt((1 if at_limit else 4) * excess.sum()),
            float(ratio[rows[index], cols[index]]),
        )
        if not any(_same(wave, other, plot) or power[2, 2] < leakage * strength for other, strength in waves):
            waves.append((wave, power[2, 2]))
    return [wave for wave, _ in waves[:_MOST_WAVES]]


def _along_ray(m: int, n: int) -> tuple[Array, Array]:
    """Harmonics each side of a peak on its line from the origin, clear of what the taper spreads round it."""
    steps = max(abs(m), abs(n))
    apart = np.linspace(max(0.15, 2.51 / steps), max(0.4, 5.49 / steps), 20)
    multiples = np.r_[1 - apart[apart < 1 - 1.5 / steps], 1 + apart]
    return np.round(m * multiples).astype(int), np.round(n * multiples).astype(int)


def _towers(plot: Plot, tested: Array) -> tuple[Array, Array]:
    """Long waves far above every other harmonic nearby, the longer ones too. So few harmonics give no background."""
    found = []
    down, across = (min(_LONG_CYCLES, size // 2) for size in plot.shape)
    all_n, all_m = np.mgrid[-down : down + 1, -across : across + 1]
    rows, cols = np.nonzero(tested & (plot.cycles <= _LONG_CYCLES / 2))
    for index in np.argsort(-plot.variances[rows, cols], kind="stable")[:3]:
        m, n = cols[index], rows[index] - plot.shape[0] * (2 * rows[index] > plot.shape[0])
        lobes = np.minimum(*(np.maximum(np.abs(all_m - k * m), np.abs(all_n - k * n)) for k in (1, -1))) <= 2
        others = ~lobes & (np.hypot(all_m, all_n) > 1.5)
        highest = plot.variances[plot.places(all_m[others], all_n[others])].max(initial=0)
        if plot.variances[rows[index], cols[index]] > _TOWERING * highest:
            found.append(index)
    return rows[found], cols[found]


def _same(first: Wave, second: Wave, plot: Plot) -> bool:
    """Whether two peaks are one, or one band of like waves."""
    turn = math.radians(abs((first.azimuth - second.azimuth + 90) % 180 - 90))
    apart = math.hypot(1 / first.wavelength - 1 / second.wavelength, turn / first.wavelength)
    return apart < max(4 * plot.fundamental, 0.05 / first.wavelength)


def stripes_along_axes(plot: Plot) -> dict[str, float]:
    """Production stripes follow the grid with no one spacing: a ridge along an axis of the spectrum, not a peak."""
    found: dict[str, float] = {}
    height, width = plot.shape
    if min(plot.shape) < 48:
        return found
    beside = np.r_[4:9]
    short_n, short_m = np.arange(height // 10, height // 2), np.arange(width // 10, width // 2)
    beside_n = plot.variances[np.r_[short_n, -short_n]][:, beside].reshape(2, -1, len(beside)).mean(axis=(0, 2))
    beside_m = plot.variances[np.r_[beside, -beside]][:, short_m].mean(axis=0)
    ridges = {"rows": (plot.variances[short_n, 0], beside_n), "columns": (plot.variances[0, short_m], beside_m)}
    for name, (ridge, flanks) in ridges.items():
        floor = 1e3 * _FLOOR * plot.variances.max()
        factor = float(np.median((ridge + floor) / (flanks + floor)) / math.log(2))
        if factor > 2 + 12 / math.sqrt(len(ridge)):
            found[name] = factor
    return found
