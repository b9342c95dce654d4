"""Reads and compares CRSs, and transforms between them."""

from __future__ import annotations

import functools
from typing import Any, Callable

import numpy as np
from osgeo import osr
from qgis.core import QgsCoordinateReferenceSystem, QgsCoordinateTransform, QgsCsException

from ...core.data.georeference import Crs, near_longitude
from ...core.data.ground import Geographic
from ...core.data.smooth_map import Bounds
from ...core.errors import TerrainError
from ...core.numerics.arrays import Array
from .gdal_calls import GdalError, call


def wkt_of(crs: Any) -> str:
    return crs.toWkt(QgsCoordinateReferenceSystem.WktVariant.WKT_PREFERRED_GDAL) if crs.isValid() else ""


def reference(wkt: str) -> Any:
    """GDAL's form of a CRS, with x east and y north."""
    result = osr.SpatialReference()
    try:
        failed = call(result.ImportFromWkt, wkt)
    except GdalError:
        failed = True
    if failed:
        raise TerrainError("The CRS cannot be read. Assign a valid CRS.")
    result.SetAxisMappingStrategy(osr.OAMS_TRADITIONAL_GIS_ORDER)
    return result


def facts_of(wkt: str) -> Crs | None:
    if not wkt:
        return None
    crs = reference(wkt)
    if not (crs.IsGeographic() or crs.IsProjected()):
        return Crs(crs.GetName(), False, crs.GetLinearUnits(), None)
    geographic, area = crs.CloneGeogCS(), crs.GetAreaOfUse()
    geographic.SetAxisMappingStrategy(osr.OAMS_TRADITIONAL_GIS_ORDER)
    inverse = geographic.GetInvFlattening()
    ellipsoid = Geographic(geographic.GetSemiMajor(), 1 / inverse if inverse else 0.0, geographic.GetAngularUnits())
    bounds = None
    if area is not None and area.west_lon_degree >= -180:
        bounds = area.west_lon_degree, area.south_lat_degree, area.east_lon_degree, area.north_lat_degree
    made = functools.cache(lambda: transformation(crs, geographic))
    to_degrees = (lambda x, y: made()(x, y)) if crs.IsProjected() else None
    return Crs(crs.GetName(), bool(crs.IsGeographic()), crs.GetLinearUnits(), ellipsoid, to_degrees, bounds)


def is_geographic(wkt: str) -> bool:
    return bool(wkt) and bool(reference(wkt).IsGeographic())


def same_crs(first: str, second: str) -> bool:
    """Whether coordinates can be compared as they are. Data with no CRS are taken to match."""
    if not first or not second or first == second:
        return True
    return bool(reference(first).IsSame(reference(second), ["IGNORE_DATA_AXIS_TO_SRS_AXIS_MAPPING=YES"]))


def transformation(source: Any, target: Any) -> Callable[[Array, Array], Array]:
    """A function from x and y to (points, 2) in the target; inf where there is no such point."""
    try:
        transform = call(osr.CreateCoordinateTransformation, source, target)
    except GdalError as error:
        raise TerrainError(
            f"There is no way from the CRS {source.GetName()} to {target.GetName()} ({error}). "
            "Assign the right CRS to each input."
        ) from None

    def apply(x: Array, y: Array) -> Array:
        try:
            return np.array(call(transform.TransformPoints, np.column_stack([x, y]).tolist()))[:, :2]
        except GdalError:
            if len(x) == 1:
                return np.full((1, 2), np.inf)
            # With GDAL's exceptions on, one point without an image fails them all.
            return np.concatenate([apply(x[i : i + 1], y[i : i + 1]) for i in range(len(x))])

    return apply


def unbroken(longitudes: Array) -> Array:
    """Longitudes that do not jump by 360 inside the survey."""
    if np.ptp(longitudes) < 180:
        return longitudes
    around = np.sort(longitudes % 360)
    gaps = np.diff(around, append=around[0] + 360)
    if 360 - gaps.max() >= np.ptp(longitudes) - 1e-9 or gaps.max() < 30:
        return longitudes
    return near_longitude(longitudes, around[gaps.argmax()] + gaps.max() / 2 - 180)


def _chosen_transformation(source_wkt: str, target_wkt: str, context: Any) -> Callable[[Array, Array], Array] | None:
    """The datum transformation that the project has for these two CRSs, with which QGIS draws the layers."""
    settings = context.transformContext()
    known = [QgsCoordinateReferenceSystem(name) for pair in settings.coordinateOperations() for name in pair]
    if not known:
        return None

    def as_known(wkt: str) -> Any:
        matching = (crs for crs in known if crs.isValid() and same_crs(wkt_of(crs), wkt))
        return next(matching, QgsCoordinateReferenceSystem.fromWkt(wkt))

    source, target = as_known(source_wkt), as_known(target_wkt)
    if not settings.calculateCoordinateOperation(source, target):
        return None
    transform = QgsCoordinateTransform(source, target, settings)

    def one(x: float, y: float) -> tuple[float, float]:
        try:
            point = transform.transform(x, y)
        except QgsCsException:
            return np.inf, np.inf
        return point.x(), point.y()

    return lambda x, y: np.array(list(map(one, x.tolist(), y.tolist())), float).reshape(-1, 2)


def map_between(source_wkt: str, target_wkt: str, near: Bounds, context: Any) -> Callable[[Array, Array], Array]:
    """A transformation whose longitudes, if it gives any, run on unbroken round the bounds `near`."""
    target = reference(target_wkt)
    transform = _chosen_transformation(source_wkt, target_wkt, context) or transformation(reference(source_wkt), target)

    def apply(x: Array, y: Array) -> Array:
        points = transform(x, y)
        if target.IsGeographic():
            with np.errstate(invalid="ignore"):
                points[:, 0] = near_longitude(points[:, 0], (near[0] + near[2]) / 2)
        return points

    return apply
