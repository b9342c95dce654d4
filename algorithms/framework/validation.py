"""Checks parameter values, with messages that say more than QGIS's "Incorrect parameter value"."""

from __future__ import annotations

import math
import os
from typing import Any

from ..io.file_kinds import is_misnamed, is_text_table, why_unusable
from ..layers.source import without_credentials
from .wording import with_label


def first_problem(definitions: list[Any], values: dict[str, Any], context: Any) -> str:
    """What is wrong with the first bad value, or an empty string."""
    for definition in definitions:
        value = values.get(definition.name())
        if (
            definition.type() == "source"
            and definition.name() in ("INPUT", "POINTS", "CHECK_POINTS")
            and is_text_table(value)
        ):
            continue  # We read these ourselves, in forms that QGIS cannot.
        if not _readable(definition, value) or not definition.checkValueIsAcceptable(value, context):
            return without_credentials(f"{with_label(definition)}: {_explain(definition, value)}")
    return ""


def _readable(definition: Any, value: Any) -> bool:
    """QGIS would take "0,5" as 0 for an optional number, and "no" as true."""
    if not isinstance(value, (str, float)) or value == "":
        return True
    if definition.type() == "source":
        return not is_misnamed(value)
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
        path = value.split("|")[0]
        if not os.path.exists(path):
            return f"there is no file or layer called {value}. Check the path."
        if path != value:
            return f"{value} cannot be opened. Check the layer's name and the options after the |."
        return f"{value} {why_unusable(value, kind == 'raster')}"
    return f"{value} cannot be used here. {definition.help()}"
