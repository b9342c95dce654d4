"""Brings lines, in any CRS, to arrays of vertices in the input's."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from qgis.core import QgsGeometry, QgsWkbTypes

from ...core.data.georeference import near_longitude
from ...core.data.smooth_map import Bounds
from ...core.errors import TerrainError
from ...core.numerics.arrays import Array
from ...core.numerics.strips import Progress
from ..framework.job import Job
from ..io.crs import is_geographic
from .features import features_of, into_the_input


class Line(NamedTuple):
    #: (vertices, 3). The heights are NaN if it has none.
    vertices: Array
    feature: int


def parts_of(geometry: Any) -> list[Array]:
    """The vertices of each part of a line, or of each ring of a polygon."""
    geometry = QgsGeometry(geometry)
    geometry.convertToStraightSegment()
    if geometry.type() == QgsWkbTypes.GeometryType.PolygonGeometry:
        geometry = QgsGeometry(geometry.constGet().boundary())
    parts = ([(point.x(), point.y(), point.z()) for point in part.vertices()] for part in geometry.constParts())
    return [np.array(part) for part in parts if part]


def read_lines(job: Job, name: str, bounds: Bounds, progress: Progress) -> list[Line] | None:
    source = job.get("Source", name)
    if source is None:
        return None
    transform, target = into_the_input(job, name, source, bounds), job.source.wkt
    wraps, lines = is_geographic(target), []
    for feature in features_of(source, progress):
        geometry = feature.geometry()
        if geometry.isEmpty() or geometry.type() == QgsWkbTypes.GeometryType.PointGeometry:
            continue
        for vertices in parts_of(geometry):
            if transform:
                vertices[:, :2] = transform(vertices[:, 0], vertices[:, 1])
            elif wraps:
                vertices[:, 0] = near_longitude(vertices[:, 0], (bounds[0] + bounds[2]) / 2)
            if np.isfinite(vertices[:, :2]).all() and np.ptp(vertices[:, :2], axis=0).any():
                lines.append(Line(vertices, feature.id()))
    if not lines:
        raise TerrainError(f"{name} has no lines. Choose a line layer, and check its filter and the selection.")
    if not any(reaches(line.vertices, bounds) for line in lines):
        raise TerrainError(f"{name} lies wholly outside {job.source.name}. Check its CRS.")
    return lines


def reaches(vertices: Array, bounds: Bounds) -> bool:
    """Whether its box meets these bounds, or comes within a tenth of their size."""
    low, high = np.reshape(bounds, (2, 2))
    margin = (high - low).max() / 10
    return bool(
        (vertices[:, :2].min(axis=0) <= high + margin).all() and (vertices[:, :2].max(axis=0) >= low - margin).all()
    )


def joined(name: str, lines: Sequence[Line]) -> Array:
    """(vertices, 2) of one line, from pieces in any order and direction whose ends meet, or nearly."""
    pieces = sorted((line.vertices[:, :2] for line in lines), key=len)
    slack = sum(np.linalg.norm(np.diff(piece, axis=0), axis=1).sum() for piece in pieces) / 200
    whole = pieces.pop()
    while pieces:
        ends = np.array([piece[[0, -1]] for piece in pieces])
        gaps = np.linalg.norm(ends[:, :, None] - whole[[0, -1]], axis=3)
        piece, its_end, our_end = np.unravel_index(gaps.argmin(), gaps.shape)
        if gaps.min() > slack:
            raise TerrainError(
                f"{name} has {len(pieces)} line(s) that do not join the rest end to end. Give one line along the "
                "channel, without its tributaries."
            )
        nearest = pieces.pop(int(piece))
        if our_end:
            whole = np.vstack([whole, nearest[::-1] if its_end else nearest])
        else:
            whole = np.vstack([nearest if its_end else nearest[::-1], whole])
    return whole


def read_breaklines(job: Job, bounds: Bounds, z: Array, progress: Progress) -> list[Array]:
    """Each has x, y and z, or for a fault only x and y. `z` are the survey's heights."""
    lines = [line.vertices for line in read_lines(job, "BREAKLINES", bounds, progress) or []]
    lines = [line for line in lines if reaches(line, bounds)]
    # A drawing's flat lines have a Z of 0.
    zero_is_far = np.abs(z).min() > np.ptp(z) and (z.min() > 0 or z.max() < 0)
    flat = [zero_is_far and not line[:, 2].any() for line in lines]
    if any(flat):
        job.warn(
            f"{sum(flat):,} breakline(s) have a Z of 0, far from every point's height, so they are taken as faults."
        )
    lines = [line[:, :2] if zero or np.isnan(line[:, 2]).any() else line for line, zero in zip(lines, flat)]
    faults = sum(line.shape[1] == 2 for line in lines)
    if lines:
        job.say(f"{len(lines) - faults:,} breakline(s) have heights, and {faults:,} are faults, with none.")
    return lines
