"""Each cell's characteristic scale, and its form at that scale."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Callable

import numpy as np

from ..data.dem import NO_VALID_CELLS, Dem
from ..errors import TerrainError
from ..local.moving_window import MovingWindow
from ..local.window import MAX_WINDOW
from ..numerics.arrays import Array
from ..numerics.distributions import normal_width
from ..numerics.strips import Progress, in_threads, silent, span
from ..surface.base import Surface
from ..surface.layers import Sink, array_sink, curvatures_of_strip
from ..surface.noise import estimate_noise

FORMS = ("None beyond error", "Peak", "Ridge", "Saddle", "Valley", "Pit")
#: By the signs of the greatest and the least principal curvature, each plus 1.
_FORM_OF = np.array([[5, 0, 0], [4, 0, 0], [3, 2, 1]])
_MINIMAL, _MAXIMAL = 6, 7
#: A Gaussian window this many times as wide as a hill answers to it most strongly, if the hill is 4σ wide.
WINDOW_PER_SCALE = 1.5
_RUNG = math.sqrt(2)
#: A principal curvature counts as zero below this share of the other, as in Koenderink's classes of shape.
_NEGLIGIBLE = 0.2
_LAYERS = ("CLASS_MAP", "SCALE_MAP", "CURVATURE", "SCORE")


@dataclass(frozen=True, eq=False)
class Landforms:
    #: In metres.
    scales: list[float]
    #: (forms, scales): the number of cells.
    counts: Array
    #: The rasters by name, unless they went to sinks.
    layers: dict[str, Array] = field(repr=False)


def ladder(dem: Dem, min_scale: float | None, max_scale: float | None) -> list[float]:
    sizes = dem.grid.centre_steps.cell_size
    sides = [float(min(cells, MAX_WINDOW + 1) * size) for cells, size in zip(dem.grid.shape[::-1], sizes)]
    least, most = 2 * float(max(sizes)), min(side - size for side, size in zip(sides, sizes)) / WINDOW_PER_SCALE
    shorter = min(cells * size for cells, size in zip(dem.grid.shape[::-1], sizes))
    low = min_scale or min(1.5 * least, max_scale or math.inf)
    high = max_scale or max(min(shorter / 4, most), low)
    if low > high:
        raise TerrainError(f"MIN_SCALE ({low:g} m) is above MAX_SCALE ({high:g} m). Swap them, or leave one empty.")
    if most < least:
        raise TerrainError("The raster has too few cells for landforms. Use one at least 5 cells wide.")
    if low < least or high > most:
        raise TerrainError(f"On this raster MIN_SCALE and MAX_SCALE can run from {least:.3g} to {most:.4g} m.")
    return np.geomspace(low, high, math.ceil(math.log(high / low, _RUNG) - 0.01) + 1).tolist()


def window_at(dem: Dem, scale: float, sigma: float = math.nan, correlation_length: float = 0.0) -> MovingWindow:
    return MovingWindow(
        dem,
        scale=WINDOW_PER_SCALE * scale,
        weighting="gaussian",
        sigma=sigma,
        correlation_length=correlation_length,
        exact_up_to=40,
    )


def map_landforms(
    dem: Dem,
    *,
    min_scale: float | None = None,
    max_scale: float | None = None,
    sigma: float | None = None,
    correlation_length: float = 0.0,
    confidence: float = 0.95,
    surface_at: Callable[[float, Progress], Surface] | None = None,
    sinks: Mapping[str, Sink] | None = None,
    progress: Progress = silent,
) -> Landforms:
    """Try scales from `min_scale` to `max_scale`, in metres, and name each cell's form where it passes `confidence`.

    A scale is a landform's width. The strongest is that of the greatest curvedness times the scale squared, among
    those that stand out from their errors. `sigma` and `correlation_length` are the DEM's noise, which is estimated if
    left out; or `surface_at` gives the surface, with its errors, at each scale. `sinks` take CLASS_MAP (places in
    `FORMS`), SCALE_MAP, CURVATURE and SCORE; without them the rasters are returned.

    >>> y, x = np.indices((81, 81)) - 40
    >>> found = map_landforms(Dem.from_array(np.exp(-(x * x + y * y) / 18)), sigma=0.001)
    >>> FORMS[int(found.layers["CLASS_MAP"][40, 40])], round(float(found.layers["SCALE_MAP"][40, 40]))
    ('Peak', 11)
    """
    scales = ladder(dem, min_scale, max_scale)
    if surface_at is None:
        noise = estimate_noise(dem, span(progress, 0, 0.05)) if sigma is None else sigma
        surfaces: list[Surface] = [window_at(dem, scale, noise, correlation_length) for scale in scales]
    else:
        surfaces = [
            surface_at(scale, span(progress, 0.3 * k / len(scales), 0.3 * (k + 1) / len(scales)))
            for k, scale in enumerate(scales)
        ]
    arrays = {} if sinks is not None else {name: np.empty((1, *dem.grid.shape), np.float32) for name in _LAYERS}
    targets = {name: array_sink(array) for name, array in arrays.items()} | dict(sinks or {})
    # The size of the bending is that of three noisy parts, and it gets a chance at every scale.
    chance = (1 - confidence) / len(scales) / 3
    limits = [
        surface.critical_ratio(_MAXIMAL, 0.99) / normal_width(0.99) * normal_width(1 - chance) for surface in surfaces
    ]

    def work(strip: tuple[int, int]) -> Array:
        layers, rungs = _strongest(surfaces, scales, limits, *strip)
        for name, sink in targets.items():
            sink(strip[0], [layers[_LAYERS.index(name)]])
        known = layers[0] == layers[0]
        return np.bincount(
            (layers[0][known] * len(scales) + rungs[known]).astype(int), minlength=len(FORMS) * len(scales)
        )

    multiple = math.lcm(*(surface.row_multiple for surface in surfaces))
    counts = sum(in_threads(work, dem.strips(32, multiple), span(progress, 0.3 if surface_at else 0.05, 1)))
    if not np.any(counts):
        raise TerrainError(f"{NO_VALID_CELLS} Or there are too few side by side to fit a surface.")
    return Landforms(scales, np.reshape(counts, (len(FORMS), -1)), {name: array[0] for name, array in arrays.items()})


def _strongest(
    surfaces: Sequence[Surface], scales: Sequence[float], limits: Sequence[float], start: int, stop: int
) -> tuple[Array, Array]:
    shape = stop - start, surfaces[0].grid.cols
    layers, rungs, best = (
        np.full((len(_LAYERS), *shape), np.nan, np.float32),
        np.zeros(shape, int),
        np.full(shape, -1.0),
    )
    for rung, (surface, scale, limit) in enumerate(zip(surfaces, scales, limits)):
        (least, greatest), errors = curvatures_of_strip(surface, start, stop, [_MINIMAL, _MAXIMAL], errors=True)
        forms, score = _forms(np.array([greatest, least]), np.array(errors[::-1]), limit)
        strength = np.hypot(least, greatest) * scale**2
        named = layers[0] > 0
        wins = ((forms > 0) & ~named) | ((strength > best) & ((forms > 0) == named))
        for layer, values in zip(layers, (forms, scale, (least + greatest) / 2, score)):
            np.copyto(layer, values, where=wins, casting="unsafe")
        best[wins], rungs[wins] = strength[wins], rung
    return layers, rungs


def _forms(curvatures: Array, errors: Array, limit: float) -> tuple[Array, Array]:
    """From the greatest and the least principal curvature: the form, and how many errors the larger stands out by."""
    sizes = np.abs(curvatures)
    larger = sizes.max(axis=0)
    # Where the two are exactly equal neither has an error of its own, and with no noise all errors are zero.
    usual = np.fmax.reduce(np.fmin.reduce(errors, axis=2), axis=None)
    scores = sizes / np.fmax(np.where(errors == errors, errors, usual), 1e-6 * larger + 1e-30)
    passes = (scores > limit) & (sizes > _NEGLIGIBLE * larger)
    # A cell that is bent about alike both ways is no ridge or valley, though only one of the two may pass.
    passes |= passes.any(axis=0) & (sizes > 0.6 * larger)
    signs = 1 + passes * np.where(curvatures > 0, 1, -1)
    return _FORM_OF[signs[0], signs[1]], scores.max(axis=0)
