"""The report of a DEM against check points."""

from __future__ import annotations

import math
from typing import Any

from ...core.change.check_points import Accuracy, Estimate, PointCheck
from . import plots
from .page import Report


def with_interval(estimate: Estimate) -> str:
    value, low, high = estimate
    if math.isnan(low):
        return f"{value:.3g}"
    return f"{value:.3g} ({low:.3g} or more)" if math.isnan(high) else f"{value:.3g} ({low:.3g} to {high:.3g})"


def _row(name: str, accuracy: Accuracy) -> list[Any]:
    return [name, accuracy.points, *map(with_interval, accuracy[1:])]


def describe(report: Report, check: PointCheck, residual_map: plots.Panel, confidence: float, unit: str) -> None:
    def against_slope(axes: Any) -> None:
        some = slice(None, None, len(check.slopes) // 20000 + 1)
        size = 5 if len(check.slopes) < 1000 else 1.5
        axes.plot(check.slopes[some], check.residuals[some], ".", color=plots.BLUE, markersize=size)
        axes.axhline(0, color=plots.GREY, linewidth=0.8)
        plots.label(axes, "Residuals by slope", "Slope of the DEM (degrees)", unit)

    panels = [residual_map, plots.histogram(check.residuals, "Residuals", unit), against_slope]
    report.figure(panels, "A residual is the DEM's height less the point's.", 3)
    report.heading("Accuracy, overall and by slope")
    rows = [_row(f"{low}° to {high}°", accuracy) for (low, high), accuracy in check.by_slope.items()]
    headers = ["Slope", "Points", *(f"{name} ({unit})" for name in ("Bias", "RMSE", "NMAD", "95th percentile"))]
    report.table(headers, [_row("All", check.overall), *rows], 0)
    report.text(
        f"In brackets are {100 * confidence:g}% intervals, which allow for neighbouring points erring alike. The NMAD "
        "is the standard deviation of the bulk of the residuals, whatever the outliers. The 95th percentile is that "
        "of their sizes; it has an upper limit only from about 100 points. All include the points' own errors."
    )
