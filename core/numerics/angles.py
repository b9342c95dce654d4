"""Slope and aspect angles in degrees. In Float32 numpy's own arctangent can take longer than all the curvatures."""

from __future__ import annotations

import math
import sys

import numpy as np

from .arrays import Array

DEGREES = 180 / math.pi


def _own_aspect(p: Array, q: Array) -> Array:
    return np.arctan2(p, q) * DEGREES + 180


def _numpy_is_fast() -> bool:
    """From version 1.23 it has vector arctangents, on Linux with AVX-512. They must hit the compass points."""
    internals = sys.modules.get("numpy._core._multiarray_umath") or sys.modules.get("numpy.core._multiarray_umath")
    vectors = sys.platform == "linux" and getattr(internals, "__cpu_features__", {}).get("AVX512_SKX", False)
    p, q = np.array([[0, 1, 1, 1, -1, -1, -1], [1, 1, 0, -1, -1, 0, 1]], np.float32)
    exact = _own_aspect(p, q).tolist() == [180, 225, 270, 315, 45, 90, 135]
    return vectors and exact and np.lib.NumpyVersion(np.__version__) >= "1.23.0"


_NUMPY_IS_FAST = _numpy_is_fast()


def slope_of(gradient: Array) -> Array:
    if _NUMPY_IS_FAST or gradient.dtype != np.float32:
        return np.arctan(gradient) * DEGREES
    # Half the angle always has a tangent below 1.
    return 2 * _arctangent(gradient / (1 + np.sqrt(1 + gradient * gradient)))


def aspect_of(p: Array, q: Array) -> Array:
    """Downhill, clockwise from north, from 0 to 360."""
    return _own_aspect(p, q) if _NUMPY_IS_FAST or p.dtype != np.float32 else _single_precision_aspect(p, q)


def _arctangent_series() -> Array:
    """P, highest power first, for which atan t = t (45 + (1 − t²) P(t²)) degrees on −1 to 1, to 2e-6."""
    t = np.cos(np.linspace(0.01, 1.56, 50))
    return np.polyfit(t * t, (np.degrees(np.arctan(t)) / t - 45) / (1 - t * t), 7).astype(np.float32)


_ARCTANGENT = _arctangent_series()


def _arctangent(t: Array) -> Array:
    """In degrees, for Float32 from −1 to 1."""
    square = t * t
    series = square * _ARCTANGENT[0]
    for coefficient in _ARCTANGENT[1:-1]:
        series += coefficient
        series *= square
    series += _ARCTANGENT[-1]
    series *= 1 - square
    series += 45
    return t * series


def _single_precision_aspect(p: Array, q: Array) -> Array:
    """It is exact on the eight compass points."""
    east, north = np.abs(p), np.abs(q)
    from_east_west = 45 + _arctangent((north - east) / (north + east))
    return 180 + np.copysign(90 - np.copysign(from_east_west, q), p)
