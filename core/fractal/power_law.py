"""The limits of the power law V(D) = K Dᴮ."""

from __future__ import annotations

from ..errors import TerrainError


def check_power_law(unit_variance: float | None, exponent: float | None) -> None:
    if exponent is not None and not 0 < exponent < 2:
        raise TerrainError(f"EXPONENT (B) is {exponent:g}, but a power law of terrain needs B above 0 and below 2.")
    if unit_variance is not None and not unit_variance > 0:
        raise TerrainError(f"UNIT_VARIANCE (K) is {unit_variance:g}. Give a number above 0.")
