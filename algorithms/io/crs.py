"""From a CRS to ground metres and the unit of height."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any, Callable

import numpy as np
from osgeo import osr
from qgis.core import QgsCoordinateReferenceSystem

from ...core.arrays import Array
from ...core.errors import TerrainError
from ...core.ground import Distorted, Geographic, Ground, Planar
from ...core.smooth_map import Bounds, SmoothMap
from .gdal_calls import GdalError, call

if TYPE_CHECKING:
    from ..framework.job import Job

FOOT, SURVEY_FOOT = 0.3048, 1200 / 3937
_UNITS = {"m": 1.0, "ft": FOOT, "US ft": SURVEY_FOOT, "cm": 0.01, "mm": 0.001, "dm": 0.1, "km": 1000.0}
_SPELLINGS = {
    "m": "m metre meter metres meters",
    "ft": "ft foot feet internationalfoot internationalfeet footinternational",
    "US ft": "usft ftus footus feetus ussurveyfoot ussurveyfeet usfoot usfeet surveyfoot surveyfeet",
    "cm": "cm centimetre centimeter centimetres centimeters",
    "mm": "mm millimetre millimeter millimetres millimeters",
    "dm": "dm decimetre decimeter decimetres decimeters",
    "km": "km kilometre kilometer kilometres kilometers",
}
#: A projection whose scale is off by more than this anywhere on the map is corrected.
_SCALE_TOLERANCE = 0.01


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


def could_be_degrees(bounds: Bounds, step: float) -> bool:
    west, south, east, north = bounds
    return max(abs(west), abs(east)) - step <= 360 and max(abs(south), abs(north)) - step <= 90 and step < 0.2


def ground_of(job: Job, bounds: Bounds, step: float = 0.0) -> Ground:
    """Ground metres for the input's CRS, saying what was assumed or corrected. `step` is a cell's height."""
    _, south, _, north = bounds
    if not job.source.wkt:
        degrees = could_be_degrees(bounds, step)
        job.warn(
            f"{job.source.name} has no CRS, so its coordinates are taken as metres. "
            + ("They could be degrees, and then slopes, curvatures and distances are wrong. " if degrees else "")
            + "Assign a CRS if they are not."
        )
        return Planar()
    crs = reference(job.source.wkt)
    if crs.IsGeographic():
        ellipsoid = _ellipsoid(crs)
        if (max(abs(south), abs(north)) - step) * ellipsoid.radians > math.pi / 2 + 1e-9:
            raise TerrainError(
                f"{job.source.name} has a geographic CRS, but its y runs from {south:g} to {north:g}, which are "
                "not latitudes. Assign the CRS that the coordinates are really in, or check that x and y are not "
                "swapped."
            )
        job.say(f"Degrees are turned into ground metres at each latitude, on the ellipsoid of {crs.GetName()}.")
        return ellipsoid
    planar = Planar(crs.GetLinearUnits())
    return _corrected(job, crs, bounds, planar) if crs.IsProjected() else planar


def _ellipsoid(crs: Any) -> Geographic:
    inverse = crs.GetInvFlattening()
    return Geographic(crs.GetSemiMajor(), 1 / inverse if inverse else 0.0, crs.GetAngularUnits())


def _corrected(job: Job, crs: Any, bounds: Bounds, planar: Planar) -> Ground:
    geographic = crs.CloneGeogCS()
    geographic.SetAxisMappingStrategy(osr.OAMS_TRADITIONAL_GIS_ORDER)
    ellipsoid = _ellipsoid(geographic)
    # A map of a few metres is too small to measure a scale on.
    west, south, east, north = bounds
    pad = max(100 / planar.metres - min(east - west, north - south), 0)
    try:
        to_degrees = transformation(crs, geographic)
        with np.errstate(invalid="ignore"):
            position = SmoothMap.sample(
                lambda x, y: ellipsoid.embed(*to_degrees(x, y).T),
                (west - pad, south - pad, east + pad, north + pad),
            )
    except TerrainError:
        job.warn("The projection's scale could not be checked here, so map distances are taken as true.")
        return planar
    distorted = Distorted(position)
    with np.errstate(invalid="ignore"):
        x, y = np.linspace(west, east, 5)[None, :], np.linspace(south, north, 5)[:, None]
        east_x, north_x, north_y = (part / planar.metres for part in distorted.scale(x, y))
    mean, spread = np.hypot(east_x + north_y, north_x) / 2, np.hypot(east_x - north_y, north_x) / 2
    low, high = np.nanmin(mean - spread), np.nanmax(mean + spread)
    if max(1 - low, high - 1) <= _SCALE_TOLERANCE:
        return planar
    job.warn(
        f"The projection {crs.GetName()} is not true to scale here: a map metre is {low:.3f} to {high:.3f} m "
        "on the ground. Slopes, curvatures and distances are corrected to ground metres."
    )
    return distorted


def height_unit(job: Job, band_unit: str = "", file_wkt: str = "") -> float:
    """Metres in a unit of height. It sets the unit's name on the job's source, and logs the reason."""
    metres, reason = _height_unit(job, band_unit, file_wkt)
    names = [name for name, size in _UNITS.items() if math.isclose(size, metres, rel_tol=1e-7)]
    job.source.unit = names[0] if names else f"x {metres:g} m"
    spelt = {"m": "metres", "ft": "feet", "US ft": "US survey feet"}.get(job.source.unit, job.source.unit)
    job.say(f"Heights are in {spelt} ({reason}).")
    return metres


def _height_unit(job: Job, band_unit: str, file_wkt: str) -> tuple[float, str]:
    chosen = job.choice("Z_UNIT")
    if chosen:
        return (1.0, FOOT, SURVEY_FOOT)[chosen - 1], "as set in Z_UNIT"
    spelling = "".join(filter(str.isalpha, band_unit.lower()))
    for name, spellings in _SPELLINGS.items():
        if spelling in spellings.split():
            return _UNITS[name], "the band's unit"
    if spelling:
        job.warn(f"The band's unit, '{band_unit}', is not a known length. Set Z_UNIT if the one assumed is wrong.")
    for wkt in filter(None, (job.source.wkt, file_wkt)):
        if reference(wkt).IsCompound():
            return reference(wkt).GetTargetLinearUnits("VERT_CS"), "the vertical CRS's unit"
    if job.source.wkt and not reference(job.source.wkt).IsGeographic():
        return reference(job.source.wkt).GetLinearUnits(), "the CRS's own unit; set Z_UNIT if they are not"
    return 1.0, "assumed; set Z_UNIT if they are not"


def near_longitude(x: Any, centre: float) -> Any:
    """The same longitudes, within 180° of `centre`."""
    return x - 360 * np.round((x - centre) / 360)


def map_between(source_wkt: str, target_wkt: str, near: Bounds) -> Callable[[Array, Array], Array]:
    """A transformation whose longitudes, if it gives any, run on unbroken round the bounds `near`."""
    target = reference(target_wkt)
    transform = transformation(reference(source_wkt), target)

    def apply(x: Array, y: Array) -> Array:
        points = transform(x, y)
        if target.IsGeographic():
            with np.errstate(invalid="ignore"):
                points[:, 0] = near_longitude(points[:, 0], (near[0] + near[2]) / 2)
        return points

    return apply
