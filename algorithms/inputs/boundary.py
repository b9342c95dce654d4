"""The BOUNDARY of a surface from points: its extent, its cells and its outline."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
from qgis.core import QgsGeometry

from ...core.data.grid import Grid
from ...core.data.points import Points
from ...core.errors import TerrainError
from ...core.numerics.arrays import Array
from ...core.numerics.strips import Progress, span, strips
from ...core.surface.clipped import Keep
from ..framework.job import Job
from .lines import parts_of
from .points import PointInput
from .polygons import points_inside, read_polygons, region_of


class Boundary:
    def __init__(self, geometries: list[Any], points: Points, progress: Progress) -> None:
        self._geometries = [geometry for geometry in geometries if not geometry.isEmpty()]
        #: Which of the points it holds.
        self.inside = points_inside("BOUNDARY", self._geometries, points, progress)

    def over(self, given: PointInput) -> PointInput:
        """With its box as the extent, unless EXTENT is given."""
        vertices = np.vstack([ring for geometry in self._geometries for ring in parts_of(geometry)])
        (west, south), (east, north) = vertices[:, :2].min(axis=0).tolist(), vertices[:, :2].max(axis=0).tolist()
        return replace(given, extent=given.extent or (west, south, east, north))

    def outline(self, level: float) -> list[Array]:
        """Its rings, islands too, at this level. An edge that two polygons share is none."""
        whole = QgsGeometry.unaryUnion([geometry.makeValid() for geometry in self._geometries])
        polygons = [part for part in whole.asGeometryCollection() if part.area() > 0]
        return [
            np.column_stack([ring[:, :2], np.full(len(ring), level)]) for each in polygons for ring in parts_of(each)
        ]

    def cells(self, grid: Grid, progress: Progress) -> tuple[Keep, int]:
        """Which cells are inside, and how many."""
        region = region_of(self._geometries, grid, progress)
        if not region:
            raise TerrainError("BOUNDARY holds the centre of no cell. Use a smaller CELL_SIZE, and check EXTENT.")

        def keep(start: int, stop: int) -> Array:
            return region.inside(slice(start, stop), slice(0, grid.cols))

        return keep, sum(int(keep(*strip).sum()) for strip in strips(*grid.shape))


def read_boundary(job: Job, points: Points, progress: Progress) -> Boundary | None:
    polygons = read_polygons(job, "BOUNDARY", points.bounds, span(progress, 0, 0))
    return None if polygons is None else Boundary(polygons.geometries, points, progress)
