"""Heights on a grid, read a strip at a time."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, Callable

import numpy as np

from ..errors import TerrainError
from ..numerics.arrays import Array
from ..numerics.strips import Progress, for_each, silent, strips
from .grid import Grid
from .store import NewStore, Store, in_memory

NO_VALID_CELLS = "The raster has no valid cells: all are NoData. Check the band and the NoData value."


@dataclass(frozen=True)
class Dem:
    """A DEM of any size. NoData is NaN; heights are in their own unit, which is `z_metres` long.

    `reader(start, stop)` gives whole rows of type `dtype` and may be called from several threads.

    >>> Dem.from_array([[1, 2], [3, 4]], cell_size=30).read(1, 2)
    array([[3., 4.]])
    """

    grid: Grid
    reader: Callable[[int, int], Array]
    z_metres: float = 1.0
    dtype: Any = np.float64

    @classmethod
    def from_array(
        cls,
        heights: Any,
        cell_size: float | tuple[float, float] = 1.0,
        *,
        grid: Grid | None = None,
        z_metres: float = 1.0,
    ) -> Dem:
        """Wrap an array whose first row is the northern one. Masked and infinite cells are NoData.

        Without a `grid`, cells are `cell_size` metres (or width, height) and the south-west corner is (0, 0).
        """
        array = np.ma.asarray(heights)
        if array.ndim != 2 or array.size == 0 or (grid and grid.shape != array.shape):
            raise TerrainError(f"Heights of shape {array.shape} are not a 2-D array that matches the grid.")
        dtype = np.float32 if array.dtype == np.float32 else np.float64
        values = np.ma.masked_invalid(array.astype(dtype)).filled(np.nan)
        values.flags.writeable = False
        if grid is None:
            width, height = (float(size) for size in np.broadcast_to(cell_size, 2))
            if not (width > 0 and height > 0):
                raise TerrainError(f"The cell size is {cell_size}. Give a positive size in metres.")
            rows, cols = values.shape
            grid = Grid(rows, cols, (0.0, width, 0.0, rows * height, 0.0, -height))
        return cls(grid, lambda start, stop: values[start:stop], z_metres, dtype)

    def read(self, start: int, stop: int, halo: int = 0) -> Array:
        """Rows `start` to `stop` with `halo` more cells all round, NaN past the edges. Never write to it."""
        rows, cols = self.grid.shape
        if halo == 0 and 0 <= start < stop <= rows:
            return self.reader(start, stop)
        block = np.full((stop - start + 2 * halo, cols + 2 * halo), np.nan, self.dtype)
        first, last = max(start - halo, 0), min(stop + halo, rows)
        if first < last:
            block[first - start + halo : last - start + halo, halo : halo + cols] = self.reader(first, last)
        return block

    def read_all(self, progress: Progress = silent) -> Array:
        """A copy of the whole DEM, for the few methods that cannot work by strips."""
        return np.asarray(self.stored(in_memory, progress))

    def stored(self, new_store: NewStore, progress: Progress = silent) -> Store:
        """A copy from which any window is quickly read, however the DEM itself is packed."""
        store = new_store(self.grid.shape, self.dtype)

        def copy(strip: tuple[int, int]) -> None:
            store[slice(*strip)] = self.read(*strip)

        for_each(copy, self.strips(), progress)
        return store

    def strips(self, min_rows: int = 1, multiple: int = 1) -> list[tuple[int, int]]:
        return strips(*self.grid.shape, min_rows, multiple)

    def nearest(self, grid: Grid, start: int, stop: int) -> Array:
        """The nearest cell's height at each cell of a strip of another grid on the same map."""
        col, row = self.grid.to_cell(*grid.centres(start, stop))
        col = np.clip(np.floor(col + 0.5).astype(int), 0, self.grid.cols - 1)
        row = np.clip(np.floor(row + 0.5).astype(int), 0, self.grid.rows - 1)
        wanted, place = np.unique(row, return_inverse=True)
        # A coarser grid skips rows, and reading those would take memory without bound.
        runs = np.split(wanted, np.flatnonzero(np.diff(wanted) > 1) + 1)
        heights = np.concatenate([self.read(int(run[0]), int(run[-1]) + 1) for run in runs])
        return heights[place.reshape(row.shape), col]
