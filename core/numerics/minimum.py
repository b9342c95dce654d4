"""The minimum of a function of one number. scipy.optimize has it too, but takes as long to load as a small job."""

from __future__ import annotations

import math
from typing import Callable, NamedTuple

_GOLDEN, _ROOT_OF_ROUNDING = (3 - math.sqrt(5)) / 2, math.sqrt(2.2e-16)


class Tried(NamedTuple):
    at: float
    cost: float


def minimum_between(
    cost: Callable[[float], float], low: float, high: float, tolerance: float, most_trials: int = 500
) -> Tried:
    """By Brent's method: parabolas through the three best trials, or golden sections where those do not close in.

    >>> round(minimum_between(math.cos, 0, 5, 1e-6).at, 4)
    3.1416
    """
    first = low + _GOLDEN * (high - low)
    best = second = third = Tried(first, cost(first))
    step = earlier_step = 0.0
    for _ in range(most_trials - 1):
        least = _ROOT_OF_ROUNDING * abs(best.at) + tolerance / 3
        if max(best.at - low, high - best.at) <= 2 * least:
            break
        longer_side = high - best.at if best.at < (low + high) / 2 else low - best.at
        leap = _to_vertex(best, second, third) if abs(earlier_step) > least else math.inf
        if abs(leap) < abs(earlier_step) / 2 and low < best.at + leap < high:
            by_an_end = min(best.at + leap - low, high - best.at - leap) < 2 * least
            earlier_step, step = step, math.copysign(least, longer_side) if by_an_end else leap
        else:
            earlier_step, step = longer_side, _GOLDEN * longer_side
        at = best.at + math.copysign(max(abs(step), least), step)
        new = Tried(at, cost(at))

        winner, loser = (new, best) if new.cost <= best.cost else (best, new)
        low, high = (loser.at, high) if loser.at < winner.at else (low, loser.at)
        if winner is new:
            best, second, third = new, best, second
        elif new.cost <= second.cost or second is best:
            second, third = new, second
        elif new.cost <= third.cost or third is best or third is second:
            third = new
    return best


def _to_vertex(best: Tried, second: Tried, third: Tried) -> float:
    """From the best trial to the vertex of the parabola through all three. Infinite if they lie in a line."""
    to_second, to_third = second.at - best.at, third.at - best.at
    one, other = to_second * (third.cost - best.cost), to_third * (second.cost - best.cost)
    return (to_second * one - to_third * other) / (2 * (one - other)) if one != other else math.inf
