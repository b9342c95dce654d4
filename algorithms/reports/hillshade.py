"""The relief under a report's maps."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ...core.data.dem import Dem
from ...core.data.grid import Grid
from ...core.numerics.arrays import Array
from ...core.numerics.strips import Progress, for_each
from .preview import Preview

#: The shade of ground that lies as the map does on the whole.
LEVEL = 0.72


def hillshade(heights: Array, grid: Grid) -> Array:
    """From 0 to 1, lit from the north-west. Slopes are scaled to their usual size, so that plains show too."""
    if min(heights.shape) < 2:
        return heights * 0 + LEVEL
    width, height = grid.centre_steps.cell_size
    south, east = np.gradient(heights, height, width)
    rise = east + south
    known = rise[rise == rise] if (rise == rise).any() else np.zeros(1)
    return LEVEL + (1 - LEVEL) * np.tanh(0.7 * (rise - known.mean()) / (np.sqrt(np.mean(known**2)) or 1))


def lay_over_hillshade(previews: Sequence[Preview], dem: Dem, progress: Progress) -> None:
    """Those that are of classes, or blank in places. A continuous map is read better without it."""
    wanting = [each for each in previews if each.band.ramp.shaded]
    if not wanting:
        return
    ground = Preview(dem.grid, wanting[0].bands[:1])
    for_each(lambda strip: ground(strip[0], [dem.read(*strip)]), dem.strips(), progress)
    shade = hillshade(ground.values, ground.grid)
    for preview in wanting:
        preview.shade = shade if preview.grid == ground.grid else None
