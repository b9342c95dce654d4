"""Stripes of one direction, as a function of the distance across them that changes slowly along them.

The DEM's weighted Laplacian is averaged along short pieces of each stripe. What lasts along the stripes is told
from the terrain, which does not, by a Wiener filter whose spectra come from the means themselves.
"""

from __future__ import annotations

import math
from typing import Callable

import numpy as np
from scipy import fft, ndimage

from ..data.dem import Dem
from ..numerics.arrays import Array
from ..numerics.filters import interpolated
from ..numerics.strips import Progress, in_threads, interruptible, span, stop_if_abandoned, thread_count
from .stripe_search import HALO, LOWEST_FREQUENCY, weighted_laplacian

#: In cells: the shortest piece. A large DEM has longer ones, so that there are no more than this many along it.
_PIECE, _MOST_PIECES = 8, 160
#: Stripes may change along their length with waves down to this many pieces.
_SHORTEST_CHANGE = 4
#: The bands in which power is averaged, along and across, and by how many standard errors it must stand out there.
_BANDS = [(1, 3, 60.0), (1, 10_000, 3.0), (1, 3, 12.0), (3, 7, 7.0), (7, 15, 4.0), (7, 10_000, 4.0)]
_NARROW = 7
#: In cycles per knot.
_LONG = 0.11
_STEPS = 20
#: Past this many, a few more that make the transforms fast change nothing else.
_MANY_KNOTS = 2000
#: The map's edges cut the stripes off, which looks like long waves. So the knots run this far past them, and the
#: spectra are taken with this share of each end faded out.
_MARGIN, _FADE = 12, 0.2


class StripeField:
    def __init__(self, dem: Dem, angle: float, remains: Dem | None, progress: Progress, evenly: bool = False) -> None:
        """`angle` is the wave vector's, from the columns' axis towards the rows'. `remains` is the DEM less a first
        estimate of the stripes, which shows better where the ground is smooth. `evenly` lets rough ground count as much
        as smooth, and takes short waves only.
        """
        cos, sin = math.cos(angle), math.sin(angle)
        self._cols, self._evenly = dem.grid.cols, evenly
        # Knots lie one cell apart along the axis that crosses the stripes most steeply.
        self._across = np.round(np.array([cos, sin]) / max(abs(cos), abs(sin)), 12)
        piece = max(_PIECE, max(dem.grid.shape) / _MOST_PIECES)
        self._along = np.array([-sin, cos]) / piece
        corners = np.array([[0, 0], [1, 0], [0, 1], [1, 1]]) * np.subtract(dem.grid.shape[::-1], 1)
        self._first = [float((corners @ way).min()) for way in (self._along, self._across)]
        self._shape = [int(np.ptp(corners @ way)) + 2 for way in (self._along, self._across)]
        self._first[1] -= _MARGIN
        self._shape[1] += 2 * _MARGIN
        if self._shape[1] > _MANY_KNOTS:
            self._shape[1] = fft.next_fast_len(self._shape[1], real=True)
        sums, weights, blur = np.zeros(self._shape), np.zeros(self._shape), np.zeros(2)
        for first, own_sums, own_weights, own_blur in in_threads(
            lambda strip: self._sums(dem, remains, *strip), dem.strips(32), span(progress, 0, 0.7)
        ):
            sums.flat[first : first + len(own_sums)] += own_sums
            weights.flat[first : first + len(own_sums)] += own_weights
            blur += own_blur
        workers = thread_count(heavy=True)

        def solve() -> Array:
            with fft.set_workers(workers):
                return self._solve(sums, weights, blur[0] / (blur[1] + 1e-300))

        self._values = interruptible(solve, span(progress, 0.7, 1))

    def _places(self, start: int, stop: int) -> tuple[Array, Array]:
        cols, rows = np.arange(self._cols), np.arange(start, stop)[:, None]
        along, across = (
            way[0] * cols + way[1] * rows - first for way, first in zip((self._along, self._across), self._first)
        )
        return along, across

    def _sums(self, dem: Dem, remains: Dem | None, start: int, stop: int) -> tuple[int, Array, Array, Array]:
        laplacian, weights = weighted_laplacian(dem.read(start, stop, HALO))
        if self._evenly:
            weights = np.sign(weights)
        elif remains is not None:
            weights = weighted_laplacian(remains.read(start, stop, HALO))[1] * (weights > 0)
        along, across = self._places(start, stop)
        knots = np.round(along).astype(np.int64) * self._shape[1] + across.astype(np.int64)
        first, shares = int(knots.min()), across - np.floor(across)
        knots, count = (knots - first).ravel(), int(knots.max()) - first + 1

        def spread(values: Array) -> Array:
            onward = np.bincount(knots, (values * shares).ravel(), count)
            return np.append(np.bincount(knots, values.ravel(), count) - onward, 0) + np.append(0, onward)

        blur = np.array([(weights * shares * (1 - shares)).sum(dtype=float), weights.sum(dtype=float)])
        return first, spread(weights * laplacian), spread(weights), blur

    def _solve(self, sums: Array, weights: Array, blur: float) -> Array:
        if not weights.any():
            return weights
        weights = np.maximum(weights, 0)
        means = sums / np.maximum(weights, 1e-6 * weights.max())
        weights = np.minimum(weights, 20 * np.median(weights[weights > 0]))
        weights /= weights.mean()
        turns = math.pi * np.arange(weights.shape[1]) / weights.shape[1]
        # What the Laplacian, and the two interpolations between cells and knots, do to a wave.
        bending = sum(2 * np.cos(turns * step) - 2 for step in self._across) * (1 - 2 * blur * (1 - np.cos(turns)))
        found, taper = np.zeros(means.shape), _taper(means.shape[1])
        # Uneven weights scatter strong stripes into other waves, so the second round weights only what the first left.
        for _ in range(2):
            fitted = fft.idctn(found, norm="ortho")
            power = fft.dctn((fitted + (means - fitted) * weights) * taper, norm="ortho") ** 2
            terrain, stripes = _spectra(power, bending)
            stripes[:, turns < math.pi * (4 * _LONG if self._evenly else LOWEST_FREQUENCY / 2)] = 0
            found = _wiener(means, weights, np.sqrt(stripes / terrain))
        return fft.idctn(found / np.where(turns > 0, bending, np.inf), norm="ortho").astype(np.float32)

    def __call__(self, start: int, stop: int) -> Array:
        along, across = self._places(start, stop)
        if self._across[0] == 0:
            return interpolated(self._values.T, across[:, 0], along[0])
        if self._across[1] == 0:
            return interpolated(self._values, along[:, 0], across[0])
        return ndimage.map_coordinates(self._values, (along, across), np.float32, order=1, mode="nearest")


