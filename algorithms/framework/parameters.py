"""Short ways to declare parameters and outputs. Every label and help text goes through `tr` here."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from qgis.core import (
    QgsProcessing,
    QgsProcessingOutputNumber,
    QgsProcessingOutputString,
    QgsProcessingParameterBand,
    QgsProcessingParameterBoolean,
    QgsProcessingParameterCrs,
    QgsProcessingParameterDefinition,
    QgsProcessingParameterEnum,
    QgsProcessingParameterExtent,
    QgsProcessingParameterFeatureSink,
    QgsProcessingParameterFeatureSource,
    QgsProcessingParameterField,
    QgsProcessingParameterFile,
    QgsProcessingParameterFileDestination,
    QgsProcessingParameterNumber,
    QgsProcessingParameterRasterDestination,
    QgsProcessingParameterRasterLayer,
)
from qgis.PyQt.QtCore import QCoreApplication

POINTS = QgsProcessing.SourceType.TypeVectorPoint
POLYGONS = QgsProcessing.SourceType.TypeVectorPolygon
TABLE = QgsProcessing.SourceType.TypeVector


def tr(text: str) -> str:
    return QCoreApplication.translate("AnalyticTerrain", text.encode())


def _helped(parameter: Any, help: str) -> Any:
    parameter.setHelp(tr(help))
    return parameter


def advanced(*parameters: Any) -> list[Any]:
    for parameter in parameters:
        parameter.setFlags(parameter.flags() | QgsProcessingParameterDefinition.Flag.FlagAdvanced)
    return list(parameters)


def _number(kind: Any, name: str, label: str, default: float | None, low: float, high: float | None) -> Any:
    parameter = QgsProcessingParameterNumber(name, tr(label), kind, default, default is None, low)
    if high is not None:
        parameter.setMaximum(high)
    return parameter


def integer(name: str, label: str, help: str, default: int | None, low: int, high: int | None = None) -> Any:
    """A whole number; optional if it has no default."""
    return _helped(_number(QgsProcessingParameterNumber.Type.Integer, name, label, default, low, high), help)


def number(
    name: str, label: str, help: str, default: float | None = None, low: float = 0, high: float | None = None
) -> Any:
    """A real number; optional if it has no default."""
    parameter = _number(QgsProcessingParameterNumber.Type.Double, name, label, default, low, high)
    if name == "CELL_SIZE":
        parameter.setMetadata({"widget_wrapper": {"decimals": 9}})  # Cells in degrees are small.
    return _helped(parameter, help)


def flag(name: str, label: str, help: str, default: bool = False) -> Any:
    return _helped(QgsProcessingParameterBoolean(name, tr(label), default), help)


def choice(name: str, label: str, help: str, options: Sequence[str], default: int | list[int] = 0) -> Any:
    """One of the options, or several if the default is a list."""
    names = [tr(option) for option in options]
    return _helped(QgsProcessingParameterEnum(name, tr(label), names, isinstance(default, list), default), help)


def raster(name: str, label: str, help: str, optional: bool = False) -> Any:
    return _helped(QgsProcessingParameterRasterLayer(name, tr(label), optional=optional), help)


def polygons(name: str, label: str, help: str) -> Any:
    return _helped(QgsProcessingParameterFeatureSource(name, tr(label), [POLYGONS], optional=True), help)


def field(name: str, label: str, help: str) -> Any:
    return _helped(QgsProcessingParameterField(name, tr(label), None, "INPUT", optional=True), help)


def json_file(name: str, label: str, help: str) -> Any:
    return _helped(QgsProcessingParameterFile(name, tr(label), fileFilter="JSON files (*.json)"), help)


def raster_output(name: str, label: str, help: str, ticked: bool = True) -> Any:
    return _helped(QgsProcessingParameterRasterDestination(name, tr(label), None, True, ticked), help)


def vector_output(name: str, label: str, help: str, kind: Any = TABLE, ticked: bool = True) -> Any:
    return _helped(QgsProcessingParameterFeatureSink(name, tr(label), kind, None, True, ticked), help)


def file_output(name: str, label: str, help: str, file_filter: str) -> Any:
    return _helped(QgsProcessingParameterFileDestination(name, tr(label), file_filter, None, True, False), help)


def number_output(name: str, label: str) -> Any:
    return QgsProcessingOutputNumber(name, tr(label))


def text_output(name: str, label: str) -> Any:
    return QgsProcessingOutputString(name, tr(label))


def report() -> Any:
    help = "One HTML page with the finding, maps, plots and tables. It opens offline."
    return file_output("REPORT", "Report", help, "HTML files (*.html)")


def _height_unit() -> Any:
    return choice(
        "Z_UNIT",
        "Height unit",
        "Automatic takes the band's or the vertical CRS's unit, else a projected CRS's own unit, else metres. "
        "The log says which. Heights and their errors stay in this unit.",
        ["Automatic", "Metres", "Feet", "US survey feet"],
    )


def dem_input(label: str = "DEM", help: str = "A raster of heights, in any CRS.", optional: bool = False) -> list[Any]:
    band = QgsProcessingParameterBand("BAND", tr("Band"), 1, "INPUT", True)
    return [
        raster("INPUT", label, help, optional),
        *advanced(_helped(band, "The band that holds the heights."), _height_unit()),
    ]


def point_input() -> list[Any]:
    source = QgsProcessingParameterFeatureSource("INPUT", tr("Points"), [TABLE])
    crs = QgsProcessingParameterCrs("SOURCE_CRS", tr("CRS of the coordinates"), optional=True)
    return [
        _helped(source, "A point layer, or a table such as a CSV file with columns for x, y and the height."),
        field(
            "FIELD",
            "Height field",
            "Leave empty for the geometry's Z, or in a table the column named like a height.",
        ),
        *advanced(
            field("X_FIELD", "X field", "For a table without geometry. Leave empty to find it by its name."),
            field("Y_FIELD", "Y field", "For a table without geometry. Leave empty to find it by its name."),
            _helped(crs, "For a table, or a layer that has no CRS. Without one, coordinates count as metres."),
            _height_unit(),
        ),
    ]


def output_grid() -> list[Any]:
    extent = QgsProcessingParameterExtent("EXTENT", tr("Output extent"), optional=True)
    return [
        number("CELL_SIZE", "Cell size (map units)", "Leave empty for about half the spacing of the points."),
        *advanced(_helped(extent, "Leave empty to cover the points.")),
    ]


def patch_model(help: str) -> Any:
    models = [
        "1: plane, 2 x 2 nodes",
        "2: bilinear, 3 x 3 nodes",
        "3: quadratic, 3 x 3 nodes",
        "4: quadratic, 2 x 2 nodes with slopes",
        "5: quadratic, 4 x 4 nodes",
        "6: biquadratic, 4 x 4 nodes",
    ]
    return choice("PATCH_MODEL", "Patch model", help, models, 2)


def power_law(when_empty: str) -> list[Any]:
    return [
        number(
            "UNIT_VARIANCE", "K (height units² at 1 m)", f"In V(D) = K Dᴮ, as the variogram tools give it. {when_empty}"
        ),
        number("EXPONENT", "B", f"In V(D) = K Dᴮ; above 0 and below 2. {when_empty}"),
    ]


def noise() -> Any:
    return number(
        "SIGMA",
        "DEM noise (height units)",
        "The standard deviation of the DEM's random error. Leave empty to estimate it from the DEM. The error "
        "maps show how this noise carries into the result; what smoothing removed is in the residual.",
    )
