"""Scales the kriging variance to the ground nearby: one K is too large for plains and too small for mountains."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from ..numerics.arrays import Array
from ..numerics.strips import Progress, in_threads, pieces, span
from .models import VariogramModel
from .neighbourhoods import Sites
from .systems import Systems

#: Fewer errors than this cannot say how to weigh the signs of roughness, nor where 95% of them end.
_ENOUGH_TO_CALIBRATE = 100
_NEIGHBOURS, _CLOSE = 32, 10
#: The points that are estimated from beyond a gap of each width.
_GAP_TRIALS = 400
#: Each gap tried is this much wider than the last, and counts if its kriging variance is this much greater.
_WIDER, _GREATER = 2.5, 1.5
#: Of the Student's t that the errors are taken to follow. Real ones have long tails.
_FREEDOM = 6
_ROUND_A_GAP = np.array(
    [
        (radius * math.cos(angle), radius * math.sin(angle))
        for radius, count in ((1.0, 12), (1.8, 7), (4.0, 5))
        for angle in (np.arange(count) + radius) * 2 * math.pi / count
    ]
)


@dataclass(frozen=True, eq=False)
class Roughness:
    """A weighted sum of three signs: the neighbours' squared, standardised leave-one-out errors; how far their
    heights lie from the estimate, against what the variogram expects; and a constant.
    """

    z: Array
    squares: Array
    #: For each point, the squared distance within which its weight hardly falls, and γ at about half that distance.
    near: Array
    expected: Array
    #: (levels, 3): the signs' weights at each of some kriging variances. What holds between points on a track
    #: does not hold between tracks.
    mixes: Array
    levels: Array

    def __call__(self, systems: Systems, squared: Array, heights: Array, variances: Array) -> Array:
        signs = self.signs(systems.members, systems.counted, self.squares[systems.members], squared, heights)
        return self.mixed(signs, variances)

    def mixed(self, signs: Array, variances: Array) -> Array:
        place = np.log(np.maximum(variances, self.levels[0]))
        return (np.array([np.interp(place, np.log(self.levels), mix) for mix in self.mixes.T]) * signs).sum(axis=0)

    def signs(self, members: Array, counted: Array, squares: Array, squared: Array, heights: Array) -> Array:
        """(3, leaves, targets)"""
        weights = np.add(squared, self.near[members][:, None, :], dtype=np.float32)
        np.divide(weights.min(axis=2, keepdims=True), weights, out=weights)
        broad = weights * np.sqrt(weights)
        sums = broad @ np.stack([counted * squares, counted], axis=-1).astype(np.float32)
        level = self.z[members[:, :1]]
        offsets, sharp = self.z[members] - level, broad * broad
        sharp *= sharp
        powers = np.stack([offsets**2, offsets, offsets**0, self.expected[members]], axis=-1)
        moments, estimate = sharp @ (powers * counted[:, :, None]), heights - level
        relief = (moments[..., 0] - 2 * estimate * moments[..., 1] + estimate**2 * moments[..., 2]) / moments[..., 3]
        return np.array([sums[..., 0] / sums[..., 1], np.maximum(relief, 0), np.ones(relief.shape)])


def calibrated(
    sites: Sites, model: VariogramModel, drift: int, residual: Array, variance: Array, progress: Progress
) -> tuple[Roughness, Array]:
    """The scale that best predicts the errors at points left out, widened until 95% of them fall within 1.96 of
    it; and its value at each point, from the other points.
    """
    squares, parts, count = residual**2 / variance, pieces(len(residual), 1024), min(_NEIGHBOURS, len(residual))
    scores = residual / np.sqrt(variance)
    fourth = in_threads(
        lambda part: sites.tree.query(sites.places[part], [min(5, count)])[0][:, 0], parts, span(progress, 0, 0.2)
    )
    near = np.concatenate(list(fourth)) ** 2
    # The share of the whole map's mean keeps a lucky patch from claiming no error at all.
    mixes, levels = np.array([[0.9, 0, 0.1 * squares.mean()]]), np.quantile(variance, [0.9])
    roughness = Roughness(sites.z, squares, near, model.structure(near / 4) + model.nugget, mixes, levels)

    def from_others(part: slice) -> Array:
        distances, members = sites.tree.query(sites.places[part], count)
        # A neighbour's error was made with this point's height, and would give this point's error away.
        close = members[:, :_CLOSE]
        precision = Systems(sites, close, model, 0).inverse[:, : close.shape[1], : close.shape[1]]
        own = np.einsum("pii->pi", precision)
        shared = np.clip(precision[:, 0, 1:] / np.sqrt(own[:, :1] * own[:, 1:]), -0.999, 0.999)
        others = squares[members[:, 1:]]
        others[:, : _CLOSE - 1] = (scores[close[:, 1:]] - shared * scores[close[:, :1]]) ** 2 / (1 - shared**2)
        estimates = (sites.z - residual)[part, None]
        squared = distances[:, None, 1:] ** 2
        return roughness.signs(members[:, 1:], np.ones(others.shape), others, squared, estimates)[:, :, 0]

    signs = np.hstack(list(in_threads(from_others, parts, span(progress, 0.2, 0.9))))
    mix = _best_mix(signs, squares)
    if mix is not None:
        found = [(float(levels[0]), mix)]
        radii = math.sqrt(np.median(near)) * _WIDER ** np.arange(8)
        radii = radii[radii < np.ptp(sites.flat, axis=0).max() / 6]
        for level, gap_mix in in_threads(
            lambda radius: _across_gaps(roughness, sites, model, drift, radius), radii.tolist(), span(progress, 0.9, 1)
        ):
            if gap_mix is not None and level > _GREATER * found[-1][0]:
                found.append((level, gap_mix))
        roughness = replace(
            roughness, levels=np.array([level for level, _ in found]), mixes=np.array([mix for _, mix in found])
        )
    return roughness, roughness.mixed(signs, variance)


def _across_gaps(
    roughness: Roughness, sites: Sites, model: VariogramModel, drift: int, radius: float
) -> tuple[float, Array | None]:
    """Estimate some points from those about `radius` away and beyond. Gives the typical variance, and the mix."""
    trials = np.random.default_rng(0).permutation(len(sites.z))[:_GAP_TRIALS]
    probes = sites.embed(sites.flat[trials, None] + radius * _ROUND_A_GAP)
    members = sites.tree.query(probes, 2)[1].reshape(len(trials), -1)
    distances = np.linalg.norm(sites.places[members] - sites.places[trials, None], axis=2)
    outside = distances > 0.7 * radius
    # A point inside the gap is swapped for a repeat of another, which the system then ignores.
    members = np.where(outside, members, np.take_along_axis(members, distances.argmax(axis=1)[:, None], 1))
    trials, members = (values[outside.sum(axis=1) >= 12] for values in (trials, members))
    if len(trials) < _ENOUGH_TO_CALIBRATE:
        return 0.0, None
    systems = Systems(sites, members, model, drift)
    sides, squared = systems.right_sides(sites.places[trials, None], sites.flat[trials, None])
    heights, variance = systems.heights(sides), np.maximum(systems.variances(sides)[:, 0], 1e-300)
    signs = roughness.signs(members, systems.counted, roughness.squares[members], squared, heights)[:, :, 0]
    return float(np.median(variance)), _best_mix(signs, (sites.z[trials] - heights[:, 0]) ** 2 / variance)


def _best_mix(signs: Array, squares: Array) -> Array | None:
    """By the likelihood of Student's t, so that a few wild errors do not decide."""
    varied = np.flatnonzero((squares > 1e-12 * squares.mean()) & np.isfinite(signs).all(axis=0))
    if len(varied) < _ENOUGH_TO_CALIBRATE:
        return None
    varied = varied[:: len(varied) // 50_000 + 1]
    signs, squares = signs[:, varied] + 1e-30, squares[varied]
    mix = squares.mean() / signs.mean(axis=1) * [0.5, 0.4, 0.1]
    for _ in range(60):
        variances = np.einsum("k,kn->n", mix, signs)
        tamed = (_FREEDOM + 1) * squares / (_FREEDOM - 2 + squares / variances)
        mix *= np.einsum("kn,n->k", signs, tamed / variances**2) / np.einsum("kn,n->k", signs, 1 / variances)
    mix[2] = max(mix[2], 1e-3 * np.median(squares))
    return mix * np.quantile(squares / (mix @ signs), 0.95) / 1.96**2
