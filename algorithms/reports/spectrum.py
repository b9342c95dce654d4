"""What the spectrum's report says, and the correlograms in the Fourier trend's."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ...core.data.grid import Grid
from ...core.numerics.arrays import Array
from ...core.spectral.spectrum import Spectrum, correlogram
from . import plots
from .page import Report, metres
from .preview import Band, Preview, Ramp


def lag_grid(grid: Grid, values: Array) -> Grid:
    """For a correlogram of this grid: x and y are lags in ground metres."""
    steps, (rows, cols) = grid.centre_steps, values.shape
    west, north = steps.offset(-cols / 2, -rows / 2)
    return Grid(rows, cols, (west, *steps[:2], north, *steps[2:]))


def finding(spectrum: Spectrum, unit: str) -> str:
    sentences = ["No wave stands out from the background."]
    if spectrum.waves:
        wave, others = spectrum.waves[0], len(spectrum.waves) - 1
        sentences = [
            f"A wave of {metres(wave.wavelength)} stands out, towards {wave.azimuth:.0f}° (crests run "
            f"{(wave.azimuth + 90) % 180:.0f}°), with an amplitude of {wave.amplitude:.2g} {unit}."
        ]
        sentences += (
            [f"So do {', '.join(f'{metres(w.wavelength)} at {w.azimuth:.0f}°' for w in spectrum.waves[1:])}."]
            if others
            else []
        )
    sentences += [
        f"There are stripes along the {axis} with no one spacing, {factor:.0f} times the background."
        for axis, factor in spectrum.stripes.items()
    ]
    if not math.isnan(spectrum.slope):
        sentences.append(f"The ring-mean spectrum has a slope of {spectrum.slope:.2f}.")
    return " ".join(sentences)


def _labelled(panel: plots.Panel, title: str, x: str, y: str) -> plots.Panel:
    def draw(axes: Any) -> None:
        panel(axes)
        plots.label(axes, title, x, y)

    return draw


def describe(report: Report, spectrum: Spectrum, maps: Sequence[Preview], unit: str) -> None:
    rings = spectrum.rings

    def radial(axes: Any) -> None:
        axes.loglog(rings.wavelengths, rings.densities, color=plots.BLUE)
        if not math.isnan(spectrum.slope):
            axes.axvspan(*spectrum.slope_range, color="#eef4f1", label=f"slope {spectrum.slope:.2f}", zorder=0)
        for index, wave in enumerate(spectrum.waves):
            axes.axvline(wave.wavelength, color=plots.ORANGE, linewidth=0.8, label=None if index else "stands out")
        axes.invert_xaxis()
        plots.label(axes, "Radial spectrum (ring means)", "Wavelength (m)", f"Density ({unit}² m²)")

    titles = (f"Amplitude S(m, n) ({unit})", "Harmonic m", "−n"), ("Correlogram", "Lag east (m)", "Lag north (m)")
    panels = [_labelled(plots.raster_map(preview), *title) for preview, title in zip(maps, titles)]
    report.figure(
        [radial, *panels],
        "Harmonic m fits m times into the map's width, and n into its height. Ring sums would have a slope greater "
        "by 1.",
    )
    if spectrum.waves:
        report.heading("Waves that stand out")
        report.table(
            ["Wavelength (m)", "Azimuth of the wave vector (°)", f"Amplitude ({unit})", "Power over the background"],
            spectrum.waves,
        )
    report.text(
        "A wave must fit into the map at least four times. The test is set so that ground with no wave is rarely "
        "said to have one."
    )


def compare_correlograms(report: Report, trend: Preview, residual: Preview, ramp: Ramp) -> None:
    """Shiba judges a model by whether it repeats the ground's correlogram."""
    ground, surface = (
        correlogram(values) for values in (trend.values + residual.values, trend.values + residual.values * 0)
    )
    if np.isnan(ground).any() or np.isnan(surface).any():
        return
    grid = lag_grid(trend.grid, ground)

    def panel(values: Array, title: str) -> plots.Panel:
        band = Band(title, "", ramp)
        return _labelled(
            lambda axes: plots.draw_raster(axes, grid, values, band), title, "Lag east (m)", "Lag north (m)"
        )

    report.heading("Correlograms")
    report.figure(
        [panel(ground, "The DEM"), panel(surface, "The Fourier surface")],
        f"A good model repeats the DEM's pattern. These differ by {np.abs(ground - surface).max():.3f} at most. "
        "A large DEM is sampled to about 640 cells a side for them.",
    )
