"""Names and styles the layers that QGIS loads when a run ends."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from qgis.core import QgsMapLayer, QgsProcessingLayerPostProcessorInterface
from qgis.PyQt.QtXml import QDomDocument

# QGIS silently skips a post-processor that Python has dropped, so each is kept here until it has run.
_waiting: list[_Styler] = []


class _Styler(QgsProcessingLayerPostProcessorInterface):
    def __init__(self, style: str) -> None:
        super().__init__()
        self.style, self.done = style, False

    def postProcessLayer(self, layer: Any, context: Any, feedback: Any) -> None:
        document = QDomDocument()
        document.setContent(self.style)
        layer.importNamedStyle(document, QgsMapLayer.StyleCategory.Symbology)
        layer.triggerRepaint()
        self.done = True


def on_load(context: Any, destination: str, definition: Any, title: str, style: str | None) -> None:
    if not context.willLoadLayerOnCompletion(destination):
        return
    details = context.layerToLoadOnCompletionDetails(destination)
    # A name that a model's author chose is kept.
    if details.name in ("", definition.name(), definition.description(), Path(destination).stem):
        details.name, details.forceName = title, True
    if style:
        for finished in [styler for styler in _waiting if styler.done]:
            _waiting.remove(finished)
        styler = _Styler(style)
        _waiting.append(styler)
        details.setPostProcessor(styler)
