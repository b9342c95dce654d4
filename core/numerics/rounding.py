"""Round numbers for steps, and figures rounded to their errors."""

from __future__ import annotations

import math


def round_step(size: float) -> float:
    """The largest of 1, 2, 2.5 and 5 times a power of ten that is no larger than `size`."""
    power = 10.0 ** math.floor(math.log10(size))
    return max((step * power for step in (2, 2.5, 5) if step * power <= size), default=power)


def as_sure_as(value: float, error: float) -> str:
    """The value to the error's second digit, but to no more than seven of its own."""
    size = max(error, abs(value) * 1e-5)
    if not 0 < size < math.inf:
        return f"{value:.6g}"
    places = 1 - math.floor(math.log10(size))
    return f"{round(value, places) + 0:,.{max(places, 0)}f}"


def plus_minus(value: float, error: float) -> str:
    return f"{as_sure_as(value, error)} ± {as_sure_as(error, max(error, abs(value) * 1e-5))}"
