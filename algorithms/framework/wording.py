"""Turns the names in a message into those that a user of a tool sees."""

from __future__ import annotations

import re
from typing import Any

#: The core's arguments whose parameters are not simply their names in capitals. The first that a tool has is taken.
_PARAMETERS = {
    "dem.z_metres": ["Z_UNIT"],
    "points.z_metres": ["POINTS_Z_UNIT"],
    "reference.z_metres": ["REFERENCE_Z_UNIT"],
    "model": ["PATCH_MODEL"],
    "scale": ["SCALE", "UNIT_VARIANCE"],
    "shape": ["EXPONENT"],
    "size": ["TILE_SIZE"],
    "target": ["TARGET_RMSE"],
}


def for_users(message: str, algorithm: Any) -> str:
    """The core names its own arguments, in backticks. They become the tool's parameters."""

    def parameter(found: re.Match[str]) -> str:
        names = _PARAMETERS.get(found[1], [found[1].upper()])
        return next(filter(algorithm.parameterDefinition, names), names[0])

    return re.sub(r"`([a-z_.]+)`", parameter, message)
