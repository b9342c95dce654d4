"""Hassan's patches and the moving window."""

import numpy as np
import pytest
from terrain import PLANE_SLOPE, assert_bands_match, assert_matches_simulation, centres, hills, ragged

from analytic_terrain.core import Dem, MovingWindow, PatchSurface, TerrainError, surface_layers
from analytic_terrain.core.local.moving_window import POLYNOMIALS
from analytic_terrain.core.local.patch_models import PATCH_MODELS, boundary_factor
from analytic_terrain.core.numerics.strips import silent
from analytic_terrain.core.surface.base import DERIVATIVE_ORDERS, Need
from analytic_terrain.core.surface.layers import array_sink
from analytic_terrain.core.surface.morphometry import morphometric_variables
from analytic_terrain.core.surface.noise import estimate_noise

# The upper triangles of the paper's Figure 2. Model 5's x² and y² columns, which it swaps, are put right.
FIGURE_2 = {
    1: ".75 -.5 -.5 1 0 1",
    2: ".11 0 0 0 .17 0 0 .17 0 .25",
    3: ".55 0 0 -.34 -.34 0 .17 0 0 0 0 .17 0 0 0 .5 0 0 .5 0 .25",
    4: ".378 -.156 -.156 0 0 .111 .561 .111 -.25 0 -.222 .561 0 -.25 -.222 .25 0 0 .25 0 .444",
    5: ".215 .032 .032 -.062 -.062 .01 .123 .01 -.062 0 -.02 .123 0 -.062 -.02 .062 0 0 .062 0 .04",
    6: ".302 .082 .082 .022 -.137 -.137 -.038 -.038 .062 .248 .022 .067 -.137 -.038 -.038 -.113 .062 .248 .067 -.038 "
    "-.137 -.113 -.038 .062 .202 -.038 -.038 -.113 -.113 .062 .137 .062 .037 .062 -.062 .137 .062 .037 -.062 .113 "
    ".062 -.062 .113 -.062 .062",
}
WINDOWS = [(3, "quadratic"), (3, "biquadratic"), (5, "cubic"), (5, "biquadratic"), (9, "quadratic"), (21, "cubic")]


@pytest.mark.parametrize(
    ("number", "observations", "trace", "redundancy"),
    [(1, 4, 2.75, 1), (2, 9, 0.6944, 5), (3, 9, 2.1389, 3), (4, 12, 2.4444, 6), (5, 16, 0.625, 10), (6, 16, 1.5625, 7)],
)
def test_table_1_and_figure_2(number, observations, trace, redundancy):
    model = PATCH_MODELS[number - 1]
    assert (len(model.design), model.redundancy) == (observations, redundancy)
    assert np.trace(model.q_cc) == pytest.approx(trace, abs=5e-5)
    assert [np.trace(model.q_vv), np.trace(model.q_zz)] == pytest.approx([redundancy, observations - redundancy])
    last_digit = 0.01 if number in (2, 3) else 0.001
    np.testing.assert_allclose(
        model.q_cc[np.triu_indices(len(model.terms))], np.array(FIGURE_2[number].split(), float), atol=last_digit
    )


def test_the_corrected_figures():
    np.testing.assert_allclose(PATCH_MODELS[3].correlations[1, [2, 3, 5]], [0.198, -0.667, -0.445], atol=5e-4)
    column = [0.139, -0.278, 0.306, 0.056, -0.111, -0.278, -0.028, 0.056, 0.139]
    np.testing.assert_allclose(PATCH_MODELS[1].q_vv[:, 2], column, atol=5e-4)
    assert boundary_factor(0.001) == pytest.approx(4.13, abs=0.005)
    assert PATCH_MODELS[1].boundary_values()[4] == pytest.approx(4.132 / np.sqrt(8 / 9), abs=1e-3)


def test_rejection_matrices():
    assert PATCH_MODELS[0].rejections().all()  # One redundant height cannot say which is wrong.
    np.testing.assert_array_equal(PATCH_MODELS[1].rejections(), np.eye(9, dtype=bool))


def polynomial(terms, x, y):
    """A polynomial with these terms, and its five derivatives."""
    matrix = np.zeros((4, 4))
    for (i, j), value in zip(terms, np.random.default_rng(0).uniform(0.5, 1, len(terms))):
        matrix[i, j] = 90 * value / 200.0 ** (i + j)
    derive = np.polynomial.polynomial.polyder
    return [
        np.polynomial.polynomial.polyval2d(x, y, derive(derive(matrix, a, axis=0), b, axis=1))
        for a, b in ((0, 0), *DERIVATIVE_ORDERS)
    ]


