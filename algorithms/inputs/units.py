"""The input's ground metres and unit of height, from its CRS and the job's parameters."""

from __future__ import annotations

import math
from typing import Any

from ...core.data.georeference import ground_under
from ...core.data.ground import Ground, Planar
from ...core.data.smooth_map import Bounds
from ...core.data.units import FOOT, SURVEY_FOOT, StatedUnit, assumed_unit, spelt, stated_unit, unit_name, unit_of_band
from ...core.errors import TerrainError
from ..framework.job import Job
from ..io.crs import facts_of, reference, same_crs
from ..io.source import Source


def ground_of(job: Job, bounds: Bounds, step: float = 0.0, xy_metres: float | None = None) -> Ground:
    """`step` is a cell's height, and `xy_metres` the unit that a table states for its coordinates."""
    crs, name = facts_of(job.source.wkt), job.source.name
    if xy_metres and crs is None:
        job.warn(f"{name} has no CRS, so its coordinates are taken as {spelt(xy_metres)}, as its table says.")
        return Planar(xy_metres)
    if xy_metres and crs and (crs.geographic or not math.isclose(xy_metres, crs.metres, rel_tol=1e-4)):
        raise TerrainError(
            f"The table says that the coordinates of {name} are in {spelt(xy_metres)}, but those of its "
            f"CRS, {crs.name}, are not. Set SOURCE_CRS to the right one, or correct the columns' names."
        )
    return ground_under(crs, bounds, step, name, job.say, job.warn)


def band_unit(job: Job, band: Any, parameter: str) -> StatedUnit | None:
    return None if job.choice(parameter) else unit_of_band(band.GetUnitType() or "", parameter, job.warn)


def height_unit(job: Job, own: StatedUnit | None, file_wkt: str = "") -> float:
    """Metres in a unit of height. It sets the unit's name on the job's source, and logs the reason."""
    stated = _stated_unit(job, "Z_UNIT", own, job.source, file_wkt)
    metres, reason = stated or assumed_unit(facts_of(job.source.wkt), "Z_UNIT")
    job.source.z_metres, job.source.unit = metres, unit_name(metres)
    job.say(f"Heights are in {spelt(metres)} ({reason}).")
    return metres


def second_height_unit(job: Job, parameter: str, source: Source, own: StatedUnit | None, file_wkt: str = "") -> float:
    """The same for a second input, whose heights are compared with the first's."""
    found = _stated_unit(job, parameter, own, source, file_wkt)
    # What the user has said of one input's CRS holds for another in that CRS.
    if not found and (not source.wkt or (job.choice("Z_UNIT") and same_crs(source.wkt, job.source.wkt))):
        found = job.source.z_metres, f"as those of {job.source.name}; set {parameter} if they are not"
    metres, reason = found or assumed_unit(facts_of(source.wkt), parameter)
    job.say(f"The heights of {source.name} are in {spelt(metres)} ({reason}).")
    return metres


def _stated_unit(job: Job, parameter: str, own: StatedUnit | None, source: Source, file_wkt: str) -> StatedUnit | None:
    chosen = job.choice(parameter)
    if chosen:
        return (1.0, FOOT, SURVEY_FOOT)[chosen - 1], f"as set in {parameter}"
    vertical = [reference(wkt) for wkt in (source.vertical_wkt, source.wkt, file_wkt) if wkt]
    lengths = (crs.GetTargetLinearUnits("VERT_CS") for crs in vertical if crs.IsVertical())
    return stated_unit(own, next(lengths, None), source.name, parameter, job.warn)
