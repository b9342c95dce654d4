"""Reads delimited text as spreadsheets and people save it."""

from __future__ import annotations

import codecs
import csv
import io
import os
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

from ...core.errors import TerrainError
from ...core.numerics.strips import Progress

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = ("cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp932", "gbk", "cp850", "mac-roman")
# In order of preference. A comma comes late because it is also a decimal mark.
_DELIMITERS = (";", "\t", "|", ",", " ")
_NUMBER = re.compile(r"\s*[-+−]?[\d.,'\u00a0\u202f ]*\d[.,]?(?:[eE][-+]?\d+)?\s*")


class TextTable(NamedTuple):
    names: list[str]
    rows: list[list[str]]
    delimiter: str
    notes: list[str]


def is_text_table(path: Any) -> bool:
    return isinstance(path, str) and path.lower().endswith((".csv", ".tsv", ".txt", ".xyz")) and os.path.isfile(path)


def read_text_table(path: str, wanted: Sequence[str], progress: Progress) -> TextTable:
    """`wanted` are column names that the user gave; they help to tell the code page."""
    text, notes = _decode(Path(path).read_bytes(), wanted)
    text = re.sub(r"\A\s*\"?sep=.\"?.*\s*", "", text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a\0"))
    try:
        delimiter = max(_DELIMITERS, key=lambda mark: _tidiness(text[:100_000], mark))
        rows, records = [], _records(text, delimiter)
        while batch := list(islice(records, 50_000)):
            rows += batch
            progress(len(rows) / max(text.count("\n"), len(rows)))
    except csv.Error as error:
        raise TerrainError(f"{path} is not a readable table ({error}). Save it again as CSV.") from None
    first = next((index for index, row in enumerate(rows) if _count_numbers(row) >= 2 and _is_data(rows, index)), None)
    if first is None:
        raise TerrainError(f"{path} has no rows with numbers for x and y. Save it as CSV with columns x, y and z.")
    names, first = _header(rows, first, wanted)
    if not names:
        names = ["x", "y", "z"] if len(rows[first]) == 3 else [f"field_{n + 1}" for n in range(len(rows[first]))]
        notes.append(f"The table has no header, so its columns are taken as {', '.join(names)}.")
    return TextTable(names, _squared(path, names, rows[first:], delimiter), delimiter, notes)


def _decode(data: bytes, wanted: Sequence[str]) -> tuple[str, list[str]]:
    for mark, encoding in _BYTE_ORDER_MARKS:
        if data.startswith(mark):
            return data.decode(encoding, "replace").lstrip("\ufeff"), []
    if data[:200].count(0) > len(data[:200]) / 4:
        return data.decode(
            "utf-16-le" if data[1:200:2].count(0) > data[:200:2].count(0) else "utf-16-be", "replace"
        ), []
    try:
        return data.decode("utf-8"), []
    except UnicodeDecodeError:
        heads = {page: data[:20000].decode(page, "replace").casefold() for page in _CODE_PAGES}
        page = max(heads, key=lambda page: sum(name.casefold() in heads[page] for name in wanted))
        return data.decode(page, "replace"), [f"The table is not UTF-8, so its text is read as {page}."]


def _records(text: str, delimiter: str) -> Iterator[list[str]]:
    lines = (line.strip() + "\n" for line in io.StringIO(text)) if delimiter == " " else io.StringIO(text)
    rows = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    return (row for row in rows if "".join(row).strip())


def _count_numbers(row: Sequence[str]) -> int:
    return sum(bool(_NUMBER.fullmatch(cell)) for cell in row)


def _tidiness(text: str, delimiter: str) -> int:
    """How many of the first rows split into the same number of cells, with at least two numbers."""
    rows = islice(_records(text, delimiter), 200)
    widths = Counter(len(row) for row in rows if _count_numbers(row) >= 2)
    total = sum(widths.values())
    return total + max(widths.values()) // 8 if total else 0


def _is_data(rows: list[list[str]], index: int) -> bool:
    """A title or a header can hold numbers too, but not as the rows below it do."""
    below = [_count_numbers(row) for row in rows[index + 1 : index + 12]]
    return not below or (_count_numbers(rows[index]) >= min(max(min(below), 2), 3) and len(rows[index]) >= 2)


def _header(rows: list[list[str]], first: int, wanted: Sequence[str]) -> tuple[list[str], int]:
    """The column names, and the row after them. A row of units may stand between names and numbers."""
    known = {
        "x",
        "y",
        "lon",
        "lat",
        "longitude",
        "latitude",
        "easting",
        "northing",
        *map(str.casefold, wanted),
    }
    width = sum(bool(cell.strip()) for cell in rows[first])

    def merit(index: int) -> tuple[int, int, int]:
        cells = [cell.strip(" #").casefold() for cell in rows[index] if cell.strip()]
        return sum(cell in known for cell in cells), min(len(cells), width), -_count_numbers(cells)

    index = max(reversed(range(first)), key=merit, default=None)
    if index is None or merit(index)[:2] < (0, width):
        return [], first
    return [cell.strip().lstrip("#").strip() for cell in rows[index]], index + 1


def _squared(path: str, names: list[str], rows: list[list[str]], delimiter: str) -> list[list[str]]:
    """Every row as wide as the header. Unnamed columns get names."""
    width = len(names)
    for index, row in enumerate(rows):
        if len(row) != width:
            if _count_numbers(row) >= 2 and ("".join(row[width:]).strip() or delimiter == " "):
                raise TerrainError(
                    f"In {path}, the row '{delimiter.join(row)[:80]}' has {len(row)} cells but the header has "
                    f"{width}. If its numbers have decimal commas, save the file with semicolons between cells."
                )
            rows[index] = (row + [""] * width)[:width]
    names[:] = [name or f"field_{number}" for number, name in enumerate(names, 1)]
    return rows
