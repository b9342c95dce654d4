"""Variogram models, and their fit to points by restricted likelihood."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Callable

import numpy as np
from scipy.spatial import cKDTree

from ..numerics.arrays import Array, tall_product
from ..numerics.powers import scaled_power
from ..numerics.strips import Progress, once
from ..numerics.tridiagonal import Tridiagonals

KINDS = ("power", "spherical", "exponential", "gaussian")
#: Up to this many points the likelihood is exact. Of more, it takes so many groups of so many neighbours.
_ONE_GROUP, _GROUPS, _GROUP_SIZE = 300, 160, 24
#: The B that are searched. At 0 and 2 the power law is no variogram.
_EXPONENTS = (0.05, 1.95)
#: The nuggets tried, as shares of the typical structured variance among neighbours.
_NUGGET_SHARES = np.append(0, np.logspace(-4, 3, 43))


@dataclass(frozen=True)
class VariogramModel:
    """The semivariogram γ(D) = nugget + a structure, for D in metres.

    For "power" the structure is K Dᴮ / 2, with K the `scale` and B the `shape`. For the others `scale` is
    the partial sill and `shape` the range a: 1.5 D/a − 0.5 (D/a)³, 1 − exp(−D/a) or 1 − exp(−(D/a)²).

    A "spline" carries the power law on to smoother ground, 2 ≤ B < 4: it is −K Dᴮ / 2, or at B = 2 the thin plate's
    −K D² ln D. It is a generalised covariance, which needs a linear drift.
    """

    kind: str
    scale: float
    shape: float
    nugget: float = 0.0

    def __str__(self) -> str:
        if self.kind == "power":
            return f"power law, K = {self.scale:.4g}, B = {self.shape:.3f}, nugget = {self.nugget:.4g}"
        if self.kind == "spline":
            return f"spline, B = {self.shape:g}, nugget = {self.nugget:.4g}"
        return f"{self.kind}, sill = {self.scale:.4g}, range = {self.shape:.4g} m, nugget = {self.nugget:.4g}"

    @property
    def unbounded(self) -> bool:
        return self.kind in ("power", "spline")

    def structure(self, squared: Array) -> Array:
        """γ without the nugget, from squared distances."""
        if self.kind == "spline" and self.shape == 2:
            values = np.log(squared + 1e-300)
            values *= squared
            values *= -self.scale / 2
            return values
        if self.unbounded:
            return scaled_power(self.scale / (2 if self.kind == "power" else -2), squared, self.shape / 2)
        if self.kind == "gaussian":
            return -self.scale * np.expm1(squared / -(self.shape**2))
        ratio = np.sqrt(squared) / self.shape
        if self.kind == "exponential":
            return -self.scale * np.expm1(-ratio)
        ratio = np.minimum(ratio, 1)
        return self.scale * ratio * (1.5 - 0.5 * ratio * ratio)


def squared_distances(first: Array, second: Array) -> Array:
    """(…, m, n) between (…, m, d) and (…, n, d), which should be centred near the origin."""
    sizes = [np.einsum("...d,...d->...", part, part)[..., None] for part in (first, second)]
    # Taking a trace off makes points that coincide exactly 0 apart, in spite of rounding.
    left = np.concatenate([-2 * first, sizes[0] * (1 - 1e-14), np.ones_like(sizes[0])], axis=-1)
    right = np.concatenate([second, np.ones_like(sizes[1]), sizes[1] * (1 - 1e-14)], axis=-1)
    squared = tall_product(left, np.swapaxes(right, -1, -2))
    return np.maximum(squared, 0, out=squared)


def drift_terms(offsets: Array, degree: int) -> Array:
    """(…, terms): the monomials of (…, 2) up to this degree."""
    x, y = offsets[..., 0], offsets[..., 1]
    return np.stack([x ** (k - j) * y**j for k in range(degree + 1) for j in range(k + 1)], axis=-1)


class Groups:
    """Sets of neighbours: most among all the points, and fewer among ever thinner samples, for the longer lags.

    `places` are in metres, and `flat` is the same in two dimensions. Sets that are `parted` by a barrier are not used.
    """

    def __init__(self, places: Array, flat: Array, z: Array, parted: Callable[[Array], Array]) -> None:
        self.largest_height, self._drawn = float(np.abs(z).max()), once(lambda: self._draw(places, flat, z, parted))

    def __call__(self) -> tuple[Array, Array, Array]:
        """For each set: its places, its flat coordinates and its heights, each about its own."""
        return self._drawn()

    @staticmethod
    def _draw(places: Array, flat: Array, z: Array, parted: Callable[[Array], Array]) -> tuple[Array, Array, Array]:
        groups = np.arange(len(places))[None]
        if len(places) > _ONE_GROUP or parted(groups).any():
            for size in (_GROUP_SIZE, _GROUP_SIZE // 2, _GROUP_SIZE // 3):
                drawn = _neighbour_sets(places, size) if len(places) >= size else groups
                whole = ~parted(drawn)
                groups = drawn[whole] if whole.any() else drawn
                if whole.mean() > 0.25:
                    break
        centred, offsets = (part[groups] - part[groups].mean(axis=1, keepdims=True) for part in (places, flat))
        return centred, offsets, z[groups] - z[groups[:, :1]]


def _neighbour_sets(places: Array, size: int) -> Array:
    order, groups, count, wanted = np.random.default_rng(0).permutation(len(places)), [], len(places), _GROUPS
    while count >= size:
        kept, centres = order[:count], min(max(wanted, 8), 2 * count // size)
        groups.append(kept[_nearest(places[kept], centres, size)])
        count, wanted = count // 5, wanted // 4
    return np.concatenate(groups)


def _nearest(places: Array, centres: int, size: int) -> Array:
    return cKDTree(places, 64, balanced_tree=False, compact_nodes=False).query(places[:centres], size)[1]


def fit_model(
    groups: Groups, drift: int, kind: str, given: tuple[float | None, ...], progress: Progress
) -> VariogramModel:
    """Fit whichever of (scale, shape, nugget) is None in `given`.

    Kriging depends on the shortest lags, which a curve drawn through binned variances gets least right.
    So this maximises the likelihood of small groups of neighbours. Each has a scale of its own, or rough
    ground would outvote smooth.
    """
    scale, shape, nugget = given
    if scale is not None and shape is not None and nugget is not None:
        return VariogramModel(kind, scale, shape, nugget)
    centred, offsets, rises = groups()
    if offsets.shape[1] <= (drift + 1) * (drift + 2) // 2:
        return VariogramModel(kind, scale or 1.0, shape or 1.5, nugget or 0.0)
    trend = drift_terms(offsets / np.abs(offsets).max(axis=(1, 2), keepdims=True), drift)
    contrasts = np.linalg.svd(trend)[0][:, :, trend.shape[2] :]
    values = np.einsum("gmc,gm->gc", contrasts, rises)
    varied = np.abs(values).max(axis=1) > 1e-11 * groups.largest_height
    squared = squared_distances(centred, centred)
    longest = math.sqrt(squared.max())
    if not varied.any():
        return VariogramModel(kind, scale or 1e-30, shape or (1.5 if kind == "power" else longest), nugget or 0.0)
    contrasts, values, squared = contrasts[varied], values[varied], squared[varied]
    tried: list[tuple[float, VariogramModel]] = []

    def deviance(trial: float) -> float:
        progress(min(len(tried) / 16, 1))
        model = VariogramModel(kind, 1.0, trial)
        covariances = Tridiagonals(contrasts.transpose(0, 2, 1) @ -model.structure(squared) @ contrasts, values)
        ratios = _NUGGET_SHARES * np.median(covariances.eigenvalues)
        if nugget == 0:
            ratios = np.zeros(1)
        elif nugget and scale:
            ratios = np.array([nugget / scale])
        elif nugget:
            ratios = ratios[1:]  # Each ratio then stands for a scale, which a ratio of 0 cannot.
        determinants, squares = covariances.with_added(ratios)
        own = squares / values.shape[1]
        if scale:
            scales = np.full_like(own, scale)
        elif nugget:
            scales = np.broadcast_to((nugget / ratios)[:, None], own.shape)
        else:
            scales = own
        costs = determinants.sum(axis=1) + values.shape[1] * (np.log(scales) + own / scales).sum(axis=1)
        # A nugget has to earn its place, as any parameter does under AIC.
        costs += 2 * (ratios > 0)
        best = costs.argmin()
        fitted = scale or float(scales[best].mean())
        tried.append((float(costs[best]), replace(model, scale=fitted, nugget=nugget or float(ratios[best] * fitted))))
        return tried[-1][0]

    if shape is not None:
        deviance(shape)
        return tried[0][1]

    from scipy.optimize import minimize_scalar  # Slow to load, and a given model does not need it.

    if kind == "power":
        minimize_scalar(deviance, bounds=_EXPONENTS, method="bounded", options={"xatol": 0.02})
    else:
        shortest = math.sqrt(np.median(np.sort(squared, axis=2)[:, :, 1]))
        ranges = np.geomspace(shortest / 2, 3 * longest, 9)
        best = int(np.argmin([deviance(trial) for trial in ranges]))
        low, high = np.log(ranges[[max(best - 1, 0), min(best + 1, 8)]])
        minimize_scalar(lambda t: deviance(math.exp(t)), bounds=(low, high), method="bounded", options={"xatol": 0.03})
    return min(tried, key=lambda pair: pair[0])[1]
