"""From a job's parameters to a Dem, Points, polygons or a saved surface."""
