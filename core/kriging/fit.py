"""Kriging of points and lines, with errors scaled to the local roughness."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from ..data.blocks import Blocks
from ..data.grid import Grid
from ..data.points import Points
from ..errors import TerrainError
from ..fractal.power_law import check_power_law
from ..numerics.arrays import Array
from ..numerics.strips import Progress, interruptible, silent, span
from ..numerics.summary import summary
from ..surface.clipped import Keep
from ..surface.goodness import Goodness
from .choice import Judge, choose
from .findings import notes_on, warnings_on
from .kriger import Kriger, Limits
from .models import KINDS, Groups, VariogramModel, drift_terms, fit_model
from .neighbourhoods import WIDE_FROM, Leaves, Sites
from .sum_error import SumError
from .surface import KrigedSurface
from .survey import Survey
from .systems import Systems
from .validation import ByTrials, OneByOne, Validation

#: The most points that can all be neighbours at once, and the most in a local neighbourhood.
MAX_GLOBAL, MAX_NEIGHBOURS = 6000, 500
_ALL_BY_DEFAULT = 300
#: Near points screen far ones unless they are noisy. Then more neighbours and wider blending keep seams away.
_NOISY, _VERY_NOISY = 0.05, 0.3
#: Fewer places than this cannot choose among models, and so many trials are enough to.
_ENOUGH_TO_CHOOSE, _TRIALS = 25, 600
#: The nearest points that are used where probes add many more.
_WIDE_NEIGHBOURS = 24
#: Among more places than this the grain, which doubles the work, is not used.
_MOST_WITH_GRAIN = 50_000
#: As shares of the relief: how far past the data's range a fitted surface runs freely, and how much farther it fades.
_FREE, _FADE = 0.2, 0.1


@dataclass(frozen=True, eq=False)
class Kriging:
    model: VariogramModel
    points: Points
    #: The number of distinct places, and of points that repeat one.
    places: int
    repeats: int
    #: The number of lines that were left out in turn, or 0 if single points were.
    lines: int
    #: What was chosen and found, in sentences.
    notes: list[str]
    warnings: list[str]
    _kriger: Kriger = field(repr=False)
    _validation: Validation = field(repr=False)

    @property
    def neighbours(self) -> int:
        return self._kriger.neighbours

    @property
    def goodness(self) -> Goodness:
        """Of the held-out estimates. Of very many points a sample is tried, whose size is its `count`."""
        return self._validation.goodness

    def validated(self, progress: Progress = silent) -> tuple[Array, Array]:
        """Each point's estimate without its own place or line, and that estimate's standard error."""
        return self._validation.of_all(progress)

    @property
    def left_out(self) -> Array:
        return self.validated()[0]

    @property
    def left_out_error(self) -> Array:
        return self.validated()[1]

    @property
    def standardised(self) -> Array:
        residual = self.points.z - self.left_out
        return np.where(residual == 0, 0, residual / np.maximum(self.left_out_error, 1e-300))

    def near_data(self, grid: Grid, distance: float) -> Keep:
        """Which cells lie within so many metres of a point, or of a line with heights."""
        sites = self._kriger.sites
        sites = sites.some(np.ones(len(sites.z), bool), None) if sites.warp else sites

        def keep(start: int, stop: int) -> Array:
            flat = sites.flatten(np.stack(np.broadcast_arrays(*grid.centres(start, stop)), axis=-1))
            return np.isfinite(sites.tree.query(sites.embed(flat), distance_upper_bound=distance * (1 + 1e-9))[0])

        return keep

    def surface(self, grid: Grid | None = None, progress: Progress = silent) -> KrigedSurface:
        """On a north-up grid; by default one that covers the points."""
        grid, kriger = grid or self.points.grid(), self._kriger
        if grid.rotated or grid.transform[1] < 0 or grid.transform[5] > 0:
            raise TerrainError("Kriging needs a north-up grid.")
        sites, bounds = kriger.sites, grid.window(-1, -1, grid.cols + 2, grid.rows + 2).bounds
        if kriger.whole:
            return KrigedSurface(kriger, sites.everything(), grid, self._validation.local_scale)
        wide_from = WIDE_FROM if _noise_share(sites, self.model) < _NOISY else 0.0
        leaves = sites.leaves(bounds, kriger.neighbours, progress, wide_from=wide_from)

        def blended() -> KrigedSurface:
            every = Leaves.joined([leaves, sites.cells_by_barriers(grid)])
            return KrigedSurface(kriger, every, grid, self._validation.local_scale)

        # Besides heeding a cancel, a thread of its own keeps these arrays out of the heap that the caller goes on with.
        return interruptible(blended, span(progress, 1, 1))

    def _error_of_sum(self, grid: Grid, blocks: Blocks, areas: Array, progress: Progress) -> float:
        """The standard error of Σ area · height, for the area in m² that counts in each of some blocks of a grid."""
        scale = self._validation.local_scale(span(progress, 0, 0.3))
        return math.sqrt(SumError(self._kriger, scale, grid, blocks, areas).variance(span(progress, 0.3, 1)))

    def __repr__(self) -> str:
        return summary(self, model=f"<{self.model}>", places=self.places, held_out_rmse=self.goodness.rmse)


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
    anisotropy: bool = True,
    minimum: float | None = None,
    maximum: float | None = None,
    lines: Array | None = None,
    breaklines: Sequence[Array] = (),
    shores: Sequence[Array] = (),
    centreline: Array | None = None,
    cell_size: float | None = None,
    progress: Progress = silent,
) -> Kriging:
    """Krige points. Those at one place are averaged.

    A power law with neither K nor B gives way to a spline, where held-out points favour that.

    Args:
        points: The survey.
        variogram: "power", "spherical", "exponential" or "gaussian".
        scale: Its K, in squared height units at 1 m, or its sill. Fitted if left out.
        shape: Its B, or its range in metres. Fitted if left out.
        nugget: The variance of one reading. Fitted if left out.
        neighbours: Their number, or 0 for all the points. Chosen if left out.
        drift: The degree of a polynomial drift, up to 2.
        local_error: Whether errors are scaled to the ground nearby.
        anisotropy: Whether a fitted model may follow the ground's grain.
        minimum: The surface is cut off below this height.
        maximum: And above this one.
        lines: The number of the line that each point is a vertex of, if they are given in order.
        breaklines: Arrays of x, y and z that are held exactly and not smoothed across, or of x and y alone for faults.
        shores: Arrays of x, y and z that are held too, but are no barriers.
        centreline: The x and y of a channel to follow.
        cell_size: In map units: how finely breaklines and shores are followed.
        progress: Called with the fraction done. It cancels by raising.

    Returns:
        The `model`, its held-out `goodness`, and `surface(grid)` for `surface_layers`.

    >>> points = Points([0, 4, 0, 4], [0, 0, 4, 4], [1, 2, 3, 4])
    >>> krige(points, scale=1, shape=1, nugget=0).left_out.round(2).tolist()
    [2.36, 2.45, 2.55, 2.64]
    """
    _check(variogram, scale, shape, nugget, neighbours, drift)
    limits = _limits(minimum, maximum)
    survey = Survey(points, lines, breaklines, shores, centreline, cell_size, span(progress, 0, 0.1))
    sites, count = survey.sites, len(survey.sites.z)
    _check_sites(survey, drift, neighbours)
    usual_sites = slice(None) if len(survey.usual) == count else survey.usual
    groups = Groups(sites.places[usual_sites], sites.plane[usual_sites], sites.z[usual_sites], survey.hidden)
    model = fit_model(groups, drift, variogram, (scale, shape, nugget), span(progress, 0.1, 0.2))
    left_to_fit = variogram == "power" and scale is None and shape is None
    automatic = left_to_fit and len(survey.usual) >= _ENOUGH_TO_CHOOSE and np.ptp(sites.z) > 0
    few = neighbours is None and count <= _ALL_BY_DEFAULT and len(survey.usual) == survey.surveyed
    whole = (few or neighbours == 0 or (neighbours or 0) >= count) and not sites.barriers
    local = min(neighbours or _neighbours_for(_noise_share(sites, model)), count)
    kriger = Kriger(sites, model, drift, local, limits=limits)

    if survey.is_plain and not automatic:
        kriger = _all_at_once(kriger, span(progress, 0.2, 0.6)) if whole else kriger
        validation: Validation = OneByOne(survey, kriger, local_error, span(progress, 0.6, 1))
        return Kriging(
            model, points, survey.places, survey.repeats, 0, [], warnings_on(survey, kriger), kriger, validation
        )

    trials = survey.trials(span(progress, 0.2, 0.25))
    kriger = kriger._replace(
        wide=True, neighbours=min(_WIDE_NEIGHBOURS if local == 32 and not neighbours else local, 120)
    )
    judge = Judge(trials, survey.like_the_map(_TRIALS), span(progress, 0.25, 0.7))
    if automatic:
        low, high = sites.z.min(), sites.z.max()
        usual = low - _FREE * (high - low), high + _FREE * (high - low)
        # A drift that the user asks for is meant to run on.
        kriger = kriger if drift else kriger._replace(limits=limits._replace(usual=usual, fade=_FADE * (high - low)))

        def fitter(kind: str, exponent: float) -> VariogramModel:
            return fit_model(groups, max(drift, 1), kind, (None, exponent, nugget), silent)

        grain = anisotropy and count <= _MOST_WITH_GRAIN and local <= 40 and not (whole and neighbours is not None)
        kriger = choose(kriger, judge, fitter, anisotropy, grain, survey.contours, nugget is None)
    elif anisotropy and sites.warp:
        kriger = judge.stretched(kriger)
    validation = ByTrials(survey, trials, kriger, local_error, span(progress, 0.7, 0.95))
    if whole and not any(kriger.grain):
        kriger = _all_at_once(kriger, span(progress, 0.95, 1))
    notes, warnings = notes_on(survey, kriger), warnings_on(survey, kriger)
    return Kriging(
        kriger.model, points, survey.places, survey.repeats, survey.line_count, notes, warnings, kriger, validation
    )


def _all_at_once(kriger: Kriger, progress: Progress) -> Kriger:
    sites = kriger.sites
    # Distances are taken from the first member, and keep most digits if it lies among the rest.
    members = np.argsort(np.linalg.norm(sites.flat - np.median(sites.flat, axis=0), axis=1))[None]
    whole = interruptible(lambda: Systems(sites, members, kriger.model, kriger.drift), progress)
    return kriger._replace(neighbours=len(sites.z), whole=whole)


def _limits(minimum: float | None, maximum: float | None) -> Limits:
    limits = Limits(-math.inf if minimum is None else minimum, math.inf if maximum is None else maximum)
    if limits.lowest > limits.highest:
        raise TerrainError(f"`minimum` ({minimum:g}) is above `maximum` ({maximum:g}). Swap them, or leave one empty.")
    return limits


def _check_sites(survey: Survey, drift: int, neighbours: int | None) -> None:
    count, terms, flat = len(survey.sites.z), (drift + 1) * (drift + 2) // 2, survey.sites.flat
    if count < terms + 2:
        cure = "Lower `drift` or add points." if drift else "Add points."
        raise TerrainError(f"There are {count} distinct points, and kriging needs at least {max(terms + 2, 3)}. {cure}")
    used = count if neighbours == 0 else min(neighbours or 0, count)
    if used > (MAX_GLOBAL if used == count else MAX_NEIGHBOURS):
        raise TerrainError(
            f"{used:,} neighbours are too many: up to {MAX_GLOBAL:,} points can be used all at once, and "
            f"{MAX_NEIGHBOURS} in a local neighbourhood. Set `neighbours` to 32."
        )
    if drift and np.linalg.matrix_rank(drift_terms(flat / np.abs(flat).max(), drift), 1e-7) < terms:
        raise TerrainError(
            "The points lie on one line or curve (they are collinear), which does not fix the drift. Lower `drift`."
        )


def _check(
    kind: str, scale: float | None, shape: float | None, nugget: float | None, neighbours: int | None, drift: int
) -> None:
    if kind not in KINDS or drift not in (0, 1, 2):
        raise TerrainError(f"The variogram must be one of {KINDS}, and the drift's degree 0, 1 or 2.")
    if kind == "power":
        check_power_law(scale, shape, ("scale", "shape"))
    if any(value is not None and not value > 0 for value in (scale, shape)) or (nugget or 0) < 0:
        raise TerrainError(
            "The sill and the range must be above 0, and `nugget` 0 or more. Leave them empty to have them fitted."
        )
    least = (drift + 1) * (drift + 2) // 2 + 3
    if neighbours and neighbours < least:
        raise TerrainError(
            f"`neighbours` is {neighbours}. With this `drift` give at least {least}, or 0 for all the points."
        )


def _neighbours_for(noise_share: float) -> int:
    if noise_share < _NOISY:
        return 32
    return 60 if noise_share < _VERY_NOISY else 120


def _noise_share(sites: Sites, model: VariogramModel) -> float:
    """The nugget over the structure's variance across a neighbourhood."""
    if not model.nugget:
        return 0.0
    reach = np.median(sites.tree.query(sites.places[:: len(sites.z) // 500 + 1], [min(32, len(sites.z))])[0])
    if model.kind == "spline":
        return float(model.nugget / (model.scale * reach**model.shape / 2))
    return float(model.nugget / model.structure(np.array([reach**2]))[0])
