"""A DEM against other heights: change and volumes from a second survey, and accuracy at check points."""
