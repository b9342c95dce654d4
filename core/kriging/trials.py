"""Estimates at points that are held out: singly, with a gap round them, or with their whole line."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Callable, NamedTuple

import numpy as np

from ..numerics.arrays import Array
from ..numerics.strips import Progress, for_each, in_threads, once, pieces
from .kriger import Kriger
from .members import Groups
from .neighbourhoods import Sites
from .systems import Systems
from .warps import Warp

#: From a system, the targets in it, and their flat coordinates: rows of figures with a column for each target.
Measure = Callable[[Kriger, Systems, Array], Array]
Prepared = list[tuple[Sites, Groups]]


class Targets(NamedTuple):
    flat: Array
    z: Array
    #: Each one's fold, or −1 to leave out only the points within its gap.
    folds: Array
    gaps: Array

    def some(self, kept: Array | slice) -> Targets:
        return Targets(*(values[kept] for values in self))


def heights(kriger: Kriger, systems: Systems, flat: Array) -> Array:
    return kriger.limits(systems.heights_at(*kriger.sites.targets(flat[:, None]))).T


class Trials:
    def __init__(self, sites: Sites, folds: Array | None) -> None:
        """`folds` are those of the sites, if they lie in lines; −1 for one that always stays."""
        self.sites, self._folds = sites, folds
        self._without = once(self._sites_without)

    def _sites_without(self, fold: int, warp: Warp | None) -> Sites:
        if fold < 0 and warp is self.sites.warp:
            return self.sites
        kept = np.ones(len(self.sites.z), bool) if self._folds is None or fold < 0 else self._folds != fold
        return self.sites.some(kept, warp)

    def under(self, warp: Warp | None) -> Sites:
        return self._without(-1, warp)

    def prepared(self, kriger: Kriger, targets: Targets, progress: Progress) -> Prepared:
        """The targets' neighbourhoods, in which any model can then be tried."""
        return list(
            in_threads(lambda which: self._batch(kriger, targets, which), list(_batches(targets.folds)), progress)
        )

    def _batch(self, kriger: Kriger, targets: Targets, which: Array) -> tuple[Sites, Groups]:
        fold = int(targets.folds[which[0]])
        sites = self._without(fold, kriger.sites.warp)
        own = kriger._replace(sites=sites, neighbours=min(kriger.neighbours, len(sites.z)))
        groups = own.members(targets.flat[which], targets.gaps[which] if fold < 0 else None)
        return sites, [(which[some], members) for some, members in groups]

    def run(
        self,
        kriger: Kriger,
        targets: Targets,
        measure: Measure,
        progress: Progress,
        rows: int = 1,
        prepared: Prepared | None = None,
    ) -> Array:
        """(rows, targets), NaN where barriers hide every other point."""
        results, batches = np.full((rows, len(targets.z)), np.nan), list(_batches(targets.folds))

        def work(number: int) -> None:
            sites, groups = prepared[number] if prepared else self._batch(kriger, targets, batches[number])
            own = kriger._replace(sites=sites)
            for which, systems in own.systems_of(groups, targets.flat, 256):
                results[:, which] = measure(own, systems, targets.flat[which])

        for_each(work, range(len(batches)), progress, heavy=True)
        return results


def _batches(folds: Array) -> Iterator[Array]:
    for fold in np.unique(folds):
        which = np.flatnonzero(folds == fold)
        yield from (which[part] for part in pieces(len(which), int(np.clip(len(folds) // 8, 300, 2048))))


def places_on_the_map(sites: Sites, count: int) -> tuple[Array, Array]:
    """Some places in the sites' box, and how far each lies from the nearest, up to a tenth of the box."""
    low, high = np.quantile(sites.flat[:: len(sites.z) // 5000 + 1], [0.002, 0.998], axis=0)
    flat = np.random.default_rng(1).uniform(low, high, (count, 2))
    places = sites.places[:: len(sites.z) // 5000 + 1]
    across = np.linalg.norm(np.subtract(*np.quantile(places, [0.002, 0.998], axis=0)))
    return flat, np.minimum(sites.tree.query(sites.embed(flat))[0], across / 10)
