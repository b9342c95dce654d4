"""Kubik and Leberl's fractal terrain: variograms, kriging, void filling and sample spacing."""
