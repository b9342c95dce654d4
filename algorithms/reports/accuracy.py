"""The parts of a report that show how two DEMs were aligned, and how well the measured errors hold."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from ...core.alignment.pair import AlignedPair
from ...core.change.change import Change, Volume
from ...core.uncertainty.calibration import Coverage
from . import plots
from .page import Report, as_sure_as, plus_minus
from .preview import Band, Preview, Ramp

_MOST_ZONES = 200


def describe_coverage(report: Report, coverages: Mapping[str, Coverage]) -> None:
    report.heading("Coverage on ground held out")
    report.text(
        "The stable ground is cut into five strips, and each is judged by error bars calibrated on the other four. "
        "These are the shares of the real differences inside the 95% bars, overall and by thirds of slope. "
        "Errors that both surveys share cannot be seen."
    )
    report.table(
        ["Coverage (%)", "Overall", "Flattest third", "Middle third", "Steepest third", "The thirds meet at"],
        (
            [
                name,
                *(f"{100 * share:.1f}" for share in (each.overall, *each.by_slope)),
                "{:.1f}° and {:.1f}°".format(*each.slopes),
            ]
            for name, each in coverages.items()
        ),
    )


def describe_ground(report: Report, pair: AlignedPair, departures: Preview, diverging: Ramp, unit: str) -> None:
    report.heading("Stable ground and alignment")
    grid, differences = pair.stable_differences()
    band = Band("Difference on stable ground", unit, diverging)

    def stable_map(axes: Any) -> None:
        plots.draw_raster(axes, grid, differences, band)
        west, south, east, north = pair.dem.grid.bounds
        axes.set(xlim=(west, east), ylim=(south, north))

    report.figure(
        [stable_map, plots.raster_map(departures)],
        "Patches or a pattern that follows the slopes, on the left, mean real change or a poor alignment.",
    )
    report.table(
        ["", "Value", "Standard error"],
        [
            ("Reference moved east (m)", pair.shift[0], pair.shift_error[0]),
            ("Reference moved north (m)", pair.shift[1], pair.shift_error[1]),
            (f"Reference moved up ({unit})", pair.shift[2], None),
            ("Cells of stable ground", pair.stable_cells, None),
            (f"Standard deviation of the difference there ({unit})", pair.noise.sigma, None),
            ("Its correlation length (m)", pair.noise.length, None),
        ],
    )


def _volume_row(volume: Volume) -> list[str]:
    if not volume.area:
        return ["0", "", "", "", ""]
    return [
        f"{volume.area:,.0f}" if volume.area >= 1000 else f"{volume.area:.4g}",
        plus_minus(volume.mean, volume.mean_error),
        plus_minus(volume.net, volume.net_error),
        *(as_sure_as(each, volume.net_error) for each in (volume.gain, volume.loss)),
    ]


def describe_change(report: Report, change: Change, pair: AlignedPair, unit: str) -> None:
    report.heading("Mean change and volumes")
    listed = change.zones[:_MOST_ZONES] if len(change.zones) > 1 else []
    volumes = [(str(number), volume) for number, volume in enumerate(listed, 1)]
    volumes.append(("All zones" if change.zones else "The whole overlap", change.total))
    headers = ["Zone", "Area (m²)", f"Mean ({unit})", "Net (m³)", "Gain (m³)", "Loss (m³)"]
    report.table(headers, ([name, *_volume_row(each)] for name, each in volumes), len(volumes) - 1)
    report.text(
        "± is one standard error, and allows for correlation, for the bias and for the shift. The net volume sums "
        "every cell. Gain and loss sum only the significant ones, so they need not add up to it."
    )
    correlation = change.errors.correlation

    def variogram(axes: Any) -> None:
        lags, values, _ = change.errors.semivariogram
        smooth = np.geomspace(lags.min(), lags.max(), 200)
        axes.semilogx(lags, values, "o", color=plots.BLUE, markersize=4, label="measured")
        axes.semilogx(smooth, correlation.semivariance(smooth), color=plots.ORANGE, label="model")
        axes.set_ylim(bottom=0)
        plots.label(axes, "Semivariogram of the errors", "Lag (m)", "In squared standard errors")

    report.heading("The errors on stable ground")
    panels = [plots.histogram(pair.stable_sample(), "Differences", unit)]
    if len(change.errors.semivariogram.lags):
        panels.append(variogram)
    report.figure(panels, "The longer the variogram goes on rising, the less a mean over many cells gains.")
