"""A short `repr` for results that hold large arrays."""

from __future__ import annotations

from typing import Any


def summary(result: object, **figures: Any) -> str:
    return f"{type(result).__name__}({', '.join(f'{name}={_short(value)}' for name, value in figures.items())})"


def _short(value: Any) -> str:
    if isinstance(value, (list, tuple)):
        return f"({', '.join(map(_short, value))})"
    return f"{value:.4g}" if isinstance(value, float) else str(value)
