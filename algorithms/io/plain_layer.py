"""A file of single points, read in bulk through OGR's Arrow stream. GDAL has that from 3.6 on."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from osgeo import gdal, ogr
from qgis.core import QgsFeatureRequest, QgsFields, QgsProcessingFeatureSource, QgsProviderRegistry

from ...core.numerics.arrays import Array
from ...core.numerics.strips import Progress
from .gdal_calls import GdalError, call, call_strictly

_DRIVERS = ["GPKG", "ESRI Shapefile", "FlatGeobuf"]
#: Fewer features than this are quickly read one by one.
_FEWEST = 5000
#: Little-endian well-known binary: the types of a point, and whether each has Z. It may have M too.
_HAS_Z = {1: False, 2001: False, 1001: True, 3001: True, 0x80000001: True}
_UNCHECKED = QgsProcessingFeatureSource.Flag.FlagSkipGeometryValidityChecks


class LayerRows(Sequence[list[Any]]):
    """Attributes come from QGIS when they are asked for, and whole columns of numbers from the stream."""

    def __init__(self, features: Any, ids: Array, xyz: Array, columns: dict[int, Array]) -> None:
        self._features, self._columns, self.ids, self.xyz = features, columns, ids, xyz

    @classmethod
    def of(cls, layer: Any, features: Any, progress: Progress) -> LayerRows | None:
        """`layer` has no edits, filter or selection. None if it has more than the file's plain points."""
        fields, count = layer.fields(), features.featureCount()
        origins = {fields.fieldOrigin(index) for index in range(len(fields))}
        if layer.providerType() != "ogr" or count < _FEWEST or origins - {QgsFields.FieldOrigin.OriginProvider}:
            return None
        parts = QgsProviderRegistry.instance().decodeUri("ogr", layer.source())
        if not hasattr(ogr.Layer, "GetArrowStreamAsNumPy") or parts.get("openOptions") or parts.get("vsiPrefix"):
            return None
        try:
            dataset = call(gdal.OpenEx, parts["path"], gdal.OF_VECTOR, _DRIVERS)
            own = call(dataset.GetLayer, parts.get("layerName") or parts.get("layerId") or 0)
            found = _stream(own, [field.name() if field.isNumeric() else "" for field in fields], count, progress)
        except GdalError:
            return None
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


def _stream(
    layer: Any, names: list[str], count: int, progress: Progress
) -> tuple[Array, Array, dict[int, Array]] | None:
    """The ids, the points, and by their places the columns that have `names`."""
    id_name, geometry_name = layer.GetFIDColumn() or "OGC_FID", layer.GetGeometryColumn() or "wkb_geometry"
    # The usual ones come first in a table of very many, which would fill the memory.
    places = [place for place, name in enumerate(names) if name and name != id_name][:8]
    ids, xyz, columns, done = np.empty(count, np.int64), np.empty((count, 3)), np.empty((len(places), count)), 0
    for batch in call_strictly(layer.GetArrowStreamAsNumPy, ["INCLUDE_FID=YES"]):
        progress(done / count)
        if not {id_name, geometry_name, *(names[place] for place in places)} <= set(batch):
            return None
        points, rows = _points(batch[geometry_name]), slice(done, done + len(batch[id_name]))
        if points is None or rows.stop > count:
            return None
        ids[rows], xyz[rows], done = batch[id_name], points, rows.stop
        for column, place in zip(columns, places):
            values = batch[names[place]]
            if values.dtype.kind not in "iuf" or values.dtype == np.float32:
                return None  # QGIS may round a Float32 to its decimals.
            column[rows] = np.ma.filled(values.astype(np.float64), np.nan)
    return (ids, xyz, dict(zip(places, columns))) if done == count else None


def _points(blobs: Array) -> Array | None:
    """(points, 3) from well-known binary; None unless all are points of one type."""
    if np.ma.is_masked(blobs) or (blobs.dtype == object and any(blob is None for blob in blobs)):
        return None
    # Blobs of one size come as records.
    data = b"".join(blobs.tolist()) if blobs.dtype == object else np.ma.getdata(blobs).tobytes()
    size = len(data) // max(len(blobs), 1)
    if size not in (21, 29, 37) or len(data) != size * len(blobs):
        return None
    records = np.frombuffer(data, [("order", "u1"), ("type", "<u4"), ("values", "<f8", ((size - 5) // 8,))])
    kind = int(records["type"][0])
    if kind not in _HAS_Z or (records["order"] != 1).any() or (records["type"] != kind).any():
        return None
    points = np.full((len(blobs), 3), np.nan)
    points[:, : 2 + _HAS_Z[kind]] = records["values"][:, : 2 + _HAS_Z[kind]]
    return points
