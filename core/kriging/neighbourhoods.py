"""Neighbourhoods on the leaves of a quadtree.

A leaf is split until its nearest points reach well past it. All its cells then share one system, and
neighbouring leaves overlap and are blended, so a change of neighbours leaves no seam.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Callable, NamedTuple

import numpy as np
from scipy.spatial import cKDTree

from ..data.grid import Grid
from ..data.ground import Planar
from ..data.points import Points
from ..data.smooth_map import Bounds
from ..data.strays import find_strays
from ..numerics.arrays import Array
from ..numerics.strips import Progress, in_threads, interruptible, pieces, silent
from .barriers import Barriers
from .warps import Warp

#: How far from its centre a leaf's weight reaches, in units of its side. Away from the points neighbouring
#: leaves disagree more, so there they reach farther and overlap many times.
REACH, _WIDEST = 0.75, 1.7
# The least leaves are the most numerous, so the size above them is let off lightly.
_REACH_AT_CELLS = 0.65
#: A leaf's neighbours must reach this many of its radii, so that all its cells have points on every side.
_REACH_PAST = 1.2
#: A leaf counts as away from the points when the nearest is this many of its radii off.
WIDE_FROM = 0.7
#: In steps of a barrier: how far from it a cell can be without a leaf of the quadtree.
_BAND = 3.0


@dataclass(frozen=True, eq=False)
class Leaves:
    """Centres, sides and how far each one's weight reaches, in the flat coordinates of their `Sites`."""

    centres: Array
    sides: Array
    reaches: Array

    def __getitem__(self, index: Array | slice) -> Leaves:
        return Leaves(self.centres[index], self.sides[index], self.reaches[index])

    @classmethod
    def joined(cls, parts: Sequence[Leaves]) -> Leaves:
        return cls(*(np.concatenate([getattr(part, each.name) for part in parts]) for each in fields(cls)))

    @property
    def wide(self) -> Array:
        return self.reaches > 0.9 * self.sides

    def weights(self, across: Array, down: Array) -> Array:
        """(leaves, rows, columns), with two smooth derivatives, at these flat coordinates of each leaf's cells."""
        offsets = [np.abs(t - self.centres[:, k, None]) / self.reaches[:, None] for k, t in enumerate((across, down))]
        if self.wide.any():
            bowl = np.maximum(1 - offsets[0][:, None, :] ** 2 - offsets[1][:, :, None] ** 2, 0)
            return bowl * bowl * bowl
        x, y = (t * t * t * (10 - 15 * t + 6 * t * t) for t in (np.clip(1.5 * (1 - part), 0, 1) for part in offsets))
        return x[:, None, :] * y[:, :, None]


class Flattening(NamedTuple):
    """From the map to about metres from the middle of some points."""

    origin: Array
    stretch: Array

    @classmethod
    def of(cls, points: Points) -> Flattening:
        # Half-way to a stray point the map may have another scale, or none.
        usual = ~find_strays(points.x, points.y)
        origin = np.array([part[usual].min() + part[usual].max() for part in (points.x, points.y)]) / 2
        scale = points.ground.scale(*origin)
        return cls(origin, np.array([scale.east_per_x, scale.north_per_y], float))

    def flatten(self, xy: Array) -> Array:
        return (xy - self.origin) * self.stretch

    def to_map(self, flat: Array) -> Array:
        return flat / self.stretch + self.origin


