"""The error of interpolating a DEM from every few cells: as its variogram predicts it, and as it really is."""

from __future__ import annotations

import numpy as np
from scipy import fft

from ..numerics.arrays import Array
from ..numerics.strips import Progress, in_threads, pieces

#: Cells between nodes: (down, across). A profile has 1 in one of them.
Step = tuple[int, int]
#: The side of the blocks in which errors are summed.
BLOCK = 8
_TILE = 1024


def variances_by_offset(heights: Array, reach: Step, progress: Progress) -> Array:
    """V[row offset, column offset] out to `reach`; negative offsets count from the end."""
    shape = [fft.next_fast_len(min(size, _TILE) + most + 1, real=True) for size, most in zip(heights.shape, reach)]

    def spectra(window: tuple[slice, slice]) -> Array:
        valid = heights[window] == heights[window]
        z = heights[window].astype(np.float64)
        z = np.where(valid, z - (z[valid].mean() if valid.any() else 0), 0)
        ones, first, second = (fft.rfft2(part, shape) for part in (valid * 1.0, z, z * z))
        return np.array([2 * (second * ones.conj()).real - 2 * np.abs(first) ** 2, np.abs(ones) ** 2])

    tiles = [(rows, cols) for rows in pieces(heights.shape[0], _TILE) for cols in pieces(heights.shape[1], _TILE)]
    squares, pairs = fft.irfft2(sum(in_threads(spectra, tiles, progress)), shape)
    return np.where(pairs > 0.5, squares / np.maximum(pairs, 0.5), np.nan)


def predicted_square_error(variances: Array, step: Step) -> float:
    """Σ wᵢ V(cell − nodeᵢ) − Σ wᵢ wⱼ V(nodeᵢ − nodeⱼ) over the pairs i < j, averaged over the cells between nodes."""
    row, col = np.ogrid[: step[0], : step[1]]
    down, across = row / step[0], col / step[1]
    corners = [
        (j * step[0], i * step[1], (down if j else 1 - down) * (across if i else 1 - across))
        for j in range(1 + (step[0] > 1))
        for i in range(1 + (step[1] > 1))
    ]
    total = np.zeros(step)
    for index, (node_row, node_col, weight) in enumerate(corners):
        total += weight * variances[row - node_row, col - node_col]
        for other_row, other_col, other in corners[:index]:
            total -= weight * other * variances[node_row - other_row, node_col - other_col]
    return float(total.mean())


def thinned_errors(heights: Array, step: Step) -> Array:
    """(2, block rows, block columns): the squared errors of bilinear interpolation between nodes, and their count."""
    nodes = heights[:: step[0], :: step[1]]
    sums = np.zeros((2, *(-(-size // BLOCK) for size in heights.shape)))
    rows, cols = ((count - 1) * every + 1 for count, every in zip(nodes.shape, step))
    for part in pieces(rows, BLOCK * max(32768 // cols, 1)):
        by_row = _between(nodes, np.arange(part.start, part.stop), step[0])
        squares = (_between(by_row.T, np.arange(cols), step[1]).T - heights[part, :cols]) ** 2
        for total, values in zip(sums, (np.fmax(squares, 0), (squares == squares).astype(np.float32))):
            for axis in (0, 1):
                values = np.add.reduceat(values, np.arange(0, values.shape[axis], BLOCK), axis=axis)
            total[part.start // BLOCK :][: len(values), : values.shape[1]] = values
    return sums


def _between(nodes: Array, cells: Array, every: int) -> Array:
    """Linear interpolation along the first axis. A cell on a node needs no other, which may be NoData."""
    low, share = nodes[cells // every], (cells % every / every).astype(nodes.dtype)[:, None]
    return low + share * (nodes[-(-cells // every)] - low)
