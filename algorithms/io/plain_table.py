"""The body of a text table that is so regular that it can be read in bulk, and a row only when it is asked for."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from ...core.numerics.arrays import Array
from ...core.numerics.strips import Progress, in_threads, pieces

_ROWS_AT_ONCE = 1 << 16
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
        ends = [np.flatnonzero(codes[first:][part] == _NEWLINE) + part.start for part in pieces(len(data), 1 << 22)]
        starts = np.append(first, np.concatenate(ends) + first + 1)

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
        columns, delimiter = np.empty((len(places), len(self))), self._delimiter.strip(" ") or None
        # Only with semicolons, and no point anywhere, can a comma be nothing but a decimal mark.
        commas = delimiter == ";" and self._data.find(b".", self._starts[0]) < 0
        for rows in pieces(len(self), _ROWS_AT_ONCE):
            progress(rows.start / len(self))
            text = self._bytes(rows.start, rows.stop)
            lines = (text.replace(b",", b".") if commas else text).decode().split("\n")
            try:
                columns[:, rows] = np.loadtxt(lines, comments=None, delimiter=delimiter, usecols=places, ndmin=2).T
            except (ValueError, IndexError):
                return None
        return list(columns)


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
