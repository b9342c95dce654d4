"""A few bad rows or cells do not ruin a map, and real ones are not taken for bad."""

import numpy as np
import pytest
from gis import GIVEN_LAW, POINT_ALGORITHMS, memory_layer, quickly, survey, write_points
from osgeo import gdal
from qgis.core import QgsProcessingException
from rasters import GROUND, read_raster, write_raster
from terrain import centres

UTM_11 = {"SOURCE_CRS": "EPSG:32611"}
XYZ = survey()
MIDDLE = XYZ.mean(axis=0)


def numbers(result):
    return {key: value for key, value in result.values.items() if isinstance(value, float)}


BAD_ROWS = {
    "zeros": [(0, 0, 0)] * 12,
    "ones": [(1, 1, 1)],
    "a base station, logged often": MIDDLE + np.random.default_rng(0).normal([18_000, 300, 0], 0.02, (30, 3)),
    "a base station and zeros": [MIDDLE - [0, 18_000, 0], (0, 0, 0)],
    "x and y swapped": [XYZ[0, [1, 0, 2]]],
    "an unlabelled total": [XYZ.sum(axis=0)],
    "fill values": [(*MIDDLE[:2] + k, fill) for k, fill in enumerate((-999, -999.25, -9999, 9999, -32768))],
}


@pytest.mark.parametrize("name", quickly(POINT_ALGORITHMS, "pointtrend"))
def test_strays_and_fill_values_are_left_out_and_named(name, run, tmp_path):
    expected = numbers(run(name, write_points(tmp_path / "clean.csv"), **UTM_11))
    for number, (kind, rows) in enumerate(BAD_ROWS.items()):
        result = run(name, write_points(tmp_path / f"{number}.csv", np.insert(XYZ, 70, rows, axis=0)), **UTM_11)
        assert numbers(result) == pytest.approx(expected), kind
        assert "data row 71 (" in result.warnings, kind


@pytest.mark.parametrize("name", quickly(POINT_ALGORITHMS, "pointtrend", "pointvariogram"))
@pytest.mark.parametrize("kind", BAD_ROWS)
def test_with_everything_kept_the_numerics_hold(name, kind, run, tmp_path):
    source = write_points(tmp_path / "bad.csv", np.vstack([XYZ, BAD_ROWS[kind]]))
    options = {"SUSPECT_POINTS": 2, "EXTENT": "500000,502160,4998080,5000000", "CELL_SIZE": 30, **UTM_11}
    result = run(name, source, "" if name == "pointvariogram" else "TREND ERROR", **options)
    empty = {key for key, value in result.values.items() if value is None}
    assert empty <= {"VOLUME", "VOLUME_ERROR", "DIP", "DIP_DIRECTION"}
    assert "left out" not in result.warnings
    if name != "pointvariogram":
        assert np.isfinite(result.raster("TREND") + result.raster("ERROR")).all()
    if name == "kriging" and kind != "fill values":
        # A stray may tip the choice between smooth models, so the maps are compared under one law.
        law = {"UNIT_VARIANCE": 0.1, "EXPONENT": 1.4, **options}
        kept, clean = (run(name, path, "TREND ERROR", **law) for path in (source, write_points(tmp_path / "clean.csv")))
        assert np.median(np.abs(kept.raster("TREND") - clean.raster("TREND"))) < 0.1
        assert np.median(kept.raster("ERROR") / clean.raster("ERROR")) == pytest.approx(1, abs=0.2)
        assert np.median(np.abs(result.raster("TREND") - clean.raster("TREND")) / result.raster("ERROR").mean()) < 0.5


