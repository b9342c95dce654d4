"""From the input's CRS to ground metres and the unit of height, saying what was assumed."""

from __future__ import annotations

import contextlib
import math
from typing import Any

import numpy as np
from osgeo import osr

from ...core.data.ground import Distorted, Geographic, Ground, Planar
from ...core.data.smooth_map import Bounds, SmoothMap
from ...core.errors import TerrainError
from ..framework.job import Job
from ..io.crs import could_be_degrees, reference, same_crs, transformation
from ..io.source import Source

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
#: Projections are often used a little past their area, but not by this many degrees.
_FOREIGN_DEGREES = 12
#: A unit's length in metres, and how it is known.
StatedUnit = tuple[float, str]


def length_of(unit: str) -> float | None:
    """In metres, if it is a known length."""
    spelling = "".join(filter(str.isalpha, unit.lower()))
    return next((_UNITS[name] for name, spellings in _SPELLINGS.items() if spelling in spellings.split()), None)


def ground_of(job: Job, bounds: Bounds, step: float = 0.0, xy_metres: float | None = None) -> Ground:
    """Ground metres for the input's CRS, saying what was assumed or corrected.

    `step` is a cell's height, and `xy_metres` the unit that a table states for its coordinates.
    """
    _, south, _, north = bounds
    if not job.source.wkt and xy_metres:
        job.warn(
            f"{job.source.name} has no CRS, so its coordinates are taken as {_spelt(xy_metres)}, as its table says."
        )
        return Planar(xy_metres)
    if not job.source.wkt:
        degrees = could_be_degrees(bounds, step)
        job.warn(
            f"{job.source.name} has no CRS, so its coordinates are taken as metres. "
            + ("They could be degrees, and then slopes, curvatures and distances are wrong. " if degrees else "")
            + "Assign a CRS if they are not."
        )
        return Planar()
    crs = reference(job.source.wkt)
    if xy_metres and (crs.IsGeographic() or not math.isclose(xy_metres, crs.GetLinearUnits(), rel_tol=1e-4)):
        raise TerrainError(
            f"The table says that the coordinates of {job.source.name} are in {_spelt(xy_metres)}, but those of its "
            f"CRS, {crs.GetName()}, are not. Set SOURCE_CRS to the right one, or correct the columns' names."
        )
    if crs.IsGeographic():
        ellipsoid = _ellipsoid(crs)
        if (max(abs(south), abs(north)) - step) * ellipsoid.radians > math.pi / 2 + 1e-9:
            raise TerrainError(
                f"{job.source.name} has a geographic CRS, but its y runs from {south:g} to {north:g}, which are not "
                "latitudes. Assign the CRS that the coordinates are really in, or check that x and y are not swapped."
            )
        job.say(f"Degrees are turned into ground metres at each latitude, on the ellipsoid of {crs.GetName()}.")
        return ellipsoid
    planar = Planar(crs.GetLinearUnits())
    if not crs.IsProjected():
        return planar
    _warn_if_foreign(job, crs, bounds, step)
    return _corrected(job, crs, bounds, planar)


def _warn_if_foreign(job: Job, crs: Any, bounds: Bounds, step: float) -> None:
    """Of coordinates that are unlikely to belong to this projection."""
    west, south, east, north = bounds
    x, y, name = (west + east) / 2, (south + north) / 2, job.source.name
    if 0 < step < 0.01 and could_be_degrees(bounds, step) and max(abs(x), abs(y)) > 2 * (east - west + north - south):
        raise TerrainError(
            f"The coordinates of {name} look like degrees (cells of {step:.3g} at {x:.4g}, {y:.4g}), but its CRS, "
            f"{crs.GetName()}, is projected. Assign a geographic CRS such as EPSG:4326, or none if they are metres."
        )
    area, geographic = crs.GetAreaOfUse(), crs.CloneGeogCS()
    if area is None or area.west_lon_degree < -180:
        return
    geographic.SetAxisMappingStrategy(osr.OAMS_TRADITIONAL_GIS_ORDER)
    with contextlib.suppress(TerrainError):
        ((longitude, latitude),) = transformation(crs, geographic)(np.array([x]), np.array([y])).tolist()
        width = (area.east_lon_degree - area.west_lon_degree) % 360 or 360
        across = abs((longitude - area.west_lon_degree - width / 2 + 180) % 360 - 180) - width / 2
        along = max(area.south_lat_degree - latitude, latitude - area.north_lat_degree)
        if not max(across * math.cos(math.radians(min(abs(latitude), 90))), along) < _FOREIGN_DEGREES:
            job.warn(
                f"{name} lies far outside the area that its CRS, {crs.GetName()}, is meant for. Check that this is "
                "its real CRS, and that x and y are not swapped."
            )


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


