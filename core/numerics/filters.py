"""Sliding sums over a grid, in numpy alone."""

from __future__ import annotations

import numpy as np

from .arrays import Array


def box_sums(values: Array, side: int) -> Array:
    """The sum over the square of this odd side round each cell, with zeros past the edges.

    Runs of 1, 2, 4 … cells are added up, so a large value leaves no trace outside its own windows.
    """
    padded = np.pad(values, side // 2)
    return _run_sums(_run_sums(padded, side).T, side).T


def _run_sums(values: Array, length: int) -> Array:
    """Of every `length` rows in a row."""
    count, runs, run, done = len(values) - length + 1, values, 1, 0
    parts = []
    while True:
        if length & run:
            parts.append(runs[done : done + count])
            done += run
        if done == length:
            return sum(parts[1:], parts[0])
        runs, run = runs[:-run] + runs[run:], 2 * run


def contrasts(values: Array, kernel: Array, row: int, col: int) -> Array:
    """Σ kernel · values with the kernel's (row, col) on each cell. NaN where it reaches NaN or past an edge.

    The kernel must sum to zero. The cell's own value is taken off first, so that Float32 loses nothing.
    """
    (rows, cols), (height, width) = values.shape, kernel.shape
    padded = np.pad(values, [(row, height - 1 - row), (col, width - 1 - col)], constant_values=np.nan)
    total, term = np.zeros_like(values), np.empty_like(values)
    for j, i in np.argwhere(kernel).tolist():
        if (j, i) != (row, col):
            np.subtract(padded[j : j + rows, i : i + cols], values, out=term)
            term *= values.dtype.type(kernel[j, i])
            total += term
    return total