class Sites:
    """Points at distinct places. `flat` is the map scaled to about metres, `places` are for distances, and `plane` is
    for the drift. A height with infinite `repeats` is held exactly.
    """

    def __init__(
        self,
        points: Points,
        repeats: Array | None,
        progress: Progress,
        *,
        flattening: Flattening | None = None,
        warp: Warp | None = None,
        barriers: Barriers | None = None,
    ) -> None:
        self.points, self.z, self.warp, self.barriers = points, points.z, warp, barriers
        self.repeats = np.ones(len(points)) if repeats is None else repeats
        self.flattening = flattening or Flattening.of(points)
        self.flatten, self.to_map = self.flattening.flatten, self.flattening.to_map
        self.flat = self.flatten(np.column_stack([points.x, points.y]))
        self.plane = self.to_plane(self.flat)
        self._planar = bool(warp) or isinstance(points.ground, Planar)
        self.places = self.plane if self._planar else points.ground.embed(points.x, points.y)
        self.tree = interruptible(lambda: cKDTree(self.places, 32, balanced_tree=False, compact_nodes=False), progress)
        #: If some heights are held: the others, and their own tree.
        self.surveyed: tuple[Array, cKDTree] | None = None
        surveyed = np.isfinite(self.repeats)
        if surveyed.any() and not surveyed.all():
            self.surveyed = np.flatnonzero(surveyed), cKDTree(self.places[surveyed])

    def some(self, kept: Array, warp: Warp | None) -> Sites:
        """Those that are `kept`, under any warp."""
        points = replace(self.points, x=self.points.x[kept], y=self.points.y[kept], z=self.z[kept])
        return Sites(points, self.repeats[kept], silent, flattening=self.flattening, warp=warp, barriers=self.barriers)

    def to_plane(self, flat: Array) -> Array:
        return self.warp(flat) if self.warp else flat

    def embed(self, flat: Array) -> Array:
        if self._planar:
            return self.to_plane(flat)
        xy = self.to_map(flat)
        return self.points.ground.embed(xy[..., 0], xy[..., 1])

    def targets(self, flat: Array) -> tuple[Array, Array]:
        """Their places, and where they lie in the plane."""
        plane = self.to_plane(flat)
        return plane if self._planar else self.embed(flat), plane

    def axes(self, flat: Array) -> tuple[Array, Array]:
        """(places, d, 2): unit vectors along the ground; and (places, 1, 2): a metre along each, in the plane."""
        if self._planar:
            return np.broadcast_to(np.eye(2), (len(flat), 2, 2)), np.ones((len(flat), 1, 2))
        east, north = (self.embed(flat + step) - self.embed(flat - step) for step in np.eye(2) / 2)
        sizes = np.linalg.norm(east, axis=1, keepdims=True) + 1e-9
        north -= east * (east * north).sum(axis=1, keepdims=True) / sizes**2
        sizes = np.stack([sizes, np.linalg.norm(north, axis=1, keepdims=True) + 1e-9], axis=-1)
        return np.stack([east, north], axis=-1) / sizes, 1 / sizes

    def _usual_side(self) -> float:
        usual = ~find_strays(*self.flat.T)
        return float(max(np.ptp(part[usual]) for part in self.flat.T))

    def leaves(
        self,
        bounds: Bounds,
        neighbours: int,
        progress: Progress,
        wanted: Callable[[Leaves], Array] | None = None,
        smallest: float = 0.0,
        wide_from: float = WIDE_FROM,
    ) -> Leaves:
        """The leaves that reach into `bounds`. They do not depend on it, so neither does the surface.

        A leaf reaches wide if its nearest point is `wide_from` of its own radius away.
        """
        low, high = self.flatten(np.reshape(bounds, (2, 2)))
        side = smallest or self._usual_side() * 0.7071
        # A river's coordinates jump half-way between its bends, where no leaf would ever fit.
        smallest = smallest or side * (1 / 4000 if self.warp and self.warp.channel else 1e-9)
        side *= 2.0 ** max(math.ceil(math.log2(6 * np.abs([low, high]).max() / side)), 0)
        quarters = np.array([[-1, -1], [1, -1], [-1, 1], [1, 1]])
        done: list[Leaves] = []
        widest = _WIDEST if wide_from < math.inf else REACH
        centres = quarters * side / 2

        def reach(part: Array) -> Array:
            """0 for a leaf that must be split, and −1 for one that is left to `cells_by_barriers`."""
            middle = self.embed(part)
            corners = self.embed(part[:, None] + REACH * side * quarters)
            # Past the map's own bounds the ground may curve back on itself.
            radius = np.maximum(np.linalg.norm(corners - middle[:, None], axis=2).max(axis=1), 0.3 * side)
            nearest, farthest = self._nearest_and_farthest(middle, radius, neighbours, wide_from)
            fits = (farthest > (_REACH_AT_CELLS if side <= 2 * smallest else _REACH_PAST)) | (side <= smallest)
            wide = (nearest >= wide_from) & (farthest > _REACH_PAST)
            # Under a warp the corners are nearer than a square's, and no guide to how far the weight may reach.
            farthest = farthest * np.minimum(radius / (1.06 * side), 1) if self.warp else farthest
            reaches = fits * side * np.where(wide, np.clip(0.85 * farthest, REACH, _WIDEST), REACH)
            if self.barriers is None:
                return reaches
            clear = self.barriers.clearance(part)
            reaches = np.where(clear > reaches * 1.42, reaches, np.minimum(reaches, REACH * side))
            return np.where(clear > REACH * side * 1.42, reaches, -1.0 * (side <= self.barriers.step))

        def near(leaves: Leaves) -> Leaves:
            apart = np.maximum(np.maximum(low - leaves.centres, leaves.centres - high), 0)
            leaves = leaves[np.where(leaves.wide, np.hypot(*apart.T), apart.max(axis=1)) < leaves.reaches]
            return leaves if wanted is None else leaves[wanted(leaves)]

        def examined(part: slice) -> tuple[Leaves, Array]:
            """The leaves that are settled, and the centres of those that must be split."""
            sides = np.full(part.stop - part.start, side)
            leaves = near(Leaves(centres[part], sides, widest * sides))
            reaches = reach(leaves.centres) if len(leaves.sides) else leaves.reaches
            return near(Leaves(leaves.centres, leaves.sides, reaches)[reaches > 0]), leaves.centres[reaches == 0]

        while len(centres):
            found = in_threads(examined, pieces(len(centres), 2048), lambda _: progress(0), heavy=True)
            settled, to_split = zip(*found)
            done += settled
            centres, side = (np.concatenate(to_split)[:, None] + quarters * side / 4).reshape(-1, 2), side / 2
        return Leaves.joined(done)

    def _nearest_and_farthest(self, middles: Array, radii: Array, neighbours: int, wide_from: float) -> Array:
        """In radii. Only a wide leaf needs to know how far past `_REACH_PAST` they lie, and a search that ends there
        takes half as long. So for the rest the farthest may be infinite.
        """
        bound = 1.001 * _REACH_PAST * radii.max() if wide_from else math.inf
        distances = self.tree.query(middles, [1, neighbours], distance_upper_bound=bound)[0].T
        again = (distances[0] / radii >= wide_from) & np.isinf(distances[1])
        if again.any():
            distances[:, again] = self.tree.query(middles[again], [1, neighbours])[0].T
        return distances / radii

    def cells_by_barriers(self, grid: Grid) -> Leaves:
        """A leaf for each cell, of the grid and a margin of one, that is too near a barrier to share one."""
        if self.barriers is None:
            return Leaves(np.zeros((0, 2)), np.zeros(0), np.zeros(0))
        cell, band = np.abs(self.flattening.stretch) * grid.map_cell_size, _BAND * self.barriers.step
        cols, rows = (np.round(part).astype(np.int64) for part in grid.to_cell(*self.to_map(self.barriers.middles).T))
        found, width = np.zeros(0, np.int64), grid.cols + 2
        across, down = (np.arange(-count, count + 1) for count in np.ceil(band / cell).astype(int) + 1)
        for row in rows + down[:, None]:
            col = cols + across[:, None]
            found = np.union1d(
                found,
                ((row + 1) * width + col + 1)[
                    (np.abs(col - width / 2 + 1.5) < width / 2) & (row >= -1) & (row <= grid.rows)
                ],
            )
        centres = self.flatten(np.column_stack(grid.to_map(found % width - 1, found // width - 1)))
        centres = centres[self.barriers.distances(centres) < band]
        return Leaves(centres, np.full(len(centres), cell.min()), np.full(len(centres), REACH * cell.min()))

    def everything(self) -> Leaves:
        """One leaf without bounds."""
        return Leaves(np.zeros((1, 2)), np.array([1e30]), np.array([REACH * 1e30]))