def assert_reproduces(make, terms, least_share):
    inside, (x, y) = ragged(61, 74), centres(61, 74, 7, 3)
    for valid in (inside | True, inside):
        dem = Dem.from_array(np.where(valid, polynomial(terms, x, y)[0], np.nan), (7, 3))
        surface = make(dem)
        got = surface_layers(surface, dem, variables=[0, 1, 4, 5])
        height, *derivatives = polynomial(terms, *np.broadcast_arrays(*surface.grid.centres(0, surface.grid.rows)))
        known = np.isfinite(got.trend)
        assert least_share * valid.mean() <= known.mean() <= valid.mean()
        np.testing.assert_allclose(got.trend[known], height[known], atol=1e-7)
        expected = np.array(morphometric_variables(derivatives, [0, 1, 4, 5]))
        assert_bands_match(got.curvature[:, known], expected[:, known], 1e-5)
        assert np.isnan(got.curvature[:, ~known]).all()


@pytest.mark.parametrize("densify", [1, 3])
@pytest.mark.parametrize("model", PATCH_MODELS, ids=lambda model: str(model.number))
def test_each_patch_model_reproduces_its_polynomial(model, densify):
    assert_reproduces(lambda dem: PatchSurface(dem, model.number, densify=densify), model.terms, 0.85)


@pytest.mark.parametrize(("window", "kind"), WINDOWS)
def test_each_window_reproduces_its_polynomial(window, kind):
    assert_reproduces(lambda dem: MovingWindow(dem, window, kind), POLYNOMIALS[kind], 0.75)


@pytest.mark.parametrize("number", range(1, 7))
@pytest.mark.parametrize("shape", [(12, 12), (13, 14), (4, 5)])
def test_patches_cover_any_grid_to_its_edge(number, shape):
    assert np.isfinite(
        surface_layers(PatchSurface(Dem.from_array(hills(*shape)), number, sigma=1), errors=True).error
    ).all()


SURFACES = {
    **{
        f"window {w} {kind}": lambda dem, w=w, kind=kind, **k: MovingWindow(dem, w, kind, **k)
        for w, kind in WINDOWS[:5]
    },
    **{f"model {n}": lambda dem, n=n, **k: PatchSurface(dem, n, **k) for n in range(1, 7)},
    "model 5 densified": lambda dem, **k: PatchSurface(dem, 5, densify=2, **k),
}


@pytest.mark.parametrize("name", SURFACES)
def test_a_tilted_plane_has_no_curvature_right_up_to_a_hole(name):
    x, y = centres(50, 60, 10, 7)
    for z, slope in ((1700.3 + 0.3 * x - 0.2 * y, PLANE_SLOPE), (np.full(x.shape, 321.7), 0)):
        dem = Dem.from_array(np.where(ragged(50, 60), z, np.nan), (10, 7))
        got = surface_layers(SURFACES[name](dem), dem, variables=[0, 1, 2, 3, 4, 14]).curvature
        np.testing.assert_allclose(got[0][np.isfinite(got[0])], slope)
        assert np.nanmax(np.abs(got[4])) < 1e-11  # Heights of 1,700 m round at 2e-13, over cells of 50 m².
        assert slope or not np.nan_to_num(got).any()


@pytest.mark.parametrize(("window", "kind"), [*WINDOWS, (35, "quadratic")])
def test_a_window_equals_a_dense_fit_to_the_cells_that_exist(window, kind):
    rng, half = np.random.default_rng(0), window // 2
    z = np.where(ragged(45, 80) & (rng.random((45, 80)) > 0.03), hills(45, 80), np.nan)
    block = MovingWindow(Dem.from_array(z), window, kind, sigma=2).evaluate(0, 45, Need(True, True, True, True))
    down, across = np.mgrid[-half : half + 1, -half : half + 1].reshape(2, -1).astype(float)
    for row, col in rng.permutation(np.argwhere(np.isfinite(z)))[:80]:
        cells = np.pad(z, half, constant_values=np.nan)[row : row + window, col : col + window].ravel()
        design = np.column_stack([across**i * down**j for i, j in POLYNOMIALS[kind]])[np.isfinite(cells)]
        if np.linalg.matrix_rank(design) < design.shape[1]:
            assert np.isnan(block.height[row, col])
            continue
        weights = np.linalg.pinv(design)[:6] * np.array([1, 1, 1, 2, 1, 2])[:, None]
        got = [part[row, col] for part in (block.height, *block.derivatives)]
        np.testing.assert_allclose(got, weights @ cells[np.isfinite(cells)], atol=1e-6)
        spread = [np.broadcast_to(part, z.shape)[row, col] for part in (block.variance, block.covariance[2, 4])]
        np.testing.assert_allclose(spread, 4 * (weights @ weights.T)[[0, 3], [0, 5]], rtol=1e-5, atol=1e-12)


