"""The body of a text table that is so regular that it can be read in bulk, and a row only when it is asked for."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from ...core.numerics.arrays import Array
from ...core.numerics.strips import Progress, in_threads, pieces
from .decimals import WIDTH, read_decimals

_ROWS_AT_ONCE = 1 << 15
_NEWLINE, _SPACE = ord("\n"), ord(" ")
#: What a comment can start with.
_COMMENT_STARTS = np.frombuffer(b"#>%!/*", np.uint8)


class PlainRows(Sequence[list[str]]):
    """Lines of UTF-8 with as many cells each, and no quotes, comments or blank lines."""

    def __init__(self, data: bytes, starts: Array, delimiter: str) -> None:
        self._data, self._starts, self._delimiter = data, starts, delimiter

    @classmethod
    def of(cls, data: bytes, first: int, delimiter: str, width: int, progress: Progress) -> PlainRows | None:
        """From the byte `first` on. None if they are not that plain. `data` has single newlines, and ends in one."""
        if data.find(b'"', first) >= 0 or data.find(b"\0", first) >= 0:
            return None
        codes = np.frombuffer(data, np.uint8)

        def after_newlines(part: slice) -> Array:
            return np.flatnonzero(codes[first:][part] == _NEWLINE) + (first + part.start + 1)

        starts = np.concatenate([[first], *in_threads(after_newlines, pieces(len(data), 1 << 20))])

        def is_regular(rows: slice) -> bool:
            own = starts[rows.start : rows.stop + 1]
            return _is_regular(codes[own[0] : own[-1]], own - own[0], delimiter, width)

        parts = pieces(len(starts) - 1, _ROWS_AT_ONCE)
        return cls(data, starts, delimiter) if all(in_threads(is_regular, parts, progress)) else None

    def __len__(self) -> int:
        return len(self._starts) - 1

    def _cells(self, line: str) -> list[str]:
        if self._delimiter == " ":
            return re.split(r"[ \t]+", line.strip())
        return [cell.lstrip(" ") for cell in line.split(self._delimiter)]

    def _bytes(self, start: int, stop: int) -> bytes:
        return self._data[self._starts[start] : self._starts[stop] - 1]

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, slice):
            return [self[each] for each in range(len(self))[index]]
        index = range(len(self))[index]
        return self._cells(self._bytes(index, index + 1).decode())

    def __iter__(self) -> Iterator[list[str]]:
        for rows in pieces(len(self), _ROWS_AT_ONCE):
            yield from map(self._cells, self._bytes(rows.start, rows.stop).decode().split("\n"))

    def numbers(self, places: Sequence[int], progress: Progress) -> list[Array] | None:
        """Some columns; None unless every cell in them is a plain number."""
        columns = np.empty((len(places), len(self)))
        # Only with semicolons, and no point anywhere, can a comma be nothing but a decimal mark.
        mark = "," if self._delimiter == ";" and self._data.find(b".", self._starts[0]) < 0 else "."

        def read(rows: slice) -> bool:
            found = self._decimals(rows, places, mark) or self._any_numbers(rows, places, mark)
            for column, values in zip(columns, found):
                column[rows] = values
            return bool(found)

        return list(columns) if all(in_threads(read, pieces(len(self), _ROWS_AT_ONCE), progress)) else None

    def _decimals(self, rows: slice, places: Sequence[int], mark: str) -> list[Array]:
        """Empty unless they are all short, with no exponent and no spaces."""
        first, last = self._starts[rows.start], self._starts[rows.stop]
        if first < WIDTH:
            codes = np.frombuffer(b"\n" * WIDTH + self._data[first:last], np.uint8)
        else:
            codes = np.frombuffer(self._data, np.uint8)[first - WIDTH : last]
        starts, ends = (edges.reshape(rows.stop - rows.start, -1) for edges in _cell_edges(codes, self._delimiter))
        found = []
        for place in places:
            values = read_decimals(codes, starts[:, place].copy(), ends[:, place].copy(), mark)
            if values is None:
                return []
            found.append(values)
        return found

    def _any_numbers(self, rows: slice, places: Sequence[int], mark: str) -> list[Array]:
        lines = self._bytes(rows.start, rows.stop).replace(mark.encode(), b".").decode().split("\n")
        delimiter = self._delimiter.strip(" ") or None
        try:
            return list(np.loadtxt(lines, comments=None, delimiter=delimiter, usecols=places, ndmin=2).T)
        except (ValueError, IndexError):
            return []


def _cell_edges(codes: Array, delimiter: str) -> tuple[Array, Array]:
    """Where each cell starts and ends, in whole lines that follow `WIDTH` other bytes."""
    if delimiter == " ":
        filled = codes[WIDTH - 1 :] > _SPACE
        edges = np.flatnonzero(filled[1:] != filled[:-1]) + WIDTH
        return edges[::2], edges[1::2]
    lines = codes[WIDTH:]
    ends = np.flatnonzero((lines == ord(delimiter)) | (lines == _NEWLINE)) + WIDTH
    return np.append(WIDTH, ends[:-1] + 1), ends


def _is_regular(codes: Array, starts: Array, delimiter: str, width: int) -> bool:
    if delimiter == " ":
        filled = codes > _SPACE
        marks, count = np.flatnonzero(filled & np.append(True, ~filled[:-1])), width
    else:
        marks, count = np.flatnonzero(codes == ord(delimiter)), width - 1
    if len(marks) != count * (len(starts) - 1):
        return False
    firsts, lasts = marks[::count], marks[count - 1 :: count]
    if (firsts < starts[:-1]).any() or (lasts >= starts[1:]).any():
        return False
    leading = codes[firsts if delimiter == " " else starts[:-1]]
    # A row that starts with a space or an empty cell could be a comment, or blank.
    return not (np.isin(leading, _COMMENT_STARTS) | (leading <= _SPACE) | (leading == ord(delimiter))).any()
