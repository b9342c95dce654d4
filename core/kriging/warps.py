"""Coordinates in which the ground is alike in all directions: stretched, or along and across a river."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy.spatial import cKDTree

from ..errors import TerrainError
from ..numerics.arrays import Array
from .barriers import cross, densified


class Channel:
    """Distance along a centreline (vertices, 2), and to its left. It goes straight on past both ends."""

    def __init__(self, line: Array) -> None:
        from scipy.interpolate import CubicSpline  # Slow to load, and seldom needed.

        line = line[np.append(True, np.diff(line, axis=0).any(axis=1))]
        if len(line) < 2:
            raise TerrainError("`centreline` has no length. Draw a line along the channel.")
        # A long straight between two bends would make the curve through the vertices swing out.
        line = densified(line, 3 * np.median(np.linalg.norm(np.diff(line, axis=0), axis=1)))
        along = _lengths(line)
        self._line = CubicSpline(along, line, bc_type="natural")(np.linspace(0, along[-1], max(8 * len(line), 4000)))
        self._along, self._tree = _lengths(self._line), cKDTree(self._line)
        self._tangents = np.gradient(self._line, self._along, axis=0)
        self._tangents /= np.linalg.norm(self._tangents, axis=1, keepdims=True)
        self.length = float(self._along[-1])

    def __call__(self, flat: Array) -> Array:
        nearest = self._tree.query(flat)[1]
        offsets, tangents = flat - self._line[nearest], self._tangents[nearest]
        return np.stack([self._along[nearest] + (offsets * tangents).sum(axis=-1), cross(tangents, offsets)], axis=-1)


def _lengths(line: Array) -> Array:
    return np.append(0, np.cumsum(np.linalg.norm(np.diff(line, axis=0), axis=1)))


@dataclass(frozen=True, eq=False)
class Warp:
    """Distances towards `angle`, in radians from the first axis, count `ratio` times less."""

    channel: Channel | None = None
    ratio: float = 1.0
    angle: float = 0.0

    def __call__(self, flat: Array) -> Array:
        cos, sin = math.cos(self.angle), math.sin(self.angle)
        matrix = np.array([[cos / self.ratio, -sin], [sin / self.ratio, cos]])
        return (self.channel(flat) if self.channel else flat) @ matrix

    def __str__(self) -> str:
        way = "along the centreline" if self.channel else f"towards {(90 - math.degrees(self.angle)) % 180:.0f}°"
        return f"distances {way} count {self.ratio:.3g} times less" if self.ratio > 1 else f"distances run {way}"
