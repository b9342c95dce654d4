"""A whole recipe for estimates: the points, the model, how neighbours are chosen, and what limits the result."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Callable, NamedTuple

import numpy as np

from ..numerics.arrays import Array
from ..numerics.strips import pieces
from .grain import Grain, directions, metric
from .members import Groups, near_members, wide_members
from .models import VariogramModel
from .neighbourhoods import Sites
from .systems import Systems

#: Numbers worked on at once: few enough for the processor's cache.
BATCH = 1 << 17
#: Up to this many points every neighbourhood is probed. Among more, that costs more than it gains.
_ALWAYS_PROBED = 20_000
#: The factor on the variance at each target, from the systems, the squared distances to their members, and the
#: estimated heights and kriging variances.
LocalScale = Callable[[Systems, Array, Array, Array], Array]


class Limits(NamedTuple):
    lowest: float = -math.inf
    highest: float = math.inf
    #: A slope carried far from the data would run on without end. Past these heights it fades, within `fade` more.
    usual: tuple[float, float] = (-math.inf, math.inf)
    fade: float = 1.0

    def __call__(self, heights: Array) -> Array:
        held = np.clip(heights, *self.usual)
        if (held != heights).any():
            heights = held + self.fade * np.tanh((heights - held) / self.fade)
        return np.clip(heights, self.lowest, self.highest)


class Kriger(NamedTuple):
    sites: Sites
    model: VariogramModel
    drift: int
    neighbours: int
    #: In a void the neighbours always lie to one side, and a large leaf is so smooth that a few nodes fix it.
    in_voids: bool = False
    #: The one system of all the points, if every point is a neighbour.
    whole: Systems | None = None
    #: Whether to use `wide_members`.
    wide: bool = False
    grain: Grain = Grain()
    limits: Limits = Limits()

    @property
    def is_simple(self) -> bool:
        """Whether it has small neighbourhoods on a plain plane, with a drift of degree 1 at most."""
        plain = self.sites.places is self.sites.flat and not any(self.grain) and self.whole is None
        return plain and self.drift <= 1 and self.neighbours <= 40

    def members(self, centres: Array, gaps: Array | None = None) -> Groups:
        if not self.wide and gaps is None:
            return near_members(self.sites, centres, self.neighbours, self.in_voids)
        always = self.in_voids or len(self.sites.z) <= _ALWAYS_PROBED
        return wide_members(self.sites, centres, self.neighbours, always, gaps)

    def solved(self, members: Array, centres: Array) -> Systems:
        systems = Systems(self.sites, members, self.model, self.drift)
        if not any(self.grain):
            return systems
        bending, slope, _ = directions(self.sites, systems, centres)
        return Systems(
            self.sites, members, self.model, self.drift, metric(self.sites, centres, self.grain, bending, slope)
        )

    def systems(self, centres: Array, at_once: int) -> Iterator[tuple[Array, Systems]]:
        """Pairs of (places in `centres`, their systems), at most `at_once` at a time."""
        if self.whole is not None:
            return iter([(np.arange(1), self.whole)])
        return self.systems_of(self.members(centres), centres, at_once)

    def systems_of(self, groups: Groups, centres: Array, at_once: int) -> Iterator[tuple[Array, Systems]]:
        for which, members in groups:
            for part in pieces(len(which), min(at_once, 2 * BATCH // members.shape[1] ** 2)):
                yield which[part], self.solved(members[part], centres[which[part]])
