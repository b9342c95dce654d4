"""The formulas of the 18 local morphometric variables.

x is east, y north and z up, all in metres; p = zx, q = zy, r = zxx, s = zxy, t = zyy; convex is positive.
The formulas are written in the frame of the gradient, where they neither cancel nor underflow in Float32.
"""

from __future__ import annotations

import math
from typing import Any, Callable

import numpy as np

from ..numerics.arrays import Array
from ..numerics.dual import value_of
from .variables import Variable

DEGREES = 180 / math.pi
# A squared gradient below this is level: Float32 could not divide by it.
_LEVEL = 1e-30


def _arctangent_series() -> Array:
    """P, highest power first, for which atan t = t (45 + (1 − t²) P(t²)) degrees on −1 to 1, to 2e-6."""
    t = np.cos(np.linspace(0.01, 1.56, 50))
    return np.polyfit(t * t, (np.degrees(np.arctan(t)) / t - 45) / (1 - t * t), 7).astype(np.float32)


_ARCTANGENT = _arctangent_series()


def _arctangent(t: Array) -> Array:
    """In degrees, for Float32 from −1 to 1. numpy's own would take longer than all the curvatures together."""
    square = t * t
    series = square * _ARCTANGENT[0]
    for coefficient in _ARCTANGENT[1:-1]:
        series += coefficient
        series *= square
    series += _ARCTANGENT[-1]
    series *= 1 - square
    series += 45
    return t * series


def _single_precision_aspect(p: Array, q: Array) -> Array:
    """It is exact on the eight compass points."""
    east, north = np.abs(p), np.abs(q)
    from_east_west = 45 + _arctangent((north - east) / (north + east))
    return 180 + np.copysign(90 - np.copysign(from_east_west, q), p)


class shared:
    """A subexpression worked out once. (`cached_property` would make threads wait for one another.)"""

    def __init__(self, formula: Callable[[Any], Any]) -> None:
        self.formula = formula

    def __get__(self, shape: Any, owner: type) -> Any:
        value = shape.__dict__[self.formula.__name__] = self.formula(shape)
        return value


class Shape:
    """The local shape at many cells. Each variable is the attribute with its key."""

    def __init__(self, p: Any, q: Any, r: Any, s: Any, t: Any) -> None:
        self.p, self.q, self.r, self.s, self.t = p, q, r, s, t
        self.pp, self.qq = p * p, q * q
        self.g = self.pp + self.qq
        self.level = self.g < _LEVEL
        self.any_level = bool(self.level.any())

    @shared
    def gradient(self) -> Any:
        return np.sqrt(self.g)

    @shared
    def w(self) -> Any:
        return 1 + self.g

    @shared
    def root_w(self) -> Any:
        return np.sqrt(self.w)

    @shared
    def direction(self) -> tuple[Any, Any]:
        """cos² and cos·sin of the gradient's direction. Level cells face east: any frame gives their H and M."""
        pp, g = (self.pp + self.level, self.g + self.level) if self.any_level else (self.pp, self.g)
        return pp / g, self.p * self.q / g

    @shared
    def spread(self) -> Any:
        return self.r - self.t

    @shared
    def turn(self) -> Any:
        """What the gradient's frame moves from the second derivative across the slope to that along it."""
        cos2, cos_sin = self.direction
        return cos2 * self.spread + 2 * cos_sin * self.s

    @shared
    def across(self) -> Any:
        """The second derivative across the slope, negated."""
        return self.turn - self.r

    @shared
    def along(self) -> Any:
        """The second derivative along the slope, negated."""
        return -self.t - self.turn

    @shared
    def twist(self) -> Any:
        """The mixed derivative in the gradient's frame."""
        cos2, cos_sin = self.direction
        return (2 * cos2 - 1) * self.s - cos_sin * self.spread

    @shared
    def slope(self) -> Any:
        if getattr(self.p, "dtype", None) == np.float32:
            # Half the angle always has a tangent below 1.
            return 2 * _arctangent(self.gradient / (1 + self.root_w))
        return np.arctan(self.gradient) * DEGREES

    @shared
    def aspect(self) -> Any:
        if getattr(self.p, "dtype", None) == np.float32:
            return _single_precision_aspect(self.p, self.q)
        return np.arctan2(self.p, self.q) * DEGREES + 180

    @shared
    def horizontal(self) -> Any:
        return self.across / self.root_w

    @shared
    def vertical(self) -> Any:
        return self.along / (self.w * self.root_w)

    @shared
    def mean(self) -> Any:
        return (self.horizontal + self.vertical) * 0.5

    @shared
    def gaussian(self) -> Any:
        return (self.r * self.t - self.s * self.s) / (self.w * self.w)

    @shared
    def minimal(self) -> Any:
        return self.mean - self.unsphericity

    @shared
    def maximal(self) -> Any:
        return self.mean + self.unsphericity

    @shared
    def unsphericity(self) -> Any:
        return np.sqrt(self.difference * self.difference + self.ring)

    @shared
    def difference(self) -> Any:
        return (self.vertical - self.horizontal) * 0.5

    @shared
    def accumulation(self) -> Any:
        return self.horizontal * self.vertical

    @shared
    def ring(self) -> Any:
        torsion = self.twist / self.w
        return torsion * torsion

    @shared
    def horizontal_excess(self) -> Any:
        return self.unsphericity - self.difference

    @shared
    def vertical_excess(self) -> Any:
        return self.unsphericity + self.difference

    @shared
    def plan(self) -> Any:
        return self.across / self.gradient

    @shared
    def rotor(self) -> Any:
        return self.twist / self.gradient

    @shared
    def shape_index(self) -> Any:
        return np.arctan2(self.mean, self.unsphericity) * (2 / math.pi)

    @shared
    def curvedness(self) -> Any:
        return np.sqrt(self.mean * self.mean + self.unsphericity * self.unsphericity)

    def where_defined(self, variable: Variable, values: Array) -> Array:
        if variable.needs_slope and self.any_level:
            return np.where(self.level, np.nan, values)
        if variable.key == "shape_index":
            return np.where(value_of(self.curvedness) == 0, np.nan, values)
        return values
