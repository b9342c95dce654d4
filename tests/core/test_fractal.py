"""Variograms, the fractal map and sample spacing."""

import numpy as np
import pytest
from scipy import ndimage
from scipy.interpolate import RegularGridInterpolator
from scipy.spatial.distance import pdist
from terrain import brownian, centres, hills, ragged, rms, stationary_noise

from analytic_terrain.core import (
    Dem,
    Geographic,
    Grid,
    Points,
    TerrainError,
    advise_spacing,
    measure_variogram,
    spacing_from_law,
)
from analytic_terrain.core.fractal.local_dimension import map_dimension
from analytic_terrain.core.fractal.spacing import error_factors
from analytic_terrain.core.surface.layers import array_sink


@pytest.mark.parametrize("exponent", [0.4, 0.8, 1.2, 1.5, 1.8])
@pytest.mark.quick_run_takes(one_in=3)
def test_b_and_k_of_exact_fractional_brownian_surfaces(exponent):
    for seed in range(4):
        z = 3 * brownian(256, exponent, seed)
        found = measure_variogram(Dem.from_array(np.where(ragged(256, 256) | (seed > 0), z, np.nan), 10))
        assert found.exponent == pytest.approx(exponent, abs=0.05)
        assert found.unit_variance * 10**found.exponent == pytest.approx(9, rel=0.2)
        assert (found.dimension, found.derivative_order) == (3 - found.exponent / 2, found.exponent / 2 + 1)


@pytest.mark.parametrize("count", [2000, 20000])
def test_b_from_points(count):
    z, kept = brownian(256, 1.0, 0).ravel(), np.random.default_rng(0).choice(256**2, count, False)
    found = measure_variogram(Points(*(part.ravel()[kept] for part in centres(256, 256)), z[kept]))
    assert found.exponent == pytest.approx(1, abs=0.08)
    assert found.unit_variance == pytest.approx(1, rel=0.15)


def test_the_curves_equal_direct_sums():
    z = np.where(ragged(60, 60), hills(60, 60), np.nan)
    found = measure_variogram(Dem.from_array(z, 5))
    for azimuth, lag, steps in (
        (90, 5, z[:, 1:] - z[:, :-1]),
        (0, 5, z[1:] - z[:-1]),
        (45, 50**0.5, z[:-1, 1:] - z[1:, :-1]),
    ):
        first = [column[0] for column in found.directions[azimuth]]
        assert first == pytest.approx([lag, np.nanmean(steps**2), np.isfinite(steps).sum()])
    xyz = np.random.default_rng(0).uniform(0, 100, (80, 3))
    curve, near = measure_variogram(Points(*xyz.T), max_lag=40).curve, pdist(xyz[:, :2])
    last = (near > 40 / 2**0.5) & (near <= 40)
    assert (curve.pairs[-1], curve.variances[-1]) == pytest.approx((last.sum(), np.mean(pdist(xyz[:, 2:])[last] ** 2)))


@pytest.mark.parametrize("azimuth", [0, 60, 90, 150])
def test_anisotropy(azimuth):
    east, north = np.sin(np.radians(azimuth)), np.cos(np.radians(azimuth))

    def correlation(x, down):
        return np.exp(-((np.hypot(east * x - north * down, (north * x + east * down) / 2) / 20) ** 1.4))

    found = measure_variogram(
        Dem.from_array(stationary_noise(np.random.default_rng(0), 400, correlation)), min_lag=2, max_lag=6
    )
    assert found.anisotropy == pytest.approx(2**1.4, rel=0.2)
    assert abs((found.roughest_azimuth - azimuth + 90) % 180 - 90) < 10


def test_the_range_ends_where_the_law_does():
    saturated = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=(400, 400)), 10)
    assert 3 < measure_variogram(Dem.from_array(saturated)).lag_range[1] < 20
    assert "departs" in measure_variogram(Dem.from_array(saturated), max_lag=60).warnings[0]


def test_the_fractal_map_tells_two_terrains_apart():
    z = np.hstack([2 * brownian(128, 1.6, 0), brownian(128, 0.6, 1), np.zeros((128, 60))])
    z[60:70, 60:70] = np.nan
    dimension, scale = maps = np.empty((2, 1, *z.shape))
    map_dimension(Dem.from_array(z), 21, dict(zip(("DIMENSION_MAP", "UNIT_VARIANCE_MAP"), map(array_sink, maps))))
    for cols, expected in ((np.s_[:115], (2.2, 4)), (np.s_[140:245], (2.7, 1))):
        assert np.nanmedian(dimension[0, :, cols]) == pytest.approx(expected[0], abs=0.06)
        assert np.nanmedian(scale[0, :, cols]) == pytest.approx(expected[1], rel=0.3)
    assert np.isnan(dimension[0, 60:70, 60:70]).all()
    assert np.isnan(dimension[0, :, 270:]).all()


def on_oblong_cells(tall):
    """One surface with V(D) = D^1.2 in every direction, on cells of 1 x 3 or 3 x 1."""
    z = brownian(384, 1.2, 0)
    return Dem.from_array(z[::3], (1, 3)) if tall else Dem.from_array(z[:, ::3], (3, 1))


@pytest.mark.parametrize("tall", [True, False])
def test_the_fractal_map_measures_each_axis_by_its_own_cell_size(tall):
    dem = on_oblong_cells(tall)
    scale = np.empty((1, *dem.grid.shape))
    map_dimension(dem, 31, {"UNIT_VARIANCE_MAP": array_sink(scale)})
    assert np.nanmedian(scale) == pytest.approx(1, rel=0.1)


