"""The 18 local morphometric variables and their standard errors.

x is east, y north and z up, all in metres; p = zx, q = zy, r = zxx, s = zxy, t = zyy; convex is positive.
The formulas are written in the frame of the gradient, where they neither cancel nor underflow in Float32.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from typing import Any, Callable

import numpy as np

from ..numerics.arrays import Array, Field
from ..numerics.distributions import f_quantile, normal_width
from ..numerics.dual import Dual, value_of
from .base import Covariance
from .variables import VARIABLES, Variable, check_variables

_DEGREES = 180 / math.pi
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


class _shared:
    """A subexpression worked out once. (`cached_property` would make threads wait for one another.)"""

    def __init__(self, formula: Callable[[Any], Any]) -> None:
        self.formula = formula

    def __get__(self, shape: Any, owner: type) -> Any:
        value = shape.__dict__[self.formula.__name__] = self.formula(shape)
        return value


class _Shape:
    """The local shape at many cells, from arrays or from `Dual`s."""

    def __init__(self, p: Any, q: Any, r: Any, s: Any, t: Any) -> None:
        self.p, self.q, self.r, self.s, self.t = p, q, r, s, t
        self.pp, self.qq = p * p, q * q
        self.g = self.pp + self.qq
        self.level = value_of(self.g) < _LEVEL
        self.any_level = bool(self.level.any())

    @_shared
    def gradient(self) -> Any:
        return np.sqrt(self.g)

    @_shared
    def w(self) -> Any:
        return 1 + self.g

    @_shared
    def root_w(self) -> Any:
        return np.sqrt(self.w)

    @_shared
    def direction(self) -> tuple[Any, Any]:
        """cos² and cos·sin of the gradient's direction. Level cells face east: any frame gives their H and M."""
        pp, g = (self.pp + self.level, self.g + self.level) if self.any_level else (self.pp, self.g)
        return pp / g, self.p * self.q / g

    @_shared
    def spread(self) -> Any:
        return self.r - self.t

    @_shared
    def turn(self) -> Any:
        """What the gradient's frame moves from the second derivative across the slope to that along it."""
        cos2, cos_sin = self.direction
        return cos2 * self.spread + 2 * cos_sin * self.s

    @_shared
    def across(self) -> Any:
        """−A / G"""
        return self.turn - self.r

    @_shared
    def twist(self) -> Any:
        """C / G"""
        cos2, cos_sin = self.direction
        return (2 * cos2 - 1) * self.s - cos_sin * self.spread

    @_shared
    def slope(self) -> Any:
        if getattr(self.p, "dtype", None) == np.float32:
            # Half the angle always has a tangent below 1.
            return 2 * _arctangent(self.gradient / (1 + self.root_w))
        return np.arctan(self.gradient) * _DEGREES

    @_shared
    def aspect(self) -> Any:
        if getattr(self.p, "dtype", None) == np.float32:
            return _single_precision_aspect(self.p, self.q)
        return np.arctan2(self.p, self.q) * _DEGREES + 180

    @_shared
    def horizontal(self) -> Any:
        return self.across / self.root_w

    @_shared
    def vertical(self) -> Any:
        return -(self.t + self.turn) / (self.w * self.root_w)

    @_shared
    def mean(self) -> Any:
        return (self.horizontal + self.vertical) * 0.5

    @_shared
    def gaussian(self) -> Any:
        return (self.r * self.t - self.s * self.s) / (self.w * self.w)

    @_shared
    def minimal(self) -> Any:
        return self.mean - self.unsphericity

    @_shared
    def maximal(self) -> Any:
        return self.mean + self.unsphericity

    @_shared
    def unsphericity(self) -> Any:
        return np.sqrt(self.difference * self.difference + self.ring)

    @_shared
    def difference(self) -> Any:
        return (self.vertical - self.horizontal) * 0.5

    @_shared
    def accumulation(self) -> Any:
        return self.horizontal * self.vertical

    @_shared
    def ring(self) -> Any:
        torsion = self.twist / self.w
        return torsion * torsion

    @_shared
    def horizontal_excess(self) -> Any:
        return self.unsphericity - self.difference

    @_shared
    def vertical_excess(self) -> Any:
        return self.unsphericity + self.difference

    @_shared
    def plan(self) -> Any:
        return self.across / self.gradient

    @_shared
    def rotor(self) -> Any:
        return self.twist / self.gradient

    @_shared
    def shape_index(self) -> Any:
        return np.arctan2(self.mean, self.unsphericity) * (2 / math.pi)

    @_shared
    def curvedness(self) -> Any:
        return np.sqrt(self.mean * self.mean + self.unsphericity * self.unsphericity)

    def where_defined(self, variable: Variable, values: Array) -> Array:
        if variable.needs_slope and self.any_level:
            return np.where(self.level, np.nan, values)
        if variable.key == "shape_index":
            return np.where(value_of(self.curvedness) == 0, np.nan, values)
        return values


