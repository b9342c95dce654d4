"""The layers, volume and finding of a kriging."""

from __future__ import annotations

import numpy as np

from ...core.data.grid import Grid
from ...core.data.points import Points
from ...core.kriging.fit import Kriging
from ...core.numerics.strips import Progress
from ...core.surface.clipped import VolumeSum
from ...core.surface.layers import Sink
from ..framework.job import Job
from ..framework.memory import release_free_memory
from ..inputs.boundary import Boundary
from ..inputs.points import PointInput
from ..reports.kriging import describe
from ..reports.page import metres
from ..reports.preview import Preview
from .error_tags import LENGTH_PER_GAP_AMONG_POINTS, tag_interpolated
from .points import residual_map, write_residuals
from .surface import SurfaceOutputs

#: With fewer, what one stage leaves behind is not worth paging in again for the next.
_MANY_POINTS = 200_000


class KrigingOutputs(SurfaceOutputs):
    surface_names = ("DEM", "Depth")
    report_maps = ("TREND", "ERROR", "CURVATURE")

    def __init__(self, job: Job) -> None:
        super().__init__(job)
        self._volume: VolumeSum | None = None
        self._bounded_grid: Grid | None = None
        self._cells_inside = 0

    def clip(self, boundary: Boundary, grid: Grid) -> None:
        keep, self._cells_inside = boundary.cells(grid, self.job.progress(10, 10))
        self.keeps.append(keep)
        self._bounded_grid = grid

    def _watch(self, sinks: dict[str, Sink]) -> None:
        if self._bounded_grid:
            sinks["TREND"] = self._volume = VolumeSum(self._bounded_grid, sinks.get("TREND"))

    def write_kriging(self, fit: Kriging, given: PointInput, grid: Grid) -> None:
        job = self.job

        def stage(begin: float, end: float) -> Progress:
            if len(fit.points) > _MANY_POINTS:
                release_free_memory()
            return job.progress(begin, end)

        self._describe_fit(fit)
        if job.given("MAX_DISTANCE"):
            self.keeps.append(fit.near_data(grid, job.number("MAX_DISTANCE")))
        if self._bounded_grid or job.wants("TREND", "CURVATURE", "ERROR", "CURVATURE_ERROR", "REPORT"):
            surface = fit.surface(grid, job.progress(35, 40))
            self.write(surface, None, stage(40, 80))
            del surface
        if job.wants("RESIDUAL", "REPORT"):
            estimates = fit.validated(stage(80, 88))[0]
            write_residuals(job, given, estimates, fit.standardised, stage(88, 92))
        if job.wants("REPORT"):
            self.panels.insert(1, residual_map(job, given, estimates))
            describe(job.report, fit, job.source.unit, stage(92, 94))
        errors = self.previews.get("ERROR")
        if errors:
            _tag_errors(errors, fit.points)
        typical = np.nanmedian(errors.values) if errors and np.isfinite(errors.values).any() else 0
        if not fit.lines and typical > 1.5 * fit.goodness.rmse:
            job.warn(
                "Most cells lie farther from the points than the points do from one another, so the leave-one-out "
                f"RMSE flatters the map. Go by the standard error, whose median is {typical:.3g} {job.source.unit}."
            )
        if fit.lines:
            method = "Leaving out whole lines, kriging"
            caveat = "That doubles the gaps, so the map's own error is smaller: see its standard error."
        else:
            method, caveat = "Leaving out each point in turn, kriging", "In gaps between points the error is larger."
        volume, said = self._volume_found()
        job.outputs.detail = f"kriged to {metres(max(grid.centre_steps.cell_size))}"
        self.conclude(method, fit.goodness, caveat, said, VOLUME=volume)

    def _describe_fit(self, fit: Kriging) -> None:
        job, points = self.job, fit.points
        job.say(f"Variogram: {fit.model}. Each estimate uses {fit.neighbours:,} neighbours or more.", *fit.notes)
        if fit.lines:
            job.say(
                f"The data lie in {fit.lines:,} lines or levels, so validation leaves out whole lines, one in five."
            )
        else:
            job.say("Validation leaves out one point at a time.")
        if fit.goodness.count < len(points):
            job.say(f"The RMSE is that of {fit.goodness.count:,} of the {len(points):,} points.")
        if fit.repeats:
            job.say(f"{fit.repeats:,} points repeat another's position. Heights at one place were averaged.")
        job.warn(*fit.warnings)
        if points.z.min() == points.z.max():
            job.warn(f"The heights are constant, so the surface is flat at {points.z[0]:g}. Check FIELD.")
        elif fit.places < 30:
            job.warn(f"With only {fit.places} points, the variogram and the error map are rough guesses.")

    def _volume_found(self) -> tuple[float | None, str]:
        if self._volume is None:
            return None, ""
        job, (total, area, cells) = self.job, self._volume.totals
        if cells < self._cells_inside:
            job.warn(
                f"{1 - cells / self._cells_inside:.1%} of the boundary's cells are too far from the data, or walled "
                "off from them. VOLUME leaves them out."
            )
        volume = total * job.source.z_metres
        said = f"Inside the boundary, {area:,.0f} m² hold a volume of {volume:,.0f} m³ from zero"
        level = job.optional_number("BOUNDARY_VALUE")
        if level:
            said += f", or {volume - level * area * job.source.z_metres:,.0f} m³ from the boundary's level"
        return volume, f"{said}."


def _tag_errors(errors: Preview, points: Points) -> None:
    grid = errors.grid
    cols, rows = grid.to_cell(points.x, points.y)
    limits = [(-0.5, size - 0.5) for size in grid.shape]
    counts = np.histogram2d(rows, cols, grid.shape, limits)[0]
    # Where every cell of the preview holds points, it does not show their gaps. Random ones are half a spacing wide.
    points_a_cell = counts.sum() / max(np.count_nonzero(counts), 1)
    least_gap = 0.5 * np.sqrt(grid.centre_steps.area / max(points_a_cell, 1))
    tag_interpolated(errors, counts > 0, least_gap, LENGTH_PER_GAP_AMONG_POINTS)
