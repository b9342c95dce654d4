"""Kriging: variogram models, neighbourhoods, and the filling of voids."""
