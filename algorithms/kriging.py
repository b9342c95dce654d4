"""Kriging of scattered points."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from .framework import parameters as declare
from .framework import shared_parameters as shared
from .framework.base import TerrainAlgorithm

if TYPE_CHECKING:
    from .framework.job import Job


class Kriging(TerrainAlgorithm):
    ID = "kriging"
    TITLE = "Kriging"
    METHOD = "kriging"
    GROUP = "repair"
    TAGS = (
        "kriging,interpolation,interpolate,gridding,points to "
        "DEM,geostatistics,ordinary,universal,bathymetry,survey,CSV"
    )
    HELP = (
        "Makes a DEM from scattered points, with an error map that follows the local roughness. The variogram is "
        "fitted for you, and each point is checked by leaving it out.",
        "Use it for surveys, soundings and spot heights. "
        "For only the broad shape use Trend from points; for holes in a DEM use Fill voids.",
        "Curvature and its error are at the scale of the output cell, since the surface has a kink at each point.",
    )

    def declare(self) -> list[Any]:
        fitted = "Leave empty to have it fitted."
        return [
            *shared.point_input(),
            declare.choice(
                "VARIOGRAM",
                "Variogram",
                "The power law suits terrain. The others level off at a sill.",
                ["Power law", "Spherical", "Exponential", "Gaussian"],
            ),
            *shared.output_grid(),
            *shared.variables(),
            *declare.advanced(
                *shared.power_law(f"For the power law. {fitted}"),
                declare.number(
                    "SILL", "Partial sill (height units²)", f"For the other models, without the nugget. {fitted}"
                ),
                declare.number("RANGE", "Range (m)", f"For the other models, as gstat defines it. {fitted}"),
                declare.number(
                    "NUGGET",
                    "Nugget (height units²)",
                    f"The variance of a single reading. 0 makes the surface pass through the points. {fitted}",
                ),
                declare.integer(
                    "NEIGHBOURS",
                    "Neighbours (0 = all)",
                    "The nearest points used; where they lie to one side, up to 18 farther ones join them. Leave "
                    "empty for all of up to 300 points, else 32, or up to 120 if they are noisy.",
                    None,
                    0,
                ),
                declare.integer(
                    "DRIFT", "Degree of the drift", "0 is ordinary kriging; 1 and 2 are universal kriging.", 0, 0, 2
                ),
                declare.flag(
                    "LOCAL_ERROR",
                    "Scale errors to local roughness",
                    "Off gives the textbook kriging error, which is too wide on smooth ground and too narrow on rough.",
                    True,
                ),
            ),
            *shared.surface_layers(points=True),
        ]

    def execute(self, job: Job) -> None:
        import numpy as np

        from ..core.kriging.fit import krige
        from ..core.kriging.models import KINDS
        from .inputs.points import read_points
        from .outputs.points import residual_map, write_residuals
        from .outputs.surface import SurfaceOutputs
        from .reports.kriging import describe

        outputs, kind = SurfaceOutputs(job), KINDS[job.choice("VARIOGRAM")]
        of_power_law, of_others = ("UNIT_VARIANCE", "EXPONENT"), ("SILL", "RANGE")
        used, unused = (of_power_law, of_others) if kind == "power" else (of_others, of_power_law)
        job.warn(
            *(f"{name} does not belong to the {kind} variogram, and is ignored." for name in unused if job.given(name))
        )
        given = read_points(job, job.progress(0, 10))
        points, grid = given.points, given.grid(job)
        fit = krige(
            points,
            kind,
            scale=job.optional_number(used[0]),
            shape=job.optional_number(used[1]),
            nugget=job.optional_number("NUGGET"),
            neighbours=job.integer("NEIGHBOURS") if job.given("NEIGHBOURS") else None,
            drift=job.integer("DRIFT"),
            local_error=job.flag("LOCAL_ERROR"),
            progress=job.progress(10, 45),
        )
        job.say(f"Variogram: {fit.model}. Each estimate uses {fit.neighbours:,} neighbours.")
        if fit.places < len(points):
            job.say(
                f"{len(points) - fit.places:,} points repeat another's position. Heights at one place were averaged."
            )
        if points.z.min() == points.z.max():
            job.warn(f"The heights are constant, so the surface is flat at {points.z[0]:g}. Check FIELD.")
        elif fit.places < 30:
            job.warn(f"With only {fit.places} points, the variogram and the error map are rough guesses.")
        if job.wants("TREND", "CURVATURE", "ERROR", "CURVATURE_ERROR", "REPORT"):
            outputs.write(fit.surface(grid, job.progress(45, 50)), None, job.progress(50, 88))
        if job.wants("RESIDUAL"):
            write_residuals(job, given, fit.left_out, fit.standardised, job.progress(88, 92))
        if job.wants("REPORT"):
            outputs.panels.insert(1, residual_map(job, given, fit.left_out))
            describe(job.report, fit, job.source.unit, job.progress(92, 94))
        errors = outputs.previews.get("ERROR")
        if errors and np.median(errors.values) > 1.5 * fit.goodness.rmse:
            job.warn(
                "Most cells lie farther from the points than the points do from one another, "
                "so the leave-one-out RMSE flatters the map. "
                f"Go by the standard error, whose median is {np.median(errors.values):.3g} {job.source.unit}."
            )
        outputs.conclude(
            "Leaving out each point in turn, kriging", fit.goodness, "In gaps between points the error is larger."
        )
