"""From the input's CRS to ground metres and the unit of height, saying what was assumed."""

from __future__ import annotations

import math
from collections.abc import Sequence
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
                f"{job.source.name} has a geographic CRS, but its y runs from {south:g} to {north:g}, which are not "
                "latitudes. Assign the CRS that the coordinates are really in, or check that x and y are not swapped."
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
    stated = _stated_unit(job, "Z_UNIT", band_unit, (job.source.wkt, file_wkt))
    metres, reason = stated or _assumed_unit("Z_UNIT", job.source.wkt)
    job.source.z_metres, job.source.unit = metres, _unit_name(metres)
    job.say(f"Heights are in {_spelt(metres)} ({reason}).")
    return metres


def second_height_unit(job: Job, parameter: str, source: Source, band_unit: str = "", file_wkt: str = "") -> float:
    """The same for a second input, whose heights are compared with the first's."""
    found = _stated_unit(job, parameter, band_unit, (source.wkt, file_wkt))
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


def _stated_unit(job: Job, parameter: str, band_unit: str, wkts: Sequence[str]) -> tuple[float, str] | None:
    chosen = job.choice(parameter)
    if chosen:
        return (1.0, FOOT, SURVEY_FOOT)[chosen - 1], f"as set in {parameter}"
    spelling = "".join(filter(str.isalpha, band_unit.lower()))
    for name, spellings in _SPELLINGS.items():
        if spelling in spellings.split():
            return _UNITS[name], "the band's unit"
    if spelling:
        job.warn(f"The band's unit, '{band_unit}', is not a known length. Set {parameter} if the one assumed is wrong.")
    for wkt in filter(None, wkts):
        if reference(wkt).IsCompound():
            return reference(wkt).GetTargetLinearUnits("VERT_CS"), "the vertical CRS's unit"
    return None


def _assumed_unit(parameter: str, wkt: str) -> tuple[float, str]:
    if wkt and not reference(wkt).IsGeographic():
        return reference(wkt).GetLinearUnits(), f"the CRS's own unit; set {parameter} if they are not"
    return 1.0, f"assumed; set {parameter} if they are not"
