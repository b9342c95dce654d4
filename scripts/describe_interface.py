"""Prints one part of this checkout's public interface as JSON: algorithms, core or xarray_api."""

from __future__ import annotations

import importlib
import json
import sys
from pathlib import Path
from typing import Any

from checkout import import_plugin

sys.path.append(str(Path(__file__).resolve().parents[1] / "tests"))
interface = importlib.import_module("interface")


def as_lines(entries: dict[str, Any], levels: int) -> str:
    """JSON with one entry to a line, down to this many levels."""
    lines = [
        f"{json.dumps(key)}: {as_lines(value, levels - 1) if levels > 1 else json.dumps(value)}"
        for key, value in sorted(entries.items())
    ]
    return "{\n " + ",\n".join(lines).replace("\n", "\n ") + "\n}"


def algorithms() -> str:
    from qgis.core import QgsApplication

    application = QgsApplication([], False)
    plugin = sys.modules["analytic_terrain"].classFactory(None)
    plugin.initProcessing()
    described = interface.of_algorithms(plugin.provider)
    plugin.unload()
    application.exit()
    return as_lines(described, 3)


def core() -> str:
    return as_lines(interface.promised(interface.of_core(importlib.import_module("analytic_terrain.core"))), 1)


def xarray_api() -> str:
    return as_lines(interface.of_xarray_api(importlib.import_module("analytic_terrain.xarray_api")), 1)


if __name__ == "__main__":
    import_plugin()
    print({"algorithms": algorithms, "core": core, "xarray_api": xarray_api}[sys.argv[1]]())
