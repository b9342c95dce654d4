"""Analytic Terrain: a QGIS Processing plugin, and in `core` the numpy library behind it."""

from typing import Any


def classFactory(iface: Any) -> Any:
    """QGIS's entry point. The import waits until here so that `core` loads without QGIS."""
    from .provider import Plugin

    return Plugin()
