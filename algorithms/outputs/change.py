"""The layers, volumes and finding of a comparison of two DEMs."""

from __future__ import annotations

import numpy as np
from qgis.core import QgsWkbTypes

from ...core.alignment.pair import AlignedPair
from ...core.change.change import Change, Volume, measure_change
from ...core.data.dem import Dem
from ...core.errors import TerrainError
from ...core.surface.layers import Sink
from ..framework.job import Job
from ..inputs.pair import shift_text
from ..inputs.polygons import outline_of, read_polygons, regions_of
from ..layers.vector_output import Table
from ..reports import accuracy as report
from ..reports import plots
from ..reports.page import percent, plus_minus
from ..reports.preview import Band
from ..styles import qml, ramps
from .error_tags import tag_correlation
from .pair import terrain_preview, warn_of_poor_coverage, warn_of_unchecked

_REPORT_MAPS = ("DIFFERENCE", "ERROR", "SIGNIFICANT")
#: A zone with less than this share of its cells in both DEMs is warned of.
_WELL_COVERED = 0.95


class ChangeOutputs:
    """Make it before the alignment, so that wrong zones are refused before the work."""

    def __init__(self, job: Job, dem: Dem) -> None:
        self.job, self.dem, self._confidence = job, dem, job.confidence()
        self._zones = read_polygons(job, "ZONES", dem.grid.bounds, job.progress(0, 1))
        self._regions = regions_of(self._zones.geometries, dem.grid, job.progress(1, 2)) if self._zones else []
        if self._zones and not any(self._regions):
            raise TerrainError("ZONES covers no cell of the DEM. Check its CRS, its filter and the selection.")

    def write(self, pair: AlignedPair) -> None:
        job, unit = self.job, self.job.source.unit
        bands = {
            "DIFFERENCE": Band("Difference", unit, ramps.CHANGE),
            "ERROR": Band("Standard error", unit, ramps.ERROR),
            "SIGNIFICANT": Band("Significant change", unit, ramps.CHANGE._replace(shaded=True)),
            "ALIGNED": Band("Aligned reference", unit, ramps.TERRAIN),
        }
        previews = {
            name: job.outputs.raster(name, self.dem.grid, [band])
            for name, band in bands.items()
            if job.wants(name) or (job.wants("REPORT") and name in _REPORT_MAPS)
        }
        if "ERROR" in previews:
            tag_correlation(previews["ERROR"], pair.noise.length)
        departures = terrain_preview(pair)
        sinks: dict[str, Sink] = {**previews, "UNCHECKED": departures}
        change = measure_change(
            pair, self._regions, confidence=self._confidence, sinks=sinks, progress=job.progress(45, 90)
        )
        coverages = {"Difference": change.errors.coverage}
        if pair.noise.sigma:
            warn_of_unchecked(job, departures, change.errors.cells.checked)
            warn_of_poor_coverage(job, coverages)
        self._warn(pair, change)
        job.outputs.table("VOLUMES", self._table(change), job.progress(90, 94))
        if job.wants("REPORT"):
            job.report.figure([plots.raster_map(previews[name]) for name in _REPORT_MAPS], plots.MAP_CAPTION, 3)
            report.describe_change(job.report, change, pair, unit)
            report.describe_coverage(job.report, coverages)
            report.describe_ground(job.report, pair, departures, ramps.DIVERGING, unit)
        self._conclude(pair, change)

    def _warn(self, pair: AlignedPair, change: Change) -> None:
        job = self.job
        if not change.total.area:
            raise TerrainError("ZONES covers no cell that both DEMs have. Check its CRS, and where the DEMs overlap.")
        if not pair.noise.sigma:
            job.warn(
                "On the stable ground the two DEMs are identical, but for the alignment, so the errors are only "
                "rounding. Two independent surveys never are: one DEM was probably made from the other."
            )
        partial = [str(number) for number, zone in enumerate(change.zones, 1) if zone.covered < _WELL_COVERED]
        if partial:
            listed = ", ".join(partial[:10]) + (" and more" if len(partial) > 10 else "")
            job.warn(
                f"Zone(s) {listed} lie partly or wholly where a DEM has no data. Their volumes are of the rest alone; "
                "the column 'covered' gives its share."
            )

    def _table(self, change: Change) -> Table:
        volumes = change.zones or [change.total]
        columns = dict(zip(Volume._fields, np.transpose(volumes)))
        table = Table(
            columns,
            QgsWkbTypes.Type.MultiPolygon,
            style=qml.for_changed_polygons(self._confidence),
        )
        if self._zones:
            table.carried_fields, table.carried_rows, table.geometries = self._zones
        else:
            table.geometries = [outline_of(self.dem.grid)]
        return table

    def _conclude(self, pair: AlignedPair, change: Change) -> None:
        total, unit = change.total, self.job.source.unit
        where = "In the zones" if change.zones else "Over the whole overlap"
        aligned = shift_text(pair, unit) if any(pair.shift) else "The DEMs were compared as they are."
        self.job.conclude(
            f"{where} the net volume is {plus_minus(total.net, total.net_error)} m³, a mean change of "
            f"{plus_minus(total.mean, total.mean_error)} {unit} (± one standard error). The change is significant at "
            f"{100 * self._confidence:g}% confidence on {percent(change.significant)} of the overlap. {aligned} The "
            f"errors are measured on stable ground, where the difference has a noise of {pair.noise.sigma:.3g} {unit}.",
            SHIFT_X=pair.shift[0],
            SHIFT_Y=pair.shift[1],
            SHIFT_Z=pair.shift[2],
            SIGMA=pair.noise.sigma,
            CORRELATION_LENGTH=pair.noise.length,
            NET_VOLUME=total.net,
            NET_VOLUME_ERROR=total.net_error,
        )
