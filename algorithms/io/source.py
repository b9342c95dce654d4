"""What the outputs need to know about the input."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

from qgis.core import QgsCoordinateReferenceSystem, QgsProcessingFeatureSourceDefinition, QgsProviderRegistry

from ...core.data.grid import Grid


@dataclass
class Source:
    name: str = ""
    crs: Any = field(default_factory=QgsCoordinateReferenceSystem)
    #: The CRS as it goes into files; empty if there is none.
    wkt: str = ""
    #: The short name of the heights' unit, and its length.
    unit: str = "m"
    z_metres: float = 1.0
    #: Whether the input raster is Float64.
    double: bool = False
    #: The input raster's grid as the core sees it, north up, and as its file stores it.
    grid: Grid | None = None
    stored_grid: Grid | None = None


def input_layer(algorithm: Any, values: dict[str, Any], name: str, context: Any) -> Any:
    """The layer behind a raster or feature-source parameter, or None."""
    value = values.get(name)
    if algorithm.parameterDefinition(name).type() == "raster":
        return algorithm.parameterAsRasterLayer(values, name, context)
    if isinstance(value, QgsProcessingFeatureSourceDefinition):
        value = value.source
    return algorithm.parameterAsVectorLayer({name: value}, name, context)


def file_of(layer: Any) -> str:
    """The path of a layer's file; empty if it has none."""
    return QgsProviderRegistry.instance().decodeUri(layer.providerType(), layer.source()).get("path") or ""
