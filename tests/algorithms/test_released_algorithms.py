"""Scripts and models written against any release keep working."""

import copy
import json
from pathlib import Path

import numpy as np
import pytest
from gis import Log, survey, write_points
from interface import algorithm_breaks, of_algorithms
from qgis.core import QgsProcessingContext, QgsProcessingModelAlgorithm
from rasters import GROUND, read_raster, write_raster
from terrain import rms

SAMPLES = Path(__file__).parents[1] / "samples"
FIRST = SAMPLES / "release_1.0.0"


@pytest.mark.parametrize("release", sorted(SAMPLES.glob("release_*")), ids=lambda path: path.name)
def test_ids_parameters_options_defaults_and_outputs_are_kept(release, plugin):
    released = json.loads((release / "algorithms.json").read_text())
    assert algorithm_breaks(released, of_algorithms(plugin.provider)) == []


@pytest.mark.parametrize(
    "change",
    [
        lambda tool: tool["parameters"].pop("WINDOW"),
        lambda tool: tool["parameters"]["WINDOW"].update(default=5),
        lambda tool: tool["parameters"]["WINDOW"].update(maximum=99),
        lambda tool: tool["parameters"]["SIGMA"].update(optional=False),
        lambda tool: tool["parameters"]["POLYNOMIAL"]["options"].reverse(),
        lambda tool: tool["parameters"].update(NEW={"optional": False, "default": None}),
        lambda tool: tool["outputs"].pop("RMSE"),
    ],
)
def test_a_break_is_seen(change):
    released = json.loads((FIRST / "algorithms.json").read_text())
    changed = copy.deepcopy(released)
    change(changed["analyticterrain:movingwindow"])
    assert algorithm_breaks(released, changed)


@pytest.mark.parametrize("path", sorted(SAMPLES.glob("release_*/*.model3")), ids=lambda path: path.stem)
def test_every_step_of_a_released_model_finds_its_tool_parameters_and_outputs(path):
    model = QgsProcessingModelAlgorithm()
    assert model.fromFile(str(path))
    assert model.childAlgorithms()
    for step in model.childAlgorithms().values():
        assert all(step.algorithm().parameterDefinition(name) for name in step.parameterSources())
        assert all(step.algorithm().outputDefinition(each.childOutputName()) for each in step.modelOutputs().values())


def run_model(name, folder, **inputs):
    """Its rasters, by their short names."""
    model = QgsProcessingModelAlgorithm()
    assert model.fromFile(str(FIRST / f"{name}.model3"))
    outputs = [each.name() for each in model.destinationParameterDefinitions() if each.type() == "rasterDestination"]
    paths = {output: str(folder / f"out_{output.split(':')[-1]}.tif") for output in outputs}
    assert model.run({**inputs, **paths}, QgsProcessingContext(), Log())[1]
    return {output.split(":")[-1]: read_raster(path) for output, path in paths.items()}


def test_the_released_model_splits_regional_from_residual(dem, tmp_path):
    layers = run_model("regional_and_residual", tmp_path, dem=str(dem), limit=3)
    np.testing.assert_allclose(layers["regional"] + layers["residual"], GROUND, atol=0.01)
    assert 0 < rms(layers["residual"]) < 0.9 * GROUND.std()


def test_the_released_model_cleans_a_dem(tmp_path):
    z = GROUND.copy()
    z[10, 10] += 60
    z[30:33, 30:33] = np.nan
    layers = run_model("clean_dem", tmp_path, dem=str(write_raster(tmp_path / "dem.tif", z)))
    np.testing.assert_allclose(layers["clean_dem"], GROUND, atol=3)


def test_the_released_model_makes_a_dem_from_a_survey(tmp_path):
    layers = run_model(
        "survey_to_dem", tmp_path, points=str(write_points(tmp_path / "survey.csv")), field="z", target=5
    )
    assert layers["dem"].mean() == pytest.approx(survey()[:, 2].mean(), abs=5)
    assert 0 < np.median(layers["error"]) < GROUND.std() / 2
