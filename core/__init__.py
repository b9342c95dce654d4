"""The mathematics of Analytic Terrain: arrays in, frozen results out, with numpy and scipy alone.

Each name is imported on first use, so that QGIS starts quickly, and starts without scipy.
"""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .chebyshev import fit_chebyshev
    from .dem import Dem
    from .errors import TerrainError
    from .fractal.kriging import krige
    from .fractal.spacing import advise_spacing, spacing_from_law
    from .fractal.variogram import measure_variogram
    from .fractal.voids import fill_voids
    from .grid import Grid
    from .ground import Geographic, Planar
    from .layers import surface_layers
    from .local.blunders import find_blunders
    from .local.moving_window import MovingWindow
    from .local.patches import PatchSurface
    from .model import SurfaceModel
    from .points import Points
    from .spectral.classes import classify_terrain
    from .spectral.spectrum import measure_spectrum
    from .spectral.units import Tiles
    from .trend.bases import Fourier, Polynomial
    from .trend.fit import fit_trend
    from .variables import VARIABLES

_HOMES = {
    "VARIABLES": "variables",
    "Dem": "dem",
    "Fourier": "trend.bases",
    "Geographic": "ground",
    "Grid": "grid",
    "MovingWindow": "local.moving_window",
    "PatchSurface": "local.patches",
    "Planar": "ground",
    "Points": "points",
    "Polynomial": "trend.bases",
    "SurfaceModel": "model",
    "TerrainError": "errors",
    "Tiles": "spectral.units",
    "advise_spacing": "fractal.spacing",
    "classify_terrain": "spectral.classes",
    "fill_voids": "fractal.voids",
    "find_blunders": "local.blunders",
    "fit_chebyshev": "chebyshev",
    "fit_trend": "trend.fit",
    "krige": "fractal.kriging",
    "measure_spectrum": "spectral.spectrum",
    "measure_variogram": "fractal.variogram",
    "spacing_from_law": "fractal.spacing",
    "surface_layers": "layers",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f".{_HOMES[name]}", __name__), name)
