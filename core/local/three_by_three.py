"""The 3 x 3 formulas. Differences come first, so Float32 loses nothing and flat ground is exactly flat."""

from __future__ import annotations

import numpy as np

from ..numerics.arrays import Array, Field
from ..surface.base import Need


def by_differences(heights: Array, quadratic: bool, need: Need) -> tuple[list[Field], Array]:
    """For a block with a margin of one: the height and the derivatives, and where their window lacks a cell.

    What is not needed may be a plain 0.
    """
    if not quadratic:
        return _biquadratic(heights)
    # Rows are laid end to end, as numpy is faster on one long run. What falls in the margins is never looked at.
    width, z = heights.shape[1], np.append(heights, heights[0, :2])
    across, down = z[1:] - z[:-1], z[width:] - z[:-width]
    above, middle, below = across[: -2 * width], across[width:-width], across[2 * width :]
    rows, cols = above + below, down[2:] + down[:-2]
    rows += middle
    cols += down[1:-1]

    def on_cells(values: Array) -> Array:
        return values.reshape(-1, width)[:, :-2]

    def field(values: Array, factor: float) -> Array:
        values *= factor
        return on_cells(values)

    fields: list[Field] = [
        0.0,
        field(rows[1:] + rows[:-1], 1 / 6),
        field(cols[width:] + cols[:-width], 1 / 6),
        0.0,
        0.0,
        0.0,
    ]
    if not need.slopes_only:
        twist = below - above
        fields[3] = field(rows[1:] - rows[:-1], 1 / 3)
        fields[4] = field(twist[1:] + twist[:-1], 1 / 4)
        fields[5] = field(cols[width:] - cols[:-width], 1 / 3)
    if need.height or need.variance or not need.compact:
        rows -= 3 * middle
        fitted = rows[:-1] - rows[1:]
        fitted *= 1 / 9
        fitted += z[width + 1 : -width - 1]
        fields[0] = on_cells(fitted)
    # Every cell of the window has gone into this slope.
    return fields, np.isnan(fields[1])


def _biquadratic(heights: Array) -> tuple[list[Field], Array]:
    centre, across, down = heights[1:-1, 1:-1], heights[:, 1:] - heights[:, :-1], np.diff(heights[:, 1:-1], axis=0)
    x, xx = across[:, 1:] + across[:, :-1], across[1:-1, 1:] - across[1:-1, :-1]
    y, yy, xy = down[1:] + down[:-1], down[1:] - down[:-1], (x[2:] - x[:-2]) / 4
    complete = (xy + xx) * 0
    return [part + complete for part in (centre, x[1:-1] / 2, y / 2, xx, xy, yy)], np.isnan(complete)
