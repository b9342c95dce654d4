"""Scripts written against any release of the core keep working."""

import inspect
import json
import re
from pathlib import Path

import pytest
from interface import NAMED, core_breaks, of_core

from analytic_terrain import core

SAMPLES = Path(__file__).parents[1] / "samples"


@pytest.fixture(scope="module")
def today():
    return of_core(core)


@pytest.mark.parametrize("record", sorted(SAMPLES.glob("release_*/core.json")), ids=lambda path: path.parent.name)
def test_names_signatures_and_attributes_are_kept(record, today):
    assert core_breaks(json.loads(record.read_text()), today) == []


def test_a_record_would_hold_every_attribute_that_a_docstring_offers(today):
    for result, names in NAMED.items():
        returns = inspect.getdoc(getattr(core, result.partition("(")[0])).partition("Returns:")[2]
        offered = {name for name in re.findall(r"`(\w+)", returns) if f"{result}.{name}" in today}
        assert offered <= set(re.findall(r"\w+", names)), result
    with_results = {name for name in core.__all__ if inspect.isfunction(getattr(core, name))}
    assert with_results - {result.partition("(")[0] for result in NAMED} == {"estimate_noise", "sample_profile"}


@pytest.mark.parametrize(
    ("now", "breaks"),
    [
        (["dem", "window=3", "shape=1", "*weights=None", "*sigma=nan"], False),
        (["dem", "shape=1", "window=3", "*sigma=nan"], True),
        (["dem", "window=5", "*sigma=nan"], True),
        (["dem", "window=3", "*sigma=nan", "*weights"], True),
        (["dem", "window=3"], True),
        (None, True),
    ],
)
def test_only_a_change_that_would_break_a_call_counts(now, breaks):
    assert bool(core_breaks({"f": ["dem", "window=3", "*sigma=nan"]}, {"f": now})) == breaks
