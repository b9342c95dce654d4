"""Catches a unit that was taken for another, where two sets of heights should agree."""

from __future__ import annotations

import math

import numpy as np

from ..errors import TerrainError
from ..numerics.arrays import Array

_CONFUSED = (
    (1 / 0.3048, "feet"),
    (10, "decimetres"),
    (100, "centimetres"),
    (1000, "millimetres"),
)


def check_same_unit(own: Array, other: Array, subject: str, cure: str, rounding: float = 0.0) -> None:
    """`own` are the DEM's heights, and `other` those of `subject` at the same places."""
    if len(own) < 5 or min(own.std(), other.std()) <= rounding or np.corrcoef(own, other)[0, 1] < 0.95:
        return
    ratio = other.std() / own.std()
    for factor, unit in _CONFUSED:
        if abs(abs(math.log(ratio)) - math.log(factor)) < 0.1:
            relief = (
                f"{ratio:.3g} times the DEM's relief"
                if ratio > 1
                else f"{1 / ratio:.3g} times less relief than the DEM"
            )
            raise TerrainError(
                f"{subject} {relief}, so one is in {unit} and was taken as metres, or the other way round. {cure}"
            )
