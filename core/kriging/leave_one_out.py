"""Each site's error when it alone is left out, from the systems that make the surface."""

from __future__ import annotations

import numpy as np
from scipy.spatial import cKDTree

from ..numerics.arrays import Array
from ..numerics.strips import Progress, in_threads, pieces, span
from .kriger import Kriger
from .neighbourhoods import Leaves
from .systems import Systems


def left_out(kriger: Kriger, progress: Progress) -> tuple[Array, Array]:
    """The errors and their variances. Each point is judged in the leaf that it lies in."""
    sites = kriger.sites
    if kriger.whole:
        residual, variance = kriger.whole.left_out()
        order = np.argsort(kriger.whole.members[0])
        return residual[0, order], variance[0, order]
    tree = sites.tree if sites.places is sites.flat else cKDTree(sites.flat)

    def occupied(leaves: Leaves) -> Array:
        """Between the survey and one stray point there can be millions that are not."""
        return tree.query(leaves.centres, p=np.inf)[0] < (0.5 + 1e-6) * leaves.sides

    leaves = sites.leaves(sites.points.bounds, kriger.neighbours, span(progress, 0, 0.1), occupied, wide_from=np.inf)

    def judge(part: slice) -> list[Array]:
        found = []
        for which, systems in kriger.systems(leaves.centres[part], 256):
            own = leaves[part][which]
            offsets = np.abs(sites.flat[systems.members] - own.centres[:, None]).max(axis=2) / own.sides[:, None]
            here = systems.counted & (offsets < 0.5 + 1e-6)
            found.append(np.array([values[here] for values in (systems.members, *systems.left_out())]))
        return found

    result = np.full((2, len(sites.z)), np.nan)
    for found in in_threads(judge, pieces(len(leaves.sides), 1024), span(progress, 0.1, 1), heavy=True):
        for members, residual, variance in found:
            result[:, members.astype(int)] = residual, variance
    # A leaf can miss its points only where more of them than NEIGHBOURS all but coincide.
    missed = np.flatnonzero(np.isnan(result[0]))
    for part in pieces(len(missed), 64):
        progress(1.0)
        members = sites.tree.query(sites.places[missed[part]], kriger.neighbours)[1]
        result[:, missed[part]] = [
            values[:, 0] for values in Systems(sites, members, kriger.model, kriger.drift).left_out()
        ]
    return result[0], result[1]
