"""Lets the scripts import the checkout as `analytic_terrain`, whatever its folder is called."""

import importlib.util
import sys
from pathlib import Path
from types import ModuleType


def import_plugin() -> ModuleType:
    spec = importlib.util.spec_from_file_location(
        "analytic_terrain", Path(__file__).resolve().parents[1] / "__init__.py"
    )
    sys.modules[spec.name] = module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module
