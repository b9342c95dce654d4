"""Follows the manual's recipes in the desktop, with the values of their commands, and saves each dialog and map."""

from __future__ import annotations

import os
import re
import traceback
from pathlib import Path
from typing import Any

import desktop
from qgis.core import QgsApplication, QgsProcessingOutputLayerDefinition, QgsProject
from qgis.PyQt.QtCore import QTimer
from saving import DOCS, save


def values_for(tool: str, command: str, made: dict[str, Any]) -> dict[str, Any]:
    """Outputs are temporary, as the dialog has them, unless a later step needs them."""
    algorithm, values = QgsApplication.processingRegistry().algorithmById(f"analyticterrain:{tool}"), {}
    for name, value in re.findall(r"(\w+)=(\S+)", command):
        definition = algorithm.parameterDefinition(name)
        if definition.isDestination():
            if not definition.createByDefault():
                values[name] = QgsProcessingOutputLayerDefinition("TEMPORARY_OUTPUT", QgsProject.instance())
        elif definition.type() in ("raster", "source"):
            values[name] = made.get(value) or desktop.load(value)
        else:
            values[name] = [int(value)] if definition.type() == "enum" else float(value)
    return values


def follow(section: str) -> None:
    QgsProject.instance().clear()
    picture, made = re.search(r"pictures/(\w+)-dialog", section)[1], {}
    for step, (tool, command) in enumerate(re.findall(r"analyticterrain:(\w+) -- (.*)", section.replace("\\\n", ""))):
        for node in QgsProject.instance().layerTreeRoot().findLayers():
            node.setItemVisibilityChecked(False)
            node.setExpanded(False)
        dialog = desktop.open_dialog(tool, values_for(tool, command, made))
        if not step:
            save(f"{picture}-dialog", desktop.png_of(dialog), 480, 32)
        desktop.run(dialog)
        results, layers = dialog.results(), QgsProject.instance().mapLayers().values()
        for name, file in re.findall(r"(\w+)=(\S+\.tif)", command):
            made[file] = next(
                (each for each in layers if name in results and Path(each.source()) == Path(results[name])), None
            )
        dialog.close()
    save(f"{picture}-map", desktop.map_with_legend(), 560)


def main() -> None:
    try:
        desktop.start()
        for section in (DOCS / "recipes.md").read_text(encoding="utf-8").split("\n## ")[1:]:
            follow(section)
    except Exception:
        traceback.print_exc(file=os.fdopen(2, "w", 1))
        os._exit(1)
    os._exit(0)  # The desktop would ask whether to save the project.


QTimer.singleShot(500, main)
