"""Vector outputs keep their values and their places in every format, or the log says what was lost."""

import numpy as np
import pytest
from gis import memory_layer, polygons, survey, write_points
from qgis.core import QgsCoordinateReferenceSystem, QgsGeometry, QgsVectorLayer

from analytic_terrain.algorithms.io import formats

XYZ = survey(40)


def points(names=()):
    rows = [(f"POINT({x} {y})", z, *(f"{name} {z}" for name in names)) for x, y, z in XYZ.tolist()]
    return memory_layer("Point", rows, fields=["z:double", *(f"{name}:string" for name in names)])


@pytest.mark.parametrize("extension", formats.LAYERS)
def test_columns_with_the_names_that_formats_reserve_are_renamed(extension, run, tmp_path):
    names = ["geom", "Geometry", "ogc_fid", "fid", "gml_id", "Residual"]
    result = run("pointtrend", points(names), RESIDUAL=tmp_path / f"a.{extension}")
    table = {name.lower(): values for name, values in result.table("RESIDUAL").items()}
    z = table["z"].astype(float)
    for name in names:
        column = f"in_{name.lower()}"[: 10 if extension == "shp" else None]
        assert table[column].tolist() == [f"{name} {each}" for each in z.tolist()]
    np.testing.assert_allclose(table["fitted"].astype(float) + table["residual"].astype(float), z)
    assert "cannot hold" not in result.warnings


@pytest.mark.parametrize("extension", ["xlsx", "ods"])
def test_a_spreadsheet_has_the_places_as_columns(extension, run, dem, tmp_path):
    for source in (points(), write_points(tmp_path / "survey.csv", XYZ)):
        table = run("pointtrend", source, RESIDUAL=tmp_path / f"a.{extension}").table("RESIDUAL")
        np.testing.assert_array_equal(np.column_stack([table["x"], table["y"], table["z"]]), XYZ)
    zones = run("comparedems", dem, ZONES=polygons((8, 8, 10, 20)), VOLUMES=tmp_path / f"b.{extension}")
    assert QgsGeometry.fromWkt(zones.table("VOLUMES")["wkt"][0]).area() == 200 * 900


@pytest.mark.parametrize("extension", ["gpkg", "shp", "sqlite", "fgb", "geojson", "gml"])
def test_a_crs_of_the_users_own_is_kept_or_warned_of(extension, run, tmp_path):
    layer = points()
    layer.setCrs(QgsCoordinateReferenceSystem.fromProj("+proj=tmerc +lon_0=14.2 +x_0=500000 +ellps=GRS80 +units=m"))
    result = run("pointtrend", layer, RESIDUAL=tmp_path / f"a.{extension}")
    kept = "lon_0=14.2" in QgsVectorLayer(result["RESIDUAL"]).crs().toProj()
    assert kept == (f"A .{extension} file cannot hold the CRS of RESIDUAL" not in result.warnings)
    assert kept or extension in ("geojson", "gml")