@pytest.mark.parametrize("tall", [True, False])
def test_the_advised_spacing_is_square_on_the_ground(tall):
    assert advise_spacing(on_oblong_cells(tall), 1.5).spacing == pytest.approx(
        spacing_from_law(1.5, 1, 1.2).spacing, rel=0.1
    )


def test_lags_along_a_parallel_shrink_with_latitude():
    sphere, latitudes = Geographic(1000.0, 0.0), np.arange(80.0, 0, -1)
    grid = Grid(80, 60, (0, 0.5, 0, 80.5, 0, -1), sphere)
    steps = 1000 * np.radians(0.5) * np.cos(np.radians(latitudes))
    z = hills(80, 60)
    assert measure_variogram(Dem.from_array(z, grid=grid)).directions[90].lags[0] == pytest.approx(
        np.exp(np.log(steps).mean())
    )
    z[20:] = np.nan
    assert measure_variogram(Dem.from_array(z, grid=grid)).directions[90].lags[0] == pytest.approx(
        np.exp(np.log(steps[:20]).mean())
    )


def test_points_in_degrees_have_the_lags_and_directions_of_the_ground():
    x, y, z = np.random.default_rng(0).uniform(0, 100, (3, 200))
    east, _, north = Geographic().scale(0, 70)
    flat, curved = (
        measure_variogram(points, max_lag=40)
        for points in (Points(x, y, z), Points(x / east, 70 + y / north, z, Geographic()))
    )
    for azimuth, curve in flat.directions.items():
        np.testing.assert_allclose(curved.directions[azimuth].lags, curve.lags, rtol=0.01)
        np.testing.assert_allclose(curved.directions[azimuth].pairs, curve.pairs, atol=2)


def thinned_rmse(z, step):
    nodes = z[::step, ::step]
    between = RegularGridInterpolator([np.arange(size) * step for size in nodes.shape], nodes, bounds_error=False)
    return rms(between(np.moveaxis(np.indices(z.shape), 0, -1)) - z)


def test_the_interpolation_error_factors():
    assert error_factors(1.5, profile=True) == pytest.approx((0.1036, 0.0619), abs=5e-5)
    surfaces = [brownian(257, 1.5, seed) for seed in range(4)]
    midway = np.mean(
        [
            (z[8::16, 8::16] - sum(z[j : j + 241 : 16, i : i + 241 : 16] for j in (0, 16) for i in (0, 16)) / 4) ** 2
            for z in surfaces
        ]
    )
    mean = np.mean([thinned_rmse(z, 16) ** 2 for z in surfaces])
    assert np.array([midway, mean]) / 16**1.5 == pytest.approx(error_factors(1.5), rel=0.07)


@pytest.mark.parametrize("step", [3, 7, 14])
def test_the_advised_spacing_is_the_one_that_gives_the_target(step):
    z = np.where(ragged(400, 400), hills(400, 400), np.nan)
    advice = advise_spacing(Dem.from_array(z, 10), thinned_rmse(z, step))
    assert advice.spacing == pytest.approx(10 * step, rel=0.04)
    np.testing.assert_allclose(advice.predicted[:6], advice.thinned[:6], rtol=0.06)


def test_the_spacing_map_follows_the_ground():
    dem = Dem.from_array(brownian(256, 1.2, 0) * np.repeat([1, 3], 128))
    local = advise_spacing(dem, 2).local_spacing(dem, 0, 256)
    for cols, scale in ((np.s_[:50], 1), (np.s_[160:], 9)):
        assert np.median(local[:, cols]) == pytest.approx(spacing_from_law(2, scale, 1.2).spacing, rel=0.25)


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: measure_variogram(Dem.from_array(np.ones((30, 30)))), "constant"),
        (lambda: measure_variogram(Points([0, 0, 1, 1], [0, 0, 1, 1], [1, 2, 3, 4])), "fewer than three distinct"),
        (lambda: measure_variogram(Dem.from_array(hills(30, 30)), min_lag=9, max_lag=3), "less than `max_lag`"),
        (lambda: spacing_from_law(1, 1, 2), "below 2"),
        (lambda: spacing_from_law(0, 1, 1), "above 0"),
        (lambda: spacing_from_law(1e-9, 1, 0.1), "cannot be reached"),
        (lambda: advise_spacing(Dem.from_array(hills(60, 60)), 1e-4), "cannot be reached"),
    ],
)
def test_clear_refusals(attempt, message):
    with pytest.raises(TerrainError, match=message):
        attempt()


def test_clear_warnings():
    assert "never reached" in advise_spacing(Dem.from_array(hills(60, 60)), 1e4).warnings[0]
    plane = measure_variogram(Dem.from_array(centres(60, 60)[0]))
    assert (plane.exponent, "tilt" in plane.warnings[-1]) == (1.99, True)


@pytest.mark.parametrize("empty", [0, 1])
def test_empty_rows_do_not_hide_from_a_thinned_variogram(empty, monkeypatch):
    z = hills(200, 200)
    z[empty::2] = np.nan
    whole = measure_variogram(Dem.from_array(z))
    monkeypatch.setattr("analytic_terrain.core.fractal.differences.MOST_PAIRS", 10_000)
    assert measure_variogram(Dem.from_array(z)).exponent == pytest.approx(whole.exponent, abs=0.03)
