"""Sums of xⁱyʲ z over every square window, at a cost that grows only with the window's side."""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..numerics.arrays import SMALL_PRODUCT, Array, thin_product
from ..numerics.strips import pieces

Powers = Sequence[tuple[int, int]]


def _run(half: int) -> int:
    """Outputs per matrix product along each axis. Longer runs would mostly multiply zeros."""
    return 16 if half <= 12 else 32


def _offsets(half: int) -> Array:
    """A window's cells, scaled to run from −1 to 1."""
    return np.arange(-half, half + 1) / half


@lru_cache(maxsize=64)
def _band(half: int, power: int) -> Array:
    """(run + 2 half, run): a sliding sum as a matrix."""
    band = np.zeros((_run(half) + 2 * half, _run(half)))
    for place in range(_run(half)):
        band[place : place + 2 * half + 1, place] = _offsets(half) ** power
    return band


def window_design(half: int, powers: Powers) -> Array:
    """(powers, cells of one window)"""
    return np.array([np.outer(_offsets(half) ** j, _offsets(half) ** i).ravel() for i, j in powers])


def window_sums(block: Array, half: int, powers: Powers) -> Array:
    """(powers, rows, columns) for a block with `half` cells of margin and no NaN."""
    (rows, cols), run = (size - 2 * half for size in block.shape), _run(half)
    runs = -(-cols // run)
    sums = np.empty((len(powers), rows, runs, run))
    down = np.zeros((rows, runs * run + 2 * half))
    by_run = sliding_window_view(down, run + 2 * half, axis=1)[:, ::run].transpose(1, 0, 2)
    for j in {j for _, j in powers}:
        for part in pieces(rows, run):
            count = part.stop - part.start
            band = _band(half, j)[: count + 2 * half, :count].T
            for some in pieces(block.shape[1], SMALL_PRODUCT // band.size):
                np.matmul(band, block[part.start : part.stop + 2 * half, some], out=down[part, some])
        for index in (index for index, power in enumerate(powers) if power[1] == j):
            for part in pieces(rows, 48):
                np.matmul(by_run[:, part], _band(half, powers[index][0]), out=sums[index, part].transpose(1, 0, 2))
    return sums.reshape(len(powers), rows, -1)[:, :, :cols]


def window_sums_at(block: Array, half: int, powers: Powers, rows: Array, cols: Array) -> Array:
    """(powers, cells) for some cells only."""
    side = 2 * half + 1
    if half <= 2:
        cells = sliding_window_view(block, (side, side))[rows, cols].reshape(len(rows), -1)
        return thin_product(window_design(half, powers), cells.T)
    # Only the rows and columns that these windows touch are kept.
    places = []
    for axis, index in enumerate((rows, cols)):
        touched = np.convolve(np.bincount(index), np.ones(side)) > 0
        block = np.compress(touched, block, axis)
        places.append((np.cumsum(touched) - 1)[index])
    return window_sums(block, half, powers)[:, places[0], places[1]]
