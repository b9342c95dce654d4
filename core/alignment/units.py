"""Catches feet that were taken for metres, where two sets of heights should agree."""

from __future__ import annotations

import math

import numpy as np

from ..errors import TerrainError
from ..numerics.arrays import Array

_FOOT = 0.3048


def check_same_unit(own: Array, other: Array, subject: str, cure: str, rounding: float = 0.0) -> None:
    """`own` are the DEM's heights, and `other` those of `subject` at the same places."""
    if len(own) < 5 or min(own.std(), other.std()) <= rounding or np.corrcoef(own, other)[0, 1] < 0.95:
        return
    ratio = other.std() / own.std()
    if abs(math.log(min(ratio, 1 / ratio) / _FOOT)) < 0.1:
        raise TerrainError(
            f"{subject} {ratio:.2f} times the DEM's relief, so one is in feet and was taken as metres, or the other "
            f"way round. {cure}"
        )
