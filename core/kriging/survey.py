"""From the points and lines that were given to the sites that are kriged, and the trials that they allow."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..data.points import Points
from ..data.strays import find_strays
from ..errors import TerrainError
from ..numerics.arrays import Array
from ..numerics.strips import Progress, interruptible, span
from .held_lines import hold_lines
from .lines import are_contours, evenly_spaced, find_lines, folds_of
from .neighbourhoods import Flattening, Sites
from .trials import Targets, Trials, places_on_the_map
from .warps import Channel, Warp

_FOLDS = 5
#: Lines get so many vertices for each mean distance between them. More would only say that a line is level.
_VERTICES_PER_GAP = 6


def merged(points: Points) -> tuple[Points, Array, Array]:
    """One point for each place, in a fixed order; each input point's place; and the number at each place."""
    order = points.order()
    x, y, z = points.x[order], points.y[order], points.z[order]
    new = np.append(True, (np.diff(x) != 0) | (np.diff(y) != 0))
    place = np.empty(len(order), np.int32)
    place[order] = ranks = np.cumsum(new) - 1
    repeats = np.bincount(ranks).astype(np.int32)
    mean = z[new] + np.bincount(ranks, z - z[new][ranks]) / repeats
    return replace(points, x=x[new], y=y[new], z=mean), place, repeats


