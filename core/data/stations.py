"""Evenly spaced places along a line."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..errors import TerrainError
from ..numerics.arrays import Array
from .ground import Ground

MOST_STATIONS = 1_000_000


class Stations(NamedTuple):
    #: In ground metres from the line's start; and on the map.
    distances: Array
    x: Array
    y: Array

    @classmethod
    def along(cls, line: Array, ground: Ground, spacing: float) -> Stations:
        """`line` is (vertices, 2) on the map, and `spacing` in metres."""
        line = np.asarray(line, float)[:, :2]
        # In degrees, or on a distorted map, a long segment's scale changes along it.
        cuts = np.linspace(0, len(line) - 1, (len(line) - 1) * max(200 // len(line), 1) + 1)
        x, y = (np.interp(cuts, np.arange(len(line)), part) for part in line.T)
        along = np.append(0, np.cumsum(np.linalg.norm(np.diff(ground.embed(x, y), axis=0), axis=1)))
        if not (spacing > 0 and along[-1] / spacing < MOST_STATIONS):
            raise TerrainError(
                f"A line of {along[-1]:,.0f} m needs a `spacing` above {along[-1] / MOST_STATIONS:.2g} m."
            )
        distances = np.arange(int(along[-1] / spacing * (1 + 1e-9)) + 1) * spacing
        return cls(distances, np.interp(distances, along, x), np.interp(distances, along, y))
