"""Scattered points as observations."""

from __future__ import annotations

import copy
from collections.abc import Iterator

import numpy as np
from numpy.polynomial.chebyshev import chebvander

from ..data.points import Points
from ..errors import TerrainError
from ..numerics.arrays import Array
from ..numerics.strips import Progress, in_threads, pieces
from ..series.axes import Frame
from ..series.double_series import Series
from ..surface.goodness import Goodness
from .observations import (
    MAX_BLOCKS,
    Blocks,
    Moments,
    Observations,
    Residuals,
    Reweighting,
    Sample,
    Survey,
    check_weights,
    convex_hull,
    moment_count,
)
from .terms import Design


def _step(places: Array) -> float:
    """The spacing of points that lie in rows along this axis, or 0. Such a grid is one spacing wider than its range."""
    places = np.sort(places[:: len(places) // 50_000 + 1])
    gaps = np.diff(places)
    between = gaps[gaps > 0.2 * gaps.max(initial=0)]
    if not len(between) or len(between) >= len(places) / 2:
        return 0.0
    extent = places[-1] - places[0]
    step = extent / round(extent / np.median(between))
    off_line = np.abs(((places - places[0]) / step + 0.5) % 1 - 0.5)
    return float(step) if off_line.max() < 0.15 and extent > 1.5 * step else 0.0


class PointObservations(Observations):
    noun = "points"

    def __init__(self, points: Points, weights: Array | None) -> None:
        self.weighted = weights is not None
        weights = np.ones(len(points)) if weights is None else np.asarray(weights, np.float64)
        if weights.shape != points.z.shape:
            raise TerrainError("There must be one weight for each point.")
        check_weights(weights)
        used = np.isfinite(weights) & (weights > 0)
        if not used.any():
            raise TerrainError("Every weight is zero or missing, so there is nothing to fit. Check the weights.")
        kept = slice(None) if used.all() else used
        self._x, self._y, self._z, weights = points.x[kept], points.y[kept], points.z[kept], weights[kept]
        self._prior = self._weights = weights / weights.mean()
        width, height = np.ptp(self._x) or 1.0, np.ptp(self._y) or 1.0
        x0, y0 = (self._x.min() + self._x.max()) / 2, (self._y.min() + self._y.max()) / 2
        frame, hull = Frame(x0, y0, 2 / width, 0.0, 0.0, 2 / height), convex_hull(self._x, self._y)
        u, v = frame.at(*hull.T)
        cover = abs(u @ np.roll(v, 1) - v @ np.roll(u, 1)) / 8
        scale = points.ground.scale(x0, y0)
        size = float(width * scale.east_per_x), float(height * scale.north_per_y)
        self.survey = Survey(
            count=len(self._z),
            mean_weight=float(weights.mean()),
            largest_height=float(np.abs(self._z).max()),
            hull=hull,
            domain=hull,
            frame=Frame(x0, y0, 2 / (width + _step(self._x)), 0.0, 0.0, 2 / (height + _step(self._y))),
            tight_frame=frame,
            size=size,
            cover=cover,
        )

    def moments(self, design: Design, less: Series | None, progress: Progress) -> Moments:
        def sums(part: slice) -> Moments:
            x, y, weights = self._x[part], self._y[part], self._weights[part, None]
            z = self._z[part] - (less.at(x, y) if less else 0)
            u, v = design.frame.at(x, y)
            across, down = (
                chebvander(t, moment_count(axis.degree) - 1) for t, axis in ((u, design.x_axis), (v, design.y_axis))
            )
            of_heights = (design.y_axis.values(v) * weights * z[:, None]).T @ design.x_axis.values(u)
            return Moments((down * weights).T @ across, of_heights)

        return Moments.total(in_threads(sums, pieces(len(self._z), 16384), progress))

    def equations(self, design: Design, progress: Progress) -> Iterator[Array]:
        def rows(part: slice) -> Array:
            matrix = np.column_stack([design.matrix(self._x[part], self._y[part]), self._z[part]])
            return matrix * np.sqrt(self._weights[part, None])

        return in_threads(rows, pieces(len(self._z), 4096), progress)

    def equation_count(self, design: Design) -> int:
        return len(self._z)

    def residuals(self, series: Series, blocks: tuple[int, int], progress: Progress) -> Residuals:
        cols, rows = (min(count, MAX_BLOCKS) for count in blocks)

        def sums(part: slice) -> tuple[Array, Goodness, float]:
            x, y, z, weights = self._x[part], self._y[part], self._z[part], self._weights[part]
            residual, (u, v) = z - series.at(x, y), self.survey.tight_frame.at(x, y)
            col, row = (
                np.clip(((t + 1) / 2 * count).astype(int), 0, count - 1) - (count - kept) // 2
                for t, count, kept in zip((u, -v), blocks, (cols, rows))
            )
            # One more block takes what lies outside the rest.
            block = np.where((col >= 0) & (col < cols) & (row >= 0) & (row < rows), row * cols + col, rows * cols)
            totals = [np.bincount(block, weights * values, rows * cols + 1)[:-1] for values in (1, residual, x, y)]
            return np.array(totals), Goodness.of(z, residual), float(np.einsum("n,n,n", weights, residual, residual))

        totals, goodness, squares = zip(*in_threads(sums, pieces(len(self._z), 65536), progress))
        weight, total, x, y = np.sum(totals, axis=0).reshape(4, rows, cols)
        divisor = np.where(weight > 0, weight, 1)
        summed = Blocks(weight, total, x / divisor, y / divisor, (1 / blocks[0], 1 / blocks[1]))
        return Residuals(sum(goodness, Goodness()), sum(squares), summed)

    def sample(self, most: int, progress: Progress) -> Sample:
        # Sorted first, so that the order of the input does not matter.
        kept = np.lexsort((self._z, self._x, self._y))
        if len(kept) > most:
            kept = kept[np.sort(np.random.default_rng(0).choice(len(kept), most, replace=False))]
        return Sample(self._x[kept], self._y[kept], self._z[kept], self._prior[kept])

    def reweighted(self, reweighting: Reweighting) -> PointObservations:
        series, weigh = reweighting
        result = copy.copy(self)
        result._weights = self._prior * weigh((self._z - series.at(self._x, self._y)) * np.sqrt(self._prior))
        return result
