"""Errors for a model that was chosen on held-out points, scaled by how wrong it really was there."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..numerics.arrays import Array
from ..uncertainty.scale import ErrorScale, PredictorRange
from .kriger import Kriger
from .systems import Systems

#: Trials that are needed to say where 95% of the errors end, at one size of gap.
_ENOUGH, _MOST_LEVELS = 150, 4
#: A share of the usual scale that all ground keeps, so that a lucky patch does not claim to have no error.
_FLOOR = 0.05


def signs(systems: Systems, squared: Array, heights: Array) -> tuple[Array, Array]:
    """At each target: K as the neighbours' own leave-one-out errors have it, and the mean square by which the nearest
    neighbours differ from the estimate.

    Each error counts by its variance, so that those at the scale of the gap outweigh those along a line.
    """
    residuals, variances = systems.left_out()
    counted = systems.counted & (variances < 1e20 * systems.unit[:, None])
    squared = np.where(systems.counted[:, None], squared, np.inf)
    rank = np.minimum(systems.counted.sum(axis=1) // 2, 20)[:, None, None]
    nearest = np.take_along_axis(np.sort(squared.astype(np.float32)), rank, 2)
    closeness = (nearest + 1e-12) / (squared + nearest + 1e-12)
    gap = np.abs(systems.model.scale) * nearest ** (min(systems.model.shape, 3.9) / 2 if systems.model.unbounded else 0)
    weights = closeness * np.minimum(variances[:, None], gap + systems.model.nugget + 1e-100) * counted[:, None]
    own = np.einsum("ltk,lk->lt", weights, residuals**2 / variances * counted) / (weights.sum(axis=2) + 1e-300)
    closeness *= closeness
    rises = systems.member_heights[:, None] - heights[:, :, None]
    return own, np.einsum("ltk,ltk,ltk->lt", closeness, rises, rises) / closeness.sum(axis=2)


def with_signs(kriger: Kriger, systems: Systems, flat: Array) -> Array:
    """For `Trials.run`: the estimate, the kriging variance and the two signs."""
    sides, squared = systems.right_sides(*kriger.sites.targets(flat[:, None]))
    heights = systems.heights(sides)
    return np.array([kriger.limits(heights), systems.variances(sides), *signs(systems, squared, heights)])[:, :, 0]


@dataclass(frozen=True, eq=False)
class TriedErrors:
    """The factor on the kriging variance."""

    floor: float
    known: PredictorRange
    scale: ErrorScale
    #: At some logarithms of the kriging variance: what makes 95% of the errors fall within 1.96.
    levels: Array
    factors: Array

    @classmethod
    def fit(cls, errors: Array, variances: Array, own: Array, relief: Array) -> TriedErrors:
        tried = np.isfinite(errors) & (variances > 0)
        errors, variances, own, relief = np.abs(errors[tried]), variances[tried], own[tried], relief[tried]
        if not len(errors) or not errors.any():
            return cls(1e-30, PredictorRange(*np.zeros((3, 3))), ErrorScale(np.zeros(4)), np.zeros(1), np.ones(1))
        floor = _FLOOR * max(
            float(np.median(own)), 0.1 * float(np.median(errors**2 / variances)), 1e-3 * own.mean(), 1e-100
        )
        raw = _predictors(variances, own + floor, relief)
        known = PredictorRange(*np.quantile(raw, [0.01, 0.5, 0.99], axis=1))
        predictors, sizes = known.centred(raw), errors / np.sqrt(variances * (own + floor))
        scale = ErrorScale.fit(predictors, sizes, 5)
        sizes /= scale(predictors)
        groups = np.array_split(np.argsort(variances), np.clip(len(sizes) // _ENOUGH, 1, _MOST_LEVELS))
        # With few trials the quantile is a guess, and is not put below that of normal errors.
        least = 1.96 * np.sqrt(np.mean(sizes**2)) * (len(sizes) < _ENOUGH)
        factors = [max(np.quantile(sizes[group], 0.95), least, 1e-3) / 1.96 for group in groups]
        return cls(floor, known, scale, np.array([np.median(raw[0, group]) for group in groups]), np.array(factors))

    def factor(self, variances: Array, own: Array, relief: Array) -> Array:
        raw = _predictors(variances, own + self.floor, relief)
        size = self.scale(self.known.centred(raw)) * np.interp(raw[0], self.levels, self.factors)
        return (own + self.floor) * size**2

    def __call__(self, systems: Systems, squared: Array, heights: Array, variances: Array) -> Array:
        return self.factor(variances, *signs(systems, squared, heights))


def _predictors(variances: Array, own: Array, relief: Array) -> Array:
    level, rough = np.log(variances + 1e-100) / 2, np.log(own) / 2
    return np.array([level, rough, np.log(relief / (variances * own + 1e-200) + 0.05) / 2])
