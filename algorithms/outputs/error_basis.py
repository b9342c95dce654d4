"""Where a tool's errors come from: a second survey, a noise that is given, or cell-to-cell noise alone."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Callable

from ...core.data.dem import Dem
from ...core.errors import TerrainError
from ...core.numerics.strips import Progress
from ...core.surface.base import Surface
from ...core.surface.noise import NOISE_ALONE, Noise, estimate_noise
from ..framework.job import Job
from ..reports.page import metres

if TYPE_CHECKING:
    from ...core.alignment.pair import AlignedPair
    from ...core.uncertainty.measured import MeasuredErrors


class ErrorBasis:
    """Call `noise`, fit a surface for that noise, and then `measured`."""

    def __init__(self, job: Job, wanted: bool) -> None:
        self.job, self._wanted = job, wanted
        self._pair: AlignedPair | None = None
        #: What the errors are, for the finding; and in a few words, for the names of layers.
        self.text, self.label = "", ""
        #: The DEM's own noise, however it is known.
        self.sigma = 0.0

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
        if sigma is None and self._wanted:
            sigma = estimate_noise(dem, progress)
            job.say(
                f"Noise estimated from the DEM: {sigma:.3g} {job.source.unit}. The error maps show {NOISE_ALONE}. "
                "For real errors give a REFERENCE, or SIGMA and CORRELATION_LENGTH."
            )
        self.sigma = sigma or 0.0
        size = f"{self.sigma:.3g} {job.source.unit}"
        if length:
            self.text = f"those of the noise given: {size}, correlated over {metres(length)}"
        elif job.given("SIGMA"):
            self.text = f"those of the noise given, {size}, taken as independent from cell to cell"
            self.label = "from cell-to-cell noise alone"
        else:
            self.text, self.label = NOISE_ALONE, "from cell-to-cell noise alone"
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
        whose = "all" if self._share == 1 else "half the variance"
        self.text = f"measured against the reference, with {whose} of their disagreement counted as the DEM's"
        self.label = "measured from a second survey"
        return Noise(1.0, self._pair.noise.length)

    def measured(
        self, surface: Surface, fit: Callable[[Dem], Surface], reach: int, progress: Progress
    ) -> MeasuredErrors | None:
        """If there is a reference. `fit` makes the same surface of any DEM, from cells up to `reach` away."""
        if self._pair is None:
            return None
        from ...core.uncertainty.measured import measure_errors

        return measure_errors(surface, fit, self._pair, reach=reach, share=self._share, progress=progress)
