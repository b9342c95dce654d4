"""Florinsky and Pankratov's Chebyshev expansion of a whole DEM, with Fejér summation.

Each axis has one small operator from cells to coefficients, so the fit is Ay · Z · Axᵀ.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..data.dem import Dem
from ..data.grid import Grid
from ..errors import TerrainError
from ..numerics.arrays import Array
from ..numerics.strips import Progress, for_each, in_threads, interruptible, silent, span
from .axes import ChebyshevAxis, Frame
from .covariance import SeparableErrors
from .double_series import Series, SeriesSurface
from .plane import fit_plane
from .smooth_fill import LevelledDem

MAX_COEFFICIENTS = 3000
SUMMATIONS = ("fejer", "lanczos", "none")
# Past this the automatic count costs much time for detail that a moving window gives better.
_MOST_AUTOMATIC = 720
_MAX_OPERATOR_SIZE = 200_000_000


class _Side(NamedTuple):
    cells: int
    #: Reflected cells added at each end.
    buffer: int
    #: The number of coefficients.
    size: int

    @property
    def length(self) -> int:
        """Cell steps from one end of the expansion to the other."""
        return self.cells + 2 * self.buffer - 1


@dataclass(frozen=True, eq=False)
class ChebyshevFit:
    series: Series
    dem: Dem
    #: The wavelength in metres that keeps half its amplitude in the middle of the map.
    half_wavelength: float
    has_voids: bool
    _errors: SeparableErrors | None

    @property
    def counts(self) -> tuple[int, int]:
        """The number of coefficients along x and along y."""
        return self.series.x_axis.size, self.series.y_axis.size

    def surface(self, grid: Grid | None = None) -> SeriesSurface:
        """The surface on the DEM's grid, or on another that lies square to it."""
        return SeriesSurface(self.series, grid or self.dem.grid, self.dem.z_metres, self.dem.dtype, self._errors)


def fit_chebyshev(
    dem: Dem,
    coefficients: int = 0,
    *,
    summation: str = "fejer",
    level: bool = True,
    buffer: float = 10.0,
    sigma: float | None = None,
    progress: Progress = silent,
) -> ChebyshevFit:
    """Expand a DEM in `coefficients` Chebyshev polynomials along its longer side (0 for automatic).

    `level` takes a plane out first and puts it back, since summation would flatten it. `buffer` is the
    percentage of odd reflection added at each edge. With `sigma`, the DEM's noise, the surface has errors.

    >>> plane = Dem.from_array(np.add.outer(np.arange(20.0), np.arange(30.0)), cell_size=10)
    >>> round(float(fit_chebyshev(plane, 8).series.at(5, 195)), 9) + 0
    0.0
    """
    if summation not in SUMMATIONS or not 0 <= buffer <= 100:
        raise TerrainError(f"The summation must be one of {SUMMATIONS}, and the buffer from 0 to 100 percent.")
    across, down = _sides(dem.grid, coefficients, buffer)
    plane = fit_plane(dem, span(progress, 0, 0.1))
    levelled = LevelledDem(dem, plane, span(progress, 0.1, 0.25))
    nodes = max(8 * (max(across.length, down.length) + 1), across.size, down.size)
    sides = list(dict.fromkeys([across, down]))
    operators = list(in_threads(lambda side: _operator(side, nodes, summation), sides, span(progress, 0.25, 0.35)))

    by_row = np.empty((down.cells, across.size))

    def expand(strip: tuple[int, int]) -> None:
        np.matmul(levelled.read(*strip), operators[0].T, out=by_row[slice(*strip)])

    for_each(expand, levelled.strips, span(progress, 0.35, 0.85))
    # v runs north, against the rows.
    matrix = interruptible(lambda: operators[-1] @ np.ascontiguousarray(by_row[::-1]), span(progress, 0.85, 0.9))
    tilt = np.array([plane.per_col * across.length, -plane.per_row * down.length]) / 2
    if np.abs(matrix).max() <= 1e-12 * (abs(plane.mean) + np.abs(tilt).sum()):
        matrix[:] = 0  # The DEM is a plane, and the rest is rounding.
    if not level:
        tilt *= [_weights(side.size, summation)[1] for side in (across, down)]
    matrix[0, 0] += plane.mean
    matrix[0, 1] += tilt[0]
    matrix[1, 0] += tilt[1]

    frame = Frame.over(dem.grid, *((-side.buffer, side.cells - 1 + side.buffer) for side in (across, down)))
    errors = None
    if sigma is not None:
        factors = list(
            in_threads(lambda pair: _noise_factor(*pair), list(zip(operators, sides)), span(progress, 0.9, 1))
        )
        errors = _errors(factors[-1], factors[0], level, sigma)
    wavelengths = (
        _half_wavelength(side, summation) * size for side, size in zip((across, down), dem.grid.centre_steps.cell_size)
    )
    series = Series(frame, ChebyshevAxis(across.size), ChebyshevAxis(down.size), matrix)
    return ChebyshevFit(series, dem, float(max(wavelengths)), levelled.has_voids, errors)