@pytest.mark.parametrize(("label", "figure"), [("Total", np.sum), ("Average", np.mean), ("max", np.max)])
def test_a_spreadsheets_last_row(label, figure, run, tmp_path):
    rows = "name,x,y,z\n" + "".join(f"P,{x},{y},{z}\n" for x, y, z in XYZ)
    (tmp_path / "sheet.csv").write_text(rows + "{},{:.2f},{:.2f},{:.2f}\n".format(label, *figure(XYZ, axis=0)))
    result = run("pointtrend", tmp_path / "sheet.csv")
    assert result["RMSE"] == pytest.approx(run("pointtrend", write_points(tmp_path / "clean.csv"))["RMSE"])
    assert "totals: data row 151" in result.warnings
    (tmp_path / "named.csv").write_text(rows.replace("\nP,", f"\n{label},", 1))
    assert "totals" not in run("pointtrend", tmp_path / "named.csv").warnings


def real_surveys():
    rng = np.random.default_rng(0)
    along = rng.uniform(0, 30_000, 300)
    deep = XYZ * [1, 1, -1] - [0, 0, 450]
    deep[5, 2] = -999
    return {
        "two clusters": np.vstack([XYZ, XYZ[:6] - [40_000, 0, 0]]),
        "a corridor": np.column_stack(
            [5e5 + along, 5e6 + along / 2 + rng.uniform(0, 40, 300), 100 + np.sin(along / 900)]
        ),
        "a deep borehole": np.vstack([XYZ, MIDDLE - [0, 0, 1300]]),
        "depths near -999": deep,
        "a site among regional holes": np.vstack([XYZ, MIDDLE + rng.normal(0, [12_000, 12_000, 30], (9, 3))]),
    }


@pytest.mark.parametrize("kind", real_surveys())
def test_real_surveys_lose_nothing(kind, run, tmp_path):
    xyz = real_surveys()[kind]
    result = run("pointtrend", write_points(tmp_path / "survey.csv", xyz), "RESIDUAL", DEGREE=1)
    assert len(result.table("RESIDUAL")["z"]) == len(xyz)


def test_the_stray_origin_and_the_fill_values(run, case):
    stray = run("kriging", case("stray_origin.csv"), **UTM_11)
    assert "data row 151 (0, 0, 0)" in stray.warnings
    assert stray["RMSE"] < 4.8
    heights = run("kriging", case("fill_999.csv"), "TREND", **UTM_11).raster("TREND")
    assert 100 < heights.min() < heights.max() < 120


def test_a_slipped_decimal_is_named_and_flagged_or_left_out(run, case):
    named = run("kriging", case("typo.csv"), "RESIDUAL", **GIVEN_LAW, **UTM_11)
    assert "data row 41 (" in named.warnings
    assert np.flatnonzero(named.table("RESIDUAL")["suspect"]).tolist() == [40]
    assert run("kriging", case("typo.csv"), SUSPECT_POINTS=1, **UTM_11)["RMSE"] < 4.81


@pytest.mark.parametrize("where", ["ENTITIES\n", "EOF"])
def test_a_drawing_gives_its_points_without_labels_or_lines(where, run, case):
    line = "0\nLINE\n8\nFRAME\n10\n500000\n20\n4200000\n30\n0\n11\n500300\n21\n4200200\n31\n0\n"
    path = case("spots_with_labels.dxf")
    text = path.read_text()
    path.write_text(
        text.replace("0\nENDSEC", line + "0\nENDSEC") if where == "EOF" else text.replace(where, where + line)
    )
    result = run("pointtrend", path, **UTM_11)
    assert result["RMSE"] == pytest.approx(0.041828, abs=1e-6)
    assert "40 text label(s)" in result.warnings
    assert "1 line(s)" in result.warnings


def test_a_z_of_zero_gives_way_to_a_field(run, tmp_path):
    layer = memory_layer(
        "PointZ", [(f"POINT Z({x} {y} 0)", z) for x, y, z in XYZ.tolist()], fields=["elevation:double"]
    )
    result = run("pointtrend", layer)
    assert result["RMSE"] == pytest.approx(run("pointtrend", write_points(tmp_path / "clean.csv"))["RMSE"])
    assert "FIELD is the column elevation" in result.text
    assert "is 0" in result.warnings


