"""A DEM against surveyed points."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from .framework import parameters as declare
from .framework import shared_parameters as shared
from .framework.base import TerrainAlgorithm

if TYPE_CHECKING:
    from .framework.job import Job

#: Accuracy standards ask for at least this many points.
_ENOUGH_POINTS = 30
#: In NMADs from the median.
_OUTLIER = 5


class CheckPoints(TerrainAlgorithm):
    ID = "checkpoints"
    TITLE = "Check a DEM against points"
    METHOD = "check points"
    GROUP = "accuracy"
    PAGE = "accuracy"
    LOADS = ("RESIDUAL", "REPORT")
    TAGS = "accuracy,check points,validation,RMSE,NMAD,bias,LE95,GNSS,GPS,ground control,quality,uncertainty"
    HELP = (
        "Gives a DEM's bias, RMSE, NMAD and 95th percentile against surveyed points, overall and by slope, each with "
        "an interval.",
        "Use it to state a DEM's accuracy, with points that took no part in making it. If you have a second DEM, "
        "Compare two DEMs also gives an error map.",
    )

    def declare(self) -> list[Any]:
        return [
            *shared.dem_input(),
            *shared.point_input("POINTS"),
            *declare.advanced(shared.confidence("Of the intervals.")),
            declare.vector_output(
                "RESIDUAL",
                "Residual",
                "The points with dem, residual (the DEM less the point) and slope. NULL where the DEM has no data.",
                declare.POINTS,
            ),
            declare.number_output("BIAS", "Bias (height units)"),
            declare.number_output("RMSE", "RMSE (height units)"),
            declare.number_output("NMAD", "NMAD (height units)"),
            declare.number_output("ERROR_95", "95th percentile of the errors (height units)"),
        ]

    def execute(self, job: Job) -> None:
        import numpy as np

        from ..core.change.check_points import check_points
        from .inputs.points import read_points_over
        from .inputs.rasters import read_dem
        from .outputs.points import write_points
        from .reports import plots
        from .reports.check_points import describe, with_interval
        from .reports.preview import Band
        from .styles import ramps

        confidence, dem = job.confidence(), read_dem(job)
        given, unit = read_points_over(job, "POINTS", dem, job.progress(0, 20)), job.source.unit
        check = check_points(dem, given.points, confidence=confidence, progress=job.progress(20, 80))
        count, bias, rmse, nmad, error_95 = check.overall
        used = ~np.isnan(check.residuals)
        residuals = check.residuals[used]
        if not used.all():
            job.warn(f"{len(used) - count:,} of {len(used):,} points lie off the DEM or on NoData, and are left out.")
        if count < _ENOUGH_POINTS:
            job.warn(f"With only {count} point(s) the figures are rough. Use {_ENOUGH_POINTS} or more.")
        if nmad.value and rmse.value**2 - bias.value**2 > (2 * nmad.value) ** 2:
            outliers = np.count_nonzero(np.abs(residuals - np.median(residuals)) > _OUTLIER * nmad.value)
            job.warn(
                f"The RMSE is driven by outliers: {outliers:,} residual(s) lie more than {_OUTLIER} NMAD from the "
                "median. They are kept. Look at them in RESIDUAL, and quote the NMAD and the 95th percentile too."
            )
        if abs(bias.value) > _OUTLIER * max(nmad.value, bias.high - bias.value):
            job.warn(
                f"The residuals are nearly all alike, about {bias.value:.3g} {unit}. That is the mark of two vertical "
                "datums, such as ellipsoidal heights from GNSS and heights above sea level, or of an antenna's height."
            )
        columns = {"dem": check.heights, "residual": check.residuals, "slope": check.slopes}
        write_points(job, given, columns, job.progress(80, 94))
        if job.wants("REPORT"):
            band = Band("Residual", unit, ramps.DIVERGING)
            residual_map = plots.point_map(given.points.x[used], given.points.y[used], residuals, band)
            describe(job.report, check, residual_map, confidence, unit)
        job.conclude(
            f"At {count:,} points the DEM's bias is {with_interval(bias)} {unit}, its RMSE "
            f"{with_interval(rmse)} {unit} and its NMAD {with_interval(nmad)} {unit}. 95% of the errors are within "
            f"{with_interval(error_95)} {unit}. In brackets are {100 * confidence:g}% intervals.",
            BIAS=bias.value,
            RMSE=rmse.value,
            NMAD=nmad.value,
            ERROR_95=error_95.value,
        )
