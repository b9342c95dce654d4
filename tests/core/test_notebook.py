"""The core as someone meets it in a notebook."""

import inspect
import re
from pathlib import Path

import numpy as np
import pytest
from interface import _examples
from terrain import PLANE_SLOPE, centres, hills

from analytic_terrain import core

X, Y = centres(20, 30, 10, 10)
PLANE = 0.3 * X - 0.2 * Y
CALLABLES = {name: getattr(core, name) for name in core.__all__ if name not in ("VARIABLES", "FORMS", "TerrainError")}


def test_dir_shows_the_public_names():
    assert set(dir(core)) == set(core.__all__) >= {"compare_trends", "map_dimension", "sample_profile", "Zones"}


@pytest.mark.parametrize("function", [*CALLABLES.values(), core.Dem.from_array], ids=lambda each: each.__name__)
def test_a_docstring_explains_each_argument_and_has_an_example(function):
    assert re.findall(r"^    (\w+): \S", inspect.getdoc(function), re.M) == list(inspect.signature(function).parameters)
    assert ">>> " in function.__doc__


def test_results_have_a_short_repr():
    for name, result in _examples(core).items():
        assert len(repr(result)) < 170, name
        assert not re.search(r"array\(| at 0x", repr(result)), name


@pytest.mark.parametrize(
    "given", ["vertical", ["profile"], [3], ["Vertical (profile) curvature"], ["profile curvature"]]
)
def test_variables_by_name(given):
    surface = core.MovingWindow(core.Dem.from_array(hills(20, 20), 10))
    found, by_number = (core.surface_layers(surface, variables=each) for each in (given, [3]))
    np.testing.assert_array_equal(found["vertical"], by_number.curvature[0])
    with pytest.raises(core.TerrainError, match=r"'slop' is not a variable.*slope, aspect"):
        core.surface_layers(surface, variables="slop")


class Affine(tuple):
    def to_gdal(self):
        return tuple(self[k] for k in (2, 0, 1, 5, 3, 4))


COS, SIN = 10 * np.cos(0.5), 10 * np.sin(0.5)


@pytest.mark.parametrize(
    "numbers",
    [(10, 0, 5e5, 0, -10, 4e6), (10, 0, 0, 0, -10, 200), (10, 0, 0, 0, 10, 0), (COS, SIN, 5e5, SIN, -COS, 4e6)],
)
@pytest.mark.parametrize("form", [Affine, tuple, lambda six: (*six, 0, 0, 1), lambda six: Affine(six).to_gdal()])
def test_a_transform_in_either_order_gives_the_true_slope(numbers, form):
    (a, b, _, d, e, _), (row, col) = numbers, np.indices((20, 30))
    z = 0.3 * (a * col + b * row) - 0.2 * (d * col + e * row)
    dems = [core.Dem.from_array(z, transform=form(numbers))]
    if not b:
        dems.append(core.Dem.from_array(z, grid=core.Grid(20, 30, form(numbers))))
    for dem in dems:
        layers = core.surface_layers(core.MovingWindow(dem), variables=["slope", "aspect"])
        assert np.nanmean(layers["slope"]) == pytest.approx(PLANE_SLOPE)
        assert np.nanmean(layers["aspect"]) == pytest.approx(360 + np.degrees(np.arctan2(-0.3, 0.2)))


def test_degrees_are_not_taken_for_metres():
    transform = (1 / 1200, 0, -72, 0, -1 / 1200, 45)
    with pytest.raises(core.TerrainError, match="Geographic"):
        core.Dem.from_array(PLANE, transform=transform)
    dem = core.Dem.from_array(PLANE, transform=transform, ground=core.Geographic())
    assert dem.grid.centre_steps.cell_size == pytest.approx((65.7, 92.6), abs=0.1)


