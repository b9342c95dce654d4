"""Records this checkout's interface and models for the tests: /usr/bin/python3 scripts/record_release.py VERSION"""

from __future__ import annotations

import importlib
import json
import os
import shutil
import sys
from pathlib import Path
from typing import Any

from checkout import import_plugin
from qgis.core import QgsApplication

ROOT = Path(__file__).resolve().parents[1]


def as_lines(entries: dict[str, Any], levels: int) -> str:
    """JSON with one entry to a line, down to this many levels."""
    lines = [
        f"{json.dumps(key)}: {as_lines(value, levels - 1) if levels > 1 else json.dumps(value)}"
        for key, value in sorted(entries.items())
    ]
    return "{\n " + ",\n".join(lines).replace("\n", "\n ") + "\n}"


def main(version: str) -> None:
    os.environ["QT_QPA_PLATFORM"] = "offscreen"
    sys.path.append(str(ROOT / "tests"))
    interface = importlib.import_module("interface")
    application = QgsApplication([], False)
    plugin = import_plugin().classFactory(None)
    plugin.initProcessing()
    core = importlib.import_module("analytic_terrain.core")

    folder = ROOT / "tests" / "samples" / f"release_{version}"
    shutil.copytree(ROOT / "models", folder)  # It refuses to replace a record.
    (folder / "algorithms.json").write_text(as_lines(interface.of_algorithms(plugin.provider), 3) + "\n")
    (folder / "core.json").write_text(as_lines(interface.of_core(core), 1) + "\n")
    plugin.unload()
    application.exit()


if __name__ == "__main__":
    main(*sys.argv[1:])
