"""A small copy of a raster, taken as it is written, for its style and for the report."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...core.arrays import Array
from ...core.grid import Grid
from ..styles.ramps import Ramp

_SIDE = 640


class Band(NamedTuple):
    name: str
    unit: str
    ramp: Ramp

    @property
    def label(self) -> str:
        return f"{self.name} ({self.unit})" if self.unit else self.name


class Preview:
    """A sink that keeps every few cells of the first band."""

    def __init__(self, grid: Grid, band: Band) -> None:
        self.band = band
        self._down, self._across = (-(-size // _SIDE) for size in grid.shape)
        self.values = np.full((-(-grid.rows // self._down), -(-grid.cols // self._across)), np.nan)
        self.grid = grid.window(0, 0, self.values.shape[1], len(self.values), (self._across, self._down))

    def __call__(self, start: int, bands: Sequence[Array]) -> None:
        kept = bands[0][-start % self._down :: self._down, :: self._across]
        first = -(-start // self._down)
        self.values[first : first + len(kept)] = kept
