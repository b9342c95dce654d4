"""Sums of xⁱyʲ z over every square window, at a cost that grows only with the window's side."""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..arrays import Array
from ..strips import pieces

Powers = Sequence[tuple[int, int]]

# Outputs per matrix product along each axis. Longer runs would mostly multiply zeros.
_RUN = 32


def _offsets(half: int) -> Array:
    """A window's cells, scaled to run from −1 to 1."""
    return np.arange(-half, half + 1) / half


@lru_cache(maxsize=64)
def _band(half: int, power: int) -> Array:
    """(run + 2 half, run): a sliding sum as a matrix."""
    band = np.zeros((_RUN + 2 * half, _RUN))
    for place in range(_RUN):
        band[place : place + 2 * half + 1, place] = _offsets(half) ** power
    return band


def window_design(half: int, powers: Powers) -> Array:
    """(powers, cells of one window)"""
    return np.array([np.outer(_offsets(half) ** j, _offsets(half) ** i).ravel() for i, j in powers])


def window_sums(block: Array, half: int, powers: Powers) -> Array:
    """(powers, rows, columns) for a block with `half` cells of margin and no NaN."""
    rows, cols = (size - 2 * half for size in block.shape)
    runs = -(-cols // _RUN)
    padded = np.zeros((len(block), runs * _RUN + 2 * half))
    padded[:, : block.shape[1]] = block
    sums = np.empty((len(powers), rows, runs, _RUN))
    for part in pieces(rows, _RUN):
        count = part.stop - part.start
        by_run = sliding_window_view(padded[part.start : part.stop + 2 * half], _RUN + 2 * half, axis=1)[:, ::_RUN]
        down = {
            j: _band(half, j)[: count + 2 * half, :count].T @ by_run.transpose(1, 0, 2) for j in {j for _, j in powers}
        }
        for index, (i, j) in enumerate(powers):
            np.matmul(down[j], _band(half, i), out=sums[index, part].transpose(1, 0, 2))
    return sums.reshape(len(powers), rows, -1)[:, :, :cols]


def window_sums_at(block: Array, half: int, powers: Powers, rows: Array, cols: Array) -> Array:
    """(powers, cells) for some cells only."""
    side = 2 * half + 1
    if half <= 2:
        return (
            window_design(half, powers) @ sliding_window_view(block, (side, side))[rows, cols].reshape(len(rows), -1).T
        )
    # Only the rows and columns that these windows touch are kept.
    places = []
    for axis, index in enumerate((rows, cols)):
        touched = np.convolve(np.bincount(index), np.ones(side)) > 0
        block = np.compress(touched, block, axis)
        places.append((np.cumsum(touched) - 1)[index])
    return window_sums(block, half, powers)[:, places[0], places[1]]
