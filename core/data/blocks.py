"""A window of a grid in square blocks of cells, few enough to hold in memory."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..numerics.arrays import Array
from ..numerics.filters import block_sums


class Blocks(NamedTuple):
    """They start at the window's first row and column, so the last ones may be cut short."""

    rows: slice
    cols: slice
    #: In cells.
    side: int

    @classmethod
    def over(cls, rows: slice, cols: slice, most_a_side: int) -> Blocks:
        longest = max(rows.stop - rows.start, cols.stop - cols.start)
        return cls(rows, cols, max(-(-longest // most_a_side), 1))

    @property
    def shape(self) -> tuple[int, int]:
        down, across = (-(-(part.stop - part.start) // self.side) for part in (self.rows, self.cols))
        return down, across

    def coarser(self, most_a_side: int) -> Blocks:
        """Each is made of whole blocks of these."""
        return self._replace(side=self.side * max(-(-max(self.shape) // most_a_side), 1))

    def centres(self) -> Array:
        """(rows, columns, 2): the fractional column and row of each block's middle."""
        down, across = (
            part.start + (np.arange(count) + 0.5) * self.side - 0.5
            for part, count in zip((self.rows, self.cols), self.shape)
        )
        return np.stack(np.meshgrid(across, down), axis=-1)

    def index_of(self, places: Array) -> Array:
        """The flat index of the block at each of (count, 2) fractional columns and rows, or of the nearest one."""
        col, row = np.floor((places + 0.5 - [self.cols.start, self.rows.start]) / self.side).astype(int).T
        return np.ravel_multi_index((row, col), self.shape, mode="clip")

    def sums(self, values: Array, rows: slice) -> tuple[slice, Array]:
        """Of the values on some of the window's rows: the rows of blocks that they fall in, and their sums there."""
        first = rows.start - self.rows.start
        sums = block_sums(values, self.side, self.side, first)
        return slice(first // self.side, first // self.side + len(sums)), sums

    def sums_of(self, finer: Blocks, maps: Array) -> Array:
        """Maps (…, rows, columns) on the blocks that these were made from, summed on these."""
        for axis, count in zip((-2, -1), finer.shape):
            maps = np.add.reduceat(maps, np.arange(0, count, self.side // finer.side), axis, np.float64)
        return maps
