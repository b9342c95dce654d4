"""The rows of a point layer or a table, before anything is made of them."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from qgis.core import QgsFeatureRequest, QgsProcessingFeatureSource, QgsProcessingFeatureSourceDefinition, QgsWkbTypes

from ...core.errors import TerrainError
from ...core.numerics.arrays import Array
from ...core.numerics.strips import Progress
from ..framework.job import Job
from ..io.file_kinds import is_text_table
from ..io.source import Source, file_of, input_layer, name_of, vertical_wkt_of
from ..io.text_table import read_text_table
from ..io.vector_output import new_field

ROLES = ("X_FIELD", "Y_FIELD", "FIELD")


@dataclass
class Rows:
    """A row of attributes for each point, and its coordinates if it has a geometry."""

    fields: list[Any]
    rows: Sequence[Any]
    xyz: Array | None = None
    #: Of a layer's features. The rows of a text table are counted from 1.
    ids: Array | None = None
    semicolons: bool = False
    units: list[str] = field(default_factory=list)

    @property
    def names(self) -> list[str]:
        return [each.name() for each in self.fields]

    def column(self, place: int, most: int | None = None) -> Sequence[Any]:
        """All its values, or about `most` from all over it."""
        return [row[place] for row in self.rows[:: len(self.rows) // most + 1 if most else 1]]

    def label(self, index: int) -> str:
        return f"data row {index + 1}" if self.ids is None else f"feature {self.ids[index]}"


def read_rows(job: Job, name: str, source: Source, progress: Progress) -> Rows:
    value, layer = job.values[name], job.in_qgis(input_layer, job.algorithm, job.values, name, job.context)
    path = value if layer is None else file_of(layer)
    source.name = Path(value).stem if layer is None else name_of(layer)
    source.vertical_wkt = vertical_wkt_of(layer)
    narrowed = isinstance(value, QgsProcessingFeatureSourceDefinition) and (
        value.selectedFeaturesOnly or value.featureLimit > 0 or getattr(value, "filterExpression", "")
    )
    plain = layer is None or not (
        layer.isSpatial() or layer.subsetString() or layer.vectorJoins() or layer.isModified()
    )
    if plain and not narrowed and is_text_table(path):
        text = read_text_table(path, [job.text(role) for role in ROLES if job.given(role)], progress)
        job.say(*text.notes)
        fields = [new_field(name, "U") for name in text.names]
        return Rows(fields, text.rows, semicolons=text.delimiter == ";", units=text.units)
    return _read_features(job, job.get("Source", name), source, progress)


def _read_features(job: Job, features: Any, source: Source, progress: Progress) -> Rows:
    spatial = features.wkbType() != QgsWkbTypes.Type.NoGeometry
    source.crs = features.sourceCrs()
    rows, xyz, ids, others, count = [], [], [], 0, max(features.featureCount(), 1)
    flags = QgsProcessingFeatureSource.Flag.FlagSkipGeometryValidityChecks
    for index, feature in enumerate(features.getFeatures(QgsFeatureRequest(), flags)):
        if index % 10000 == 0:
            progress(min(index / count, 1))
        attributes, geometry = feature.attributes(), feature.geometry()
        if not spatial or geometry.isEmpty():
            places = [(math.nan,) * 3]
        elif geometry.type() == QgsWkbTypes.GeometryType.PointGeometry:
            points = geometry.vertices() if geometry.isMultipart() else [geometry.constGet()]
            places = [(point.x(), point.y(), point.z()) for point in points]
        else:
            places, others = [], others + 1
        xyz += places
        rows += [attributes] * len(places)
        ids += [feature.id()] * len(places)
    if others and not np.isfinite(xyz).any():
        raise TerrainError(
            f"{source.name} holds lines or polygons, not points. Run Extract Vertices or Centroids first."
        )
    if not rows:
        raise TerrainError(f"{source.name} has no points. Check its filter and the selection.")
    if others:
        job.warn(f"{others:,} line(s) or polygon(s) in {source.name} were left out. Only its points are used.")
    table = Rows(list(features.fields()), rows, np.array(xyz) if spatial else None, np.array(ids))
    return _without_labels(job, table, source)


def _without_labels(job: Job, table: Rows, source: Source) -> Rows:
    """In a CAD drawing each piece of text is a point too. Those are the points only if FIELD names their text."""
    if table.xyz is None or table.ids is None or not {"Text", "EntityHandle"} <= set(table.names):
        return table
    text = np.array([isinstance(value, str) and bool(value) for value in table.column(table.names.index("Text"))])
    kept = text if job.text("FIELD").casefold() == "text" else ~text
    if kept.all() or not kept.any():
        return table
    what = "text label(s)" if text[~kept].all() else "point(s) without text"
    job.warn(f"{(~kept).sum():,} {what} in {source.name} were left out.")
    return Rows(table.fields, [table.rows[index] for index in np.flatnonzero(kept)], table.xyz[kept], table.ids[kept])
