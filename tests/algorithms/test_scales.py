"""SCALE in metres, and landforms at their own scale."""

import numpy as np
import pytest
from rasters import GROUND, read_raster, write_raster
from terrain import centres, rms, stationary_noise

# A transform, its CRS, and a cell's sides on the ground in metres.
GRIDS = {
    "square": ((500_000, 10, 0, 5_000_000, 0, -10), "EPSG:32633", (10, 10)),
    "oblong": ((500_000, 8, 0, 5_000_000, 0, -16), "EPSG:32633", (8, 16)),
    "feet": ((6_500_000, 30, 0, 1_900_000, 0, -30), "EPSG:2229", (9.144, 9.144)),
    "degrees at 60°": ((10, 1e-4, 0, 60.02, 0, -1e-4), "EPSG:4326", (5.58, 11.14)),
    "Mercator at 60°": ((1e6, 20, 0, 8_404_000, 0, -20), "EPSG:3857", (10.02, 10.0)),
}


def kept_of_a_wave(run, tmp_path, name, grid, length, **parameters):
    """The share of its height that is left in the trend, running east and running north."""
    transform, crs, sides = GRIDS[grid]
    for place in centres(400, 440, *sides):
        wave = np.sin(2 * np.pi * place / length)
        dem = write_raster(tmp_path / "wave.tif", 100 + wave, transform, crs)
        trend = run(name, dem, "TREND", **parameters).raster("TREND") - 100
        yield np.sum((trend * wave)[150:250, 170:270]) / np.sum(wave[150:250, 170:270] ** 2)


@pytest.mark.parametrize("grid", GRIDS)
@pytest.mark.quick_run_takes(one_in=2)
def test_a_scale_is_the_same_on_the_ground_both_ways(grid, run, tmp_path):
    def kept(*arguments, **parameters):
        return list(kept_of_a_wave(run, tmp_path, *arguments, **parameters))

    across = np.linspace(-300, 300, 601)
    crest = np.polyfit(across, np.cos(2 * np.pi * across / 400), 2, w=np.exp(-((across / 100) ** 2) / 4))[-1]
    assert kept("movingwindow", grid, 400, SCALE=600, WEIGHTING=1) == pytest.approx([crest] * 2, abs=0.015)
    assert kept("chebyshev", grid, 300, SCALE=300) == pytest.approx([0.5, 0.5], abs=0.06)
    assert min(kept("fouriertrend", grid, 400, SCALE=300)) > 0.9
    assert max(kept("fouriertrend", grid, 220, SCALE=300)) < 0.1


def test_a_scale_gives_the_window_of_as_many_cells(run, dem):
    in_metres, in_cells = run("movingwindow", dem, "TREND", SCALE=210), run("movingwindow", dem, "TREND", WINDOW=7)
    np.testing.assert_array_equal(in_metres.raster("TREND"), in_cells.raster("TREND"))
    assert "7 x 7 cells" in in_metres.text


@pytest.mark.parametrize("grid", ["square", "degrees at 60°"])
@pytest.mark.quick_run_takes(one_in=2)
def test_planted_landforms_have_their_form_and_width(grid, run, tmp_path):
    transform, crs, sides = GRIDS[grid]
    x, y = centres(300, round(4000 / sides[0]), *sides)
    z = 200 + 0.05 * x + np.random.default_rng(0).normal(0, 0.05, x.shape)
    # Easting, northing, width and height; the ridge and the valley run north.
    planted = {(1, 500, 600, 100, 8), (1, 1500, 900, 480, 30), (5, 500, 2200, 240, -12), (5, 1500, 2400, 120, -5)}
    planted |= {(2, 2700, 1500, 200, 10), (4, 3500, 1500, 120, -6)}
    for form, east, north, width, height in planted:
        z += height * np.exp(-8 * ((x - east) ** 2 + (y - north) ** 2 * (form in (1, 5))) / width**2)
    result = run("landforms", write_raster(tmp_path / "hills.tif", z, transform, crs), "CLASS_MAP SCALE_MAP")
    for form, east, north, width, _ in planted:
        cell = np.hypot(x - east, y - north).argmin()
        assert result.raster("CLASS_MAP").flat[cell] == form
        # A ridge bends one way only, and answers most to a window √2 times as wide.
        expected = width * (1 if form in (1, 5) else 2**0.5)
        assert abs(np.log2(result.raster("SCALE_MAP").flat[cell] / expected)) < 0.5


@pytest.mark.study
@pytest.mark.parametrize("errors", ["estimated", "correlated", "measured"])
def test_a_noisy_plane_has_hardly_any_landforms(errors, run, tmp_path):
    rng, plane = np.random.default_rng(1), 300 + 0.1 * centres(256, 256, 30, 30)[0]
    length = 1e-6 if errors == "estimated" else 3

    def survey(name):
        noise = stationary_noise(rng, 256, lambda x, y: np.exp(-np.hypot(x, y) / length))
        return write_raster(tmp_path / name, plane + noise)

    inputs = {
        "estimated": {},
        "correlated": {"SIGMA": 1, "CORRELATION_LENGTH": 90},
        "measured": {"REFERENCE": survey("again.tif")},
    }
    forms = run("landforms", survey("plane.tif"), "CLASS_MAP", **inputs[errors]).raster("CLASS_MAP")
    assert np.mean(forms > 0) < 0.1
    assert np.isfinite(forms).mean() > 0.95


def test_a_plane_has_a_dip(run, tmp_path):
    x, y = centres(64, 72, 30, 30)
    falling = np.tan(np.radians(12)) * (x * np.sin(np.radians(125)) + y * np.cos(np.radians(125)))
    dem = write_raster(tmp_path / "plane.tif", 900 - falling)
    result = run("polynomialtrend", dem, DEGREE=1)
    assert (result["DIP"], result["DIP_DIRECTION"]) == pytest.approx((12, 125), abs=0.01)
    assert "dips 12° towards 125.0°" in result.text
    assert run("polynomialtrend", dem, DEGREE=2)["DIP"] is None


def test_the_fourier_search_lists_every_pair_of_harmonics(run, dem):
    orders = run("fouriertrend", dem, "ORDERS", HARMONICS_X=3, HARMONICS_Y=2, SELECTION=2).table("ORDERS")
    pairs = list(zip(orders["order_x"], orders["order_y"]))
    assert sorted(pairs) == [(m, n) for m in range(4) for n in range(3)]
    alone = run("fouriertrend", dem, "ORDERS", HARMONICS_X=1, HARMONICS_Y=2).table("ORDERS")
    assert orders["aic"][pairs.index((1, 2))] == pytest.approx(alone["aic"][-1])


def test_each_patch_has_its_own_misfit(run, dem):
    result = run("patchfit", dem, "SIGMA_MAP")
    sigmas = read_raster(result["SIGMA_MAP"])
    y, x = np.indices((3, 3)).reshape(2, -1)
    design = np.column_stack([x**0, x, y, x * x, x * y, y * y])
    for row, col in [(0, 0), (5, 9), (20, 3)]:
        cells = GROUND[2 * row : 2 * row + 3, 2 * col : 2 * col + 3].astype(float).ravel()
        left = cells - design @ np.linalg.lstsq(design, cells, rcond=None)[0]
        assert sigmas[row, col] == pytest.approx(rms(left) * 3**0.5, rel=1e-3)
