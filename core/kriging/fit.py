"""Kriging of scattered points, with errors scaled to the local roughness."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np

from ..data.grid import Grid
from ..data.points import Points
from ..data.strays import find_strays
from ..errors import TerrainError
from ..fractal.power_law import check_power_law
from ..numerics.arrays import Array
from ..numerics.strips import Progress, in_threads, interruptible, pieces, silent, span
from ..surface.goodness import Goodness
from .models import KINDS, VariogramModel, drift_terms, fit_model
from .neighbourhoods import WIDE_FROM, Sites
from .roughness import Roughness, calibrated
from .surface import KrigedSurface, Kriger
from .systems import Systems

#: The most points that can all be neighbours at once, and the most in a local neighbourhood.
MAX_GLOBAL, MAX_NEIGHBOURS = 6000, 500
_ALL_BY_DEFAULT = 300
#: Near points screen far ones unless they are noisy. Then more neighbours and wider blending keep seams away.
_NOISY, _VERY_NOISY = 0.05, 0.3


@dataclass(frozen=True, eq=False)
class Kriging:
    model: VariogramModel
    points: Points
    #: Each point's estimate from the points at other places, and that estimate's standard error.
    left_out: Array
    left_out_error: Array
    #: The number of distinct places.
    places: int
    _kriger: Kriger = field(repr=False)
    _roughness: Roughness | None = field(repr=False)

    @property
    def neighbours(self) -> int:
        return self._kriger.neighbours

    @property
    def goodness(self) -> Goodness:
        """Leave-one-out."""
        return Goodness.of(self.points.z, self.points.z - self.left_out)

    @property
    def standardised(self) -> Array:
        residual = self.points.z - self.left_out
        return np.where(residual == 0, 0, residual / np.maximum(self.left_out_error, 1e-300))

    def surface(self, grid: Grid | None = None, progress: Progress = silent) -> KrigedSurface:
        """On a north-up grid; by default one that covers the points."""
        grid, kriger = grid or self.points.grid(), self._kriger
        if grid.rotated or grid.transform[1] < 0 or grid.transform[5] > 0:
            raise TerrainError("Kriging needs a north-up grid.")
        bounds = grid.window(-1, -1, grid.cols + 2, grid.rows + 2).bounds
        wide_from = WIDE_FROM if _noise_share(kriger.sites, self.model) < _NOISY else 0.0
        leaves = (
            kriger.sites.everything()
            if kriger.whole
            else kriger.sites.leaves(bounds, kriger.neighbours, progress, wide_from=wide_from)
        )
        return KrigedSurface(kriger, leaves, grid, self._roughness)


def krige(
    points: Points,
    variogram: str = "power",
    *,
    scale: float | None = None,
    shape: float | None = None,
    nugget: float | None = None,
    neighbours: int | None = None,
    drift: int = 0,
    local_error: bool = True,
    progress: Progress = silent,
) -> Kriging:
    """Ordinary kriging, or universal kriging with a polynomial `drift` of degree 1 or 2.

    `scale`, `shape` and `nugget` are those of `VariogramModel`, and are fitted if left out. `neighbours` = 0
    uses all points; by default it is chosen from the data. Points at one place are averaged.

    >>> points = Points([0, 4, 0, 4], [0, 0, 4, 4], [1, 2, 3, 4])
    >>> krige(points, scale=1, shape=1, nugget=0).left_out.round(2).tolist()
    [2.36, 2.45, 2.55, 2.64]
    """
    _check(variogram, scale, shape, nugget, neighbours, drift)
    merged, place, repeats = interruptible(lambda: _merged(points), span(progress, 0, 0.05))
    count, terms = len(merged), (drift + 1) * (drift + 2) // 2
    if count < terms + 2:
        cure = "Lower DRIFT or add points." if drift else "Add points."
        raise TerrainError(f"There are {count} distinct points, and kriging needs at least {max(terms + 2, 3)}. {cure}")
    if neighbours == 0 or (neighbours is None and count <= _ALL_BY_DEFAULT):
        neighbours = count
    elif neighbours is not None:
        neighbours = min(neighbours, count)
    if neighbours and neighbours > (MAX_GLOBAL if neighbours == count else MAX_NEIGHBOURS):
        raise TerrainError(
            f"{neighbours:,} neighbours are too many: up to {MAX_GLOBAL:,} points can be used all at once, and "
            f"{MAX_NEIGHBOURS} in a local neighbourhood. Set NEIGHBOURS to 32."
        )
    sites = Sites(merged, repeats, span(progress, 0.05, 0.1))
    if np.linalg.matrix_rank(drift_terms(sites.flat / np.abs(sites.flat).max(), drift), 1e-7) < terms:
        raise TerrainError(
            "The points lie on one line or curve (they are collinear), which does not fix the drift. Lower DRIFT."
        )
    usual = ~find_strays(*sites.flat.T)
    given = scale, shape, nugget
    model = fit_model(
        sites.places[usual], sites.flat[usual], sites.z[usual], drift, variogram, given, span(progress, 0.1, 0.2)
    )
    neighbours, whole = neighbours or _neighbours_for(_noise_share(sites, model)), None
    if neighbours == count:
        # Distances are taken from the first member, and keep most digits if it lies among the rest.
        members = np.argsort(np.linalg.norm(sites.flat - np.median(sites.flat, axis=0), axis=1))[None]
        whole = interruptible(lambda: Systems.solve(sites, members, model, drift), span(progress, 0.2, 0.9))
    kriger = Kriger(sites, model, drift, neighbours, whole=whole)

    residual, variance = _left_out(kriger, span(progress, 0.2, 0.9))
    roughness, factors = None, np.ones(count)
    if local_error:
        roughness, factors = calibrated(sites, model, drift, residual, variance, span(progress, 0.9, 1))
    # A single reading is less sure than the mean of its repeats.
    error = np.sqrt(factors * (variance + model.nugget * (1 - 1 / repeats)))
    return Kriging(model, points, (sites.z - residual)[place], error[place], count, kriger, roughness)


def _check(
    kind: str, scale: float | None, shape: float | None, nugget: float | None, neighbours: int | None, drift: int
) -> None:
    if kind not in KINDS or drift not in (0, 1, 2):
        raise TerrainError(f"The variogram must be one of {KINDS}, and the drift's degree 0, 1 or 2.")
    if kind == "power":
        check_power_law(scale, shape)
    if any(value is not None and not value > 0 for value in (scale, shape)) or (nugget or 0) < 0:
        raise TerrainError(
            "SILL and RANGE must be above 0, and NUGGET 0 or more. Leave them empty to have them fitted."
        )
    least = (drift + 1) * (drift + 2) // 2 + 3
    if neighbours and neighbours < least:
        raise TerrainError(
            f"NEIGHBOURS is {neighbours}. With this DRIFT give at least {least}, or 0 for all the points."
        )


def _neighbours_for(noise_share: float) -> int:
    if noise_share < _NOISY:
        return 32
    return 60 if noise_share < _VERY_NOISY else 120


def _noise_share(sites: Sites, model: VariogramModel) -> float:
    """The nugget over the structure's variance across a neighbourhood."""
    reach = np.median(sites.tree.query(sites.places[:: len(sites.z) // 500 + 1], [min(32, len(sites.z))])[0])
    return float(model.nugget / model.structure(np.array([reach**2]))[0])


def _merged(points: Points) -> tuple[Points, Array, Array]:
    """One point for each place, in a fixed order; each input point's place; and the number at each place."""
    order = np.lexsort((points.z, points.x, points.y))
    x, y, z = points.x[order], points.y[order], points.z[order]
    new = np.append(True, (np.diff(x) != 0) | (np.diff(y) != 0))
    place = np.empty(len(order), int)
    place[order] = ranks = np.cumsum(new) - 1
    repeats = np.bincount(ranks)
    mean = z[new] + np.bincount(ranks, z - z[new][ranks]) / repeats
    return replace(points, x=x[new], y=y[new], z=mean), place, repeats


def _left_out(kriger: Kriger, progress: Progress) -> tuple[Array, Array]:
    """Each point is judged in the leaf that it lies in."""
    sites = kriger.sites
    if kriger.whole:
        residual, variance = kriger.whole.left_out()
        order = np.argsort(kriger.whole.members[0])
        return residual[0, order], variance[0, order]
    leaves = sites.leaves(sites.points.bounds, kriger.neighbours, span(progress, 0, 0.1), wide_from=np.inf)

    def judge(part: slice) -> list[Array]:
        found = []
        for which, systems in kriger.systems(leaves[part], 256):
            own = leaves[part][which]
            offsets = np.abs(sites.flat[systems.members] - own.centres[:, None]).max(axis=2) / own.sides[:, None]
            here = systems.counted & (offsets < 0.5 + 1e-6)
            found.append(np.array([values[here] for values in (systems.members, *systems.left_out())]))
        return found

    result = np.full((2, len(sites.z)), np.nan)
    for found in in_threads(judge, pieces(len(leaves.sides), 1024), span(progress, 0.1, 1)):
        for members, residual, variance in found:
            result[:, members.astype(int)] = residual, variance
    # A leaf can miss its points only where more of them than NEIGHBOURS all but coincide.
    missed = np.flatnonzero(np.isnan(result[0]))
    for part in pieces(len(missed), 64):
        progress(1.0)
        members = sites.tree.query(sites.places[missed[part]], kriger.neighbours)[1]
        result[:, missed[part]] = [
            values[:, 0] for values in Systems.solve(sites, members, kriger.model, kriger.drift).left_out()
        ]
    return result[0], result[1]
