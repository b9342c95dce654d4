"""Shiba's trend surfaces: polynomial and Fourier least squares, and their statistics."""
