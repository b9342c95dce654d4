"""What the repair and texture algorithms write, through their ids."""

import numpy as np
import pytest
from gis import box, memory_layer
from osgeo import gdal
from qgis.core import QgsProcessingException, QgsVectorLayer
from rasters import GROUND, UTM, write_raster
from terrain import brownian, centres, hills


def test_blunders(run, tmp_path):
    z = GROUND.copy()
    z[10, 20] += 30
    z[40, 50] -= 25
    result = run("blunders", write_raster(tmp_path / "dem.tif", z), "BLUNDERS CLEANED SCORE DETECTABLE REPORT")
    points = result.table("BLUNDERS")
    assert result["COUNT"] == 2
    assert points["error"] == pytest.approx([30, -25], abs=0.5)
    first = next(QgsVectorLayer(result["BLUNDERS"]).getFeatures()).geometry().asPoint()
    assert (first.x(), first.y()) == (UTM[0] + 20.5 * 30, UTM[3] - 10.5 * 30)
    assert np.argwhere(result.raster("CLEANED") != z).tolist() == [[10, 20], [40, 50]]
    assert result.raster("SCORE")[10, 20] == pytest.approx(
        4.132 * points["error"][0] / result.raster("DETECTABLE")[10, 20], rel=1e-3
    )
    assert "Far more cells fail" in run("blunders", tmp_path / "dem.tif", SIGMA=0.01).warnings


def test_variogram_and_fractal_map(run, tmp_path):
    source = write_raster(tmp_path / "dem.tif", brownian(256, 1.2, 0))
    result = run("variogram", source, "TABLE REPORT")
    assert (result["EXPONENT"], result["DIMENSION"]) == pytest.approx((1.2, 2.4), abs=0.05)
    assert result["UNIT_VARIANCE"] == pytest.approx(30 ** -result["EXPONENT"], rel=0.05)
    table = result.table("TABLE")
    assert set(table["direction"]) == {"all", "0", "45", "90", "135"}
    assert (table["lag"][0], table["variance"][0], table["semivar"][0]) == pytest.approx((30, 1, 0.5), rel=0.1)
    maps = run("fractalmap", source, "DIMENSION_MAP UNIT_VARIANCE_MAP")
    assert np.median(maps.raster("DIMENSION_MAP")) == pytest.approx(2.4, abs=0.05)
    assert np.median(maps.raster("UNIT_VARIANCE_MAP")) == pytest.approx(30**-1.2, rel=0.2)


@pytest.mark.parametrize("kind", [np.int16, np.float32, np.float64])
def test_filling_keeps_valid_cells_bit_for_bit(kind, run, tmp_path):
    z = hills(64, 72).astype(kind)
    z[20:30, 20:30] = z[:4, :9] = -9999
    result = run("fillvoids", write_raster(tmp_path / "dem.tif", z, nodata=-9999), "FILLED ERROR")
    filled = result.raster("FILLED")
    np.testing.assert_array_equal(filled[z != -9999], z[z != -9999])
    assert np.isnan(filled).sum() == 36
    assert (result.raster("ERROR") > 0).sum() == 100
    assert "reach the raster's edge" in result.text


def test_sample_spacing_from_k_and_b_alone(run):
    result = run(
        "samplespacing", None, "TABLE SPACING_MAP REPORT", TARGET_RMSE=0.5, UNIT_VARIANCE=0.2, EXPONENT=1.5, LAYOUT=1
    )
    assert 0.2 * result["SPACING"] ** 1.5 * 0.0619 == pytest.approx(0.25, rel=1e-3)
    assert result.table("TABLE")["midway_law"][6] ** 2 == pytest.approx(0.25 * 0.1036 / 0.0619, rel=1e-3)
    assert "SPACING_MAP" not in result.values
    with pytest.raises(QgsProcessingException, match="Give a DEM as INPUT, or else"):
        run("samplespacing", None, TARGET_RMSE=1)


def test_spectrum_rasters_carry_their_axes(run, tmp_path):
    x, y = centres(64, 72, 30, 30)
    result = run(
        "spectrum",
        write_raster(tmp_path / "dem.tif", 7 * np.cos(2 * np.pi * x / 240) * np.cos(2 * np.pi * y / 480)),
        "AMPLITUDE CORRELOGRAM TABLE",
    )

    def at(name, x, y):
        west, width, _, north, _, height = gdal.Open(result[name]).GetGeoTransform()
        return result.raster(name)[int((y - north) / height), int((x - west) / width)]

    assert at("AMPLITUDE", 9, -4) == pytest.approx(7, rel=1e-3)
    assert [at("CORRELOGRAM", 0, 0), at("CORRELOGRAM", 0, 240)] == pytest.approx([1, -56 / 64], abs=0.01)
    assert not gdal.Open(result["AMPLITUDE"]).GetProjection()
    assert result.table("TABLE")["variance"].sum() == pytest.approx(49 / 4, rel=1e-3)


def test_no_dominant_wave_is_said_and_left_empty(run, tmp_path):
    result = run("spectrum", write_raster(tmp_path / "dem.tif", brownian(128, 1.4, 0)))
    assert (result["DOMINANT_WAVELENGTH"], result["DOMINANT_AZIMUTH"]) == (None, None)
    assert result.log.lines[-1].startswith("No wave stands out")


def test_classes_of_tiles_and_of_zones(run, tmp_path):
    z = (GROUND - 500) * np.where(np.arange(72) < 40, 1, 0.01)
    source = write_raster(tmp_path / "dem.tif", z)
    tiles = run("classify", source, "OUTPUT CLASS_MAP DISTANCES REPORT", CLASSES=2)
    expected = np.array([[2, 2, 1, 1]] * 3 + [[np.nan] * 4])
    np.testing.assert_array_equal(tiles.table("OUTPUT")["class"], expected.ravel())
    np.testing.assert_array_equal(tiles.raster("CLASS_MAP"), np.kron(expected, np.ones((20, 20)))[:64, :72])
    assert "4 had too little data" in tiles.log.lines[-1]
    assert sum(feature.geometry().area() for feature in QgsVectorLayer(tiles["OUTPUT"]).getFeatures()) == 64 * 72 * 900
    distances = tiles.table("DISTANCES")
    assert distances["to_1"][0] == 0 < distances["to_1"][1] == distances["to_2"][0] < distances["to_1"][2]

    rows = [(box(UTM[0] + 600 * k, UTM[3] - 600, UTM[0] + 600 * (k + 1), UTM[3]), f"zone {k}") for k in (0, 1, 2, 9)]
    zones = run(
        "classify", source, "OUTPUT CLASS_MAP", CLASSES=2, ZONES=memory_layer("Polygon", rows, fields=["name:string"])
    )
    assert zones.table("OUTPUT")["name"].tolist() == [name for _, name in rows]
    np.testing.assert_array_equal(zones.table("OUTPUT")["class"], [2, 2, 1, np.nan])
    np.testing.assert_allclose(zones.table("OUTPUT")["roughness"][:3], tiles.table("OUTPUT")["roughness"][:3])
    np.testing.assert_array_equal(zones.raster("CLASS_MAP")[:20, :60], tiles.raster("CLASS_MAP")[:20, :60])