def morphometric_variables(derivatives: Sequence[Field], variables: Sequence[int]) -> list[Array]:
    """The variables with these indices, from (p, q, r, s, t). NaN where one is not defined.

    >>> round(float(morphometric_variables((0.3, -0.2, -0.02, 0.005, -0.01), [0])[0]), 4)
    19.827
    """
    results = []
    with np.errstate(all="ignore"):
        shape = _Shape(*np.broadcast_arrays(*derivatives))
        for variable in (VARIABLES[index] for index in check_variables(variables)):
            values = getattr(shape, variable.key)
            if variable.key == "aspect":
                values = np.asarray(values)
                np.putmask(values, values >= 360, 0)
            results.append(shape.where_defined(variable, values))
    return results


def morphometric_errors(derivatives: Sequence[Field], covariance: Covariance, variables: Sequence[int]) -> list[Array]:
    """Standard errors √(JᵀΣJ), where J is a variable's gradient in (p, q, r, s, t) and Σ their covariance.

    `covariance[i, j]` holds the entries with i <= j that are not zero. The error is first-order,
    and NaN where the variable has no gradient.
    """
    results = []
    with np.errstate(all="ignore"):
        inputs = np.broadcast_arrays(*(np.asarray(part, np.float64) for part in derivatives))
        shape = _Shape(*(Dual(part, {index: 1}) for index, part in enumerate(inputs)))
        for variable in (VARIABLES[index] for index in check_variables(variables)):
            dual = getattr(shape, variable.key)
            slopes = dual.gradient
            variance = 0 * dual.value
            for i in slopes:
                row = sum(
                    slopes[j] * (covariance[i, j] if i == j else 2 * covariance[i, j])
                    for j in slopes
                    if (i, j) in covariance
                )
                variance = variance + slopes[i] * row
            results.append(shape.where_defined(variable, np.sqrt(np.maximum(variance, 0))))
    return results


@functools.cache
def widening_for_length(variable: int, confidence: float) -> float:
    """How much further than a signed variable this one must stand from zero, for the same confidence.

    Slope is the length of a vector of two noisy parts, so on level ground it follows χ with 2 degrees of freedom,
    and would pass 1.96 standard errors 15% of the time.
    """
    parts = {"slope": 2, "unsphericity": 2, "curvedness": 3}.get(VARIABLES[variable].key)
    if not parts:
        return 1.0
    return math.sqrt(parts * f_quantile(confidence, parts, 1e9)) / normal_width(confidence)


def log_transform(values: Array, exponent: int) -> Array:
    """The display transform sign(v) ln(1 + 10ⁿ|v|)."""
    return np.copysign(np.log1p(np.abs(values, dtype=np.float64) * 10.0**exponent), values)


def log_exponent(values: Array) -> int:
    """The n that takes the median size of `values` nearest to 10, well into the logarithmic range."""
    sizes = np.abs(values[np.isfinite(values) & (values != 0)])
    return max(round(1 - math.log10(np.median(sizes))), 0) if sizes.size else 0
