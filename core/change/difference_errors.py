"""The errors of a difference of two DEMs: of each cell, and of a mean over any area."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..alignment.pair import AlignedPair, tile_differences
from ..alignment.tiles import LONGEST_LAG, Semivariogram, semivariogram, stacked
from ..data.region import moved
from ..numerics.arrays import Array
from ..numerics.distributions import normal_width, t_width
from ..numerics.filters import block_sums, box_means, interpolated
from ..numerics.strips import Progress, in_threads, interruptible, pieces, span
from ..uncertainty.calibration import LEVEL, Coverage, coverage_of, strips_of_ground
from ..uncertainty.correlation import ErrorCorrelation
from ..uncertainty.scale import ErrorScale
from ..uncertainty.terrain import SLOPE, CheckedRange, Terrain

#: In standard errors. A blunder or two must not set the correlation for the whole map.
_WILD = 8.0
#: In typical standard errors: the most that any ground can pull a robust fit.
_MOST_PULL = 2.0
_LEAST_FREEDOM = 4
_MOST_FITTED = 100_000
#: On flat ground the terrain's signs are made of the noise itself, and a difference over its own cell's standard
#: error would seem correlated. So for the correlation those errors are averaged over squares of this side.
_SMOOTHING = 9


@dataclass(frozen=True, eq=False)
class CellErrors:
    """A cell's standard error as the terrain round it predicts it."""

    checked: CheckedRange
    scale: ErrorScale
    #: The sizes of the real errors, over `scale`.
    ratios: Array

    @classmethod
    def fit(cls, signs: Array, sizes: Array, alike: float) -> CellErrors:
        checked = CheckedRange.of(signs)
        scale = ErrorScale.fit(checked.predictors(signs), sizes, alike)
        ratios = sizes / scale(checked.predictors(signs))
        factor = max(float(np.quantile(ratios, LEVEL)) / normal_width(LEVEL), 1e-3)
        scale.coefficients[0] += math.log(factor)
        return cls(checked, scale, ratios / factor)

    def __call__(self, signs: Array) -> Array:
        return self.scale(self.checked.predictors(signs))


class AreaSums(NamedTuple):
    """What the error of a mean over an area depends on. Each cell's weight is its share of the area."""

    #: Summed by square blocks of `block` cells from (top, left): the weights, and those times the cell's error.
    weights: Array
    errors: Array
    top: int
    left: int
    block: int
    #: Σ (weight · error)²
    squares: float


