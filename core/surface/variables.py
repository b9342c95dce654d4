"""The list of morphometric variables. Saved models refer to them by place, so it only grows at the end."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from ..errors import TerrainError


class Variable(NamedTuple):
    key: str
    name: str
    unit: str
    #: Whether it is undefined on level ground.
    needs_slope: bool
    #: Whether it takes both signs.
    signed: bool

    @property
    def is_curvature(self) -> bool:
        return self.unit.startswith("1/m")


VARIABLES = (
    Variable("slope", "Slope", "degrees", False, False),
    Variable("aspect", "Aspect", "degrees", True, False),
    Variable("horizontal", "Horizontal (tangential) curvature", "1/m", True, True),
    Variable("vertical", "Vertical (profile) curvature", "1/m", True, True),
    Variable("mean", "Mean curvature", "1/m", False, True),
    Variable("gaussian", "Gaussian curvature", "1/m²", False, True),
    Variable("minimal", "Minimal curvature", "1/m", False, True),
    Variable("maximal", "Maximal curvature", "1/m", False, True),
    Variable("unsphericity", "Unsphericity", "1/m", False, False),
    Variable("difference", "Difference curvature", "1/m", True, True),
    Variable("accumulation", "Accumulation curvature", "1/m²", True, True),
    Variable("ring", "Ring curvature", "1/m²", True, False),
    Variable("horizontal_excess", "Horizontal excess curvature", "1/m", True, False),
    Variable("vertical_excess", "Vertical excess curvature", "1/m", True, False),
    Variable("plan", "Plan (contour) curvature", "1/m", True, True),
    Variable("rotor", "Rotor", "1/m", True, True),
    Variable("shape_index", "Shape index", "", False, True),
    Variable("curvedness", "Curvedness", "1/m", False, False),
)


def check_variables(indices: Sequence[int]) -> Sequence[int]:
    if any(index not in range(len(VARIABLES)) for index in indices):
        raise TerrainError(f"Variables are numbered 0 to {len(VARIABLES) - 1}; got {list(indices)}.")
    return indices
