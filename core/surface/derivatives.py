"""The chain rule for the five derivatives and their covariance, under a change of coordinates."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..data.grid import Steps
from ..numerics.arrays import Array, Field, is_zero
from .base import Covariance

#: For each new derivative, the weight of each old one that contributes to it.
Chain = list[dict[int, Field]]


def chain(u_x: Field, u_y: Field, v_x: Field, v_y: Field, factor: float = 1.0) -> Chain:
    """From derivatives in (u, v) to `factor` times those in (x, y), taking the change as locally linear."""
    if is_zero(u_y) and is_zero(v_x):
        weights: Chain = [{0: u_x}, {1: v_y}, {2: u_x * u_x}, {3: u_x * v_y}, {4: v_y * v_y}]
    else:
        weights = [
            {0: u_x, 1: v_x},
            {0: u_y, 1: v_y},
            {2: u_x * u_x, 3: 2 * u_x * v_x, 4: v_x * v_x},
            {2: u_x * u_y, 3: u_x * v_y + u_y * v_x, 4: v_x * v_y},
            {2: u_y * u_y, 3: 2 * u_y * v_y, 4: v_y * v_y},
        ]
    return [{old: weight * factor for old, weight in row.items()} for row in weights]


def to_ground(steps: Steps, z_metres: float) -> Chain:
    """From derivatives per cell step to (p, q, r, s, t) in metres."""
    east_col, east_row, north_col, north_row = steps
    if is_zero(east_row) and is_zero(north_col):
        return chain(1 / east_col, 0.0, 0.0, 1 / north_row, z_metres)
    area = east_col * north_row - east_row * north_col
    return chain(north_row / area, -east_row / area, -north_col / area, east_col / area, z_metres)


def chain_derivatives(weights: Chain, derivatives: Sequence[Field], dtype: Any = np.float64) -> list[Field]:
    results = []
    for row in weights:
        terms = [np.multiply(derivatives[old], np.asarray(weight, dtype), dtype=dtype) for old, weight in row.items()]
        results.append(sum(terms[1:], terms[0]))
    return results


def chain_covariance(weights: Chain, covariance: Covariance) -> Covariance:
    """In Float64, unless it is in Float32 and far from underflowing there."""
    single = all(getattr(entry, "dtype", None) == np.float32 for entry in covariance.values())
    dtype = np.float32 if single and _stays_large(weights, covariance) else np.float64
    result = {}
    for i in range(5):
        for j in range(i, 5):
            terms = [
                np.multiply(first * second, covariance[min(a, b), max(a, b)], dtype=dtype)
                for a, first in weights[i].items()
                for b, second in weights[j].items()
                if (min(a, b), max(a, b)) in covariance
            ]
            if terms:
                result[i, j] = sum(terms[1:], terms[0])
    return result


def _stays_large(weights: Chain, covariance: Covariance) -> bool:
    least = np.fmin.reduce(np.ravel(covariance.get((2, 2), 0.0)), initial=np.inf)
    return bool(least * max(np.min(np.abs(weight)) for weight in weights[2].values()) ** 2 > 1e-28)


def slope_and_curvature_errors(covariance: Covariance) -> Array:
    """The RMS standard errors of the first derivatives, and of half the sum of the two second ones."""
    mean = {pair: np.nanmean(entry) for pair, entry in covariance.items()}
    return np.sqrt([(mean[0, 0] + mean[1, 1]) / 2, (mean[2, 2] + mean[4, 4] + 2 * mean.get((2, 4), 0.0)) / 4])
