"""Array types, and small array helpers that every method shares."""

from __future__ import annotations

from typing import Any

import numpy as np

Array = np.ndarray
#: A number, or an array that broadcasts against the block it belongs to.
Field = Any


def is_zero(value: Field) -> bool:
    """Whether a field is the plain number 0, so that work with it can be skipped."""
    return np.ndim(value) == 0 and value == 0


def rows_of(value: Field, rows: slice) -> Field:
    """Some rows of a field, leaving alone one that is the same in every row."""
    return value[rows] if np.ndim(value) == 2 and value.shape[0] > 1 else value


def triangle(matrix: Array) -> Array:
    """R of the QR factorisation."""
    return np.asarray(np.linalg.qr(matrix, mode="r"))


def cells_where(mask: Array) -> tuple[Array, Array]:
    """Rows and columns, like `np.nonzero`, which is many times slower in two dimensions."""
    rows, cols = np.divmod(np.flatnonzero(mask), mask.shape[1])
    return rows, cols
