"""Heights and where they lie: DEMs, points, grids and the ground under a map."""
