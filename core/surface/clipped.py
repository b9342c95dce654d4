"""A surface with some of its cells left blank, and the volume under the rest."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Callable

import numpy as np

from ..data.grid import Grid
from ..numerics.arrays import Array
from ..numerics.strips import Strip
from .base import Block, Need, Surface, WrappedSurface
from .layers import Sink

#: Which cells of some rows are kept.
Keep = Callable[[int, int], Array]


class ClippedSurface(WrappedSurface):
    def __init__(self, surface: Surface, keeps: Sequence[Keep]) -> None:
        super().__init__(surface)
        self._keeps = keeps

    def strips(self, need: Need) -> list[Strip]:
        return self._surface.strips(need)

    def on_lattice(self) -> None:
        """Its outline is sharp."""

    def evaluate(self, start: int, stop: int, need: Need) -> Block:
        kept = np.logical_and.reduce([keep(start, stop) for keep in self._keeps])
        return replace(self._surface.evaluate(start, stop, need), observed=np.where(kept, 0.0, np.nan))


class VolumeSum:
    """A sink that adds up the cells that have a value, and passes everything on."""

    def __init__(self, grid: Grid, onward: Sink | None) -> None:
        self._grid, self._onward = grid, onward
        self._parts: dict[int, tuple[float, float, int]] = {}

    def __call__(self, start: int, bands: Sequence[Array]) -> None:
        known = bands[0] == bands[0]
        areas = known * self._grid.steps(start, start + len(known)).area
        self._parts[start] = float(np.nansum(areas * bands[0])), float(areas.sum()), int(known.sum())
        if self._onward:
            self._onward(start, bands)

    @property
    def totals(self) -> list[float]:
        """The volume in m² times the values' unit, the area in m², and the number of cells."""
        return np.sum([self._parts[start] for start in sorted(self._parts)], axis=0).tolist()
