"""The Processing provider, and the plugin that registers it."""

from __future__ import annotations

import importlib
import pkgutil

from qgis.core import QgsApplication, QgsProcessingProvider
from qgis.PyQt.QtGui import QIcon

from . import algorithms
from .algorithms.framework.base import TerrainAlgorithm, icon_path


class Provider(QgsProcessingProvider):
    def id(self) -> str:
        return "analyticterrain"

    def name(self) -> str:
        return "Analytic Terrain"

    def icon(self) -> QIcon:
        return QIcon(self.svgIconPath())

    def svgIconPath(self) -> str:
        return icon_path("plugin")

    def loadAlgorithms(self) -> None:
        for entry in pkgutil.iter_modules(algorithms.__path__):
            if entry.ispkg:
                continue
            module = importlib.import_module(f".{entry.name}", algorithms.__name__)
            for item in vars(module).values():
                if isinstance(item, type) and issubclass(item, TerrainAlgorithm) and "ID" in vars(item):
                    self.addAlgorithm(item())


class Plugin:
    def __init__(self) -> None:
        self.provider: Provider | None = None

    def initProcessing(self) -> None:
        if self.provider is None:
            self.provider = Provider()
            QgsApplication.processingRegistry().addProvider(self.provider)

    def initGui(self) -> None:
        self.initProcessing()

    def unload(self) -> None:
        if self.provider is not None:
            QgsApplication.processingRegistry().removeProvider("analyticterrain")
            self.provider = None
