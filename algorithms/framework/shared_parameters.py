"""Groups of parameters that several algorithms have."""

from __future__ import annotations

from typing import Any

from qgis.core import (
    QgsProcessingParameterBand,
    QgsProcessingParameterCrs,
    QgsProcessingParameterExtent,
    QgsProcessingParameterFeatureSource,
)

from ...core.surface.variables import VARIABLES
from . import parameters as declare
from .parameters import tr


def _height_unit() -> Any:
    return declare.choice(
        "Z_UNIT",
        "Height unit",
        "Automatic takes the band's or the vertical CRS's unit, else a projected CRS's own unit, else metres. "
        "The log says which. Heights and their errors stay in this unit.",
        ["Automatic", "Metres", "Feet", "US survey feet"],
    )


def dem_input(label: str = "DEM", help: str = "A raster of heights, in any CRS.", optional: bool = False) -> list[Any]:
    band = QgsProcessingParameterBand("BAND", tr("Band"), 1, "INPUT", True)
    return [
        declare.raster("INPUT", label, help, optional),
        *declare.advanced(declare.helped(band, "The band that holds the heights."), _height_unit()),
    ]


def point_input() -> list[Any]:
    source = QgsProcessingParameterFeatureSource("INPUT", tr("Points"), [declare.TABLE])
    crs = QgsProcessingParameterCrs("SOURCE_CRS", tr("CRS of the coordinates"), optional=True)
    return [
        declare.helped(source, "A point layer, or a table such as a CSV file with columns for x, y and the height."),
        declare.field(
            "FIELD",
            "Height field",
            "Leave empty for the geometry's Z, or in a table the column named like a height.",
        ),
        *declare.advanced(
            declare.field("X_FIELD", "X field", "For a table without geometry. Leave empty to find it by its name."),
            declare.field("Y_FIELD", "Y field", "For a table without geometry. Leave empty to find it by its name."),
            declare.helped(crs, "For a table, or a layer that has no CRS. Without one, coordinates count as metres."),
            _height_unit(),
        ),
    ]


def output_grid() -> list[Any]:
    extent = QgsProcessingParameterExtent("EXTENT", tr("Output extent"), optional=True)
    return [
        declare.number("CELL_SIZE", "Cell size (map units)", "Leave empty for about half the spacing of the points."),
        *declare.advanced(declare.helped(extent, "Leave empty to cover the points.")),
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
    return declare.choice("PATCH_MODEL", "Patch model", help, models, 2)


def power_law(when_empty: str) -> list[Any]:
    return [
        declare.number(
            "UNIT_VARIANCE", "K (height units² at 1 m)", f"In V(D) = K Dᴮ, as the variogram tools give it. {when_empty}"
        ),
        declare.number("EXPONENT", "B", f"In V(D) = K Dᴮ; above 0 and below 2. {when_empty}"),
    ]


def noise() -> Any:
    return declare.number(
        "SIGMA",
        "DEM noise (height units)",
        "The standard deviation of the DEM's random error. Leave empty to estimate it from the DEM. The error "
        "maps show how this noise carries into the result; what smoothing removed is in the residual.",
    )


def variables() -> list[Any]:
    return [
        declare.choice(
            "VARIABLES",
            "Curvature variables",
            "One band each, in the order of this list. Curvatures are in 1/m on every CRS; convex is positive.",
            [variable.name for variable in VARIABLES],
            [2],
        ),
        *declare.advanced(
            declare.flag(
                "LOG_SCALE",
                "Log scale for curvatures",
                "For display: writes sign(v) ln(1 + 10ⁿ|v|) for each curvature v. Slope, aspect, the shape index "
                "and the error bands stay as they are.",
            ),
            declare.integer(
                "LOG_EXPONENT", "n of the log scale", "Leave empty to choose it from the data.", None, 0, 30
            ),
        ),
    ]


def surface_layers(points: bool = False, errors: bool = True) -> list[Any]:
    residual = "Observed minus fitted, in height units."
    with_errors = [
        declare.raster_output("ERROR", "Standard error", "The standard error of the trend, in height units."),
        declare.raster_output(
            "CURVATURE_ERROR", "Curvature error", "Standard errors, band for band with the curvature.", False
        ),
    ]
    return [
        declare.raster_output("TREND", "Trend", "The fitted surface, in height units."),
        declare.vector_output(
            "RESIDUAL",
            "Residual",
            f"The points with fitted, residual and std_resid. {residual}",
            declare.POINTS,
        )
        if points
        else declare.raster_output("RESIDUAL", "Residual", residual),
        declare.raster_output("CURVATURE", "Curvature", "One named band for each of the chosen variables."),
        *(with_errors if errors else []),
        declare.number_output("R_SQUARED", "R² (0 to 1)"),
        declare.number_output("RMSE", "RMSE (height units)"),
    ]


def model_output() -> Any:
    help = "The fitted surface as JSON, for Apply saved surface."
    return declare.file_output("MODEL", "Surface model", help, "JSON files (*.json)")


def variogram() -> list[Any]:
    return [
        declare.number(
            "MIN_LAG", "Shortest lag (m)", "In ground metres. Leave empty to start at the shortest there is."
        ),
        declare.number(
            "MAX_LAG", "Longest lag (m)", "In ground metres. Leave empty to fit the power law only as far as it holds."
        ),
        declare.vector_output(
            "TABLE", "Variogram", "V and the semivariance V / 2 by lag, in all directions and in four."
        ),
        declare.number_output("UNIT_VARIANCE", "K (height units² at 1 m)"),
        declare.number_output("EXPONENT", "B"),
        declare.number_output("DIMENSION", "Fractal dimension of the surface"),
    ]
