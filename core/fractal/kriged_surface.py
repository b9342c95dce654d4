"""Blends the leaves' estimates into a surface on a grid."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import combinations_with_replacement
from typing import Any, Callable, NamedTuple

import numpy as np

from ..arrays import Array
from ..grid import Grid
from ..strips import pieces
from ..surface import Block, Need, Surface
from .models import VariogramModel, squared_distances
from .neighbourhoods import REACH, Leaves, Sites, Systems, fade

#: (5, 3, 3): Evans's least-squares derivatives per cell step.
_MEAN, _SLOPE, _BEND = np.full(3, 1 / 3), np.array([-0.5, 0, 0.5]), np.array([1.0, -2, 1])
_KERNELS = np.array(
    [np.outer(*pair) for pair in ((_MEAN, _SLOPE), (_SLOPE, _MEAN), (_MEAN, _BEND), (_SLOPE, _SLOPE), (_BEND, _MEAN))]
)
_PAIRS = list(combinations_with_replacement(range(5), 2))
#: Distances between cells and points worked out at once.
_BATCH = 1 << 17

#: The factor on the variance at each target, from the systems, the squared distances to their members and the
#: estimated heights.
LocalScale = Callable[[Systems, Array, Array], Array]


class Kriger(NamedTuple):
    sites: Sites
    model: VariogramModel
    drift: int
    neighbours: int
    always_probe: bool = False
    #: The one system of all the points, if every point is a neighbour.
    whole: Systems | None = None

    def systems(self, leaves: Leaves, at_once: int) -> Iterator[tuple[Array, Systems]]:
        """Pairs of (places in `leaves`, their systems), at most `at_once` at a time."""
        if self.whole is not None:
            yield np.arange(1), self.whole
            return
        for which, members in self.sites.neighbours(leaves, self.neighbours, self.always_probe):
            for part in pieces(len(which), min(at_once, _BATCH // members.shape[1] ** 2)):
                yield which[part], Systems.solve(self.sites, members[part], self.model, self.drift)


def _derivatives(values: Array) -> list[Array]:
    """Over axes 1 and 2, which lose their outer cells."""
    height, width = values.shape[1] - 2, values.shape[2] - 2
    centre = values[:, 1:-1, 1:-1]
    near = {(j, i): values[:, j : j + height, i : i + width] - centre for j, i in np.ndindex(3, 3) if (j, i) != (1, 1)}
    return [sum(kernel[place] * step for place, step in near.items() if kernel[place]) for kernel in _KERNELS]  # type: ignore[misc]


class KrigedSurface(Surface):
    """On a north-up grid. Derivatives are differences over 3 x 3 cells, as the surface has a kink at each point."""

    dtype: Any = np.float64

    def __init__(self, kriger: Kriger, leaves: Leaves, grid: Grid, local_scale: LocalScale | None) -> None:
        self.grid, self.z_metres, self.min_rows = grid, kriger.sites.points.z_metres, 32
        self._kriger, self._leaves, self._local_scale = kriger, leaves, local_scale
        # The first and one past the last column and row of each leaf, within the grid and a margin of one.
        reach = np.minimum(REACH * leaves.sides[:, None], 1e30) * [1, -1]
        first, last = (
            np.column_stack(grid.to_cell(*kriger.sites.to_map(leaves.centres + k * reach).T)) for k in (-1, 1)
        )
        limit = np.array([grid.cols, grid.rows]) + 1
        self._first, self._end = (
            np.clip(np.floor(first) + 1, -1, limit).astype(int),
            np.clip(np.ceil(last), -1, limit).astype(int),
        )

    def evaluate(self, start: int, stop: int, need: Need) -> Block:
        margin, cols = int(need.derivatives), self.grid.cols
        low, high = np.array([-margin, start - margin]), np.array([cols + margin, stop + margin])
        first, end = np.maximum(self._first, low), np.minimum(self._end, high)
        present = np.flatnonzero((first < end).all(axis=1))
        # Weight, height, variance, and the derivatives' covariances.
        totals = np.zeros((2 + need.variance + len(_PAIRS) * need.covariance, *(high - low)[::-1]))
        for side in np.unique(self._leaves.sides[present]):
            level = present[self._leaves.sides[present] == side]
            size = (end[level] - first[level]).max(axis=0)
            members = min(self._kriger.neighbours, len(self._kriger.sites.z))
            for which, systems in self._kriger.systems(self._leaves[level], _BATCH // (int(size.prod()) * members)):
                leaves = level[which]
                extent, most = (end[leaves] - first[leaves]).max(axis=0), max(_BATCH // members // len(leaves), 256)
                for rows in pieces(extent[1], int(most**0.5) * 2):
                    for columns in pieces(extent[0], most // (rows.stop - rows.start)):
                        col, row = (
                            first[leaves, k, None] + np.arange(part.start, part.stop)
                            for k, part in enumerate((columns, rows))
                        )
                        inside = (row < end[leaves, 1, None])[:, :, None] & (col < end[leaves, 0, None])[:, None, :]
                        cells = ((row - low[1])[:, :, None] * totals.shape[2] + (col - low[0])[:, None, :])[inside]
                        fields = self._fields(systems, self._leaves[leaves], col, row, need)
                        for total, field in zip(totals, fields):
                            _add(total.ravel(), cells, field[inside])

        means = totals[1:] / totals[0]
        inner = means[:, 1:-1, 1:-1] if margin else means
        rounding = 1e-11 * float(np.nan_to_num(np.fmax.reduce(np.abs(inner[0]), axis=None)))
        return Block(
            inner[0],
            [part[0] for part in _derivatives(means[:1])] if margin else None,
            inner[1] if need.variance else None,
            dict(zip(_PAIRS, inner[1 + need.variance :])),
            (rounding,) * 5,
        )

    def _fields(self, systems: Systems, leaves: Leaves, col: Array, row: Array, need: Need) -> list[Array]:
        """Each leaf's weight on its cells, then its estimates times that weight: (leaves, rows, columns) each."""
        sites, model, margin = self._kriger.sites, systems.model, int(need.covariance)
        shape, wide = (
            (len(col), row.shape[1], col.shape[1]),
            (len(col), row.shape[1] + 2 * margin, col.shape[1] + 2 * margin),
        )
        x, y = self.grid.to_map(col[:, :1] + np.arange(wide[2]) - margin, row[:, :1] + np.arange(wide[1]) - margin)
        xy = np.stack(np.broadcast_arrays(x[:, None, :], y[:, :, None]), axis=-1).reshape(len(col), -1, 2)
        flat, places = sites.flatten(xy), sites.points.ground.embed(xy[..., 0], xy[..., 1])
        all_sides, squared = systems.right_sides(places, flat)

        def inner(values: Array) -> Array:
            return (
                values.reshape(*wide, -1)[:, 1:-1, 1:-1].reshape(len(col), -1, values.shape[-1]) if margin else values
            )

        sides, offsets = (
            inner(all_sides),
            (inner(flat) - leaves.centres[:, None]).reshape(*shape, 2) / leaves.sides[:, None, None, None],
        )
        weight = fade(offsets[:, :, :1, 1]) * fade(offsets[:, :1, :, 0])
        spreads = [np.maximum(model.nugget - systems.explained(sides, sides), 0)] if need.variance else []
        if need.covariance:
            changes = [part.reshape(sides.shape) for part in _derivatives(all_sides.reshape(*wide, -1))]
            stencil = places.reshape(*wide, -1)[:, :3, :3].reshape(len(col), 9, -1)
            stencil, kernels = stencil - stencil[:, 4:5], _KERNELS.reshape(5, 9)
            prior = kernels @ -model.structure(squared_distances(stencil, stencil)) @ kernels.T
            spreads += [prior[:, i, j, None] - systems.explained(changes[i], changes[j]) for i, j in _PAIRS]
        heights = systems.heights(sides)
        scale = self._local_scale(systems, inner(squared), heights) if self._local_scale and spreads else 1
        return [weight, *(weight * field.reshape(shape) for field in (heights, *(scale * part for part in spreads)))]


def _add(total: Array, cells: Array, values: Array) -> None:
    """`total[cells] += values`, where cells may repeat."""
    if len(cells):
        touched, place = np.unique(cells, return_inverse=True) if len(cells) * 40 < total.size else (slice(None), cells)
        total[touched] += np.bincount(place, values, total[touched].size)
