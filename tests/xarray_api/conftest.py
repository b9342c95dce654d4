"""A cluster of two worker processes on loopback, and the plugin in a QGIS of its own to compare with."""

import importlib.util
import os
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]
# QGIS's own Python has none of these. scripts/test runs this folder in an environment that does.
if not all(map(importlib.util.find_spec, ("rioxarray", "distributed"))):
    collect_ignore_glob = ["*"]


@pytest.fixture(scope="session")
def cluster(tmp_path_factory):
    from distributed import Client, LocalCluster

    site = tmp_path_factory.mktemp("site")
    os.symlink(ROOT, site / "analytic_terrain")
    sys.path.append(str(site))
    options = {"host": "127.0.0.1", "dashboard_address": None, "local_directory": str(site / "work")}
    with LocalCluster(n_workers=2, threads_per_worker=1, processes=True, **options) as own, Client(own) as client:
        yield client
