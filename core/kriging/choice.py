"""Chooses the model, its grain and its anisotropy by their errors at held-out points."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Callable

import numpy as np

from ..numerics.arrays import Array
from ..numerics.strips import Progress
from .grain import Grain, directions
from .kriger import Kriger
from .models import VariogramModel
from .systems import Systems
from .trials import Measure, Prepared, Targets, Trials, heights
from .warps import Warp

#: The thin plate is hard to beat on real ground, and the rest must do so by this many standard errors.
_CLEARLY, _BLOCKS_A_SIDE = 2.0, 5
#: And the winner must beat the fitted power law by this many.
_OVER_THE_POWER_LAW = 0.5
#: Trials without a whole line or cluster favour rough models more than the map does, so there it may lose by a little.
_OVER_THE_POWER_LAW_ACROSS_GAPS = -1.0
#: On real DEMs these gain 2 to 10% over the thin plate. A contour is level, which says nothing of the ridges.
_GRAIN, _GRAIN_OF_CONTOURS = Grain(0.75, 0.3), Grain(0.0, 0.45)
_SMOOTHER, _ROUGHER = (2.6, 3.4), 1.5
#: Anisotropies of the whole map. Unless there is a centreline, the first must cut the errors to this share.
_RATIOS, _WORTH_STRETCHING = (3.0, 10.0, 30.0, 100.0), 0.88
#: The model of a kind and a B, with its K and nugget fitted.
Fitter = Callable[[str, float], VariogramModel]


class Judge:
    def __init__(self, trials: Trials, targets: Targets, progress: Progress) -> None:
        self._trials, self._targets, self._progress = trials, targets, progress
        self._errors: dict[tuple[object, ...], Array] = {}
        self._prepared: dict[Warp | None, Prepared] = {}
        #: Errors this small decide nothing.
        self._negligible = 3e-4 * np.ptp(trials.sites.z) + 1e-12 * np.abs(trials.sites.z).max()
        col, row = (np.argsort(np.argsort(t)) * _BLOCKS_A_SIDE // len(t) for t in targets.flat.T)
        spacing = trials.sites.tree.query(trials.sites.embed(targets.flat), [2])[0].mean()
        self.across_gaps = bool((targets.folds >= 0).any() or targets.gaps.mean() > 2 * spacing)
        self._blocks = row * _BLOCKS_A_SIDE + col

    def _run(self, kriger: Kriger, measure: Measure, rows: int = 1) -> Array:
        def progress(_: float) -> None:
            self._progress(min(len(self._errors) / 10, 1))

        warp = kriger.sites.warp
        if warp not in self._prepared:
            self._prepared[warp] = self._trials.prepared(kriger, self._targets, progress)
        return self._trials.run(kriger, self._targets, measure, progress, rows, self._prepared[warp])

    def errors(self, kriger: Kriger) -> Array:
        """Their sizes. Squares would leave the choice to a few points."""
        key = kriger.model, kriger.drift, kriger.grain, kriger.sites.warp
        if key not in self._errors:
            self._errors[key] = np.fmax(np.abs(self._run(kriger, heights)[0] - self._targets.z), self._negligible)
        return self._errors[key]

    def better(self, rival: Kriger, holder: Kriger, by: float = _CLEARLY) -> Kriger:
        """The rival if it wins by so many standard errors, which may be negative. Else the holder."""
        gains = self.errors(holder) - self.errors(rival)
        # Trials near one another err together, so the doubt comes from how blocks of the map differ.
        doubt = np.linalg.norm(np.bincount(self._blocks, gains - gains.mean()))
        return rival if gains.sum() > by * doubt else holder

    def warped(self, kriger: Kriger, warp: Warp) -> Kriger:
        return kriger._replace(sites=self._trials.under(warp))

    def stretched(self, kriger: Kriger) -> Kriger:
        """With the anisotropy of the whole map, if it has a strong one, or of a channel."""
        warp, best = kriger.sites.warp, kriger
        if warp is None:
            warp = Warp(angle=self._main_direction(kriger))
            if math.isnan(warp.angle):
                return kriger
            first = self.warped(kriger, replace(warp, ratio=_RATIOS[0]))
            if self.errors(first).mean() > _WORTH_STRETCHING * self.errors(kriger).mean():
                return kriger
        for ratio in _RATIOS:
            warp = replace(warp, ratio=ratio)
            warp = warp if warp.channel else self._turned(kriger, warp)
            rival = self.warped(kriger, warp)
            if self.better(rival, best, 1.0) is best:
                break
            best = rival
        return best

    def _main_direction(self, kriger: Kriger) -> float:
        """That in which the ground bends least; NaN if none stands out."""

        def bending(own: Kriger, systems: Systems, flat: Array) -> Array:
            direction, _, strength = directions(own.sites, systems, flat)
            return np.array([direction.real, direction.imag, strength])

        real, imaginary, strength = np.nan_to_num(self._run(kriger, bending, 3))
        mean = np.average(real + 1j * imaginary, weights=np.sqrt(strength) + 1e-300)
        return float(np.angle(mean) + math.pi) / 2 if abs(mean) > 0.3 else math.nan

    def _turned(self, kriger: Kriger, warp: Warp) -> Warp:
        from scipy.optimize import minimize_scalar  # Slow to load, and a given model does not need it.

        def cost(angle: float) -> float:
            return float(self.errors(self.warped(kriger, replace(warp, angle=angle))).mean())

        reach = 0.7 / warp.ratio
        bounds = warp.angle - reach, warp.angle + reach
        found = minimize_scalar(cost, bounds=bounds, method="bounded", options={"xatol": reach / 20, "maxiter": 6})
        return replace(warp, angle=float(found.x)) if found.fun < cost(warp.angle) else warp


def choose(
    plain: Kriger, judge: Judge, fitter: Fitter, anisotropy: bool, grain: bool, contours: bool, free_nugget: bool
) -> Kriger:
    """`plain` has the fitted power law, which stays if nothing does better."""

    def spline(kriger: Kriger, exponent: float) -> Kriger:
        return kriger._replace(
            model=fitter("spline" if exponent >= 2 else "power", exponent), drift=max(plain.drift, 1)
        )

    def sharpest(kriger: Kriger, exponent: float) -> Kriger:
        """A smooth model may call roughness noise. It does without, unless that is worse."""
        noisy = spline(kriger, exponent)
        if not (noisy.model.nugget and free_nugget):
            return noisy
        exact = noisy._replace(model=replace(noisy.model, nugget=0.0))
        return judge.better(noisy, exact, -_CLEARLY if plain.model.nugget else _CLEARLY)

    best = sharpest(plain, 2.0)
    if anisotropy:
        best = judge.stretched(best)
        plain = plain._replace(sites=best.sites)
    plate = best
    for exponent in _SMOOTHER:
        best = judge.better(rival := sharpest(best, exponent), best)
        if best is not rival:
            break
    if best is plate and contours:
        best = judge.better(sharpest(best, _ROUGHER), best)
    if grain:
        grained = best._replace(grain=_GRAIN_OF_CONTOURS if contours else _GRAIN)
        best = judge.better(grained, best, _CLEARLY if best.sites.warp or contours else -1.0)
    return judge.better(best, plain, _OVER_THE_POWER_LAW_ACROSS_GAPS if judge.across_gaps else _OVER_THE_POWER_LAW)