def _taper(knots: int) -> Array:
    inwards = np.minimum(np.arange(knots), np.arange(knots)[::-1]) - _MARGIN
    taper = np.sin(math.pi / 2 * np.clip(inwards / (_FADE * knots), 0, 1)) ** 2
    return taper / np.sqrt(np.mean(taper**2))


def _spectra(power: Array, bending: Array) -> tuple[Array, Array]:
    """Of the Laplacian: the terrain's spectrum by frequency across, and the stripes' by frequency along and across."""
    pieces, knots = power.shape
    slow, wide = max(2 * pieces // _SHORTEST_CHANGE, 1), max(knots // 5, 9) | 1
    quick = ndimage.uniform_filter1d(power[min(slow, pieces - 1) :].mean(axis=0), 5, mode="mirror")
    terrain = (
        ndimage.uniform_filter1d(ndimage.median_filter(quick, wide, mode="mirror"), 9, mode="mirror")
        + 1e-30 * power.max()
    )
    frequencies = np.arange(knots) / knots / 2
    # Ridges and valleys last a little too, and the long ones most.
    terrain *= 1.1 + 0.7 * np.exp(-((frequencies / _LONG) ** 2))
    excess, telling, found = power[:slow] / terrain - 1, bending**2 / terrain, np.zeros((slow, knots))
    # Stripes of one spacing raise a narrow band a lot, and others a broad band a little. The plainest are taken first.
    for rows, cols, proof in _BANDS:
        size = rows, min(cols, wide)
        # What is constant along the stripes says nothing of how they change.
        counted = np.ones(found.shape)
        counted[0] = rows == 1 or slow == 1
        evidence, information = (
            ndimage.uniform_filter(part * counted, size, mode="reflect")
            for part in ((excess - found * telling) * telling, telling**2)
        )
        information += 1e-12 * information.max()
        doubt = np.sqrt(2 * information / (min(rows, slow) * size[1]))
        # This is the stripes' own spectrum, so that what little the long waves say of it is not magnified.
        own = np.where(evidence > proof * doubt, evidence / information, 0)
        if cols > _NARROW:
            # A mistake among the long waves costs most, so a broad band is no stronger there than just above them.
            long = frequencies < _LONG
            own[:, long] = np.minimum(own[:, long], own[:, long.sum(), None])
        found += own * counted
    stripes = np.zeros(power.shape)
    stripes[:slow] = found * bending**2
    return terrain, stripes


def _wiener(means: Array, weights: Array, root: Array) -> Array:
    """The cosine transform of the stripes' part of `means`, given the root of their power over the terrain's."""

    def filtered(values: Array) -> Array:
        return fft.dctn(weights * values, norm="ortho") * root

    return root * _conjugate_gradients(
        lambda x: x + filtered(fft.idctn(root * x, norm="ortho")), filtered(means), 1 + root**2
    )


def _conjugate_gradients(apply: Callable[[Array], Array], right: Array, diagonal: Array) -> Array:
    found, left = np.zeros(right.shape), right.copy()
    way, size = left / diagonal, float((left * left / diagonal).sum())
    for _ in range(_STEPS):
        if size <= 1e-30:
            break
        stop_if_abandoned()
        applied = apply(way)
        step = size / float((way * applied).sum())
        found += step * way
        left -= step * applied
        last, size = size, float((left * left / diagonal).sum())
        way = left / diagonal + size / last * way
    return found
