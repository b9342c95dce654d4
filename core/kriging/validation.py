"""How wrong kriging is at points that are held out, and the errors that follow from that."""

from __future__ import annotations

from typing import Protocol

import numpy as np

from ..numerics.arrays import Array
from ..numerics.strips import Progress, pieces, span
from ..surface.goodness import Goodness
from .kriger import Kriger, LocalScale
from .leave_one_out import left_out
from .roughness import calibrated
from .survey import Survey
from .trials import Targets, Trials, heights, places_on_the_map
from .tried_errors import TriedErrors, with_signs

#: Up to this many points all are tried for the RMSE. Of more, a sample of the second size is.
_ALL_TRIED, _SAMPLE = 10_000, 4000
_ERROR_TRIALS, _AT_ONCE = 2000, 1 << 16


class Validation(Protocol):
    goodness: Goodness

    def local_scale(self, progress: Progress) -> LocalScale | None: ...

    def of_all(self, progress: Progress) -> tuple[Array, Array]:
        """Each given point's held-out estimate, and its standard error."""


class OneByOne:
    """For a variogram that the user gave."""

    def __init__(self, survey: Survey, kriger: Kriger, local_error: bool, progress: Progress) -> None:
        sites, model = kriger.sites, kriger.model
        residual, variance = left_out(kriger, span(progress, 0, 0.8))
        self._roughness, factors = None, np.ones(len(sites.z))
        if local_error:
            self._roughness, factors = calibrated(
                sites, model, kriger.drift, residual, variance, span(progress, 0.8, 1)
            )
        # A single reading is less sure than the mean of its repeats.
        error = np.sqrt(factors * (variance + model.nugget * (1 - 1 / sites.repeats)))
        self._results = kriger.limits(sites.z - residual)[survey.place], error[survey.place]
        self.goodness = Goodness.of(survey.points.z, survey.points.z - self._results[0])

    def local_scale(self, progress: Progress) -> LocalScale | None:
        return self._roughness

    def of_all(self, progress: Progress) -> tuple[Array, Array]:
        return self._results


class ByTrials:
    """Only the RMSE is worked out at once. The rest waits until it is asked for."""

    def __init__(self, survey: Survey, trials: Trials, kriger: Kriger, local_error: bool, progress: Progress) -> None:
        self._survey, self._trials, self._kriger, self._local_error = survey, trials, kriger, local_error
        self._errors: TriedErrors | None = None
        self._results: tuple[Array, Array] | None = None
        count = len(survey.points)
        which = np.arange(count) if count <= _ALL_TRIED else survey.sample(_SAMPLE)
        targets = survey.as_surveyed(which)
        self.goodness = Goodness.of(targets.z, targets.z - trials.run(kriger, targets, heights, progress)[0])

    def local_scale(self, progress: Progress) -> TriedErrors | None:
        if self._local_error and self._errors is None:
            tried = self._on_every_other_contour if self._survey.contours else self._on_held_out_points
            self._errors = TriedErrors.fit(*tried(progress))
        return self._errors

    def _on_held_out_points(self, progress: Progress) -> Array:
        """Rows of errors, kriging variances and the two signs."""
        targets = self._survey.like_the_map(_ERROR_TRIALS)
        found = self._trials.run(self._kriger, targets, with_signs, progress, 4)
        found[0] -= targets.z
        return found

    def _on_every_other_contour(self, progress: Progress) -> Array:
        """A contour that is left out lies as far from the others as ground can, so its errors are twice the map's.
        Instead, places all over the map are estimated from every other contour, and judged by their estimate from all.
        """
        sites, surveyed = self._survey.sites, self._survey.surveyed
        folds = np.full(len(sites.z), -1)
        folds[:surveyed] = np.unique(sites.z[:surveyed], return_inverse=True)[1] % 2
        flat, gaps = places_on_the_map(sites, _ERROR_TRIALS)
        flat = flat[gaps <= np.quantile(gaps, 0.98)]
        targets = Targets(flat, np.zeros(len(flat)), np.full(len(flat), -1), np.zeros(len(flat)))
        full = self._trials.run(self._kriger, targets, heights, span(progress, 0, 0.5))
        targets = targets._replace(folds=np.arange(len(flat)) % 2)
        half = Trials(sites, folds).run(self._kriger, targets, with_signs, span(progress, 0.5, 1), 4)
        half[0] -= full[0]
        return half

    def of_all(self, progress: Progress) -> tuple[Array, Array]:
        if self._results is None:
            errors, count = self.local_scale(span(progress, 0, 0.1)), len(self._survey.points)
            results = np.empty((2, count))
            for part in pieces(count, _AT_ONCE):
                targets = self._survey.as_surveyed(np.arange(part.start, part.stop))
                own = span(progress, 0.1 + 0.9 * part.start / count, 0.1 + 0.9 * part.stop / count)
                estimates, variances, *signs = self._trials.run(self._kriger, targets, with_signs, own, 4)
                results[:, part] = estimates, np.sqrt(variances * (errors.factor(variances, *signs) if errors else 1))
            self._results = results[0], results[1]
        return self._results
