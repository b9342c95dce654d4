"""Stripes on real DEMs."""

import numpy as np
import pytest
from rasters import GROUND, read_raster, write_raster
from terrain import planted_stripes, rms

from analytic_terrain.core import Dem, measure_spectrum


def test_a_dem_without_stripes_comes_back_unchanged(run, dem):
    result = run("destripe", dem, "CLEANED")
    np.testing.assert_array_equal(result.raster("CLEANED"), GROUND)
    assert (result["STRIPE_AZIMUTH"], result["STRIPE_RMS"]) == (None, 0)
    assert "unchanged" in result.text


def test_a_bad_row(run, tmp_path):
    dem = write_raster(tmp_path / "row.tif", GROUND + 40 * (np.arange(64) == 30)[:, None])
    stripes = run("destripe", dem, "STRIPES").raster("STRIPES")
    assert stripes[30] == pytest.approx(40, abs=0.5)
    assert not np.delete(stripes, 30, axis=0).any()


@pytest.mark.parametrize("name", ["bigtujunga.tif", "N44W072.hgt"])
def test_planted_stripes_on_real_ground(name, run, data, tmp_path):
    z = read_raster(data / "rasters" / name)[:400, :400]
    assert run("destripe", write_raster(tmp_path / "clean.tif", z))["STRIPE_RMS"] == 0
    for kind, azimuth in [("periodic", 0), ("periodic", 120), ("fading", 34), ("uneven", 0)]:
        # In mountains the longer waves of uneven stripes cannot be told from the ground: see the manual.
        share = 2 / 3 if (kind, name) == ("uneven", "bigtujunga.tif") else 1 / 2
        dem = write_raster(tmp_path / "striped.tif", z + planted_stripes(z.shape, kind, azimuth))
        assert rms(run("destripe", dem, "CLEANED").raster("CLEANED") - z) < 1.5 * share, kind


def test_the_wave_in_sainte_helens_goes(run, data):
    def waves_near_97_m(dem):
        found = measure_spectrum(Dem.from_array(read_raster(dem), 30))
        return [wave for wave in found.waves if abs(wave[0] - 97) < 10]

    dem = data / "rasters" / "SainteHelens.dem"
    result = run("destripe", dem, "CLEANED")
    assert waves_near_97_m(dem)
    assert not waves_near_97_m(result["CLEANED"])
    # The gullies remain: the ground is as rough along the stripes as it was.
    before, after = (rms(np.diff(z, 2, axis=1)) for z in (read_raster(dem), result.raster("CLEANED")))
    assert after == pytest.approx(before, rel=0.02)
