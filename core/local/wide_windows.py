"""Wide windows, whose fit changes slowly: it is made exactly on a lattice of nodes, and interpolated between them."""

from __future__ import annotations

import threading
from functools import lru_cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..data.dem import Dem
from ..numerics.arrays import SMALL_PRODUCT, Array, thin_product
from ..numerics.filters import cubic_along
from ..numerics.strips import in_threads, pieces
from .cut_windows import CutWindows
from .window import Side, Window

#: Nodes across a window. An equal one's edge makes its fit rougher than a Gaussian's.
_NODES, _GAUSSIAN_NODES = 26, 18
#: Rows of nodes that are fitted together.
_BAND = 96


class WideWindows:
    """Node (j, i) lies on the cell (j − 1, i − 1) times the steps, so that every cell has two on each side."""

    def __init__(self, dem: Dem, window: Window, terms: tuple[tuple[int, int], ...]) -> None:
        self._dem, self._window, self._terms, self._cut = dem, window, terms, CutWindows(terms)
        self._across, self._down = (
            max(side.cells // (_GAUSSIAN_NODES if side.deviation else _NODES), 1) for side in window
        )
        self._cols, self._rows = (dem.grid.cols - 1) // self._across + 4, (dem.grid.rows - 1) // self._down + 4
        self._band, self._lock = lru_cache(maxsize=3)(self._fit_band), threading.Lock()
        self._inverse, self._whole = window.whole_fit(terms)

    def at_nodes(self, start: int, stop: int) -> tuple[Array, Array]:
        """For the nodes round some rows: the six coefficients, and their (6, 6) covariance for unit white noise."""
        first, last, parts = start // self._down, (stop - 1) // self._down + 4, []
        for band in range(first // _BAND, (last - 1) // _BAND + 1):
            with self._lock:
                fitted = self._band(band)
            parts.append([each[..., max(first - band * _BAND, 0) : last - band * _BAND, :] for each in fitted])
        values, covariance = (np.concatenate(each, axis=-2) for each in zip(*parts))
        return values, covariance

    def on_cells(self, nodes: Array, start: int, stop: int, dtype: type, smoothly: bool = True) -> Array:
        rows = (np.arange(start, stop) - start // self._down * self._down) / self._down + 1
        across = cubic_along(nodes, np.arange(self._dem.grid.cols) / self._across + 1, 1, smoothly)
        return cubic_along(across.astype(dtype), rows, 0, smoothly)

    def _fit_band(self, band: int) -> tuple[Array, Array]:
        down, centres = (
            self._window.down,
            (np.arange(band * _BAND, min((band + 1) * _BAND, self._rows)) - 1) * self._down,
        )
        top, bottom = max(centres[0] - down.half, 0), min(centres[-1] + down.half + 1, self._dem.grid.rows)
        parts = [slice(top + part.start, top + part.stop) for part in pieces(bottom - top, 64)]
        kinds = [(self._terms, 1), (self._cut.powers, 1), *([(self._cut.powers, 2)] * self._window.is_weighted)]
        totals = [np.zeros((len(powers), len(centres), self._cols)) for powers, _ in kinds]
        level = float(np.nan_to_num(np.fmax.reduce(self._dem.read(parts[0].start, parts[0].start + 1), axis=None)))

        def of_rows(rows: slice) -> tuple[slice, list[Array], float]:
            heights = np.subtract(self._dem.read(rows.start, rows.stop), level, dtype=np.float64)
            valid = heights == heights
            np.putmask(heights, ~valid, 0)
            nodes = slice(*np.searchsorted(centres, [rows.start - down.half, rows.stop + down.half]))
            offsets = np.arange(rows.start, rows.stop) - centres[nodes, None] + down.half
            inside, found = (offsets >= 0) & (offsets < down.cells), []
            # Rows with no NoData all have the same counts.
            for values, (powers, weighted) in zip([heights, *[valid[:1] if valid.all() else valid] * 2], kinds):
                across = self._sums_across(values, max(i for i, _ in powers), weighted)
                weights = {j: down.kernel(j, weighted).take(offsets, mode="clip") * inside for _, j in powers}
                if len(values) < len(heights):
                    weights = {j: each.sum(axis=1, keepdims=True) for j, each in weights.items()}
                found.append(np.array([thin_product(weights[j], across[i]) for i, j in powers]))
            return nodes, found, float(np.abs(heights).max())

        relief = 0.0
        for nodes, found, largest in in_threads(of_rows, parts):
            relief = max(relief, largest)
            for total, part in zip(totals, found):
                total[:, nodes] += part
        return self._fit(level, relief, *totals)

    def _sums_across(self, values: Array, degree: int, weighted: int) -> Array:
        """(powers, rows, nodes)"""
        side, step, run = self._window.across, self._across, 8
        runs, span = -(-self._cols // run), (run - 1) * step + side.cells
        padded = np.zeros((len(values), runs * run * step + span))
        padded[:, step + side.half :][:, : values.shape[1]] = values
        band, sums = _strided_band(side, step, run, degree, weighted), np.empty((runs, len(values), run * (degree + 1)))
        windows = sliding_window_view(padded, span, axis=1)[:, :: run * step][:, :runs].transpose(1, 0, 2)
        for part in pieces(len(values), max(SMALL_PRODUCT // band.size, 2)):
            np.matmul(windows[:, part], band, out=sums[:, part])
        return (
            sums.reshape(runs, len(values), degree + 1, run)
            .transpose(2, 1, 0, 3)
            .reshape(degree + 1, len(values), -1)[..., : self._cols]
        )

    def _fit(
        self, level: float, relief: float, sums: Array, counts: Array, squares: Array | None = None
    ) -> tuple[Array, Array]:
        values = np.einsum("kt,trc->krc", self._inverse, sums)
        values[0] += level
        covariance = np.empty((6, 6, *values.shape[1:]), np.float32)
        covariance[:] = self._whole[:, :, None, None]
        whole = self._window.products(((0, 0),))[0, 0]
        rows, cols = np.nonzero(counts[0] < whole * (1 - 1e-12))
        for part in pieces(len(rows), 4096):
            at = np.s_[..., rows[part], cols[part]]
            values[at], sources = self._cut.fit(
                counts[at], sums[at], None if squares is None else squares[at], level, relief
            )
            covariance[at] = np.einsum("kin,kjn->ijn", sources, sources)
        return values, covariance


@lru_cache(maxsize=128)
def _strided_band(side: Side, step: int, run: int, degree: int, weighted: int) -> Array:
    band = np.zeros(((run - 1) * step + side.cells, degree + 1, run))
    for power, node in np.ndindex(degree + 1, run):
        band[node * step : node * step + side.cells, power, node] = side.kernel(power, weighted)
    return band.reshape(len(band), -1)
