"""A surface with some of its cells left blank."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Callable

import numpy as np

from ..numerics.arrays import Array
from ..numerics.strips import Strip
from .base import Block, Need, Surface, WrappedSurface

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
