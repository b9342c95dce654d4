"""From a point layer or a table to `Points`."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from qgis.core import (
    QgsCoordinateReferenceSystem,
    QgsFeatureRequest,
    QgsProcessingFeatureSource,
    QgsProcessingFeatureSourceDefinition,
    QgsProperty,
    QgsReferencedGeometry,
    QgsReferencedRectangle,
    QgsWkbTypes,
)

from ...core.data.fill_values import IMPOSSIBLE, NOTORIOUS
from ...core.data.grid import Grid
from ...core.data.points import Points
from ...core.data.smooth_map import Bounds
from ...core.errors import TerrainError
from ...core.numerics.arrays import Array
from ...core.numerics.strips import Progress, span
from ..framework.job import Job
from ..io.crs import map_between, near_longitude, reference, same_crs, wkt_of
from ..io.fill_values import fill_warnings
from ..io.numbers import to_numbers
from ..io.source import Source, file_of, input_layer
from ..io.text_table import is_text_table, read_text_table
from ..io.vector_output import new_field
from .units import ground_of, height_unit, second_height_unit

_NOWHERE = 1e15
_USUAL_NAMES = {
    "X_FIELD": "x easting east xcoord pointx lon long longitude lng rechtswert e",
    "Y_FIELD": "y northing north ycoord pointy lat latitude hochwert n",
    "FIELD": "z elevation elev height altitude alt zcoord pointz level h depth",
}


@dataclass
class _Rows:
    """A row of attributes for each point, and its coordinates if it has a geometry."""

    fields: list[Any]
    rows: list[Any]
    xyz: Array | None = None
    semicolons: bool = False


@dataclass(frozen=True, eq=False)
class PointInput:
    points: Points
    weights: Array | None
    extent: Bounds | None
    fields: list[Any]
    #: Each point's attributes; and its x and y as the input has them, in the input's CRS.
    rows: Iterable[Any]
    stored: tuple[Array, Array]
    crs: Any

    def grid(self, job: Job) -> Grid:
        grid = self.points.grid(job.optional_number("CELL_SIZE") or None, self.extent)
        job.say(f"The output grid has {grid.cols:,} x {grid.rows:,} cells of {grid.transform[1]:g} map units.")
        return grid


def read_points(job: Job, progress: Progress) -> PointInput:
    """The INPUT points. What the outputs need to know of them goes to `job.source`."""
    given = _read_survey(job, "INPUT", job.source, progress)
    x, y, z = given.points.x, given.points.y, given.points.z
    geographic = bool(job.source.wkt) and reference(job.source.wkt).IsGeographic()
    unbroken = _unbroken(x) if geographic else x
    bounds = Points(unbroken, y, z).bounds
    extent = job.in_qgis(_extent, job, bounds, geographic)
    both = np.array([bounds, extent or bounds])
    ground = ground_of(job, (*both[:, :2].min(axis=0), *both[:, 2:].max(axis=0)))
    return replace(given, points=Points(unbroken, y, z, ground, height_unit(job)), extent=extent)


def read_points_over(job: Job, name: str, grid: Grid, progress: Progress) -> PointInput:
    """Points that go with the INPUT raster, brought into its CRS."""
    source, target = Source(), job.source.wkt
    given = _read_survey(job, name, source, progress)
    x, y = given.points.x, given.points.y
    if source.wkt and not target:
        job.warn(f"Only one of {name} and the input has a CRS, so their coordinates are taken to match.")
    elif not source.wkt:
        job.say(f"{source.name} has no CRS, so it is taken to be in that of {job.source.name}.")
    if not same_crs(source.wkt, target):
        x, y = map_between(source.wkt, target, grid.bounds)(x, y).T
        # A point with no place in the raster's CRS is just one more that is off the raster.
        x, y = (np.where(np.isfinite(x + y), each, _NOWHERE) for each in (x, y))
    elif target and reference(target).IsGeographic():
        x = near_longitude(x, (grid.bounds[0] + grid.bounds[2]) / 2)
    z_metres = second_height_unit(job, f"{name}_Z_UNIT", source)
    crs = source.crs if source.wkt else job.source.crs
    return replace(given, points=Points(x, y, given.points.z, grid.ground, z_metres), crs=crs)


def _read_survey(job: Job, name: str, source: Source, progress: Progress) -> PointInput:
    """As they are stored."""
    table = _read_rows(job, name, source, span(progress, 0, 0.8))
    names = [field.name() for field in table.fields]
    needed = ["X_FIELD", "Y_FIELD"] if table.xyz is None else []
    if job.given("FIELD") or table.xyz is None or np.isnan(table.xyz[:, 2]).all():
        needed.append("FIELD")
    if job.algorithm.parameterDefinition("WEIGHT_FIELD") and job.given("WEIGHT_FIELD"):
        needed.append("WEIGHT_FIELD")
    places = {role: _find_column(job, source, names, role) for role in needed}
    raw = {names[place]: [row[place] for row in table.rows] for place in places.values()}
    numbers = dict(zip(raw, to_numbers(raw, table.semicolons, span(progress, 0.8, 1))))
    columns = {} if table.xyz is None else dict(zip(("X_FIELD", "Y_FIELD", "FIELD"), table.xyz.T))
    columns.update({role: numbers[names[place]] for role, place in places.items()})

    usable = _usable(job, source, columns)
    x, y, z = (columns[role][usable] for role in ("X_FIELD", "Y_FIELD", "FIELD"))
    _settle_crs(job, source, names[places["X_FIELD"]] if table.xyz is None else "", y)
    weights = columns["WEIGHT_FIELD"][usable] if "WEIGHT_FIELD" in columns else None
    fields, rows = _typed(table, {place: numbers[names[place]] for place in places.values()}, usable, job)
    return PointInput(Points(x, y, z), weights, None, fields, rows, (x, y), source.crs)


def _read_rows(job: Job, name: str, source: Source, progress: Progress) -> _Rows:
    value, layer = job.values[name], job.in_qgis(input_layer, job.algorithm, job.values, name, job.context)
    path = value if layer is None else file_of(layer)
    source.name = Path(value).stem if layer is None else layer.name()
    narrowed = isinstance(value, QgsProcessingFeatureSourceDefinition) and (
        value.selectedFeaturesOnly or value.featureLimit > 0 or getattr(value, "filterExpression", "")
    )
    plain = layer is None or not (
        layer.isSpatial() or layer.subsetString() or layer.vectorJoins() or layer.isModified()
    )
    if plain and not narrowed and is_text_table(path):
        wanted = [job.text(role) for role in _USUAL_NAMES if job.given(role)]
        text = read_text_table(path, wanted, progress)
        job.say(*text.notes)
        return _Rows([new_field(name, "U") for name in text.names], text.rows, None, text.delimiter == ";")
    return _read_features(job.get("Source", name), source, progress)


def _read_features(features: Any, source: Source, progress: Progress) -> _Rows:
    spatial = features.wkbType() != QgsWkbTypes.Type.NoGeometry
    source.crs = features.sourceCrs()
    rows, xyz, count = [], [], max(features.featureCount(), 1)
    flags = QgsProcessingFeatureSource.Flag.FlagSkipGeometryValidityChecks
    for index, feature in enumerate(features.getFeatures(QgsFeatureRequest(), flags)):
        if index % 10000 == 0:
            progress(min(index / count, 1))
        attributes, geometry = feature.attributes(), feature.geometry()
        if not spatial or geometry.isEmpty():
            rows.append(attributes)
            xyz.append((math.nan,) * 3)
            continue
        if geometry.type() != QgsWkbTypes.GeometryType.PointGeometry:
            raise TerrainError(
                f"{source.name} holds lines or polygons, not points. Run Extract Vertices or Centroids first."
            )
        for point in geometry.vertices() if geometry.isMultipart() else [geometry.constGet()]:
            rows.append(attributes)
            xyz.append((point.x(), point.y(), point.z()))
    if not rows:
        raise TerrainError(f"{source.name} has no points. Check its filter and the selection.")
    return _Rows(list(features.fields()), rows, np.array(xyz) if spatial else None)


def _plain_name(name: str) -> str:
    """Without case, punctuation or a unit: "X (m)" and "x_m" are "x"."""
    return re.sub(r"[\W_]", "", re.sub(r"\s*[(\[].*|[_ ](m|ft|deg|dd)$", "", name.strip().casefold()))


def _find_column(job: Job, source: Source, names: list[str], role: str) -> int:
    listed = ", ".join(names) or "none"
    if job.given(role):
        wanted = job.text(role)
        for form in (str, lambda name: " ".join(name.split()).casefold()):
            if form(wanted) in map(form, names):
                return [form(name) for name in names].index(form(wanted))
        raise TerrainError(f"{source.name} has no field '{wanted}'. Set {role} to one of: {listed}.")
    plain = [_plain_name(name) for name in names]
    for usual in _USUAL_NAMES[role].split():
        if plain.count(usual) == 1:
            job.say(f"{role} is the column {names[plain.index(usual)]}.")
            return plain.index(usual)
    what = {"X_FIELD": "x coordinates", "Y_FIELD": "y coordinates", "FIELD": "heights"}[role]
    raise TerrainError(f"It is not clear where {source.name} keeps its {what}. Set {role} to one of: {listed}.")


def _usable(job: Job, source: Source, columns: dict[str, Array]) -> Array:
    readable = np.isfinite(list(columns.values())).all(axis=0)
    z = np.where(readable, columns["FIELD"], 0)
    impossible, suspects = np.abs(z) >= IMPOSSIBLE, {value: int((z == value).sum()) for value in NOTORIOUS}
    job.warn(*fill_warnings(source.name, "points", int(impossible.sum()), suspects, "Filter them out."))
    if not (readable & ~impossible).any():
        raise TerrainError(f"No row of {source.name} has numbers for x, y and the height. Check FIELD.")
    if not readable.all():
        job.warn(f"{(~readable).sum():,} of {len(readable):,} points were skipped: a value is NULL or unreadable.")
    return readable & ~impossible


def _settle_crs(job: Job, source: Source, x_name: str, y: Array) -> None:
    given = job.get("Crs", "SOURCE_CRS")
    if given.isValid() and source.crs.isValid() and given != source.crs:
        job.warn(f"SOURCE_CRS is ignored, because {source.name} has a CRS of its own.")
    if not source.crs.isValid():
        source.crs = given
    if not source.crs.isValid() and _plain_name(x_name).startswith(("lon", "lng")) and np.abs(y).max() <= 90:
        job.warn("The columns are longitude and latitude, so WGS 84 is assumed. Set SOURCE_CRS if that is wrong.")
        source.crs = QgsCoordinateReferenceSystem("EPSG:4326")
    source.wkt = wkt_of(source.crs)


def _unbroken(longitudes: Array) -> Array:
    """Longitudes that do not jump by 360 inside the survey."""
    around = np.sort(longitudes % 360)
    gaps = np.diff(around, append=around[0] + 360)
    if 360 - gaps.max() >= np.ptp(longitudes) - 1e-9 or gaps.max() < 30:
        return longitudes
    return near_longitude(longitudes, around[gaps.argmax()] + gaps.max() / 2 - 180)


def _extent(job: Job, bounds: Bounds, geographic: bool) -> Bounds | None:
    """EXTENT in the points' CRS, and in their range of longitudes."""
    if not job.algorithm.parameterDefinition("EXTENT") or job.values.get("EXTENT") in (None, ""):
        return None
    value = job.values["EXTENT"]
    if isinstance(value, QgsProperty):
        value = value.value(job.context.expressionContext())[0]
    if isinstance(value, QgsReferencedGeometry):
        value = QgsReferencedRectangle(value.boundingBox(), value.crs())
    box = job.algorithm.parameterAsExtent({"EXTENT": value}, "EXTENT", job.context)
    wkt = wkt_of(job.algorithm.parameterAsExtentCrs({"EXTENT": value}, "EXTENT", job.context))
    if box.isEmpty():
        raise TerrainError("EXTENT has no area. Give xmin, xmax, ymin, ymax, or leave it empty.")
    x, y = np.meshgrid(np.linspace(box.xMinimum(), box.xMaximum(), 21), np.linspace(box.yMinimum(), box.yMaximum(), 21))
    # For an extent that names no CRS, QGIS answers with the project's.
    named = "[" in value or "," not in value if isinstance(value, str) else hasattr(value, "crs")
    if named and not same_crs(wkt, job.source.wkt):
        x, y = map_between(wkt, job.source.wkt, bounds)(x.ravel(), y.ravel()).T
    elif geographic:
        x = x + near_longitude(x.mean(), (bounds[0] + bounds[2]) / 2) - x.mean()
    extent = float(x.min()), float(y.min()), float(x.max()), float(y.max())
    if not np.isfinite(extent).all():
        raise TerrainError("EXTENT lies outside the area of the points' CRS. Choose an extent near the points.")
    if extent[0] > bounds[2] or extent[2] < bounds[0] or extent[1] > bounds[3] or extent[3] < bounds[1]:
        job.warn("EXTENT does not overlap the points, so the whole map is extrapolated. Check its CRS.")
    return extent


def _typed(table: _Rows, numbers: dict[int, Array], usable: Array, job: Job) -> tuple[list[Any], Iterable[Any]]:
    """The fields and rows to carry into RESIDUAL, with the text columns that we read as numbers made so."""
    if not job.wants("RESIDUAL"):
        return [], []
    fields, kept = list(table.fields), np.flatnonzero(usable).tolist()
    columns = {place: values.tolist() for place, values in numbers.items() if not fields[place].isNumeric()}
    for place in columns:
        fields[place] = new_field(fields[place].name(), "f")
    # Made one at a time, as they are written.
    rows = (
        [columns[k][index] if k in columns else value for k, value in enumerate(table.rows[index])] for index in kept
    )
    return fields, rows
