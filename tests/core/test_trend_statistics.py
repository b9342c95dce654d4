"""The papers' figures, order selection, and errors under correlated noise."""

import numpy as np
import pytest
from terrain import centres, fourier_design, hills, power_law_noise, ragged, rms, stationary_noise

from analytic_terrain.core.data.dem import Dem
from analytic_terrain.core.data.points import Points
from analytic_terrain.core.layer_arrays import surface_layers
from analytic_terrain.core.trend.fit import compare_trends, fit_trend
from analytic_terrain.core.trend.orders import Order, aic
from analytic_terrain.core.trend.terms import Fourier, Polynomial


def order_of_shiba(degree, fit, fit_before):
    terms = Polynomial(degree).terms
    return Order(Polynomial(degree), 3600, terms, 100.0, 100 - fit, degree + 1, fit - fit_before)


def test_shibas_f_values():
    second, third = order_of_shiba(2, 63.92, 53.33), order_of_shiba(3, 70.64, 63.92)
    assert (second.step_terms, second.freedom, third.step_terms, third.freedom) == (3, 3594, 4, 3590)
    # The fits are printed to 0.005, which moves F by up to 0.4.
    assert [second.step_test[0], third.step_test[0]] == pytest.approx([351.7, 205.2], abs=0.4)
    assert order_of_shiba(1, 53.33, 0).surface_test[0] == pytest.approx(2055, abs=0.5)


def test_shibas_aic_values():
    assert [aic(32, 37.91, 7), aic(32, 32.98, 9)] == pytest.approx([21.42, 20.96], abs=0.01)
    assert aic(16384, 5.1126e7, 1581) - aic(16384, 4.6875e7, 1539) == pytest.approx(1506, abs=0.5)


def test_term_counts():
    assert [Polynomial(15).terms - 1, Fourier(26, 26, level=False).terms, Fourier(28, 13, level=False).terms] == [
        135,
        2809,
        1539,
    ]
    assert Fourier(26, 26).terms == 2811


@pytest.mark.parametrize("gaps", [False, True])
def test_every_row_of_the_table_equals_its_own_fit(gaps):
    dem = Dem.from_array(np.where(ragged(60, 70) | (not gaps), hills(60, 70), np.nan))
    for table in compare_trends(dem, 60):
        assert 45 <= table[-1].terms <= 60
        for row in table:
            own = fit_trend(dem, row.basis)
            assert row.residual_squares == pytest.approx(own.goodness.residual_squares, rel=1e-7)
            assert row.goodness_of_fit == pytest.approx(100 * own.r_squared, abs=1e-6)
            assert row.terms == row.basis.terms


@pytest.mark.study
@pytest.mark.parametrize("kind", ["complete", "gaps", "points"])
def test_aic_recovers_planted_harmonics_and_equals_refits(kind):
    rng, (x, y) = np.random.default_rng(4), centres(50, 60)
    kept = np.ones(x.shape, bool) if kind == "complete" else rng.random(x.shape) > 0.3
    design = fourier_design(x.ravel(), y.ravel(), 5, 2, 60, 50)
    planted, chosen = (design @ rng.normal(size=design.shape[1])).reshape(x.shape), []
    for z in planted + rng.normal(size=(7, *x.shape)):
        source = Points(x[kept], y[kept], z[kept]) if kind == "points" else Dem.from_array(np.where(kept, z, np.nan))
        fit = fit_trend(source, Fourier(12, 12, False, 0), selection="aic")
        chosen.append((fit.basis.harmonics_x, fit.basis.harmonics_y))
    # AIC takes one order too many about once in 25 draws, and never too few.
    assert chosen.count((5, 2)) >= 6
    assert np.min(chosen, axis=0).tolist() == [5, 2]
    assert not fit.warnings
    assert fit.basis in [order.basis for order in fit.orders]
    terms = np.outer(2 * np.arange(13) + 1, 2 * np.arange(13) + 1)
    np.testing.assert_array_equal(np.isfinite(fit.aic_grid), (terms + 1) / kept.sum() < 0.1)
    for m, n in ((0, 0), (7, 1), (2, 9)):
        assert fit.aic_grid[n, m] == pytest.approx(fit_trend(source, Fourier(m, n, False, 0)).order.aic, abs=1e-4)


