"""Numbers stored as text, with either decimal mark."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ...core.errors import TerrainError
from ...core.numerics.arrays import Array
from ...core.numerics.strips import Progress

_TIDY = str.maketrans({"−": "-", "\u00a0": " ", "\u202f": " ", "'": " ", "’": " "})
#: Full-width digits and marks, as East Asian keyboards type them.
NARROW = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}
_TIDY.update({code: chr(plain) for code, plain in NARROW.items()})
_SPACED = re.compile(r"[-+]?\d{1,3}( \d{3})+([.,]\d*)?")
# Written with this decimal mark, and perhaps the other one between thousands.
_FORMS = {
    mark: re.compile(rf"[-+]?(\d*|[1-9]\d{{0,2}}(\{other}\d{{3}})+)(\{mark}\d*)?([eE][-+]?\d+)?")
    for mark, other in (".,", ",.")
}

_DECIMAL = r"\d{1,2}(?:[.,]\d+)?"
#: 47°00'04.5"N, N 47 00 04.5, -8:00.5, 47d00m04s and 47.5°, with any of the marks that pass for these.
_ANGLE = re.compile(
    rf"""(?P<before>[NSEW])?\s*(?P<sign>[-+−])?(?P<degrees>\d{{1,3}}(?:[.,]\d+)?)
    (?:(?:\s*[°º˚d:]\s*|[ -])(?P<minutes>{_DECIMAL})
    (?:(?:\s*['′’´m:]\s*|[ -])(?P<seconds>{_DECIMAL})\s*(?:["″”s]|''|′′|’’)?|\s*['′’´m])?|\s*[°º˚])?
    \s*(?P<after>[NSEW])?""",
    re.VERBOSE,
)


def is_ledger_negative(value: Any) -> bool:
    """Whether it is like (12.5) or 12.5-. Those are not read, as they may also mark a doubtful value."""
    found = re.fullmatch(r"\((.*\d)\)|(.*\d)-", _tidied(value)) if isinstance(value, str) else None
    return bool(found and _readings(found[1] or found[2]))


def is_angle(value: Any) -> bool:
    """Whether it is written as an angle, and not as a plain number."""
    return isinstance(value, str) and not math.isnan(_degrees(value)) and not _readings(_tidied(value))


def _degrees(text: str) -> float:
    found = _ANGLE.fullmatch(text.strip()) if len(text) < 60 else None
    if not found or (found["before"] and found["after"]):
        return math.nan
    parts = [found[name] for name in ("degrees", "minutes", "seconds") if found[name]]
    numbers = [float(part.replace(",", ".")) for part in parts]
    if max(numbers[1:], default=0) > 60 or not all(part.isdigit() for part in parts[:-1]):
        return math.nan
    negative = found["sign"] in ("-", "−") or (found["before"] or found["after"]) in ("S", "W")
    return (-1 if negative else 1) * sum(number / 60**place for place, number in enumerate(numbers))


def holds_angles(values: Sequence[Any]) -> bool:
    filled = [value for value in values[:: len(values) // 200 + 1] if isinstance(value, str) and value.strip()]
    return 2 * sum(map(is_angle, filled)) > len(filled)


def to_degrees(values: Sequence[Any]) -> Array:
    """A column of angles as decimal degrees, NaN where unreadable."""
    return np.array([_degrees(value) if isinstance(value, str) else math.nan for value in values])


def to_numbers(columns: Mapping[str, Sequence[Any]], semicolons: bool, progress: Progress) -> list[Array]:
    """Each column as floats, NaN where unreadable.

    "1,234" could be either of two numbers. The rest of its column decides, then the other columns,
    then whether the file has `semicolons` between cells; failing all that it is refused.
    """
    marks = {name: _evident_marks(values) for name, values in columns.items()}
    everywhere = set().union(*marks.values())
    results = []
    for index, (name, values) in enumerate(columns.items()):
        mark = _decimal_mark(values, marks[name], everywhere, semicolons)
        parts = []
        for start in range(0, len(values), 100_000):
            progress((index + start / len(values)) / len(columns))
            parts.append(_converted(name, values[start : start + 100_000], mark))
        results.append(np.concatenate(parts))
    return results


def _decimal_mark(values: Sequence[Any], own: set[str], everywhere: set[str], semicolons: bool) -> str | None:
    """From the marks evident in this column, or else in the whole table. None if that does not settle it."""

    def holds(mark: str) -> bool:
        return any(isinstance(value, str) and mark in value for value in values)

    evident = own or everywhere
    if len(evident) > 1:
        return None
    if not evident:
        if not holds(","):
            return "."
        return "," if semicolons else None
    if not own and evident == {","} and holds("."):
        return None  # Thousands, or a column pasted in from elsewhere.
    return next(iter(evident))


def _tidied(text: str) -> str:
    text = text.translate(_TIDY).strip()
    return text.replace(" ", "") if _SPACED.fullmatch(text) else text


def _readings(text: str) -> list[str]:
    """The decimal marks with which a text is a number."""
    return [mark for mark, form in _FORMS.items() if len(text) < 400 and form.fullmatch(text)]


def _evident_marks(values: Sequence[Any]) -> set[str]:
    texts = (_tidied(value) for value in values[:: len(values) // 5000 + 1] if isinstance(value, str))
    return {readings[0] for readings in map(_readings, texts) if len(readings) == 1}


def _converted(name: str, values: Sequence[Any], mark: str | None) -> Array:
    if mark == ".":
        try:
            return np.array(values, dtype=np.float64)
        except (TypeError, ValueError):
            pass  # Some value needs a closer look.
    return np.array([_number(name, value, mark) for value in values])


def _number(name: str, value: Any, mark: str | None) -> float:
    if not isinstance(value, str):
        return float(value) if isinstance(value, (int, float)) else math.nan
    text = _tidied(value)
    readings = _readings(text)
    if len(readings) == 2 and re.search("[.,]", text):
        if mark is None:
            raise TerrainError(
                f"In the column {name}, '{value}' could have a decimal mark or a thousands separator. "
                "Save the numbers without thousands separators and with a decimal point."
            )
        readings = [mark]
    if not readings or not re.match(r"[-+]?[.,]?\d", text):
        return math.nan
    return float(text.replace(",", "") if readings[0] == "." else text.replace(".", "").replace(",", "."))
