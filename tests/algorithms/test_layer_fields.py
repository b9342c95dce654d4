"""The fields of a layer are those that its user sees in QGIS."""

import numpy as np
import pytest
from gis import survey, write_points
from osgeo import gdal
from qgis.core import QgsVectorLayer

from analytic_terrain.algorithms.layers.vector_output import new_field


def table_layer(path, options=""):
    return QgsVectorLayer(f"{path.as_uri()}?geomType=none{options}", "table", "delimitedtext")


def test_a_virtual_field_of_a_table_is_used(run, tmp_path):
    path = write_points(tmp_path / "survey.csv")
    layer = table_layer(path)
    layer.addExpressionField('2 * "z"', new_field("doubled", "f"))
    assert run("pointtrend", layer, FIELD="doubled")["RMSE"] == pytest.approx(2 * run("pointtrend", path)["RMSE"])


@pytest.mark.parametrize(("before", "first"), [("", 1), (",", 2)])
def test_the_fields_of_a_table_without_a_header_go_by_qgiss_names(before, first, run, tmp_path):
    (tmp_path / "bare.csv").write_text("".join(f"{before}{z},{x},{y}\n" for x, y, z in survey().tolist()))
    fields = {role: f"field_{first + k}" for k, role in enumerate(("FIELD", "X_FIELD", "Y_FIELD"))}
    found = run("pointtrend", table_layer(tmp_path / "bare.csv", "&useHeader=No"), **fields)
    assert found["RMSE"] == pytest.approx(run("pointtrend", write_points(tmp_path / "survey.csv"))["RMSE"])


@pytest.mark.parametrize("text", [b"H\xf6he", b"Gr\xfcn"], ids=["in a name", "in a value"])
def test_a_large_shapefile_in_latin_1_without_its_cpg_is_read(text, run, tmp_path):
    x, y = np.random.default_rng(0).uniform(0, 999, (2, 5200))
    rows = "".join(f"{a},{b},{a / 10 + b % 7:.3f},Grun\n" for a, b in zip(x, y))
    (tmp_path / "all.csv").write_text(f"x,y,Hohe,note\n{rows}")
    options = ["X_POSSIBLE_NAMES=x", "Y_POSSIBLE_NAMES=y", "KEEP_GEOM_COLUMNS=NO", "AUTODETECT_TYPE=YES"]
    table = gdal.OpenEx(str(tmp_path / "all.csv"), gdal.OF_VECTOR, open_options=options)
    gdal.VectorTranslate(str(tmp_path / "a.shp"), table, options="-lco ENCODING=")
    plain = text.replace(b"\xf6", b"o").replace(b"\xfc", b"u")
    (tmp_path / "a.dbf").write_bytes((tmp_path / "a.dbf").read_bytes().replace(plain, text))
    (tmp_path / "a.cpg").unlink(missing_ok=True)
    layer = QgsVectorLayer(str(tmp_path / "a.shp"))
    found = run("pointtrend", layer, FIELD=layer.fields().names()[0])
    assert found["RMSE"] == pytest.approx(run("pointtrend", tmp_path / "all.csv", FIELD="Hohe")["RMSE"])
