"""Double Fourier trend of a DEM."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from .framework import shared_parameters as shared
from .framework import trend_parameters as trend
from .framework.base import TerrainAlgorithm

if TYPE_CHECKING:
    from .framework.job import Job


class FourierTrend(TerrainAlgorithm):
    ID = "fouriertrend"
    TITLE = "Fourier trend"
    METHOD = "Fourier"
    GROUP = "trend"
    PAGE = "trends"
    LOADS = ("RESIDUAL", "TREND")
    TAGS = "detrend,trend surface,regional,residual,harmonic,double Fourier series,low-pass,AIC,local relief,LRM"
    HELP = (
        "Fits a sum of waves to a DEM by least squares, with separate harmonics in x and y. The trend keeps relief "
        "longer than the shortest wave, and the residual holds the rest.",
        "Use it to split relief at a chosen wavelength, or where ridges and valleys repeat. For a simple tilt or "
        "dome use Polynomial trend; to find which waves are there use Spectrum and correlogram.",
    )

    def declare(self) -> list[Any]:
        return [
            *shared.dem_input(),
            shared.scale("The shortest wave that the trend keeps. It wins over the harmonics."),
            *trend.harmonics(),
            *trend.fourier_edges(),
            *trend.options(),
            *trend.fourier_results(),
        ]

    def execute(self, job: Job) -> None:
        from .outputs.trend import TrendOutputs, fourier_basis

        outputs = TrendOutputs(job)
        fit = outputs.of_dem(fourier_basis(job))
        if job.wants("REPORT"):
            from .reports.correlograms import compare_correlograms
            from .styles.ramps import CORRELATION

            compare_correlograms(job.report, outputs.previews["TREND"], outputs.previews["RESIDUAL"], CORRELATION)
            outputs.describe(fit, outputs.previews["RESIDUAL"].values)
