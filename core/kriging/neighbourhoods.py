"""Neighbourhoods on the leaves of a quadtree.

A leaf is split until its nearest points reach well past it. All its cells then share one system, and
neighbouring leaves overlap and are blended, so a change of neighbours leaves no seam.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Callable

import numpy as np
from scipy.spatial import cKDTree

from ..data.points import Points
from ..data.smooth_map import Bounds
from ..numerics.arrays import Array
from ..numerics.strips import Progress, in_threads, interruptible, pieces

#: How far from its centre a leaf's weight reaches, in units of its side. Away from the points neighbouring
#: leaves disagree more, so there they reach farther and overlap many times.
REACH, _WIDEST = 0.75, 1.7
# Where the nearest points lie to one side, as beside a ship track or in a void, the points nearest to these
# places join them. The unit is the distance of the farthest of the nearest.
_PROBES = np.array(
    [
        radius * np.array([math.cos(angle), math.sin(angle)])
        for ring, (radius, count) in enumerate(((1.3, 8), (2.5, 6), (7.0, 4)))
        for angle in (np.arange(count) + ring / 2 + 0.2) * 2 * math.pi / count
    ]
)
# The least leaves are the most numerous, so the size above them is let off lightly.
_REACH_AT_CELLS = 0.65
#: A leaf's neighbours must reach this many of its radii, so that all its cells have points on every side.
_REACH_PAST = 1.2
#: A leaf counts as away from the points when the nearest is this many of its radii off.
WIDE_FROM = 0.7
#: Neighbours lie to one side when their centre is off by this share of their reach, or in a line when their least
#: variance is this share of its square. Points spread evenly over a disc give 0 and 0.25.
_OFF_CENTRE, _IN_A_LINE = 0.3, 0.08


@dataclass(frozen=True, eq=False)
class Leaves:
    """Centres, sides and how far each one's weight reaches, in the flat coordinates of their `Sites`."""

    centres: Array
    sides: Array
    reaches: Array

    def __getitem__(self, index: Array | slice) -> Leaves:
        return Leaves(self.centres[index], self.sides[index], self.reaches[index])

    @property
    def wide(self) -> Array:
        return self.reaches > 0.9 * self.sides

    def weights(self, across: Array, down: Array) -> Array:
        """(leaves, rows, columns), with two smooth derivatives, at these flat coordinates of each leaf's cells."""
        offsets = [np.abs(t - self.centres[:, k, None]) / self.reaches[:, None] for k, t in enumerate((across, down))]
        if self.wide.any():
            return np.maximum(1 - offsets[0][:, None, :] ** 2 - offsets[1][:, :, None] ** 2, 0) ** 3
        x, y = (t**3 * (10 - 15 * t + 6 * t * t) for t in (np.clip(1.5 * (1 - part), 0, 1) for part in offsets))
        return x[:, None, :] * y[:, :, None]


class Sites:
    """Points at distinct places. `places` are for distances; `flat` is the map scaled to about metres."""

    def __init__(self, points: Points, repeats: Array | None, progress: Progress) -> None:
        self.points, self.z = points, points.z
        self.repeats = np.ones(len(points)) if repeats is None else repeats
        west, south, east, north = points.bounds
        self._origin = np.array([west + east, south + north]) / 2
        scale = points.ground.scale(*self._origin)
        self._stretch = np.array([scale.east_per_x, scale.north_per_y], float)
        self.flat = self.flatten(np.column_stack([points.x, points.y]))
        self.places = points.ground.embed(points.x, points.y)
        self.tree = interruptible(lambda: cKDTree(self.places, balanced_tree=False), progress)

    def flatten(self, xy: Array) -> Array:
        return (xy - self._origin) * self._stretch

    def to_map(self, flat: Array) -> Array:
        return flat / self._stretch + self._origin

    def embed(self, flat: Array) -> Array:
        xy = self.to_map(flat)
        return self.points.ground.embed(xy[..., 0], xy[..., 1])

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
        side = smallest or float(np.ptp(self.flat, axis=0).max()) * 0.7071
        smallest = smallest or side * 1e-9
        side *= 2.0 ** max(math.ceil(math.log2(6 * np.abs([low, high]).max() / side)), 0)
        quarters, done = np.array([[-1, -1], [1, -1], [-1, 1], [1, 1]]), []
        widest = _WIDEST if wide_from < math.inf else REACH
        centres = quarters * side / 2

        def reach(part: Array) -> Array:
            """0 for a leaf that must be split."""
            middle = self.embed(part)
            corners = self.embed(part[:, None] + REACH * side * quarters)
            # Past the map's own bounds the ground may curve back on itself.
            radius = np.maximum(np.linalg.norm(corners - middle[:, None], axis=2).max(axis=1), 0.3 * side)
            nearest, farthest = self.tree.query(middle, [1, neighbours])[0].T / radius
            fits = (farthest > (_REACH_AT_CELLS if side <= 2 * smallest else _REACH_PAST)) | (side <= smallest)
            wide = (nearest >= wide_from) & (farthest > _REACH_PAST)
            return fits * side * np.where(wide, np.minimum(0.85 * farthest, _WIDEST), REACH)

        def near(leaves: Leaves) -> Leaves:
            apart = np.maximum(np.maximum(low - leaves.centres, leaves.centres - high), 0)
            leaves = leaves[np.where(leaves.wide, np.hypot(*apart.T), apart.max(axis=1)) < leaves.reaches]
            return leaves if wanted is None else leaves[wanted(leaves)]

        while len(centres):
            leaves = near(Leaves(centres, np.full(len(centres), side), np.full(len(centres), widest * side)))
            parts = [leaves.centres[part] for part in pieces(len(leaves.sides), 8192)]
            reaches = np.concatenate([np.zeros(0), *in_threads(reach, parts, lambda _: progress(0))])
            done.append(near(Leaves(leaves.centres, leaves.sides, reaches)[reaches > 0]))
            centres, side = (leaves.centres[reaches == 0, None] + quarters * side / 4).reshape(-1, 2), side / 2
        return Leaves(
            *(np.concatenate([getattr(part, name) for part in done]) for name in ("centres", "sides", "reaches"))
        )

    def everything(self) -> Leaves:
        """One leaf without bounds."""
        return Leaves(np.zeros((1, 2)), np.array([1e30]), np.array([REACH * 1e30]))

    def neighbours(self, leaves: Leaves, count: int, always_probe: bool = False) -> list[tuple[Array, Array]]:
        """Pairs of (leaves, each one's points), the points nearest first. Those with probes come apart."""
        nearest = self.tree.query(self.embed(leaves.centres), count)[1]
        offsets = self.flat[nearest] - leaves.centres[:, None]
        reach = np.linalg.norm(offsets[:, -1], axis=1)
        middle = offsets.mean(axis=1, keepdims=True)
        spread = np.einsum("lki,lkj->lij", offsets - middle, offsets - middle) / count
        off_centre = np.linalg.norm(middle[:, 0], axis=1) > _OFF_CENTRE * reach
        in_a_line = np.linalg.eigvalsh(spread)[:, 0] < _IN_A_LINE * reach**2
        lopsided = always_probe | off_centre | in_a_line
        probes = leaves.centres[lopsided, None] + reach[lopsided, None, None] * _PROBES
        farther = self.tree.query(self.embed(probes), eps=0.3)[1] if len(probes) else np.zeros((0, len(_PROBES)), int)
        sets = (~lopsided, nearest[~lopsided]), (lopsided, np.hstack([nearest[lopsided], farther]))
        return [(np.flatnonzero(which), members) for which, members in sets if len(members)]
