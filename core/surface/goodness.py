"""How well a surface fits, from sums that add up over strips."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ..numerics.arrays import Array


@dataclass(frozen=True)
class Goodness:
    """The count and mean of the heights, and their sums of squares about the mean and about the surface."""

    count: int = 0
    mean: float = 0.0
    total_squares: float = 0.0
    residual_squares: float = 0.0

    @classmethod
    def of(cls, observed: Array, residual: Array) -> Goodness:
        """Over the places that have a residual."""
        missing = np.flatnonzero(np.isnan(residual))
        count = residual.size - len(missing)
        if not count:
            return cls()
        centred, left = observed.astype(np.float64).ravel(), residual.astype(np.float64, copy=len(missing) > 0).ravel()
        if len(missing):
            centred[missing] = left[missing] = 0
        mean = float(np.einsum("i->", centred)) / count
        centred -= mean
        centred[missing] = 0
        return cls(count, mean, _sum_of_squares(centred), _sum_of_squares(left))

    def __add__(self, other: Goodness) -> Goodness:
        count = self.count + other.count
        shift, share = other.mean - self.mean, other.count / max(count, 1)
        return Goodness(
            count,
            self.mean + shift * share,
            self.total_squares + other.total_squares + shift * shift * self.count * share,
            self.residual_squares + other.residual_squares,
        )

    @property
    def r_squared(self) -> float:
        """1 − SSD/SST, from 0 to 1. For constant heights it is 1 if the surface matches them, else 0."""
        if self.total_squares <= self.count * (1e-14 * self.mean) ** 2:
            return float(self.residual_squares <= self.count * (1e-6 * self.mean) ** 2)
        return max(1 - self.residual_squares / self.total_squares, 0.0)

    @property
    def rmse(self) -> float:
        return math.sqrt(self.residual_squares / self.count) if self.count else math.nan


def _sum_of_squares(values: Array) -> float:
    # Not `dot`: BLAS would wake its own threads against ours.
    return float(np.einsum("i,i", values, values))
