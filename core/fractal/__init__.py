"""Kubik and Leberl's fractal terrain: variograms, local dimension and sample spacing."""