def _sides(grid: Grid, coefficients: int, buffer: float) -> tuple[_Side, _Side]:
    if coefficients and not 2 <= coefficients <= MAX_COEFFICIENTS:
        raise TerrainError(f"COEFFICIENTS is {coefficients}. Give 2 to {MAX_COEFFICIENTS:,}, or 0 for automatic.")
    cells = np.array([grid.cols, grid.rows])
    lengths = cells * grid.centre_steps.cell_size
    longer = coefficients or int(np.clip(cells[lengths.argmax()] // 2, 2, _MOST_AUTOMATIC))
    counts = np.maximum(np.round(longer * lengths / lengths.max()).astype(int), 2)
    if cells.max() * longer > _MAX_OPERATOR_SIZE:
        raise TerrainError(
            f"{longer:,} coefficients on {cells.max():,} cells need too much memory. "
            f"Set COEFFICIENTS to {_MAX_OPERATOR_SIZE // cells.max():,} or fewer."
        )
    across, down = (
        _Side(int(n), min(round(n * buffer / 100), int(n) - 1), int(count)) for n, count in zip(cells, counts)
    )
    return across, down


def _weights(count: int, summation: str, index: Any = None) -> Array:
    fraction = (np.arange(count) if index is None else index) / count
    return {"fejer": 1 - fraction, "lanczos": np.sinc(fraction), "none": np.ones_like(fraction)}[summation]


def _operator(side: _Side, nodes: int, summation: str) -> Array:
    """(coefficients, cells): reflect, interpolate linearly to the nodes, project, and weight."""
    turn = np.exp(1j * math.pi * (np.arange(nodes, 0, -1) - 0.5) / nodes)
    place = (turn.real + 1) / 2 * side.length
    left = np.minimum(place.astype(int), side.length - 1)
    share = place - left
    intervals, firsts = np.unique(left, return_index=True)
    operator = np.zeros((side.size, side.cells))
    wave, pad, extended = np.ones(nodes, complex), side.buffer, np.empty(side.length + 1)
    for row in operator:
        to_right = np.add.reduceat(wave.real * share, firsts)
        extended[:] = 0
        extended[intervals] = np.add.reduceat(wave.real, firsts) - to_right
        extended[intervals + 1] += to_right
        row[:] = extended[pad : pad + side.cells]
        # A reflected cell is twice the edge cell less its mirror image.
        for inside, outside in ((row, extended[:pad]), (row[::-1], extended[::-1][:pad])):
            inside[0] += 2 * outside.sum()
            inside[1 : pad + 1] -= outside[::-1]
        wave *= turn
    operator *= (2 / nodes * _weights(side.size, summation))[:, None]
    operator[0] /= 2
    return operator


def _noise_factor(operator: Array, side: _Side) -> Array:
    """What each independent unit of noise along an axis does to the coefficients.

    The columns are the noise's mean, its tilt, all the rest, and last its tilt as levelling restores it.
    """
    tilt = np.arange(side.cells) - (side.cells - 1) / 2
    norm = np.linalg.norm(tilt)
    plane = np.column_stack([np.full(side.cells, side.cells**-0.5), tilt / norm])
    of_plane = operator @ plane
    if side.size < side.cells:
        rest = operator @ operator.T - of_plane @ of_plane.T
        rest[np.diag_indices_from(rest)] += 1e-13 * rest.diagonal().max()
        rest = np.linalg.cholesky(rest)
    else:
        rest = operator - of_plane @ plane.T
    restored = np.zeros(side.size)
    restored[1] = side.length / 2 / norm
    return np.column_stack([of_plane, rest, restored])


def _errors(y_factor: Array, x_factor: Array, level: bool, sigma: float) -> SeparableErrors:
    y_weights, x_weights = np.zeros((y_factor.shape[1], 3)), np.zeros((x_factor.shape[1], 3))
    y_weights[:-1, 0] = x_weights[:-1, 0] = 1
    if level:
        # The two tilts of the noise skip the summation and come back whole.
        y_weights[0, 1] = x_weights[0, 2] = 1
        x_weights[[1, -1], 1] = y_weights[[1, -1], 2] = -1, 1
    return SeparableErrors(y_factor, x_factor, y_weights * sigma**2, x_weights)


def _half_wavelength(side: _Side, summation: str) -> float:
    """In cells. Polynomial i has a wavelength of π · length / i in the middle; interpolation damps it too."""
    index = np.linspace(0, side.size, 2001)[1:]
    wavelength = math.pi * side.length / index
    kept = _weights(side.size, summation, index) * np.sinc(1 / wavelength) ** 2
    return float(wavelength[kept >= 0.5].min())
