"""Breaklines and shores: heights that are held exactly, and barriers."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.spatial import cKDTree

from ..errors import TerrainError
from ..numerics.arrays import Array
from .barriers import Barriers, cross, densified
from .lines import evenly_spaced
from .neighbourhoods import Flattening

#: Lines may differ by this share of the relief where they meet, or by a centimetre.
_AGREEMENT, _LEAST_AGREEMENT = 0.005, 0.01
#: In steps: a point this near to a held line gives way to it, and one this near to a fault has no side.
_ON_A_LINE, _ON_A_FAULT = 0.25, 1e-3
#: As a share of the survey's size.
_AT_THE_EDGE = 0.002
_MOST_VERTICES = 3_000_000


class HeldLines(NamedTuple):
    #: (vertices, 3): flat coordinates and heights.
    held: Array
    barriers: Barriers | None
    #: Which of the survey's points lie on a line, and are left out.
    replaced: Array


def hold_lines(
    breaklines: Sequence[Array], shores: Sequence[Array], flat: Array, z: Array, flattening: Flattening, step: float
) -> HeldLines:
    """Lines are (vertices, 3) on the map, or (vertices, 2) for a fault. `flat` and `z` are the survey's."""

    def flattened(lines: Sequence[Array]) -> list[Array]:
        own = [np.column_stack([flattening.flatten(line[:, :2]), line[:, 2:]]) for line in map(np.asarray, lines)]
        return [line for line in own if np.ptp(line[:, :2], axis=0).any()]

    breaklines, shores = flattened(breaklines), flattened(shores)
    length = sum(np.linalg.norm(np.diff(line[:, :2], axis=0), axis=1).sum() for line in [*breaklines, *shores])
    if length / step > _MOST_VERTICES:
        raise TerrainError(f"The breaklines and the boundary are {length / step:,.0f} cells long. Use larger cells.")
    with_heights, replaced = [line for line in breaklines if line.shape[1] == 3], np.zeros(len(z), bool)
    if with_heights:
        relief = np.ptp(np.concatenate([z, *(line[:, 2] for line in with_heights)]))
        _check_crossings(with_heights, step, max(_AGREEMENT * relief, _LEAST_AGREEMENT), flattening)
    barriers = Barriers([_run_out(line[:, :2], flat) for line in breaklines], step) if breaklines else None
    if barriers:
        replaced = barriers.distances(flat) < _ON_A_FAULT * step
    held = np.vstack([np.zeros((0, 3)), *(densified(line, step) for line in with_heights)])
    shore = np.vstack([np.zeros((0, 3)), *(evenly_spaced(line, step) for line in shores)])
    if len(held) and len(shore):
        shore = shore[cKDTree(held[:, :2]).query(shore[:, :2])[0] > step]
    held = np.vstack([held, shore])
    if len(held):
        held = np.delete(held, cKDTree(held[:, :2]).query_pairs(1e-3 * step, output_type="ndarray")[:, 1], axis=0)
        replaced |= cKDTree(held[:, :2]).query(flat)[0] < _ON_A_LINE * step
    return HeldLines(held, barriers, replaced)


def _run_out(line: Array, flat: Array) -> Array:
    """A line that ends past the edge of the survey goes on outwards, or the two sides would be seen round its end."""
    if (line[0] == line[-1]).all():
        return line
    low, high = flat.min(axis=0), flat.max(axis=0)
    size, ends = (high - low).max(), []
    for end in (line[0], line[-1]):
        past = np.append(low - end, end - high)
        outwards = np.vstack([-np.eye(2), np.eye(2)])[past.argmax()]
        ends.append([end + size * outwards] if past.max() > -_AT_THE_EDGE * size else [])
    return np.vstack([*ends[0], line, *ends[1]])


def _check_crossings(lines: Sequence[Array], step: float, tolerance: float, flattening: Flattening) -> None:
    dense = [densified(line, step) for line in lines]
    starts, along = np.vstack([line[:-1] for line in dense]), np.vstack([np.diff(line, axis=0) for line in dense])
    first, second = cKDTree((starts + along / 2)[:, :2]).query_pairs(1.01 * step, output_type="ndarray").T
    apart, turn = starts[second] - starts[first], cross(along[first], along[second])
    squares = (along[:, :2] ** 2).sum(axis=1)
    parallel = np.abs(turn) < 1e-9 * np.sqrt(squares[first] * squares[second])
    turn[parallel] = 1
    # Of two that run the same way, the second's start is tried against the first.
    shares = np.array([cross(apart, along[second]), cross(apart, along[first])]) / turn
    shares[0, parallel], shares[1, parallel] = ((apart * along[first])[:, :2].sum(axis=1) / squares[first])[parallel], 0
    ends = [
        starts[which] + np.clip(share, 0, 1)[:, None] * along[which] for which, share in zip((first, second), shares)
    ]
    meet = np.linalg.norm((ends[0] - ends[1])[:, :2], axis=1) < 1e-6 * step
    differences = np.abs(ends[0][:, 2] - ends[1][:, 2]) * meet
    if differences.max(initial=0) > tolerance:
        worst = differences.argmax()
        x, y = flattening.to_map(ends[0][worst, :2])
        raise TerrainError(
            f"Breaklines cross at {x:.10g}, {y:.10g} and disagree there, with heights of {ends[0][worst, 2]:.6g} and "
            f"{ends[1][worst, 2]:.6g}. Make them agree, or draw the top and the foot of a wall a little apart."
        )
