"""The toolbox, dialogs, styles and models."""

import re
import time
from pathlib import Path

import pytest
from gis import ALL, algorithm, every_output
from qgis.core import (
    QgsApplication,
    QgsProcessingContext,
    QgsProcessingFeedback,
    QgsProcessingModelAlgorithm,
    QgsProcessingOutputLayerDefinition,
    QgsProject,
    QgsRasterLayer,
    QgsVectorLayer,
)
from qgis.PyQt.QtCore import QCoreApplication, QThread, QTranslator

from analytic_terrain.algorithms.framework.job import Job

ROOT = Path(__file__).parents[2]


def provider():
    return QgsApplication.processingRegistry().providerById("analyticterrain")


def test_every_algorithm_has_an_icon_help_and_few_basic_parameters():
    assert sorted(each.name() for each in provider().algorithms()) == sorted(ALL)
    for each in provider().algorithms():
        assert not each.icon().pixmap(16).isNull()
        assert re.search("Use it|Start here|Run it", each.shortHelpString()), each.name()
        assert all(parameter.help() for parameter in each.parameterDefinitions())
        basic = [p for p in each.parameterDefinitions() if not p.isDestination() and not p.flags() & p.FlagAdvanced]
        assert len(basic) <= 9, each.name()


@pytest.mark.parametrize(
    ("word", "name"),
    [
        ("curvature", "movingwindow"),
        ("detrend", "polynomialtrend"),
        ("kriging", "kriging"),
        ("spikes", "blunders"),
        ("fill", "fillvoids"),
        ("roughness", "fractalmap"),
    ],
)
def test_search_words_find_their_tool(word, name):
    assert word in algorithm(name).tags()


def test_dialog_text_can_be_translated():
    class Shouting(QTranslator):
        def translate(self, context, text, *more):
            return text.upper() if context == "AnalyticTerrain" else text

        def isEmpty(self):
            return False

    QCoreApplication.installTranslator(translator := Shouting())
    try:
        translated = algorithm("chebyshev").create()
        texts = [
            translated.displayName(),
            translated.group(),
            translated.shortHelpString(),
            *translated.parameterDefinition("SUMMATION").options(),
        ]
        texts += [text for each in translated.parameterDefinitions() for text in (each.description(), each.help())]
    finally:
        QCoreApplication.removeTranslator(translator)
    assert all(text == text.upper() for text in texts)


def test_the_plugin_unloads_and_reloads(plugin, run, dem):
    plugin.unload()
    assert provider() is None
    plugin.initGui()
    plugin.initProcessing()
    assert len(provider().algorithms()) == len(ALL)
    assert run("movingwindow", dem)["RMSE"] > 0


def stops(layer):
    return [item.value for item in layer.renderer().shader().rasterShaderFunction().colorRampItemList()]


@pytest.fixture
def project(no_desktop):
    QgsProject.instance().clear()
    yield QgsProject.instance()
    QgsProject.instance().clear()


def test_a_dialog_runs_in_a_worker_thread_and_loads_named_styled_layers(project, dem, qgis_iface, monkeypatch):
    import processing

    threads, run = [], Job.run
    monkeypatch.setattr(Job, "run", lambda job: (threads.append(QThread.currentThread()), run(job))[1])
    monkeypatch.setattr(qgis_iface, "browserModel", lambda: None, raising=False)
    layer = project.addMapLayer(QgsRasterLayer(str(dem), "Hills"))
    dialog = processing.createAlgorithmDialog("analyticterrain:chebyshev", {"INPUT": layer, "VARIABLES": [1, 2]})
    dialog.runAlgorithm()
    deadline = time.monotonic() + 120
    while len(project.mapLayers()) < 5 and time.monotonic() < deadline:
        QCoreApplication.processEvents()
    dialog.close()

    assert len(threads) == 1
    assert threads[0] != QCoreApplication.instance().thread()
    trend, residual, aspect, error = (
        project.mapLayersByName(f"Hills {name} (Chebyshev)")[0]
        for name in ("trend", "residual", "curvature", "standard error, from cell-to-cell noise alone")
    )
    assert 400 < stops(trend)[0] < stops(trend)[-1] < 600
    assert stops(residual)[0] == -stops(residual)[-1] < 0
    assert stops(aspect) == [0, 90, 180, 270, 360]
    assert stops(error)[0] > 0


def test_styles_hold_in_a_model(project, dem):
    from processing.gui.Postprocessing import handleAlgorithmResults

    model, context, feedback = QgsProcessingModelAlgorithm(), QgsProcessingContext(), QgsProcessingFeedback()
    assert model.fromFile(str(ROOT / "models" / "regional_and_residual.model3"))
    context.setProject(project)
    loaded = {
        f"split:{name}": QgsProcessingOutputLayerDefinition("TEMPORARY_OUTPUT", project)
        for name in ("regional", "residual")
    }
    assert model.run({"dem": str(dem), "limit": 2, **loaded}, context, feedback)[1]
    handleAlgorithmResults(model, context, feedback, False)
    assert stops(project.mapLayersByName("regional")[0])[0] > 400
    assert stops(project.mapLayersByName("residual")[0])[2] == 0


@pytest.mark.parametrize("name", ALL)
def test_every_file_opens_styled_and_every_report_stands_alone(name, run, input_for):
    result = run(name, input_for(name), every_output(name))
    for output, path in result.values.items():
        if str(path).endswith(".tif"):
            layer = QgsRasterLayer(path)
            assert layer.renderer().type() == ("paletted" if output == "CLASS_MAP" else "singlebandpseudocolor")
        elif output in ("RESIDUAL", "BLUNDERS", "OUTPUT"):
            layer = QgsVectorLayer(path)
            assert layer.renderer().type() == ("categorizedSymbol" if name == "classify" else "graduatedSymbol")
    page = result.report
    assert page.index('class="finding"') < page.index("<img") < (page + "<table").index("<table")
    assert all(link.startswith("data:") for link in re.findall(r'(?:src|href)="([^"]*)', page))
    assert result.log.progress() == 100