@pytest.mark.parametrize(("dtype", "nodata"), [(np.int16, -32768), (np.float32, -3.4028235e38), (np.float32, -999.9)])
def test_nodata(dtype, nodata):
    given = np.array([[1, nodata]], dtype)
    np.testing.assert_array_equal(core.Dem.from_array(given, nodata=nodata).read_all(), [[1, np.nan]])
    assert given[0, 1] == dtype(nodata)


@pytest.mark.parametrize(
    "make", [core.MovingWindow, core.PatchSurface, lambda dem, **noise: core.fit_chebyshev(dem, **noise).surface()]
)
def test_errors_without_a_sigma_are_the_typical_ones_and_say_so(make):
    dem = core.Dem.from_array(hills(30, 30), 10)
    with pytest.warns(UserWarning, match="typical for such a DEM, not measured"):
        found = core.surface_layers(make(dem), variables="mean", errors=True)
    told = core.surface_layers(make(dem), variables="mean", errors=core.dem_errors(dem))
    assert np.nanmin(found.error) > 0
    np.testing.assert_array_equal(found["mean_error"], told["mean_error"])


def test_messages_name_arguments_and_no_qgis_parameters():
    with pytest.raises(core.TerrainError, match="`window` is 4"):
        core.MovingWindow(core.Dem.from_array(PLANE), 4)
    arguments = {name for each in CALLABLES.values() for name in inspect.signature(each).parameters}
    for path in Path(core.__file__).parent.rglob("*.py"):
        code = re.sub(r'(?s)""".*?"""|\{[^{}"]*\}', "", path.read_text(encoding="utf-8"))
        for sentence in re.findall(r'"[^"\n]* [a-z]+ [^"\n]*"', code):
            assert set(re.findall(r"\b[A-Z][A-Z_]{3,}\b", sentence)) <= {
                "RMSE",
                "JSON",
                "GDAL",
                "EPSG",
                "ASPRS",
                "RMSE_V",
            }, sentence
            assert set(re.findall(r"`(\w+)`", sentence)) <= arguments | {"equation"}, sentence


def test_check_points_may_be_depths():
    bed = core.Dem.from_array(np.add.outer(np.zeros(20), np.arange(20) / 2 - 17.25))
    x, y = np.random.default_rng(0).uniform(1, 19, (2, 30))
    soundings = core.Points(x, y, 17.5 - x / 2, depths=True)
    assert core.check_points(bed, soundings).overall.rmse.value == pytest.approx(0, abs=1e-12)


def test_a_confidence_is_a_fraction_or_a_percentage_everywhere():
    rng = np.random.default_rng(0)
    dem = core.Dem.from_array(hills(40, 48), 10)
    points = core.Points(*rng.uniform(20, 380, (2, 40)), rng.normal(500, 20, 40))
    pair = core.align_dems(dem, core.Dem.from_array(hills(40, 48) + rng.normal(0, 0.1, (40, 48)), 10))
    window = core.MovingWindow(dem, sigma=1)
    for result in (
        lambda level: core.check_points(dem, points, confidence=level).overall.bias.high,
        lambda level: core.measure_change(pair, confidence=level).total.gain,
        lambda level: core.map_landforms(dem, sigma=1, confidence=level).layers["CLASS_MAP"],
        lambda level: core.surface_layers(window, variables="mean", confidence=level).significant,
        core.fit_trend(points, core.Polynomial(1)).band_width,
    ):
        np.testing.assert_array_equal(result(90), result(0.9))
        assert np.isfinite(result(90)).any()
        with pytest.raises(core.TerrainError, match="such as 95"):
            result(100)


@pytest.mark.parametrize("options", [{"errors": True}, {"variables": "slope"}, {"variables": [4], "confidence": 0.9}])
def test_a_rivers_level_says_that_it_has_no_errors_or_slopes(options):
    dem = core.Dem.from_array(hills(40, 48), 10)
    with pytest.raises(core.TerrainError, match="no errors, slopes or curvatures"):
        core.surface_layers(core.fit_river(dem, [(20, 200), (460, 210)]).surface(), dem, **options)