def test_points_a_centimetre_off_a_line_are_refused(run, case):
    with pytest.raises(QgsProcessingException, match="nearly collinear"):
        run("pointtrend", case("one_line.csv"), DEGREE=1, **UTM_11)


@pytest.mark.parametrize("suspect_points", [0, 2])
def test_cross_validation_with_one_far_point(suspect_points, run, tmp_path):
    x, y = np.append(np.random.default_rng(0).uniform(0, 100, (2, 500)), [[800], [50]], axis=1)
    source = write_points(tmp_path / "bowl.csv", np.column_stack([x, y, (x - 40) ** 2 / 90 + (y - 60) ** 2 / 70]))
    result = run("pointtrend", source, "ORDERS", DEGREE=5, SELECTION=3, SUSPECT_POINTS=suspect_points)
    assert result["CHOSEN_DEGREE"] == 2
    assert np.isfinite(result.table("ORDERS")["cv_rmse"]).all()


def test_an_alpha_band_and_a_collar(run, case):
    assert run("polynomialtrend", case("alpha_band.tif"))["RMSE"] == pytest.approx(13.689, abs=1e-3)
    trend = run("polynomialtrend", case("zero_collar.tif"))
    assert "collar" in trend.warnings
    assert trend["RMSE"] == pytest.approx(12.9, abs=0.05)
    assert run("variogram", case("zero_collar.tif"))["EXPONENT"] == pytest.approx(1.77, abs=0.01)
    assert run("polynomialtrend", case("zero_collar.tif"), SUSPECT_CELLS=1)["RMSE"] == pytest.approx(140, abs=1)


@pytest.mark.parametrize("kind", [np.float32, np.float64, np.int16, np.int32, np.uint16])
def test_alpha_bands_of_any_type(kind, run, tmp_path):
    clear = centres(*GROUND.shape)[0] < 20
    path = write_raster(
        tmp_path / "clipped.tif", np.array([GROUND * ~clear, 255 * ~clear], kind), options=["ALPHA=YES"]
    )
    assert gdal.Info(str(path)).count("ColorInterp=Alpha") == 1
    np.testing.assert_array_equal(np.isnan(run("polynomialtrend", path, "TREND").raster("TREND")), clear)


def test_a_real_sea_and_a_real_deep_stay_data(run, tmp_path):
    x, y = centres(*GROUND.shape)
    island = np.maximum(40 - 2 * np.hypot(x - 36, y - 32) + (GROUND - GROUND.mean()) / 20, 0)
    deep = GROUND - GROUND.min() - 9999
    for number, heights in enumerate((island, deep)):
        result = run("polynomialtrend", write_raster(tmp_path / f"{number}.tif", heights), "TREND")
        assert np.isfinite(result.raster("TREND")).all()
        assert "collar" not in result.warnings


@pytest.mark.parametrize("suspect_cells", [0, 1])
def test_one_fill_value_blanks_no_other_cell_of_a_fractal_map(suspect_cells, run, tmp_path):
    x, y = centres(128, 128)
    smooth = 100 + 0.01 * np.sin(x / 9) * np.cos(y / 7)
    smooth[60, 60] = -32768
    result = run("fractalmap", write_raster(tmp_path / "dem.tif", smooth), "DIMENSION_MAP", SUSPECT_CELLS=suspect_cells)
    assert np.isnan(result.raster("DIMENSION_MAP")).sum() == 1 - suspect_cells


def test_the_fill_value_of_a_real_drone_survey(run, data):
    path = data / "pairs" / "marengo_20180621.tif"
    result = run("polynomialtrend", path, "TREND")
    assert "exactly -10000" in result.warnings
    np.testing.assert_array_equal(np.isnan(result.raster("TREND")), ~(read_raster(path) > -10000))
