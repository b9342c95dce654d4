"""Scripts written against any release of the xarray API keep working."""

import json
from pathlib import Path

import pytest
from interface import core_breaks, of_xarray_api

from analytic_terrain import xarray_api

RECORDS = sorted((Path(__file__).parents[1] / "samples").glob("release_*/xarray_api.json"))


@pytest.mark.parametrize("record", RECORDS, ids=lambda path: path.parent.name)
def test_names_signatures_variables_and_attributes_are_kept(record):
    assert core_breaks(json.loads(record.read_text()), of_xarray_api(xarray_api)) == []
