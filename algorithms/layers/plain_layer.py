"""A layer of single points whose coordinates and numbers are read from its file in bulk."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from qgis.core import QgsFeatureRequest, QgsProcessingFeatureSource, QgsProviderRegistry

from ...core.numerics.arrays import Array
from ...core.numerics.strips import Progress
from ..io.point_stream import read_points
from .source import has_added_fields

#: Fewer features than this are quickly read one by one.
_FEWEST = 5000
_UNCHECKED = QgsProcessingFeatureSource.Flag.FlagSkipGeometryValidityChecks


class LayerRows(Sequence[list[Any]]):
    """Attributes come from QGIS when they are asked for, and whole columns of numbers from the stream."""

    def __init__(self, features: Any, ids: Array, xyz: Array, columns: dict[int, Array]) -> None:
        self._features, self._columns, self.ids, self.xyz = features, columns, ids, xyz

    @classmethod
    def of(cls, layer: Any, features: Any, progress: Progress) -> LayerRows | None:
        """`layer` has no edits, filter or selection. None if it has more than the file's plain points."""
        count = features.featureCount()
        if layer.providerType() != "ogr" or count < _FEWEST or has_added_fields(layer):
            return None
        parts = QgsProviderRegistry.instance().decodeUri("ogr", layer.source())
        if parts.get("openOptions") or parts.get("vsiPrefix"):
            return None
        numeric = {place: field.name() for place, field in enumerate(layer.fields()) if field.isNumeric()}
        found = read_points(
            parts["path"], parts.get("layerName") or parts.get("layerId") or 0, numeric, count, progress
        )
        return cls(features, *found) if found else None

    def __len__(self) -> int:
        return len(self.ids)

    def _fetched(self, request: Any) -> Iterator[Any]:
        return self._features.getFeatures(request.setFlags(QgsFeatureRequest.Flag.NoGeometry), _UNCHECKED)

    def __getitem__(self, index: Any) -> Any:
        ids = np.atleast_1d(self.ids[index]).tolist()
        found = {each.id(): each.attributes() for each in self._fetched(QgsFeatureRequest().setFilterFids(ids))}
        return [found[each] for each in ids] if isinstance(index, slice) else found[ids[0]]

    def __iter__(self) -> Iterator[list[Any]]:
        for index, feature in enumerate(self._fetched(QgsFeatureRequest())):
            yield feature.attributes() if feature.id() == self.ids[index] else self[index]

    def numbers(self, places: Sequence[int], progress: Progress) -> list[Array] | None:
        return [self._columns[place] for place in places] if set(places) <= set(self._columns) else None
