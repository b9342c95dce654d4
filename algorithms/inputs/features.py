"""What reading lines and reading polygons have in common."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

from qgis.core import QgsFeatureRequest, QgsProcessingFeatureSource

from ...core.data.smooth_map import Bounds
from ...core.numerics.strips import Progress
from ..framework.job import Job
from ..io.crs import same_crs
from ..layers.transforms import PointMap, map_between, wkt_of


def into_the_input(job: Job, name: str, source: Any, bounds: Bounds) -> PointMap | None:
    """From a layer's CRS to the input's, or None if its coordinates need no change."""
    wkt, target = wkt_of(source.sourceCrs()), job.source.wkt
    if bool(wkt) != bool(target):
        job.warn(f"Only one of {name} and the input has a CRS, so their coordinates are taken to match.")
    return None if same_crs(wkt, target) else map_between(source.sourceCrs(), job.source.crs, bounds, job.context)


def features_of(source: Any, progress: Progress) -> Iterator[Any]:
    """Also those whose geometry is not valid."""
    flags = QgsProcessingFeatureSource.Flag.FlagSkipGeometryValidityChecks
    count = max(source.featureCount(), 1)
    for index, feature in enumerate(source.getFeatures(QgsFeatureRequest(), flags)):
        if index % min(count // 1000 + 1, 1000) == 0:
            progress(min(index / count, 1))
        yield feature
