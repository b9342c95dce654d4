"""The limits of the power law V(D) = K Dᴮ."""

from __future__ import annotations

from ..errors import TerrainError


def check_power_law(
    unit_variance: float | None, exponent: float | None, names: tuple[str, str] = ("unit_variance", "exponent")
) -> None:
    """`names` are those of the caller's arguments."""
    if exponent is not None and not 0 < exponent < 2:
        raise TerrainError(f"`{names[1]}` (B) is {exponent:g}, but a power law of terrain needs B above 0 and below 2.")
    if unit_variance is not None and not unit_variance > 0:
        raise TerrainError(f"`{names[0]}` (K) is {unit_variance:g}. Give a number above 0.")
