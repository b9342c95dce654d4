"""Makes the checkout importable as `analytic_terrain`, whatever its folder is called."""

import importlib.util
import itertools
import os
import shutil
import sys
from collections import defaultdict
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]

spec = importlib.util.spec_from_file_location(
    "analytic_terrain", ROOT / "__init__.py", submodule_search_locations=[str(ROOT)]
)
sys.modules[spec.name] = importlib.util.module_from_spec(spec)
spec.loader.exec_module(sys.modules[spec.name])


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Mark what the quick run leaves out. It is the same with the real data as without, since users lack them."""
    cases = defaultdict(itertools.count)
    for item in items:
        thinned = item.get_closest_marker("quick_run_takes")
        if thinned and next(cases[item.path, item.originalname]) % thinned.kwargs["one_in"]:
            item.add_marker(pytest.mark.exhaustive)
        if "data" in item.fixturenames:
            item.add_marker(pytest.mark.study)
        if "cluster" in item.fixturenames:
            item.add_marker(pytest.mark.exhaustive)


@pytest.fixture(scope="session")
def data(tmp_path_factory):
    """A copy of the real DEMs and points, which are not ours to distribute. QGIS writes statistics beside a DEM."""
    folder = os.environ.get("TERRAIN_TEST_DATA")
    if not folder:
        pytest.skip("TERRAIN_TEST_DATA is not set")
    copy = tmp_path_factory.mktemp("data")
    for path in Path(folder).glob("*/*"):
        if not path.name.endswith(".aux.xml"):
            (copy / path.parent.name).mkdir(exist_ok=True)
            shutil.copyfile(path, copy / path.parent.name / path.name)
    return copy


@pytest.fixture
def split_work(monkeypatch):
    """Call it to change how all later work is cut into strips and spread over threads."""

    def split(cells, threads=2):
        monkeypatch.setattr("analytic_terrain.core.numerics.strips.STRIP_CELLS", cells)
        monkeypatch.setattr("analytic_terrain.core.numerics.strips.THREADS", threads)

    return split
