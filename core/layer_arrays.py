"""A surface's layers as arrays."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .data.dem import Dem
from .data.grid import Grid
from .data.limits import MAX_CELLS_IN_MEMORY, check_cells
from .errors import TerrainError
from .numerics.arrays import Array
from .numerics.confidence import as_fraction
from .numerics.strips import Progress, silent, span
from .numerics.summary import summary
from .surface.base import Surface
from .surface.goodness import Goodness
from .surface.layers import BY_VARIABLE, Recipe, array_sink, render
from .surface.variables import VARIABLES, variable_numbers
from .uncertainty.dem_errors import DemErrors
from .uncertainty.sources import default_errors


@dataclass(frozen=True, eq=False)
class Layers:
    """A surface's layers, None where not asked for. The curvatures have one band for each variable.

    `layers["slope"]`, `layers["slope_error"]` and `layers["slope_significant"]` give single bands.
    """

    grid: Grid
    goodness: Goodness
    trend: Any = None
    residual: Any = None
    curvature: Any = None
    error: Any = None
    curvature_error: Any = None
    significant: Any = None
    #: The key of each band.
    variables: tuple[str, ...] = ()

    def by_name(self) -> dict[str, Array]:
        found = {
            name: getattr(self, name) for name in ("trend", "residual", "error") if getattr(self, name) is not None
        }
        for ending, bands in (
            ("", self.curvature),
            ("_error", self.curvature_error),
            ("_significant", self.significant),
        ):
            found.update((key + ending, band) for key, band in zip(self.variables, () if bands is None else bands))
        return found

    def __getitem__(self, name: str) -> Array:
        return self.by_name()[name]

    def __repr__(self) -> str:
        fit = {"rmse": self.goodness.rmse} if self.goodness.count else {}
        return summary(self, shape=self.grid.shape, layers=list(self.by_name()), **fit)


def surface_layers(
    surface: Surface,
    dem: Dem | None = None,
    *,
    variables: Sequence[int | str] | str = (),
    errors: bool | DemErrors = False,
    fill: bool = False,
    confidence: float | None = None,
    progress: Progress = silent,
) -> Layers:
    """A surface's layers as arrays.

    Args:
        surface: A `MovingWindow`, a `PatchSurface`, or any fit's `surface()`.
        dem: The heights, for the residual and the goodness of fit. Its NoData is masked.
        variables: Keys or places in `VARIABLES`, such as "slope" or "mean". Slope and aspect are in degrees, and
            curvatures in 1/m, convex positive.
        errors: True to give standard errors too, or the result of `dem_errors` to give them from that. Without it or a
            `sigma`, those of a moving window, a Chebyshev surface and patches are typical for such a DEM, not measured.
        fill: Whether to keep the surface where `dem` is NoData.
        confidence: A fraction such as 0.95, to give each variable where it differs from zero, and else NaN.
        progress: Called with the fraction done. It cancels by raising.

    Returns:
        The trend, and whatever else was asked for.

    >>> from analytic_terrain.core import MovingWindow
    >>> dome = Dem.from_array(-0.005 * np.hypot(*np.mgrid[-4:5, -4:5]) ** 2)
    >>> layers = surface_layers(MovingWindow(dome, sigma=0.001), dome, variables=["mean"], errors=True)
    >>> round(float(layers["mean"][4, 4]), 3), round(float(layers["mean_error"][4, 4]), 3)
    (0.01, 0.001)
    """
    check_cells(*surface.grid.shape, "Use a coarser grid.", MAX_CELLS_IN_MEMORY)
    numbers = variable_numbers(variables)
    confidence = as_fraction(confidence) if confidence else None
    if isinstance(errors, DemErrors):
        surface = errors.applied_to(surface, span(progress, 0, 0))
    elif (errors or confidence) and not surface.has_errors:
        surface = _with_default_errors(surface, span(progress, 0, 0))
    errors = bool(errors)
    bands = {
        "TREND": 1,
        "RESIDUAL": int(dem is not None and dem.grid == surface.grid),
        "CURVATURE": len(numbers),
        "ERROR": int(errors),
        "CURVATURE_ERROR": len(numbers) * errors,
        "SIGNIFICANT": len(numbers) if confidence else 0,
    }
    arrays = {name: np.empty((n, *surface.grid.shape), surface.dtype) for name, n in bands.items() if n}
    sinks = {name: array_sink(array) for name, array in arrays.items()}
    goodness = render(surface, sinks, Recipe(numbers, fill=fill, confidence=confidence or 0.95), dem, progress=progress)
    layers = {name.lower(): array if name in BY_VARIABLE else array[0] for name, array in arrays.items()}
    return Layers(surface.grid, goodness, **layers, variables=tuple(VARIABLES[number].key for number in numbers))


def warn_of_default(errors: DemErrors) -> None:
    """Say what errors are that the caller did not choose."""
    for message in (f"No `sigma` or other source was given, so the errors are {errors.description}.", *errors.warnings):
        warnings.warn(message, stacklevel=4)


def _with_default_errors(surface: Surface, progress: Progress) -> Surface:
    fit = surface.linear_fit
    if fit is None:
        raise TerrainError(
            "This surface has no errors, as a saved one keeps none. Leave out `errors` and `confidence`."
        )
    errors = default_errors(fit.dem, None, fit.correlation_length, progress)
    warn_of_default(errors)
    return errors.applied_to(surface, progress)
