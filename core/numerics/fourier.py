"""Real transforms in two dimensions: scipy's, which use every core, or numpy's where there is no scipy."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, Callable

import numpy as np

from .arrays import Array
from .strips import Progress, for_each, pieces, thread_count

_CELLS_AT_ONCE = 1 << 18


def transforms() -> Any:
    """The module with `fft`, `rfft` and the rest. Only scipy's keeps Float32."""
    try:
        from scipy import fft
    except ImportError:
        return np.fft
    return fft


def _library() -> tuple[Any, dict[str, int]]:
    library = transforms()
    return library, {} if library is np.fft else {"workers": thread_count(heavy=True)}


def rfft2(values: Array, shape: Sequence[int]) -> Array:
    library, options = _library()
    return library.rfft2(values, shape, **options)


def irfft2(transform: Array, shape: Sequence[int]) -> Array:
    library, options = _library()
    return library.irfft2(transform, shape, **options)


def by_rows(rows_of: Callable[[slice], Array], shape: tuple[int, int], dtype: Any, progress: Progress) -> Array:
    """The real transform of each row of a map, with zeros after it up to the width of `shape`."""
    result = np.empty((shape[0], shape[1] // 2 + 1), np.result_type(dtype, np.complex64))

    def transform(rows: slice) -> None:
        result[rows] = transforms().rfft(rows_of(rows), shape[1])

    for_each(transform, pieces(shape[0], _CELLS_AT_ONCE // shape[1]), progress, heavy=True)
    return result


def column_powers(of_rows: Array, length: int, take: Callable[[slice, Array], None], progress: Progress) -> None:
    """Finish that transform a few columns at a time, with zeros up to `length`, and hand on their squared sizes."""

    def transform(cols: slice) -> None:
        whole = transforms().fft(of_rows[:, cols], length, 0)
        take(cols, whole.real**2 + whole.imag**2)

    for_each(transform, pieces(of_rows.shape[1], max(_CELLS_AT_ONCE // 2 // length, 16)), progress, heavy=True)


def fast_length(least: int) -> int:
    """The first length from `least` up that has no prime factor above 5."""
    length = max(least, 1)
    while pow(2 * 3 * 5, length.bit_length(), length):
        length += 1
    return length