def band_unit(job: Job, band: Any, parameter: str) -> StatedUnit | None:
    unit = band.GetUnitType() or ""
    metres = length_of(unit)
    if not metres and any(map(str.isalpha, unit)) and not job.choice(parameter):
        job.warn(f"The band's unit, '{unit}', is not a known length. Set {parameter} if the one assumed is wrong.")
    return (metres, "the band's unit") if metres else None


def height_unit(job: Job, own: StatedUnit | None, file_wkt: str = "") -> float:
    """Metres in a unit of height. It sets the unit's name on the job's source, and logs the reason."""
    stated = _stated_unit(job, "Z_UNIT", own, job.source, file_wkt)
    metres, reason = stated or _assumed_unit("Z_UNIT", job.source.wkt)
    job.source.z_metres, job.source.unit = metres, _unit_name(metres)
    job.say(f"Heights are in {_spelt(metres)} ({reason}).")
    return metres


def second_height_unit(job: Job, parameter: str, source: Source, own: StatedUnit | None, file_wkt: str = "") -> float:
    """The same for a second input, whose heights are compared with the first's."""
    found = _stated_unit(job, parameter, own, source, file_wkt)
    # What the user has said of one input's CRS holds for another in that CRS.
    if not found and (not source.wkt or (job.choice("Z_UNIT") and same_crs(source.wkt, job.source.wkt))):
        found = job.source.z_metres, f"as those of {job.source.name}; set {parameter} if they are not"
    metres, reason = found or _assumed_unit(parameter, source.wkt)
    job.say(f"The heights of {source.name} are in {_spelt(metres)} ({reason}).")
    return metres


def _unit_name(metres: float) -> str:
    names = [name for name, size in _UNITS.items() if math.isclose(size, metres, rel_tol=1e-7)]
    return names[0] if names else f"x {metres:g} m"


def _spelt(metres: float) -> str:
    name = _unit_name(metres)
    return {"m": "metres", "ft": "feet", "US ft": "US survey feet"}.get(name, name)


def _stated_unit(job: Job, parameter: str, own: StatedUnit | None, source: Source, file_wkt: str) -> StatedUnit | None:
    chosen = job.choice(parameter)
    if chosen:
        return (1.0, FOOT, SURVEY_FOOT)[chosen - 1], f"as set in {parameter}"
    vertical = [reference(wkt) for wkt in (source.vertical_wkt, source.wkt, file_wkt) if wkt]
    lengths = [crs.GetTargetLinearUnits("VERT_CS") for crs in vertical if crs.IsVertical()]
    if own and lengths and not math.isclose(own[0], lengths[0], rel_tol=1e-4):
        job.warn(
            f"The vertical CRS of {source.name} is in {_spelt(lengths[0])}, but {own[1]} differs. Set {parameter}."
        )
    return own or ((lengths[0], "the vertical CRS's unit") if lengths else None)


def _assumed_unit(parameter: str, wkt: str) -> tuple[float, str]:
    if wkt and not reference(wkt).IsGeographic():
        return reference(wkt).GetLinearUnits(), f"the CRS's own unit; set {parameter} if they are not"
    return 1.0, f"assumed; set {parameter} if they are not"
