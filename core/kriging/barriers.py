"""Breaklines and faults, as lines that kriging does not see across."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import ndimage
from scipy.spatial import cKDTree

from ..numerics.arrays import Array
from ..numerics.strips import pieces

#: The nearest pieces that a short line of sight is tested against.
_TESTED = 8
_MAP_SIDE = 1000


def cross(first: Array, second: Array) -> Array:
    return first[..., 0] * second[..., 1] - first[..., 1] * second[..., 0]


def densified(line: Array, step: float) -> Array:
    """With more vertices, so that none is farther than `step` from the next in x and y."""
    lengths = np.linalg.norm(np.diff(line[:, :2], axis=0), axis=1)
    parts = np.ceil(lengths / step * (1 - 1e-9)).astype(int)
    segment = np.repeat(np.arange(len(parts)), parts)
    shares = (np.arange(len(segment)) - (np.cumsum(parts) - parts)[segment]) / parts[segment]
    return np.vstack([line[segment] + shares[:, None] * (line[segment + 1] - line[segment]), line[-1:]])


class Barriers:
    """Lines (vertices, 2), cut into pieces no longer than `step`."""

    def __init__(self, lines: Sequence[Array], step: float) -> None:
        dense = [densified(line, step) for line in lines]
        self.step = step
        self.starts, self.ends = np.vstack([line[:-1] for line in dense]), np.vstack([line[1:] for line in dense])
        self.middles = (self.starts + self.ends) / 2
        self._tree = cKDTree(self.middles)
        # A coarse map of the distance to the barriers is a hundred times quicker to ask than the tree.
        span = np.ptp(self.middles, axis=0)
        self._cell = max(step / 2, span.max() / _MAP_SIDE)
        margin = min(0.3 * span.max(), 200 * self._cell) + self._cell
        self._corner, shape = self.middles.min(axis=0) - margin, ((span + 2 * margin) / self._cell).astype(int) + 2
        clear = np.ones(shape, bool)
        clear[tuple(np.round((self.middles - self._corner) / self._cell).astype(int).T)] = False
        self._map = (ndimage.distance_transform_edt(clear) - 1.42) * self._cell - step / 2

    def nearest(self, places: Array, count: int = _TESTED) -> Array:
        return self._tree.query(places, list(range(1, min(count, len(self.middles)) + 1)))[1]

    def clearance(self, places: Array) -> Array:
        """A distance within which there is surely no barrier."""
        return self._tree.query(places, eps=0.25)[0] / 1.25 - self.step / 2

    def _rough_clearance(self, places: Array) -> Array:
        cells = (places - self._corner) / self._cell
        inside = np.clip(cells, 0, np.subtract(self._map.shape, 1))
        known = self._map[(inside[:, 0] + 0.5).astype(int), (inside[:, 1] + 0.5).astype(int)]
        return np.maximum(known, np.abs(cells - inside).max(axis=1) * self._cell - self.step / 2 + np.minimum(known, 0))

    def distances(self, places: Array) -> Array:
        near = self.nearest(places, 4)
        along, offsets = self.ends[near] - self.starts[near], places[:, None] - self.starts[near]
        shares = np.clip((offsets * along).sum(axis=2) / (along * along).sum(axis=2), 0, 1)
        return np.linalg.norm(offsets - shares[:, :, None] * along, axis=2).min(axis=1)

    def hide(self, eyes: Array, targets: Array) -> Array:
        """Whether a barrier lies between each pair of places. One that either of them lies on does not count."""
        hidden = np.zeros(len(eyes), bool)
        for part in pieces(len(eyes), 1 << 16):
            hidden[part] = self._hide(eyes[part], targets[part])
        return hidden

    def _hide(self, eyes: Array, targets: Array) -> Array:
        sights = targets - eyes
        lengths, hidden = np.linalg.norm(sights, axis=1), np.zeros(len(eyes), bool)
        # Lines of sight are halved until each part is clear of all barriers, or short enough to test.
        pair, middle, half = np.arange(len(eyes)), np.full(len(eyes), 0.5), 0.5
        while len(pair):
            places = eyes[pair] + middle[:, None] * sights[pair]
            close = self._rough_clearance(places) < half * lengths[pair]
            short = half * lengths[pair] < 0.7 * self.step
            own = pair[close & short, None]
            hidden[own[self._crosses(eyes[own], sights[own], self.nearest(places[close & short])), 0]] = True
            halved = close & ~short & ~hidden[pair]
            pair, middle, half = pair[halved], middle[halved], half / 2
            pair, middle = np.tile(pair, 2), np.append(middle - half, middle + half)
        return hidden

    def _crosses(self, eyes: Array, sights: Array, near: Array) -> Array:
        starts, ends = self.starts[near] - eyes, self.ends[near] - eyes
        along = ends - starts
        # How far each end of the sight lies to the left of the piece. Rounding must not hide a vertex of the line.
        before, after = cross(starts, along), cross(starts - sights, along)
        trace = 1e-6 * self.step * np.linalg.norm(along, axis=2)
        opposite = (np.minimum(before, after) < -trace) & (np.maximum(before, after) > trace)
        return (opposite & (cross(sights, starts) * cross(sights, ends) <= 0)).any(axis=1)