class DifferenceErrors:
    """The error of a cell is its scale times a stationary field. A mean's is that of its own cells, less that of
    the stable ground which fixed the bias, plus what the shift's error does on its slopes.
    """

    def __init__(self, pair: AlignedPair, progress: Progress) -> None:
        self._pair, self._view = pair, pair.overview
        self.terrain = Terrain([pair.dem, pair.reference], 3)
        scaled_tiles = self._fit_cells(span(progress, 0, 0.2))
        scaled, self._scales, stable, self.offset = self._survey(span(progress, 0.2, 0.7))
        self._stable_scale = np.average(self._scales, weights=stable)
        grid, block = pair.dem.grid, self._view.block
        cell = tuple(map(float, grid.centre_steps.cell_size[::-1]))
        across = math.hypot(*(np.ptp(places) * block * size for places, size in zip(np.nonzero(stable), cell)))
        near = semivariogram(scaled_tiles, grid, 1, min(LONGEST_LAG * min(cell), across / 2), span(progress, 0.7, 0.8))
        far = semivariogram(scaled, grid, block, max(across / 2, block * max(cell)), span(progress, 0.8, 0.9))
        beyond = far.lags > 1.2 * near.lags.max(initial=0)
        self.correlation = ErrorCorrelation.fit(
            [near, Semivariogram(*(part[beyond] for part in far))], (cell[0], cell[1])
        )
        self._freedoms = self._degrees_of_freedom(scaled_tiles[scaled_tiles == scaled_tiles])
        interruptible(lambda: self._follow_the_bias(stable), span(progress, 0.9, 1))

    def _fit_cells(self, progress: Progress) -> Array:
        """Gives the tiles' differences in standard errors."""
        pair, tiles = self._pair, self._pair.tiles
        differences = tile_differences(tiles, pair.reference)
        signs = list(
            in_threads(lambda tile: self.terrain.signs(tile.rows.start, tile.rows.stop, tile.cols), tiles, progress)
        )
        known = [each == each for each in differences]
        every = sum(int(each.sum()) for each in known) // _MOST_FITTED + 1
        rows, cols = np.hstack([tile.places(kept) for tile, kept in zip(tiles, known)])[:, ::every]
        their_signs = np.hstack([each[:, kept] for each, kept in zip(signs, known)])[:, ::every]
        sizes = np.abs(np.concatenate([each[kept] for each, kept in zip(differences, known)]))[::every]
        sizes = np.maximum(sizes, pair.rounding)
        cell = min(pair.dem.grid.centre_steps.cell_size)
        alike = max(min(pair.noise.length / cell, 10) ** 2 / every, 1)
        self.cells = CellErrors.fit(their_signs, sizes, alike)

        folds, inside = strips_of_ground(rows, cols), np.empty(len(sizes), bool)
        for out in (folds == fold for fold in np.unique(folds)):
            others = CellErrors.fit(their_signs[:, ~out], sizes[~out], alike)
            inside[out] = sizes[out] <= normal_width(LEVEL) * others(their_signs[:, out])
        self.coverage: Coverage = coverage_of(inside, np.degrees(np.arctan(np.exp(np.nan_to_num(their_signs[SLOPE])))))
        scales = (box_means(self.cells(own), _SMOOTHING) for own in signs)
        return stacked([np.clip(each / scale, -_WILD, _WILD) for each, scale in zip(differences, scales)])

    def _survey(self, progress: Progress) -> tuple[Array, Array, Array, float]:
        """By block of the overview: one stable cell's difference in standard errors, the mean standard error, and
        the number of stable cells. Then the mean difference that is left on stable ground.
        """
        view, difference = self._view, self._pair.difference()
        grid, block = difference.grid, view.block
        cols = slice(view.left, min(view.left + view.counts.shape[1] * block, grid.cols))

        def sums(part: slice) -> Array:
            rows = moved(part, view.top)
            values = difference.read(rows.start, rows.stop)[:, cols]
            scales = self.cells(self.terrain.signs(rows.start, rows.stop, cols))
            known = values == values
            stable = self._pair.is_stable(rows, cols) & known
            first = np.s_[::block, ::block]
            one = np.where(stable[first], values[first] / box_means(scales, _SMOOTHING)[first], np.nan)
            layers = scales * known, known, stable, np.where(stable, values, 0)
            return np.array([one, *(block_sums(layer.astype(np.float32), block, block) for layer in layers)], float)

        parts = pieces(min(len(view.counts) * block, grid.rows - view.top), block * max(64 // block, 1))
        one, scales, known, stable, total = np.concatenate(list(in_threads(sums, parts, progress)), axis=1)
        return np.clip(one, -_WILD, _WILD), scales / np.maximum(known, 1), stable, float(total.sum() / stable.sum())

    def _degrees_of_freedom(self, scaled: Array) -> Array:
        """Of each sill: few where its range fits few times into the stable ground, and fewer with long tails."""
        squares = np.square(scaled, dtype=np.float64)
        kurtosis = max((squares**2).mean() / (squares.mean() ** 2 + 1e-300), 3)
        cells_alike = 1 + math.pi * self.correlation.ranges**2 / math.prod(self.correlation.cell)
        return np.maximum(2 * self._pair.stable_cells / cells_alike / (kurtosis - 1), _LEAST_FREEDOM)

    def _terms(self, cols: Array, rows: Array) -> Array:
        """(terms, places). Errors are measured about the stable ground's mean, whether or not that was taken off."""
        design = self._pair.bias_terms
        return np.ones((1, len(cols))) if design is None else design.matrix(cols, rows).T

    def _follow_the_bias(self, stable: Array) -> None:
        """The covariance of the bias's coefficients, and their covariance with the field in every block."""
        view, nugget = self._view, self.correlation.sills[0]
        terms = self._terms(*view.centres(np.ones(stable.shape, bool)))
        weighted = terms * stable.ravel()
        pulls = np.minimum(self._scales, _MOST_PULL * np.median(self._scales[stable > 0]))
        weights = np.linalg.solve(weighted @ terms.T, weighted).reshape(-1, *stable.shape) * pulls
        self._with_bias = np.array([self.correlation.spread_over(each, view.block) for each in weights])
        # Every stable cell of a block has its share of the block's weight.
        self._with_bias += nugget * weights / np.maximum(stable, view.block**2)
        flat = weights.reshape(len(weights), -1)
        self._of_bias = flat @ self._with_bias.reshape(len(weights), -1).T
        self._of_bias += nugget * (flat * (1 / np.maximum(stable, 1) - 1 / view.block**2).ravel()) @ flat.T

        own = np.einsum("kn,kl,ln->n", terms, self._of_bias, terms).reshape(stable.shape)
        shared = (terms.reshape(self._with_bias.shape) * self._with_bias).sum(axis=0) * self._scales
        gained = own - 2 * shared
        #: What a cell's variance gains, away from the stable ground, from the bias being less sure there.
        self._gained = np.maximum(gained - np.average(gained, weights=stable), 0).astype(np.float32)

    def _in_overview(self, rows: Array, cols: Array) -> tuple[Array, Array]:
        view = self._view
        return (rows - view.top + 0.5) / view.block - 0.5, (cols - view.left + 0.5) / view.block - 0.5

    def with_bias(self, scales: Array, start: int) -> Array:
        """The standard errors of a strip's cells, from their scales."""
        places = self._in_overview(np.arange(start, start + len(scales)), np.arange(scales.shape[1]))
        return np.sqrt(scales * scales + interpolated(self._gained, *places))

    def of_mean(self, sums: AreaSums, slope: Array) -> float:
        """The standard error of the mean difference over an area, whose mean slope per column and row is given."""
        rows, cols = (
            first + (np.arange(count) + 0.5) * sums.block - 0.5
            for first, count in zip((sums.top, sums.left), sums.weights.shape)
        )
        own = self.correlation.variances(sums.errors, sums.squares, sums.block)
        down, across = np.nonzero(sums.weights)
        terms = self._terms(cols[across], rows[down]) @ sums.weights[down, across]
        places = self._in_overview(rows, cols)
        shared = np.array([(interpolated(each, *places) * sums.errors).sum() for each in self._with_bias])
        variance = max(own.sum() - 2 * terms @ shared + terms @ self._of_bias @ terms, 0)
        # Student's t for a variance that is itself uncertain, with Satterthwaite's degrees of freedom.
        freedom = min(own.sum() ** 2 / (own**2 / self._freedoms).sum(), 1e6)
        variance *= (t_width(LEVEL, freedom) / normal_width(LEVEL)) ** 2
        # Skewed errors leave a mean that a robust fit does not take off, and most where they are largest.
        offset = self.offset * (1 if self._pair.bias_terms is None else sums.errors.sum() / self._stable_scale)
        return math.sqrt(variance + offset**2 + slope @ self._pair.shift_covariance @ slope)
