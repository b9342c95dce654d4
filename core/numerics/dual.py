"""Arrays that carry their gradient, so that one formula gives both a variable and its error."""

from __future__ import annotations

from typing import Any, Callable

import numpy as np

from .arrays import Field

Gradient = dict[int, Field]

# The partial derivatives of each operation, given its result and its arguments.
_PARTIALS: dict[Any, tuple[Callable[..., Field], ...]] = {
    np.add: (lambda result, a, b: 1, lambda result, a, b: 1),
    np.subtract: (lambda result, a, b: 1, lambda result, a, b: -1),
    np.multiply: (lambda result, a, b: b, lambda result, a, b: a),
    np.true_divide: (lambda result, a, b: 1 / b, lambda result, a, b: -result / b),
    np.negative: (lambda result, a: -1,),
    np.sqrt: (lambda result, a: 0.5 / result,),
    np.arctan2: (lambda result, a, b: b / (a * a + b * b), lambda result, a, b: -a / (a * a + b * b)),
}


class Dual(np.lib.mixins.NDArrayOperatorsMixin):
    """A value with its partial derivatives by input number; those left out are zero."""

    def __init__(self, value: Field, gradient: Gradient) -> None:
        self.value = value
        self.gradient = gradient

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **options: Any) -> Dual:
        values = [value_of(item) for item in inputs]
        result = ufunc(*values)
        gradient: Gradient = {}
        for item, partial in zip(inputs, _PARTIALS[ufunc]):
            if isinstance(item, Dual):
                factor = partial(result, *values)
                for index, part in item.gradient.items():
                    term = _product(factor, part)
                    gradient[index] = gradient[index] + term if index in gradient else term
        return Dual(result, gradient)


def _product(first: Field, second: Field) -> Field:
    """With no work for a plain 1."""
    if isinstance(first, int) and first == 1:
        return second
    return first if isinstance(second, int) and second == 1 else first * second


def value_of(item: Any) -> Field:
    return item.value if isinstance(item, Dual) else item