@pytest.mark.parametrize("rows", [(0, 45), (20, 21)])
@pytest.mark.parametrize(("window", "kind"), WINDOWS[:3])
def test_a_compact_block_has_the_same_derivatives_once_its_factors_are_applied(window, kind, rows):
    z = np.where(np.random.default_rng(0).random((45, 80)) > 0.05, hills(45, 80), np.nan)
    surface = MovingWindow(Dem.from_array(z), window, kind)
    plain, compact = (surface.evaluate(*rows, Need(derivatives=True, compact=each)) for each in (False, True))
    assert plain.factors == (1, 1, 1, 1, 1)
    scaled = [part * factor for part, factor in zip(compact.derivatives, compact.factors)]
    np.testing.assert_allclose(scaled, plain.derivatives, rtol=1e-14)


def test_the_published_3_by_3_and_5_by_5_formulas():
    z = hills(5, 5)
    z1, z2, z3, z4, z5, z6, z7, z8, z9 = z[1:4, 1:4].ravel()

    def p_and_r(window, kind):
        derivatives = MovingWindow(Dem.from_array(z), window, kind).evaluate(2, 3, Need(derivatives=True)).derivatives
        return [derivatives[0][0, 2], derivatives[2][0, 2]]

    evans = [(z3 + z6 + z9 - z1 - z4 - z7) / 6, (z1 + z3 + z4 + z6 + z7 + z9 - 2 * (z2 + z5 + z8)) / 3]
    assert p_and_r(3, "quadratic") == pytest.approx(evans)
    assert p_and_r(3, "biquadratic") == pytest.approx([(z6 - z4) / 2, z4 + z6 - 2 * z5])
    assert p_and_r(5, "cubic")[1] == pytest.approx(z.sum(axis=0) @ [2, -1, -2, -1, 2] / 35)


@pytest.mark.study
@pytest.mark.parametrize("name", SURFACES)
def test_error_maps_match_a_simulation(name):
    (x, y), rng = centres(30, 36, 10, 6), np.random.default_rng(0)
    z = np.where(np.hypot(x - 150, y - 90) > 25, 0.4 * x + 0.3 * y + 2e-4 * x * y, np.nan)

    def layers(heights, **options):
        dem = Dem.from_array(heights, (10, 6))
        return surface_layers(SURFACES[name](dem, sigma=0.01), dem, variables=[0, 1, 2, 3], **options)

    predicted, runs = layers(z, errors=True), [layers(z + rng.normal(0, 0.01, z.shape)) for _ in range(150)]
    assert_matches_simulation(predicted.error, [run.trend for run in runs])
    for band in range(2 if name == "model 1" else 4):
        assert_matches_simulation(predicted.curvature_error[band], [run.curvature[band] for run in runs])


def test_the_coefficients_are_in_the_papers_local_coordinates():
    x, y = centres(7, 9)
    surface = PatchSurface(Dem.from_array(5 + 2 * x + 3 * y + 0.5 * y * y), 3)
    coefficients = np.empty((6, *surface.patch_grid.shape))
    surface.write_coefficients(array_sink(coefficients), silent)
    x, y = surface.patch_grid.to_map(1, 2)
    assert (x, y, surface.patch_grid.shape) == (3.5, 1.5, (3, 4))
    np.testing.assert_allclose(coefficients[:, 2, 1], [5 + 2 * x + 3 * y + 0.5 * y * y, 2, 3 + y, 0, 0.5, 0])


def test_noise_is_estimated_past_relief_and_flat_sea():
    x, y = centres(200, 200)
    z = np.where(x < 60, 0, 1e-4 * x**2 * y + np.random.default_rng(0).normal(0, 0.7, x.shape))
    z[:, 58:62] = np.nan
    assert estimate_noise(Dem.from_array(z)) == pytest.approx(0.7, rel=0.03)


@pytest.mark.parametrize(
    ("window", "kind", "message"),
    [
        (3, "cubic", "too small for a cubic"),
        (21, "quadratic", "larger than the raster"),
        (4, "quadratic", "odd"),
        (2003, "cubic", "3 to 2001"),
    ],
)
def test_a_window_that_cannot_work_is_refused(window, kind, message):
    with pytest.raises(TerrainError, match=message):
        MovingWindow(Dem.from_array(hills(20, 200)), window, kind)
