"""What the polynomial, Fourier and point trends share: parameters, the fit's options and its outputs."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from ...core.errors import TerrainError
from ..io.model_file import declare_model_output, write_model
from ..io.polygon_input import masked
from ..io.raster_input import read_dem, read_on_grid
from ..io.vector_output import Table
from . import parameters as declare
from .job import Job
from .surface_outputs import SurfaceOutputs, declare_layers, declare_variables

if TYPE_CHECKING:
    from ...core.dem import Dem
    from ...core.grid import Grid
    from ...core.trend.bases import Basis, Fourier
    from ...core.trend.fit import TrendFit


def declare_degree() -> Any:
    return declare.integer("DEGREE", "Degree", "0 is the mean, 1 a plane, 2 a dome or saddle; up to 20.", 2, 0, 20)


def declare_harmonics() -> list[Any]:
    help = "The shortest wave fits this many times into the map's {}. At most half the number of cells."
    return [
        declare.integer("HARMONICS_X", "Harmonics in x", help.format("width"), 3, 0, 4096),
        declare.integer("HARMONICS_Y", "Harmonics in y", help.format("height"), 3, 0, 4096),
    ]


def declare_fourier_edges() -> list[Any]:
    return declare.advanced(
        declare.flag("LEVEL", "Fit a plane too (Fourier)", "Waves alone follow a regional slope badly.", True),
        declare.number(
            "BUFFER",
            "Edge buffer (%, Fourier)",
            "Makes the longest wave this much longer than the map, so that opposite edges need not meet.",
            10,
            0,
            100,
        ),
    )


def declare_mask() -> Any:
    return declare.polygons(
        "MASK",
        "Fit only inside",
        "Polygons, such as stable ground. The trend and the residual still cover all the data.",
    )


def declare_options(points: bool = False) -> list[Any]:
    weights = "Inverse variances: zero or more, on any scale. Data with no weight are left out of the fit."
    for_rasters = [
        declare.raster("WEIGHTS", "Weights", weights, True),
        declare.flag("FILL", "Also evaluate in NoData", "Continues the trend into voids and past the data's outline."),
    ]
    return [
        declare.choice(
            "SELECTION",
            "Choose the order by",
            "With a search, the order given above is the upper limit. On a DEM, F tests and AIC nearly always run "
            "to that limit; cross-validation does not.",
            ["As given", "F tests", "Minimum AIC", "Spatial block cross-validation"],
        ),
        declare.flag(
            "ROBUST",
            "Robust fit",
            "Keeps a large anomaly, such as a volcano or a pit, from dragging the trend.",
        ),
        declare_mask(),
        *declare_variables(),
        *declare.advanced(
            *([declare.field("WEIGHT_FIELD", "Weight field", weights)] if points else for_rasters),
            declare.choice(
                "ERROR_MODEL",
                "Errors assume",
                "Neighbouring terrain residuals are alike, so textbook errors are far too small. The report shows "
                "both.",
                ["Correlated residuals", "Independent residuals (textbook)"],
            ),
            declare.number(
                "CONFIDENCE",
                "Confidence (%)",
                "Of the lower and upper surfaces. A fraction such as 0.95 works too.",
                95,
                0.5,
                99.9999,
            ),
            declare.flag(
                "SIMULTANEOUS",
                "Simultaneous confidence",
                "Holds for the whole map at once (Scheffé), not place by place.",
            ),
        ),
        *declare_layers(points),
        declare.raster_output("LOWER", "Lower confidence surface", "In height units.", False),
        declare.raster_output("UPPER", "Upper confidence surface", "In height units.", False),
        declare_orders(False),
        declare_model_output(),
        declare.number_output("AIC", "AIC"),
        declare.number_output("P_VALUE", "p-value of the trend"),
    ]


def declare_orders(ticked: bool) -> Any:
    return declare.vector_output(
        "ORDERS", "Orders", "A table of the goodness of fit, F tests and AIC of each order.", ticked=ticked
    )


def polynomial_results() -> list[Any]:
    return [
        declare.text_output("EQUATION", "Equation in x and y"),
        declare.number_output("CHOSEN_DEGREE", "Chosen degree"),
    ]


def fourier_results() -> list[Any]:
    return [declare.number_output(f"CHOSEN_HARMONICS_{axis.upper()}", f"Chosen harmonics in {axis}") for axis in "xy"]


def fourier_basis(job: Job) -> Fourier:
    from ...core.trend.bases import Fourier

    return Fourier(job.integer("HARMONICS_X"), job.integer("HARMONICS_Y"), job.flag("LEVEL"), job.number("BUFFER"))


class TrendOutputs(SurfaceOutputs):
    def __init__(self, job: Job) -> None:
        super().__init__(job)
        given = job.number("CONFIDENCE")
        if given == 1:
            raise TerrainError("CONFIDENCE is 1, which no finite band can reach. Give a percentage such as 95.")
        self.confidence = given if given < 1 else given / 100
        self.correlated = job.choice("ERROR_MODEL") == 0

    def fit(self, source: Any, basis: Basis, weights: Any, begin: float) -> TrendFit:
        from ...core.trend.fit import fit_trend
        from ...core.trend.selection import SELECTIONS

        job = self.job
        selection = SELECTIONS[job.choice("SELECTION")]
        return fit_trend(
            source,
            basis,
            selection=selection,
            weights=weights,
            robust=job.flag("ROBUST"),
            progress=job.progress(begin, 60),
        )

    def of_dem(self, basis: Basis) -> TrendFit:
        """The whole of a raster trend algorithm."""
        job, dem = self.job, read_dem(self.job)
        fit = self.fit(masked(job, dem, job.progress(0, 5)), basis, read_on_grid(job, "WEIGHTS", dem.grid), 5)
        if job.flag("FILL"):
            job.say("The trend is continued into NoData. Far from data it is an extrapolation: see its standard error.")
        self.write_trend(fit, dem.grid, dem, dem.z_metres)
        return fit

    def write_trend(self, fit: TrendFit, grid: Grid, dem: Dem | None, z_metres: float) -> None:
        from ...core.trend.bases import Polynomial
        from ..reports import trend as report

        job, basis = self.job, fit.basis
        job.say(*fit.notes)
        job.warn(*fit.warnings)
        if self.correlated and fit.doubt:
            job.warn(fit.doubt)
        elif fit.correlation_length and not self.correlated:
            job.warn(
                "The residuals are correlated, so the textbook errors and p-value that ERROR_MODEL asks for are too "
                "small."
            )
        fill = dem is not None and job.flag("FILL")
        surface = fit.surface(grid, correlated=self.correlated, within=None if fill else dem)
        width = fit.band_width(self.confidence, job.flag("SIMULTANEOUS"), self.correlated)
        self.write(surface, dem, job.progress(60, 88), measure=False, band_width=width, fill=fill)
        if job.wants("ORDERS"):
            job.outputs.table(
                "ORDERS",
                Table(report.order_columns(fit.orders, self.confidence, basis)),
                job.progress(88, 88),
            )
        write_model(job, fit.series, z_metres, fit.survey.domain)

        results: dict[str, Any] = {
            "R_SQUARED": fit.r_squared,
            "RMSE": fit.goodness.rmse,
            "AIC": fit.order.aic,
        }
        results["P_VALUE"] = fit.inference(self.correlated).p_value
        if isinstance(basis, Polynomial):
            results.update(EQUATION=fit.equation(), CHOSEN_DEGREE=basis.degree)
        else:
            results.update(CHOSEN_HARMONICS_X=basis.harmonics_x, CHOSEN_HARMONICS_Y=basis.harmonics_y)
        job.conclude(report.finding(fit, self.correlated, job.source.unit), **results)

    def describe(self, fit: TrendFit, residuals: Any) -> None:
        """The report's tables and plots. `residuals` are some of them, for the histogram."""
        from ..reports import trend as report

        report.describe(
            self.job.report, fit, residuals, self.confidence, self.job.source.unit, self.job.progress(90, 94)
        )
