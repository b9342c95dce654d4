"""What the moving window, Chebyshev and patch tools share: where their errors come from, and what is significant."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Callable

import numpy as np

from ...core.data.dem import Dem
from ...core.errors import TerrainError
from ...core.numerics.arrays import Array
from ...core.numerics.strips import Progress
from ...core.surface.base import Surface
from ...core.surface.goodness import Goodness
from ...core.surface.layers import Sink
from ...core.surface.noise import Noise, estimate_noise
from ...core.surface.variables import VARIABLES
from ..framework.job import Job
from ..reports.page import metres, percent
from .surface import SurfaceOutputs

if TYPE_CHECKING:
    from ...core.accuracy.measured import MeasuredErrors
    from ...core.accuracy.pair import AlignedPair

NOISE_ALONE = "the effect of cell-to-cell noise alone, usually many times below the real error"


class _CellCounter:
    """A sink that counts the cells that each band has, and passes them on."""

    def __init__(self, onward: Sink | None) -> None:
        self._onward = onward
        self._counts: list[list[int]] = []

    def __call__(self, start: int, bands: Sequence[Array]) -> None:
        self._counts.append([np.count_nonzero(band == band) for band in bands])
        if self._onward:
            self._onward(start, bands)

    @property
    def totals(self) -> Array:
        return np.sum(self._counts, axis=0)


class SmoothingOutputs(SurfaceOutputs):
    """Call `noise`, fit the surface for that noise, and then `calibrate`, `write` and `conclude`."""

    def __init__(self, job: Job) -> None:
        super().__init__(job)
        self._confidence = job.confidence()
        self._pair: AlignedPair | None = None
        self._measured: MeasuredErrors | None = None
        self._counters: list[_CellCounter] = []
        #: What the errors are, for the finding; and in a few words, for the names of layers.
        self._basis, self._label = "", ""
        #: The DEM's own noise, however it is known.
        self.sigma = 0.0

    @property
    def wants_errors(self) -> bool:
        return super().wants_errors or self.job.given("REFERENCE")

    def noise(self, dem: Dem, progress: Progress) -> Noise:
        job = self.job
        if job.given("REFERENCE"):
            self._ignore(("SIGMA", "CORRELATION_LENGTH"), "the errors are measured from REFERENCE")
            return self._noise_of_pair(dem, progress)
        self._ignore(("STABLE", "CHANGED"), "there is no REFERENCE")
        sigma, length = job.optional_number("SIGMA"), job.optional_number("CORRELATION_LENGTH") or 0.0
        if length and sigma is None:
            raise TerrainError(
                "CORRELATION_LENGTH needs SIGMA too: the size of correlated noise cannot be told from one DEM. "
                "Give both, as Compare two DEMs measures them, or give a REFERENCE."
            )
        if sigma is None and self.wants_errors:
            sigma = estimate_noise(dem, progress)
            job.say(
                f"Noise estimated from the DEM: {sigma:.3g} {job.source.unit}. The error maps show {NOISE_ALONE}. "
                "For real errors give a REFERENCE, or SIGMA and CORRELATION_LENGTH."
            )
        self.sigma = sigma or 0.0
        size = f"{self.sigma:.3g} {job.source.unit}"
        if length:
            self._basis = f"those of the noise given: {size}, correlated over {metres(length)}"
        elif job.given("SIGMA"):
            self._basis = f"those of the noise given, {size}, taken as independent from cell to cell"
            self._label = "from cell-to-cell noise alone"
        else:
            self._basis, self._label = NOISE_ALONE, "from cell-to-cell noise alone"
        return Noise(self.sigma, length)

    def _ignore(self, names: Sequence[str], reason: str) -> None:
        self.job.warn(*(f"{name} is ignored, because {reason}." for name in names if self.job.given(name)))

    @property
    def _share(self) -> float:
        return (1.0, 0.5)[self.job.choice("REFERENCE_QUALITY")]

    def _noise_of_pair(self, dem: Dem, progress: Progress) -> Noise:
        from ..inputs.pair import read_pair  # It needs scipy, which the other kinds of error do not.
        from .pair import shift_text

        self._pair = read_pair(self.job, dem, progress)
        self.job.say(shift_text(self._pair, self.job.source.unit))
        self.sigma = self._pair.noise.sigma * self._share**0.5
        return Noise(1.0, self._pair.noise.length)

    def calibrate(self, surface: Surface, fit: Callable[[Dem], Surface], reach: int, progress: Progress) -> None:
        """If there is a reference. `fit` makes the same surface of any DEM, from cells up to `reach` away."""
        if self._pair is None:
            return
        from ...core.accuracy.measured import measure_errors

        self._measured = measure_errors(surface, fit, self._pair, reach=reach, share=self._share, progress=progress)
        whose = "all" if self._share == 1 else "half the variance"
        self._basis = f"measured against the reference, with {whose} of their disagreement counted as the DEM's"
        self._label = "measured from a second survey"

    def write(
        self, surface: Surface, dem: Dem | None, progress: Progress, *, resampled: Surface | None = None, **options: Any
    ) -> Goodness:
        if self._measured:
            surface, resampled = self._measured.applied_to(surface), resampled and self._measured.applied_to(resampled)
        return super().write(surface, dem, progress, resampled=resampled, confidence=self._confidence, **options)

    def _watch(self, sinks: dict[str, Sink]) -> None:
        job = self.job
        for name in filter(self.previews.get, ("ERROR", "CURVATURE_ERROR", "SIGNIFICANT") if self._label else ()):
            job.outputs.labels[name] = f"{job.algorithm.parameterDefinition(name).description()}, {self._label}"
            self.previews[name].subtitle = self._label
        if "SIGNIFICANT" in sinks:
            self._counters = [_CellCounter(sinks.get(name)) for name in ("SIGNIFICANT", "CURVATURE")]
            sinks["SIGNIFICANT"], sinks["CURVATURE"] = self._counters

    def conclude(self, method: str, goodness: Goodness, more: str = "", **results: Any) -> None:
        sentences = [more]
        if self._counters:
            significant, defined = (counter.totals for counter in self._counters)
            shares = ", ".join(
                f"{VARIABLES[index].name.lower()} on {percent(count / max(cells, 1))}"
                for index, count, cells in zip(self.variables, significant, defined)
            )
            sentences.append(f"Significant at {100 * self._confidence:g}% confidence: {shares} of the map.")
        if self.wants_errors:
            sentences.append(f"The errors are {self._basis}.")
        if self._measured:
            from .pair import describe_measured

            sentences.append(describe_measured(self.job, self._measured, self.variables, self.job.progress(92, 94)))
        super().conclude(method, goodness, " ".join(filter(None, sentences)), **results)
