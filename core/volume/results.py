"""The volumes of zones, as they are added up and as they are given."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from ..numerics.arrays import Array, Field
from ..numerics.summary import summary
from ..uncertainty.dem_errors import DemErrors
from .outline import Outline
from .stages import Stages


@dataclass(frozen=True)
class ZoneVolume:
    """Volumes and their standard errors are in m³, and NaN if the zone could not be measured."""

    #: In m², and the share of it that has data.
    area: float
    covered: float
    #: Both are positive.
    above: float
    above_error: float
    below: float
    below_error: float
    #: What lies above the base less what lies below it.
    net: float
    net_error: float
    #: What the doubt in the base, in the DEM and in its voids adds to `net_error`, as the root of a sum of squares.
    base_error: float
    dem_error: float
    void_error: float


@dataclass(frozen=True, eq=False)
class Volumes:
    #: The sum of the zones, or with no zones that of the whole DEM.
    total: ZoneVolume
    zones: list[ZoneVolume]
    #: For each zone, if they were asked for.
    stages: list[Stages]
    #: In m³: what 1 cm of bias between the DEM and the base would add to the net volume.
    per_centimetre: float
    errors: DemErrors
    warnings: list[str]
    #: The zones as they were measured. There is none if that was the whole DEM.
    outlines: list[Outline] = field(repr=False)

    def __repr__(self) -> str:
        return summary(self, net=self.total.net, net_error=self.total.net_error, zones=len(self.zones))


class Measured(NamedTuple):
    """Of a piece, or summed over several. Areas are in m², and volumes in m² times the heights' unit."""

    area: float
    known: float
    filled: float
    #: Above, below and net; and (3 sources, those 3) their variances from the base, the DEM and the voids.
    volumes: Array
    variances: Array
    #: The standard errors of those 3 from the choice of the floor.
    of_choice: Field = 0.0
    #: Net volumes: of the fill; and what the zone would lose to a base through its whole rim, or at its lowest point.
    of_fill: float = 0.0
    to_whole_rim: float = 0.0
    to_lowest: float = 0.0

    @classmethod
    def total(cls, parts: Sequence[Measured]) -> Measured:
        sums: list[Any] = [sum(values) for values in zip(cls.nothing(0.0), *parts)]
        return cls(*sums)

    @classmethod
    def nothing(cls, area: float) -> Measured:
        return cls(area, 0.0, 0.0, np.zeros(3), np.zeros((3, 3)))

    def volume(self, z_metres: float) -> ZoneVolume:
        scale = z_metres if self.known else math.nan
        above, below, net = (self.volumes * scale).tolist()
        variances = self.variances.copy()
        variances[0] += self.of_choice**2
        above_error, below_error, net_error = (np.sqrt(variances.sum(axis=0)) * scale).tolist()
        by_source = (np.sqrt(variances[:, 2]) * scale).tolist()
        covered = min(self.known / self.area, 1.0) if self.area else 0.0
        return ZoneVolume(self.area, covered, above, above_error, below, below_error, net, net_error, *by_source)