def test_the_aic_grid_with_a_plane_and_a_buffer_equals_refits():
    dem = Dem.from_array(hills(50, 60))
    fit = fit_trend(dem, Fourier(30, 25), selection="aic")
    assert "stopped at its limit" in fit.warnings[0]
    for m, n in ((0, 0), (7, 1), (2, 9)):
        # The damping moves it by 0.01, and one term miscounted by 2.
        assert fit.aic_grid[n, m] == pytest.approx(fit_trend(dem, Fourier(m, n)).order.aic, abs=0.2)


@pytest.mark.study
@pytest.mark.parametrize("selection", ["f_tests", "aic", "cross_validation"])
def test_a_planted_degree_is_found_even_past_a_step_that_adds_nothing(selection):
    x, y = (part - 1 for part in centres(60, 60, 1 / 30, 1 / 30))
    noise = np.random.default_rng(0).normal(0, 1, (10, *x.shape))
    for planted, degree in ((8 * (x * x + y * y), 2), (5 * x + 9 * x * y * y, 3), (0 * x, 0)):
        chosen = [
            fit_trend(Dem.from_array(planted + each), Polynomial(7), selection=selection).basis.degree for each in noise
        ]
        assert min(chosen) == np.median(chosen) == degree


def test_cross_validation_equals_refits_without_each_fold():
    x, y = np.random.default_rng(1).uniform(0, 8, (2, 300))
    x[:2], y[:2] = (0, 8), (0, 8)
    z, folds = np.sin(x) + y, (np.minimum(x.astype(int), 7) + 2 * np.minimum(y.astype(int), 7)) % 5
    table = fit_trend(Points(x, y, z), Polynomial(4), selection="cross_validation").orders
    for row in table:
        fits = [fit_trend(Points(x[folds != k], y[folds != k], z[folds != k]), row.basis) for k in range(5)]
        errors = np.concatenate(
            [z[folds == k] - fit.series.at(x[folds == k], y[folds == k]) for k, fit in enumerate(fits)]
        )
        assert row.cv_rmse == pytest.approx(np.sqrt(np.mean(errors**2)), rel=1e-6)


def gaussian(along, across=None, turn=0.0):
    def correlation(x, y):
        u, v = np.cos(turn) * x + np.sin(turn) * y, np.cos(turn) * y - np.sin(turn) * x
        return np.exp(-((u / along) ** 2) - (v / (across or along)) ** 2)

    return correlation


# Correlation falls to 1/e in 3 cells of 100.
@pytest.mark.study
@pytest.mark.parametrize(
    ("correlation", "basis", "sampling"),
    [
        (gaussian(3), Polynomial(2), "grid"),
        (gaussian(3, 1, 0.6), Polynomial(3), "ragged"),
        (lambda x, y: np.exp(-np.hypot(x, y) / 3), Polynomial(1), "grid"),
        (gaussian(3), Fourier(2, 1), "grid"),
        (gaussian(3, 1.5), Polynomial(2), "points"),
    ],
    ids=["smooth", "anisotropic", "rough", "fourier", "points"],
)
def test_the_default_band_covers_and_the_test_keeps_its_size(correlation, basis, sampling):
    rng, (x, y) = np.random.default_rng(0), centres(100, 100)
    covered, significant, textbook = [], [], []
    for _ in range(100):
        z = stationary_noise(rng, 100, correlation)
        source = dem = Dem.from_array(np.where(ragged(100, 100) | (sampling != "ragged"), z, np.nan))
        if sampling == "points":
            source = Points(
                *(part.ravel()[np.random.default_rng(len(covered)).choice(z.size, 2000, False)] for part in (x, y, z))
            )
        fit = fit_trend(source, basis)
        layers = surface_layers(fit.surface(dem.grid), dem, errors=True)
        ratio = np.abs(layers.trend / layers.error)
        covered.append(np.mean(ratio[np.isfinite(ratio)] < fit.band_width()))
        significant.append(fit.corrected.p_value < 0.05)
        textbook.append(fit.textbook.p_value < 0.05)
    assert 0.90 <= np.mean(covered) <= 0.98
    assert np.mean(significant) <= 0.12
    assert np.mean(textbook) > 0.5


