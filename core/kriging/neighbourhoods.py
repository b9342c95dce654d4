"""Local kriging systems on the leaves of a quadtree.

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
from ..numerics.arrays import Array, tall_product
from ..numerics.batched import definite_inverse
from ..numerics.strips import Progress, in_threads, interruptible, pieces
from .models import VariogramModel, drift_terms, squared_distances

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
_IGNORED = 1e14
#: It lets a drift be fitted to neighbours that lie in a line.
_DRIFT_DAMPING = 1e-10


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
        wide_from: float = 0.7,
    ) -> Leaves:
        """The leaves that reach into `bounds`. They do not depend on it, so neither does the surface.

        A leaf reaches wide if its nearest point is `wide_from` of its own radius away.
        """
        low, high = self.flatten(np.reshape(bounds, (2, 2)))
        side = smallest or float(np.ptp(self.flat, axis=0).max()) * 0.7071
        smallest = smallest or side * 1e-9
        side *= 2.0 ** max(math.ceil(math.log2(6 * np.abs([low, high]).max() / side)), 0)
        quarters, done, widest = (
            np.array([[-1, -1], [1, -1], [-1, 1], [1, 1]]),
            [],
            _WIDEST if wide_from < math.inf else REACH,
        )
        centres = quarters * side / 2

        def reach(part: Array) -> Array:
            """0 for a leaf that must be split."""
            middle = self.embed(part)
            corners = self.embed(part[:, None] + REACH * side * quarters)
            # Past the map's own bounds the ground may curve back on itself.
            radius = np.maximum(np.linalg.norm(corners - middle[:, None], axis=2).max(axis=1), 0.3 * side)
            nearest, farthest = self.tree.query(middle, [1, neighbours])[0].T / radius
            fits = (farthest > (_REACH_AT_CELLS if side <= 2 * smallest else 1.2)) | (side <= smallest)
            wide = (nearest >= wide_from) & (farthest > 1.2)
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
        narrowest = np.linalg.eigvalsh(
            np.einsum("lki,lkj->lij", *[offsets - offsets.mean(axis=1, keepdims=True)] * 2) / count
        )[:, 0]
        lopsided = (
            always_probe | (np.linalg.norm(offsets.mean(axis=1), axis=1) > 0.3 * reach) | (narrowest < 0.08 * reach**2)
        )
        probes = leaves.centres[lopsided, None] + reach[lopsided, None, None] * _PROBES
        farther = self.tree.query(self.embed(probes), eps=0.3)[1] if len(probes) else np.zeros((0, len(_PROBES)), int)
        sets = (~lopsided, nearest[~lopsided]), (lopsided, np.hstack([nearest[lopsided], farther]))
        return [(np.flatnonzero(which), members) for which, members in sets if len(members)]


def _bordered_inverse(structure: Array, noise: Array, trend: Array) -> Array:
    """Of the kriging matrix [[noise − γ, F], [Fᵀ, 0]].

    Adding aᵢ + aⱼ, where a is γ from the first point plus a half, makes the first block positive definite.
    Since F holds a constant, that is only a change of the Lagrange multiplier, which is undone at the end.
    """
    count, terms = trend.shape[1:]
    if count >= 64:
        # A large system is worth the library's threads, and needs its pivoting.
        matrix = np.block([[-structure, trend], [trend.transpose(0, 2, 1), np.zeros((len(trend), terms, terms))]])
        np.einsum("lii->li", matrix)[:] += np.hstack(
            [noise, np.tile(-_DRIFT_DAMPING * (np.arange(terms) > 0), (len(noise), 1))]
        )
        return np.linalg.inv(matrix)
    shift = structure[:, 0] + 0.5
    covariance = shift[:, :, None] - structure
    covariance += shift[:, None, :]
    np.einsum("lii->li", covariance)[:] += noise
    precision = definite_inverse(covariance)
    pulled = precision @ trend
    normal = trend.transpose(0, 2, 1) @ pulled
    np.einsum("lii->li", normal)[:, 1:] += _DRIFT_DAMPING
    corner = definite_inverse(normal)
    inverse = np.empty((len(trend), count + terms, count + terms))
    inverse[:, :count, count:] = border = pulled @ corner
    inverse[:, count:, :count], inverse[:, count:, count:] = border.transpose(0, 2, 1), -corner
    np.subtract(precision, border @ pulled.transpose(0, 2, 1), out=inverse[:, :count, :count])
    inverse[:, :, count] += np.einsum("lij,lj->li", inverse[:, :, :count], shift)
    inverse[:, count] += np.einsum("lj,lji->li", shift, inverse[:, :count])
    return inverse


@dataclass(frozen=True, eq=False)
class Systems:
    """Solved kriging systems of some leaves, in the dual form. −γ / `unit` serves as the covariance."""

    model: VariogramModel
    drift: int
    members: Array
    #: Which members count: a probe may find a point that is already there.
    counted: Array
    middle: Array
    places: Array
    centres: Array
    radius: Array
    unit: Array
    inverse: Array
    level: Array
    weights: Array

    @classmethod
    def solve(cls, sites: Sites, members: Array, model: VariogramModel, drift: int) -> Systems:
        count, order = members.shape[1], np.argsort(members, axis=1, kind="stable")
        counted = np.ones(members.shape, bool)
        np.put_along_axis(counted, order[:, 1:], np.diff(np.take_along_axis(members, order, 1)) != 0, 1)
        middle, centres = sites.places[members[:, :1]], sites.flat[members[:, :1]]
        places, offsets = sites.places[members] - middle, sites.flat[members] - centres
        radius = np.abs(offsets).max(axis=(1, 2), keepdims=True)
        structure = model.structure(squared_distances(places, places))
        unit = structure[:, 0].max(axis=1) + model.nugget
        structure /= unit[:, None, None]
        # The trace keeps the system solvable for a very smooth model, or points that all but coincide.
        noise = model.nugget / sites.repeats[members] / unit[:, None] + (1e-8 if model.kind == "gaussian" else 1e-12)
        inverse = _bordered_inverse(structure, np.where(counted, noise, _IGNORED), drift_terms(offsets / radius, drift))
        level = sites.z[members[:, :1]]
        weights = np.einsum("lij,lj->li", inverse[:, :, :count], sites.z[members] - level)
        return cls(model, drift, members, counted, middle, places, centres, radius, unit, inverse, level, weights)

    def left_out(self) -> tuple[Array, Array]:
        """For each member, its height less the estimate from the others, and that difference's variance."""
        count = self.members.shape[1]
        precision = np.maximum(np.einsum("lii->li", self.inverse)[:, :count], 1e-300)
        return self.weights[:, :count] / precision, self.unit[:, None] / precision

    def right_sides(self, places: Array, flat: Array) -> tuple[Array, Array]:
        """For targets (leaves, targets, d): the system's right side, and the squared distances to the members."""
        squared, count = squared_distances(places - self.middle, self.places), self.members.shape[1]
        sides = np.empty((*squared.shape[:2], self.inverse.shape[1]))
        np.multiply(self.model.structure(squared), -1 / self.unit[:, None, None], out=sides[:, :, :count])
        sides[:, :, count:] = drift_terms((flat - self.centres) / self.radius, self.drift)
        return sides, squared

    def heights(self, sides: Array) -> Array:
        return np.einsum("lti,li->lt", sides, self.weights) + self.level

    def explained(self, first: Array, second: Array) -> Array:
        """What the members take off the prior covariance of two linear functions of the surface."""
        return np.einsum("lti,lti->lt", tall_product(first, self.inverse), second) * self.unit[:, None]
