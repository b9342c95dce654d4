"""Checks parameter values, with messages that say more than QGIS's "Incorrect parameter value"."""

from __future__ import annotations

import math
import os
from typing import Any

from ..io.gdal_calls import why_unreadable
from ..io.text_table import is_text_table


def first_problem(definitions: list[Any], values: dict[str, Any], context: Any) -> str:
    """What is wrong with the first bad value, or an empty string."""
    for definition in definitions:
        value = values.get(definition.name())
        if definition.type() == "source" and definition.name() in ("INPUT", "POINTS") and is_text_table(value):
            continue  # We read these ourselves, in forms that QGIS cannot.
        if not definition.checkValueIsAcceptable(value, context) or not _readable(definition, value):
            return f"{definition.name()} ({definition.description()}): {_explain(definition, value)}"
    return ""


def _readable(definition: Any, value: Any) -> bool:
    """QGIS would take "0,5" as 0 for an optional number, and "no" as true."""
    if not isinstance(value, (str, float)) or value == "":
        return True
    if definition.type() == "boolean":
        return str(value).lower() in ("true", "false", "1", "0", "1.0", "0.0")
    if definition.type() != "number":
        return True
    try:
        return math.isfinite(float(value)) and "_" not in str(value)
    except ValueError:
        return False


def _explain(definition: Any, value: Any) -> str:
    kind = definition.type()
    if value is None or value == "":
        return "a value is needed."
    if kind == "number" and definition.name() == "EXPONENT":
        return f"{value} is not allowed. B must be above 0 and below 2."
    if kind == "number":
        low, high = definition.minimum(), definition.maximum()
        limits = f"from {low:g} to {high:g}" if high < 1e300 else f"of {low:g} or more"
        return f"{value} is not allowed. Give a number {limits}, with a point for decimals."
    if kind == "boolean":
        return f"{value} is not allowed. Give true or false."
    if kind == "enum":
        options = ", ".join(f"{index} {name}" for index, name in enumerate(definition.options()))
        return f"{value} is not an option. Choose from: {options}."
    if kind in ("raster", "source") and isinstance(value, str):
        if not os.path.exists(value):
            return f"there is no file or layer called {value}. Check the path."
        detail = why_unreadable(value) if kind == "raster" else "it is not a vector layer"
        return f"{value} cannot be read ({detail}). The file may be truncated or damaged: copy or export it again."
    return f"{value} cannot be used here. {definition.help()}"