class Survey:
    def __init__(
        self,
        points: Points,
        lines: Array | None,
        breaklines: Sequence[Array],
        shores: Sequence[Array],
        centreline: Array | None,
        cell_size: float | None,
        progress: Progress,
    ) -> None:
        self.points, self.flattening = points, Flattening.of(points)
        own, own_lines = points, None
        if lines is not None:
            own, own_lines = interruptible(lambda: self._resampled(lines), span(progress, 0, 0.2))
        own, place, repeats = interruptible(lambda: merged(own), span(progress, 0.2, 0.5))
        #: The number of distinct places, and each given point's site, if it has one of its own.
        self.places, self.place = len(own), place if lines is None else None
        self.repeats = len(points) - len(own) if lines is None else 0
        self._lines = None
        if own_lines is not None:
            self._lines = np.empty(len(own), int)
            self._lines[place] = own_lines
        self.replaced, barriers = 0, None
        if len(breaklines) or len(shores):
            step = (cell_size or points.grid().transform[1]) * float(np.abs(self.flattening.stretch).min())
            flat = self.flattening.flatten(np.column_stack([own.x, own.y]))
            held, barriers, replaced = interruptible(
                lambda: hold_lines(breaklines, shores, flat, own.z, self.flattening, step), span(progress, 0.5, 0.8)
            )
            if replaced.all():
                raise TerrainError("Every point lies on a breakline or on the boundary. Add points between them.")
            x, y = self.flattening.to_map(held[:, :2]).T
            kept, self.replaced = ~replaced, int(replaced.sum())
            own = replace(
                own, x=np.append(own.x[kept], x), y=np.append(own.y[kept], y), z=np.append(own.z[kept], held[:, 2])
            )
            repeats = np.append(repeats[kept], np.full(len(held), np.inf))
            self._lines = None if self._lines is None else self._lines[kept]
        warp = None if centreline is None else Warp(Channel(self.flattening.flatten(np.asarray(centreline)[:, :2])))
        self.sites = Sites(
            own, repeats, span(progress, 0.8, 1), flattening=self.flattening, warp=warp, barriers=barriers
        )
        #: The surveyed sites come first. Of those, the strays say nothing about the rest.
        self.surveyed = int(np.isfinite(repeats).sum())
        self.usual = np.flatnonzero(~find_strays(*self.sites.flat[: self.surveyed].T)).astype(np.int32)
        self.is_plain = not (warp or barriers or len(shores) or lines is not None)
        self._folds: Array | None = None
        self._side = float(max(np.ptp(part) for part in self.sites.flat.T))
        self.line_count, self.contours = 0, False

    def _flat_of(self, which: Array | slice) -> Array:
        return self.flattening.flatten(np.column_stack([self.points.x[which], self.points.y[which]]))

    def _resampled(self, lines: Array) -> tuple[Points, Array]:
        flat = self._flat_of(slice(None))
        starts = np.flatnonzero(np.diff(lines, prepend=lines[0] - 1))
        parts = np.split(np.column_stack([flat, self.points.z]), starts[1:])
        length = sum(np.linalg.norm(np.diff(part[:, :2], axis=0), axis=1).sum() for part in parts)
        area = max(np.prod(np.ptp(flat, axis=0)), np.ptp(flat, axis=0).max() ** 2 / 100)
        if length:
            parts = [evenly_spaced(part, area / length / _VERTICES_PER_GAP) for part in parts]
        vertices = np.vstack(parts)
        x, y = self.flattening.to_map(vertices[:, :2]).T
        numbers = np.repeat(np.arange(len(parts)), [len(part) for part in parts])
        return replace(self.points, x=x, y=y, z=vertices[:, 2]), numbers

    def trials(self, progress: Progress) -> Trials:
        """This looks for lines, and sets `line_count` and `contours`."""
        sites, count = self.sites, self.surveyed
        flat, z, lines = sites.flat[:count], sites.z[:count], self._lines
        if lines is None:
            tree = sites.tree if sites.places is sites.flat and count == len(sites.z) else None
            lines = interruptible(lambda: find_lines(flat, z, tree), progress)
        if lines is not None and len(np.unique(lines)) >= 3:
            lines = np.unique(lines, return_inverse=True)[1]
            self.line_count, self.contours = int(lines.max()) + 1, are_contours(z, lines)
            self._folds = np.append(folds_of(flat, z, lines, _FOLDS), np.full(len(sites.z) - count, -1))
        return Trials(sites, self._folds)

    def hidden(self, groups: Array) -> Array:
        """Which of some groups of the usual sites a barrier runs through."""
        if self.sites.barriers is None:
            return np.zeros(len(groups), bool)
        flat = self.sites.flat[self.usual[groups]]
        eyes = np.broadcast_to(flat[:, :1], flat.shape).reshape(-1, 2)
        return self.sites.barriers.hide(eyes, flat.reshape(-1, 2)).reshape(groups.shape).any(axis=1)

    def _alone(self, flat: Array) -> Array:
        """Gaps that leave out a point's own place and no other."""
        return np.full(len(flat), 1e-9 * self._side)

    def sample(self, count: int) -> Array:
        """Some of the given points, whatever their order."""
        if self.place is None:
            return np.sort(np.random.default_rng(0).choice(len(self.points), count, replace=False))
        drawn = np.zeros(self.places, bool)
        drawn[np.random.default_rng(0).choice(self.places, min(count, self.places), replace=False)] = True
        return np.flatnonzero(drawn[self.place])

    def as_surveyed(self, which: Array) -> Targets:
        """Some of the given points, each without its own place or line."""
        flat, folds = self._flat_of(which), np.full(len(which), -1)
        if self._folds is not None:
            tree = self.sites.tree if self.sites.surveyed is None else self.sites.surveyed[1]
            folds = self._folds[tree.query(self.sites.embed(flat))[1]]
        return Targets(flat, self.points.z[which], folds, self._alone(flat))

    def like_the_map(self, count: int) -> Targets:
        """Sites to choose a model and scale its errors on: without their line, or behind gaps like the map's."""
        sites, usual = self.sites, np.random.default_rng(0).permutation(self.usual)
        if self._folds is None:
            which = np.resize(usual, min(count, 3 * len(usual)))
            gaps = np.maximum(places_on_the_map(sites, len(which))[1], self._alone(which))
            return Targets(sites.flat[which], sites.z[which], np.full(len(which), -1), gaps)
        if self.contours:
            # Without the highest or lowest contour the error is a whole interval, which no cell of the map has.
            z = sites.z[usual]
            usual = usual[(z > z.min()) & (z < z.max())]
        which = usual[:count]
        return Targets(sites.flat[which], sites.z[which], self._folds[which], self._alone(which))
