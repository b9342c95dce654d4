"""Spectra, correlograms and classes."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.cluster import hierarchy
from terrain import brownian, centres, hills, polynomial_basis, ragged

from analytic_terrain.core import Dem, Fourier, Polynomial, TerrainError, Tiles, classify_terrain, measure_spectrum
from analytic_terrain.core.classify import ward
from analytic_terrain.core.classify.units import Zones
from analytic_terrain.core.numerics.strips import silent


@pytest.mark.parametrize("shape", [(32, 48), (33, 47)])
def test_parsevals_identity(shape):
    z = hills(*shape)
    spectrum = measure_spectrum(Dem.from_array(z, (3, 5)), detrend=False, taper=False)
    shares = [np.where((k == 0) | (2 * k == size), 1, 0.5) for size in shape for k in [np.arange(size // 2 + 1)]]
    assert shares[0] @ spectrum.amplitudes**2 @ shares[1] == pytest.approx(z.var())
    assert spectrum.rings.variances.sum() == pytest.approx(z.var())


@pytest.mark.parametrize("plain", [True, False])
def test_planted_amplitudes(plain):
    x, y = (part * 2 * np.pi for part in centres(64, 96, 1 / 96, 1 / 64))
    z = (
        3 * np.cos(7 * x) * np.sin(5 * y)
        + 4 * np.sin(7 * x) * np.sin(5 * y)
        + 2 * np.cos(20 * x + 1)
        + 6 * np.cos(12 * y)
    )
    got = measure_spectrum(Dem.from_array(z + 900), detrend=not plain, taper=not plain).amplitudes
    np.testing.assert_allclose(got[[5, 0, 12], [7, 20, 0]], [5, 2, 6], atol=1e-3)
    assert not plain or np.count_nonzero(got > 1e-9) == 3


@pytest.mark.parametrize("taper", [False, True])
def test_the_density_of_white_noise_is_its_variance_times_a_cells_area(taper):
    rings = measure_spectrum(
        Dem.from_array(np.random.default_rng(0).normal(0, 2, (200, 300)), (3, 5)), taper=taper
    ).rings
    assert np.average(rings.densities, weights=rings.harmonics) == pytest.approx(4 * 3 * 5, rel=0.03)


def test_the_correlogram_equals_the_direct_sum():
    z = np.where(ragged(20, 27), hills(20, 27), np.nan)
    got = measure_spectrum(Dem.from_array(z), detrend=False).correlogram()
    centred = np.pad(np.nan_to_num(z - np.nanmean(z)), 30)
    direct = [[(centred * np.roll(centred, (j, i), (0, 1))).sum() for i in range(-13, 14)] for j in range(-10, 11)]
    np.testing.assert_allclose(got, np.array(direct) / (centred**2).sum(), atol=1e-12)


GAPS = {
    "complete": np.ones((200, 200), bool),
    "ragged": ragged(200, 200),
    "lines": np.indices((200, 200))[0] % 10 > 1,
    "speckled": np.random.default_rng(0).random((200, 200)) > 0.2,
}


@pytest.mark.parametrize("gaps", GAPS)
@pytest.mark.parametrize("exponent", [0.6, 1.6])
@pytest.mark.quick_run_takes(one_in=5)
def test_a_fractal_has_no_dominant_wave_and_the_right_slope(exponent, gaps):
    spectra = [
        measure_spectrum(Dem.from_array(np.where(GAPS[gaps], brownian(200, exponent, seed), np.nan)))
        for seed in range(6)
    ]
    assert not any(spectrum.waves or spectrum.stripes for spectrum in spectra)
    assert np.mean([spectrum.slope for spectrum in spectra]) == pytest.approx(-2 - exponent, abs=0.2)


@pytest.mark.parametrize("gaps", ["complete", "ragged"])
@pytest.mark.parametrize("azimuth", [0, 35, 90, 140])
def test_a_wave_is_named_on_non_square_cells(azimuth, gaps):
    x, y = centres(200, 200, 20, 30)
    wave = 8 * np.sin(2 * np.pi * (x * np.sin(np.radians(azimuth)) + y * np.cos(np.radians(azimuth))) / 310)
    (found,) = measure_spectrum(
        Dem.from_array(np.where(GAPS[gaps], brownian(200, 1.5, 0) + wave, np.nan), (20, 30))
    ).waves
    assert (found.wavelength, found.amplitude) == (pytest.approx(310, rel=0.01), pytest.approx(8, rel=0.1))
    assert abs((found.azimuth - azimuth + 90) % 180 - 90) < 1


def test_irregular_stripes_are_named_and_one_straight_valley_is_no_wave():
    z, (x, y) = brownian(200, 1.5, 0), centres(200, 200)
    assert list(measure_spectrum(Dem.from_array(z + np.random.default_rng(0).normal(0, 0.3, (200, 1)))).stripes) == [
        "rows"
    ]
    assert not measure_spectrum(Dem.from_array(z - 30 * np.exp(-(((0.6 * x - 0.8 * y + 20) / 2) ** 2)))).waves


def mosaic():
    return np.hstack([500 + (hills(120, 60, seed) - 500) * gain for seed, gain in enumerate((1, 0.01, 0.1))])


@pytest.mark.parametrize("basis", [Polynomial(5), Fourier(2, 2)])
def test_classes_follow_relief_and_ignore_facing_and_height(basis):
    def labels(z):
        return classify_terrain(Tiles(Dem.from_array(z)), basis, 3).labels.reshape(len(z) // 20, -1)

    np.testing.assert_array_equal(labels(mosaic()), np.tile(np.repeat([3, 1, 2], 3), (6, 1)))
    np.testing.assert_array_equal(labels(np.rot90(mosaic()) + 1000), np.rot90(labels(mosaic())))


def test_tiles_and_zones_equal_dense_fits_and_sparse_ones_are_unclassed():
    z = mosaic()[:, :170]
    z[:20, :9], z[20:25, :12] = np.nan, np.nan
    dem = Dem.from_array(z)
    tiles = classify_terrain(Tiles(dem), Polynomial(5), 2)
    assert np.flatnonzero(tiles.labels == 0).tolist() == [0, 8, 17, 26, 35, 44, 53]
    square = np.ones((20, 20), bool)
    zones = classify_terrain(Zones(dem, [(20, 0, square), (20, 20, square), (0, 0, square[:2])]), Polynomial(5), 2)
    assert zones.labels[2] == 0
    for zone, tile in enumerate((9, 10)):
        rows, cols = np.nonzero(np.isfinite(heights := Tiles(dem).heights(tile)))
        basis, heights = polynomial_basis(cols * 1.0, rows * 1.0, 5), heights[rows, cols]
        roughness = np.linalg.norm(heights - basis @ (heights @ basis)) / np.sqrt(len(heights) - 21)
        for found, index in ((tiles.descriptions, tile), (zones.descriptions, zone)):
            assert found.roughness[index] == pytest.approx(roughness)
            assert found.energies[index, 1] == pytest.approx(((heights @ basis[:, 3:6]) ** 2).sum() / len(heights))
        np.testing.assert_allclose(
            zones.descriptions.coefficients[zone], tiles.descriptions.coefficients[tile], atol=1e-7
        )


def test_zones_in_any_order_read_each_row_once(split_work):
    split_work(5000)
    z, reads = hills(400, 400), np.zeros(400, int)

    def read(start, stop):
        reads[start:stop] += 1
        return z[start:stop]

    corners = 20 * np.random.default_rng(0).permutation(list(np.ndindex(20, 20)))
    zones = Zones(replace(Dem.from_array(z), reader=read), [(*each, np.ones((20, 20), bool)) for each in corners])
    assert classify_terrain(zones, Polynomial(2), 3).labels.all()
    assert reads.tolist() == [1] * 400


def test_the_coefficients_split_the_sides_of_a_ridge():
    x, _ = centres(40, 80)
    dem = Dem.from_array(-np.abs(x - 40) + np.random.default_rng(0).normal(0, 0.1, x.shape))
    labels = classify_terrain(Tiles(dem), Polynomial(2), 2, descriptor="coefficients").labels.reshape(2, 4)
    assert len({*labels[:, :2].ravel()}) == len({*labels[:, 2:].ravel()}) == 1
    assert labels[0, 0] != labels[0, 3]


def test_ward_equals_scipys():
    points = np.random.default_rng(0).normal(size=(300, 4))
    np.testing.assert_allclose(ward.linkage(points, np.ones(300), silent), hierarchy.ward(points))


def test_a_hundred_thousand_tiles():
    rough = np.random.default_rng(0).random((320, 320)) < 0.3
    z = np.random.default_rng(1).normal(size=(1600, 1600)) * np.kron(np.where(rough, 100, 1), np.ones((5, 5)))
    labels = classify_terrain(Tiles(Dem.from_array(z), 5), Polynomial(2), 2).labels
    assert np.mean((labels == 2) == rough.ravel()) > 0.999


def test_flat_ground():
    assert classify_terrain(Tiles(Dem.from_array(np.full((60, 60), 5.0))), Polynomial(3), 3).count == 1
    with pytest.raises(TerrainError, match="constant"):
        measure_spectrum(Dem.from_array(np.full((60, 60), 5.1)))


@pytest.mark.parametrize("shape", [(256, 256), (64, 1024), (16, 600)])
@pytest.mark.parametrize("cycles", [4, 5, 5.5, 8, 12])
def test_a_plain_wave_of_a_few_cycles_is_found(shape, cycles):
    z = 10 * np.sin(2 * np.pi * cycles * np.arange(shape[1]) / shape[1]) + np.random.default_rng(0).normal(
        0, 0.1, shape
    )
    (wave,) = measure_spectrum(Dem.from_array(z)).waves
    assert (wave.wavelength, wave.amplitude) == pytest.approx((shape[1] / cycles, 10), rel=0.02)
