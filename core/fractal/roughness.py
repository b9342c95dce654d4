"""Scales the kriging variance to the ground nearby, since one K is too large for plains and too small for mountains."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Array
from ..strips import Progress, in_threads, pieces, span
from .models import VariogramModel
from .neighbourhoods import Sites, Systems

#: Fewer points than this cannot say how to weigh the signs of roughness, nor where 95% of their errors end.
_ENOUGH_TO_CALIBRATE = 100
_NEIGHBOURS, _CLOSE = 32, 10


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
    mix: Array

    def __call__(self, systems: Systems, squared: Array, heights: Array) -> Array:
        errors, relief = self.signs(systems.members, systems.counted, self.squares[systems.members], squared, heights)
        return self.mix[0] * errors + self.mix[1] * relief + self.mix[2]

    def signs(
        self, members: Array, counted: Array, squares: Array, squared: Array, heights: Array
    ) -> tuple[Array, Array]:
        weights = np.add(squared, self.near[members][:, None, :], dtype=np.float32)
        np.divide(weights.min(axis=2, keepdims=True), weights, out=weights)
        broad = weights * np.sqrt(weights)
        sums = broad @ np.stack([counted * squares, counted], axis=-1).astype(np.float32)
        level = self.z[members[:, :1]]
        offsets, sharp = self.z[members] - level, broad * broad
        sharp *= sharp
        moments = sharp @ (
            np.stack([offsets**2, offsets, offsets**0, self.expected[members]], axis=-1) * counted[:, :, None]
        )
        estimate = heights - level
        relief = (moments[..., 0] - 2 * estimate * moments[..., 1] + estimate**2 * moments[..., 2]) / moments[..., 3]
        return sums[..., 0] / sums[..., 1], np.maximum(relief, 0)


def calibrated(
    sites: Sites, model: VariogramModel, residual: Array, variance: Array, progress: Progress
) -> tuple[Roughness, Array]:
    """The scale that best predicts the leave-one-out errors, widened until 95% of them fall within 1.96 of
    it; and its value at each point, from the other points.
    """
    squares, parts, count = residual**2 / variance, pieces(len(residual), 4096), min(_NEIGHBOURS, len(residual))
    scores = residual / np.sqrt(variance)
    fourth = in_threads(
        lambda part: sites.tree.query(sites.places[part], [min(5, count)])[0][:, 0], parts, span(progress, 0, 0.3)
    )
    near = np.concatenate(list(fourth)) ** 2
    # The small share of the whole map's mean keeps a lucky patch from claiming no error at all.
    roughness = Roughness(
        sites.z, squares, near, model.structure(near / 4) + model.nugget, np.array([0.9, 0, 0.1 * squares.mean()])
    )

    def from_others(part: slice) -> Array:
        distances, members = sites.tree.query(sites.places[part], count)
        # A neighbour's error was made with this point's height, and would give this point's error away.
        close = members[:, :_CLOSE]
        precision = Systems.solve(sites, close, model, 0).inverse[:, : close.shape[1], : close.shape[1]]
        own = np.einsum("pii->pi", precision)
        shared = np.clip(precision[:, 0, 1:] / np.sqrt(own[:, :1] * own[:, 1:]), -0.999, 0.999)
        others = squares[members[:, 1:]]
        others[:, : _CLOSE - 1] = (scores[close[:, 1:]] - shared * scores[close[:, :1]]) ** 2 / (1 - shared**2)
        distances, members = distances[:, 1:], members[:, 1:]
        signs = roughness.signs(
            members, np.ones(members.shape), others, distances[:, None] ** 2, (sites.z - residual)[part, None]
        )
        return np.hstack([*signs, np.ones((len(members), 1))])

    signs = np.concatenate(list(in_threads(from_others, parts, span(progress, 0.3, 1))))
    varied = np.flatnonzero(squares > 1e-12 * squares.mean())
    if len(varied) >= _ENOUGH_TO_CALIBRATE:
        some = varied[:: len(varied) // 50_000 + 1]
        roughness = replace(roughness, mix=_best_mix(signs[some], squares[some]))
    return roughness, signs @ roughness.mix


def _best_mix(signs: Array, squares: Array) -> Array:
    """By the likelihood of Student's t with 6 degrees of freedom, so that a few wild errors do not decide."""
    mix = squares.mean() / signs.mean(axis=0) * [0.5, 0.4, 0.1]
    for _ in range(60):
        variances = signs @ mix
        tamed = 7 * squares / (4 + squares / variances)
        mix *= (tamed / variances**2) @ signs / ((1 / variances) @ signs)
    mix[2] = max(mix[2], 1e-3 * np.median(squares))
    return mix * np.quantile(squares / (signs @ mix), 0.95) / 1.96**2
