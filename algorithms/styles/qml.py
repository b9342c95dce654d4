"""Layer styles as QML text, made without opening the layer, so that it is quick and safe in a worker thread."""

from __future__ import annotations

from pathlib import Path
from typing import Any, Callable

import numpy as np
from qgis.core import (
    Qgis,
    QgsCategorizedSymbolRenderer,
    QgsColorRampShader,
    QgsFillSymbol,
    QgsGradientColorRamp,
    QgsGradientStop,
    QgsGraduatedSymbolRenderer,
    QgsMarkerSymbol,
    QgsPalettedRasterRenderer,
    QgsRasterShader,
    QgsReadWriteContext,
    QgsRendererCategory,
    QgsRendererRange,
    QgsSingleBandPseudoColorRenderer,
)
from qgis.PyQt.QtGui import QColor
from qgis.PyQt.QtXml import QDomDocument

from ...core.numerics.arrays import Array
from .ramps import DIVERGING, Ramp

_MARK = "Default style from Analytic Terrain"


def may_replace(path: Path) -> bool:
    """A style that the user saved is theirs to keep."""
    return not path.exists() or (path.is_file() and _MARK.encode() in path.read_bytes())


def _document(add_renderer: Callable[[Any, Any], object]) -> str:
    document = QDomDocument("qgis")
    root = document.createElement("qgis")
    root.setAttribute("version", Qgis.QGIS_VERSION)
    root.setAttribute("styleCategories", "Symbology")
    root.appendChild(document.createComment(_MARK))
    document.appendChild(root)
    add_renderer(document, root)
    return document.toString()


def for_raster(ramp: Ramp, values: Array) -> str:
    colours = [QColor(colour) for colour in ramp.colours]
    if ramp.scale == "classes":
        labels = dict(enumerate(ramp.names)) or {n: f"Class {n}" for n in range(1, len(colours) + 1)}
        entries = [
            QgsPalettedRasterRenderer.Class(n, colour, label) for (n, label), colour in zip(labels.items(), colours)
        ]
        renderer = QgsPalettedRasterRenderer(None, 1, entries)
    else:
        low, high = ramp.limits(values)
        places = np.linspace(0, 1, len(colours)).tolist()
        stops = [QgsGradientStop(place, colour) for place, colour in zip(places, colours)]
        function = QgsColorRampShader(low, high, QgsGradientColorRamp(colours[0], colours[-1], False, stops[1:-1]))
        function.setColorRampType(QgsColorRampShader.Type.Interpolated)
        levels = (np.geomspace if ramp.scale == "log" else np.linspace)(low, high, len(colours)).tolist()
        function.setColorRampItemList(
            [QgsColorRampShader.ColorRampItem(level, colour, f"{level:.4g}") for level, colour in zip(levels, colours)]
        )
        shader = QgsRasterShader(low, high)
        shader.setRasterShaderFunction(function)
        renderer = QgsSingleBandPseudoColorRenderer(None, 1, shader)
        renderer.setClassificationMin(low)
        renderer.setClassificationMax(high)

    def add(document: Any, root: Any) -> None:
        pipe = document.createElement("pipe")
        root.appendChild(pipe)
        renderer.writeXml(document, pipe)

    return _document(add)


def _for_vector(renderer: Any) -> str:
    return _document(lambda document, root: root.appendChild(renderer.save(document, QgsReadWriteContext())))


def _signed(column: str, values: Array, symbol: Callable[[str], Any], ramp: Ramp = DIVERGING) -> str:
    """Five diverging classes about zero. The outer two take in the extremes."""
    reach = DIVERGING.limits(values)[1]
    extreme = 1.001 * max(float(np.abs(values[np.isfinite(values)]).max(initial=0)), reach)
    edges = [-extreme, -0.6 * reach, -0.2 * reach, 0.2 * reach, 0.6 * reach, extreme]
    ranges = [
        QgsRendererRange(low, high, symbol(colour), f"{low:.3g} to {high:.3g}")
        for low, high, colour in zip(edges, edges[1:], ramp.colours)
    ]
    return _for_vector(QgsGraduatedSymbolRenderer(column, ranges))


def for_signed_points(column: str, values: Array, ramp: Ramp = DIVERGING) -> str:
    looks = {"size": "2.2", "outline_color": "#444444"}
    return _signed(column, values, lambda colour: QgsMarkerSymbol.createSimple({"color": colour, **looks}), ramp)


def for_signed_polygons(column: str, values: Array) -> str:
    """Outlines only, so that the map beneath shows."""
    looks = {"style": "no", "outline_width": "0.8"}
    return _signed(column, values, lambda colour: QgsFillSymbol.createSimple({"outline_color": colour, **looks}))


def for_class_polygons(column: str, ramp: Ramp) -> str:
    def category(value: Any, colour: str, label: str) -> Any:
        return QgsRendererCategory(value, QgsFillSymbol.createSimple({"color": colour, "outline_style": "no"}), label)

    categories = [category(n, colour, f"Class {n}") for n, colour in enumerate(ramp.colours, 1)]
    return _for_vector(QgsCategorizedSymbolRenderer(column, [*categories, category("", "#dddddd", "Unclassed")]))
