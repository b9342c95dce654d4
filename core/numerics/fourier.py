"""Real transforms in two dimensions: scipy's, which use every core, or numpy's where there is no scipy."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from .arrays import Array
from .strips import thread_count


def _library() -> tuple[Any, dict[str, int]]:
    try:
        from scipy import fft
    except ImportError:
        return np.fft, {}
    return fft, {"workers": thread_count(heavy=True)}


def rfft2(values: Array, shape: Sequence[int]) -> Array:
    library, options = _library()
    return library.rfft2(values, shape, **options)


def irfft2(transform: Array, shape: Sequence[int]) -> Array:
    library, options = _library()
    return library.irfft2(transform, shape, **options)


def fast_length(least: int) -> int:
    """The first length from `least` up that has no prime factor above 5."""
    length = max(least, 1)
    while pow(2 * 3 * 5, length.bit_length(), length):
        length += 1
    return length
