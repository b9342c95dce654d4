"""A small copy of a raster, taken as it is written, for its style and for the report."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np

from ...core.data.grid import Grid
from ...core.numerics.arrays import Array
from ...core.surface.layers import Sink

_SIDE = 640


class Ramp(Protocol):
    """What a map needs of one of the colour ramps in `styles`."""

    @property
    def colours(self) -> tuple[str, ...]: ...

    @property
    def scale(self) -> str: ...

    @property
    def names(self) -> tuple[str, ...]: ...

    def limits(self, values: Array) -> tuple[float, float]: ...


class Band(NamedTuple):
    name: str
    unit: str
    ramp: Ramp

    @property
    def label(self) -> str:
        return f"{self.name} ({self.unit})" if self.unit else self.name


class Preview:
    """A sink that keeps every few cells of the first band, and passes everything on to `file` if there is one."""

    def __init__(self, grid: Grid, band: Band, file: Sink | None = None) -> None:
        self.band, self._file = band, file
        #: A second line for its map's title.
        self.subtitle = ""
        self._down, self._across = (-(-size // _SIDE) for size in grid.shape)
        self.values = np.full((-(-grid.rows // self._down), -(-grid.cols // self._across)), np.nan)
        self.grid = grid.window(0, 0, self.values.shape[1], len(self.values), (self._across, self._down))

    def __call__(self, start: int, bands: Sequence[Array]) -> None:
        kept = bands[0][-start % self._down :: self._down, :: self._across]
        first = -(-start // self._down)
        self.values[first : first + len(kept)] = kept
        if self._file is not None:
            self._file(start, bands)