@pytest.mark.study
def test_on_white_noise_it_agrees_with_the_textbook_and_scheffes_band_holds_everywhere():
    rng, ratios, held = np.random.default_rng(1), [], []
    for _ in range(100):
        fit = fit_trend(Dem.from_array(rng.normal(size=(48, 48))), Polynomial(2))
        ratios.append(np.sqrt(fit.corrected.variances.sum() / fit.textbook.variances.sum()))
        layers = surface_layers(fit.surface(), errors=True)
        held.append(
            [(np.abs(layers.trend) < fit.band_width(0.95, whole) * layers.error).all() for whole in (False, True)]
        )
    assert np.mean(np.array(ratios) == 1) >= 0.9
    assert np.mean(ratios) == pytest.approx(1, abs=0.03)
    assert np.mean(held, axis=0)[0] < 0.8 < 0.94 < np.mean(held, axis=0)[1]


def test_past_300_terms_the_corrected_error_is_still_the_size_of_the_real_one():
    fit = fit_trend(Dem.from_array(stationary_noise(np.random.default_rng(0), 160, gaussian(2))), Fourier(9, 9))
    layers = surface_layers(fit.surface(), errors=True)
    assert fit.order.terms > 300
    # There is no trend, so all that was fitted is error. The textbook figure is 3.4 times too small.
    assert rms(layers.trend) / rms(layers.error) == pytest.approx(1, abs=0.2)


def test_correlation_length_effective_size_and_doubt():
    short = fit_trend(Dem.from_array(stationary_noise(np.random.default_rng(2), 256, gaussian(6)), 10), Polynomial(1))
    assert short.correlation_length == pytest.approx(60, rel=0.15)
    assert short.effective_count == pytest.approx(256**2 / (np.pi * 36), rel=0.3)
    assert not short.doubt
    long = fit_trend(Dem.from_array(stationary_noise(np.random.default_rng(2), 256, gaussian(60))), Polynomial(1))
    assert "doubtful" in long.doubt


def test_a_real_trend_is_still_found_in_correlated_noise():
    x, _ = centres(128, 128)
    dem = Dem.from_array(stationary_noise(np.random.default_rng(3), 128, gaussian(4)) + x / 64)
    assert fit_trend(dem, Polynomial(1)).corrected.p_value < 1e-4


def power_law_source(rng, exponent, sampling, tilt=0.0, count=400):
    """`tilt` is the rise across the map, in standard deviations of the noise."""
    x, y = centres(96, 96)
    z = power_law_noise(rng, 96, exponent, 4) + tilt * x / 96
    drawn = rng.choice(z.size, count, False)
    return Points(*(part.flat[drawn] for part in (x, y, z))) if sampling == "points" else Dem.from_array(z)


@pytest.mark.study
@pytest.mark.parametrize("sampling", ["grid", "points"])
@pytest.mark.parametrize("exponent", [0, 1, 2, 3, 3.6])
def test_power_law_noise_gives_few_false_trends(exponent, sampling):
    rng = np.random.default_rng(0)
    fits = [fit_trend(power_law_source(rng, exponent, sampling), Polynomial(1 + run % 2)) for run in range(50)]
    assert np.mean([fit.corrected.p_value < 0.05 for fit in fits]) <= 0.12
    assert exponent < 2 or np.mean([fit.textbook.p_value < 0.05 for fit in fits]) > 0.8


@pytest.mark.study
@pytest.mark.parametrize("sampling", ["grid", "points"])
def test_a_tilt_of_three_deviations_is_found_in_power_law_noise(sampling):
    rng = np.random.default_rng(1)
    fits = [fit_trend(power_law_source(rng, 2, sampling, tilt=3, count=2000), Polynomial(1)) for _ in range(60)]
    assert np.mean([fit.corrected.p_value < 0.05 for fit in fits]) >= 0.8
