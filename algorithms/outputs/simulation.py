"""The layers, table and finding of a simulation."""

from __future__ import annotations

import math
from contextlib import nullcontext
from dataclasses import replace

import numpy as np

from ...core.data.dem import Dem
from ...core.data.grid import Grid
from ...core.errors import TerrainError
from ...core.numerics.arrays import Array
from ...core.numerics.rounding import plus_minus
from ...core.numerics.strips import Progress, for_each, span, strips
from ...core.surface.layers import Sink
from ...core.uncertainty.dem_errors import DemErrors
from ...core.uncertainty.simulation import RunStatistics, level_share
from ..framework.job import Job
from ..inputs.other_algorithm import OtherAlgorithm
from ..io.crs import is_geographic, same_crs
from ..layers.vector_output import Table
from ..reports import plots
from ..reports.page import percent
from ..reports.preview import Band, Preview
from ..styles import ramps
from .error_tags import label_errors, tag_correlation
from .simulation_runs import ResultRaster, Runs

_MAPS = ("MEAN", "ERROR", "PROBABILITY")
#: With fewer runs a standard error is uncertain by more than a sixth.
_ENOUGH_RUNS = 20
#: A cell is in doubt if its probability is at least this far from 0 and from 1.
_DOUBT = 0.05
#: A result is an outline of some kind if this share of the map is in doubt.
_SOME_DOUBT = 0.001
#: The finding and the report's plots take so many of the algorithm's numbers.
_MOST_NUMBERS = 4
#: As a share of the DEM.
_MUCH_WATER = 0.01


class SimulationOutputs:
    """Make it before the errors are read, so that an output which cannot be made is refused before the work."""

    def __init__(self, job: Job, dem: Dem, other: OtherAlgorithm | None) -> None:
        self._job = job
        self._dem = dem
        self._other = other
        self._count = job.integer("COUNT")
        self._is_mapped = job.wants(*_MAPS, "REPORT") and (other is None or other.raster_output is not None)
        #: One for each band of the result.
        self._statistics: list[RunStatistics] = []
        self._drop_what_cannot_be_made()
        if self._count < 2 and job.wants("ERROR"):
            raise TerrainError("COUNT is 1, and ERROR needs 2 runs or more. Give 50, or do not ask for ERROR.")
        if job.wants("REALISATIONS"):
            job.outputs.check_raster_format("REALISATIONS", self._count)

    def _drop_what_cannot_be_made(self) -> None:
        job = self._job
        other = self._other
        maps = list(filter(job.wants, _MAPS))
        if other and maps and not self._is_mapped:
            if not other.numbers:
                raise TerrainError(
                    f"ALGORITHM '{other.name}' gives no raster and no number, so there is nothing to summarise. "
                    "Put it in a model that ends by turning its result into a raster."
                )
            job.warn(f"{other.name} gives no raster, so there is no {' or '.join(maps)}. Use NUMBERS for its results.")
            for name in maps:
                job.outputs.drop(name)
        if job.wants("NUMBERS") and not (other and other.numbers):
            job.warn(f"{other.name if other else 'The DEM itself'} gives no numbers, so NUMBERS only lists the runs.")

    def write(self, errors: DemErrors) -> None:
        job = self._job
        runs = Runs(job, self._other) if self._other else None
        stack = self._open_realisations()
        seed = job.integer("SEED")
        settings = job.text("SETTINGS").strip()
        job.say(f"The seed is {seed}" + (f", and the settings are “{settings}”." if settings else "."))
        self._warn_of_traps(errors)
        for run in range(self._count):
            progress = span(job.progress(10, 88), run / self._count, (run + 1) / self._count)
            drawn = errors.realisation(seed, run, job.progress(8, 10))
            drawn = _copied_to(stack[run], drawn) if stack else drawn
            itself = ResultRaster([drawn], [("Height", job.source.unit)], job.source.wkt)
            with runs.on(drawn, span(progress, 0, 0.5)) if runs else nullcontext(itself) as result:
                if result and self._is_mapped:
                    self._add(run, result, span(progress, 0.5, 1))
                elif stack and not runs:
                    _read_through(drawn, progress)
        previews = self._write_maps(errors) if self._is_mapped else {}
        numbers = dict(zip(self._other.numbers, np.transpose(runs.numbers))) if self._other and runs else {}
        table = Table({"run": np.arange(1, self._count + 1), **numbers})
        job.outputs.table("NUMBERS", table, job.progress(93, 94))
        self._conclude(errors, previews, {name: each for name, each in numbers.items() if np.isfinite(each).sum() > 1})

    def _warn_of_traps(self, errors: DemErrors) -> None:
        job = self._job
        other = self._other
        if other and is_geographic(job.source.wkt) and not other.name.startswith("analyticterrain:"):
            job.warn(
                f"The DEM is in degrees, and {other.name} gets it so. Most tools then take a degree for a unit of "
                "height, and their slopes, areas and volumes are wrong. If this one uses distances, reproject the DEM."
            )
        if other and not errors.correlation_length and not errors.warnings:
            job.warn(
                "The errors are drawn independently for each cell, as real ones never are. That makes slopes and flow "
                "paths too uncertain, and means and volumes far too sure. "
                "Give SIGMA with CORRELATION_LENGTH, or neither."
            )
        level = level_share(self._dem, job.progress(8, 8)) if other else 0
        if level > _MUCH_WATER:
            job.warn(
                f"{percent(level)} of the DEM is exactly level, as water is. It is drawn with errors like land, so "
                "parts of a sea or a lake rise as islands. If it is water, set it to NoData first."
            )

    def _open_realisations(self) -> list[Sink]:
        if not self._job.wants("REALISATIONS"):
            return []
        unit = self._job.source.unit
        bands = [Band(f"Realisation {run + 1}", unit, ramps.TERRAIN, "realisations") for run in range(self._count)]
        return self._job.outputs.raster_by_bands("REALISATIONS", self._dem.grid, bands, self._dem.dtype)

    def _add(self, run: int, result: ResultRaster, progress: Progress) -> None:
        grid = result.bands[0].grid
        if not run:
            self._begin(result)
        elif (grid.shape, grid.transform, len(result.bands)) != self._layout:
            raise TerrainError(
                f"The result of run {run + 1} lies on another grid than that of run 1, so its cells cannot be "
                "compared. Give the algorithm a fixed extent and cell size in SETTINGS."
            )

        def add(strip: tuple[int, int]) -> None:
            for statistics, band in zip(self._statistics, result.bands):
                statistics.add(run, strip[0], band.read(*strip))

        for_each(add, result.bands[0].strips(), progress, heavy=True)

    def _begin(self, first: ResultRaster) -> None:
        job = self._job
        grid = first.bands[0].grid
        if first.wkt and job.source.wkt and not same_crs(first.wkt, job.source.wkt):
            raise TerrainError("ALGORITHM gives its result in another CRS than the DEM's. Reproject the DEM first.")
        self._layout = grid.shape, grid.transform, len(first.bands)
        self._grid = _on_the_ground(grid, self._dem.grid)
        title = self._other.algorithm.displayName() if self._other else ""
        several = len(first.bands) > 1
        self._labels = [
            (name or title + f", band {number}" * several, unit) for number, (name, unit) in enumerate(first.labels, 1)
        ]
        self._angles = [self._is_aspect(name) for name, _ in first.labels]
        self._statistics = [RunStatistics(grid.shape, job.new_store, angles) for angles in self._angles]
        middle = first.bands[0].read(grid.rows // 2, grid.rows // 2 + 1)
        codes = np.unique(middle[~np.isnan(middle)])
        if len(codes) > 2 and (codes == codes.round()).all() and not self._angles[0]:
            job.warn("The result holds whole numbers. If they are codes of classes, MEAN and ERROR have no meaning.")
        if any(self._angles):
            job.say("Aspect is taken as a direction in degrees, so that 359 and 1 have the mean 0.")

    def _is_aspect(self, band_name: str) -> bool:
        other = self._other
        if other is None:
            return False
        output = other.raster_output or ""
        by_tool = other.algorithm.name().lower().endswith("aspect") and output == "OUTPUT"
        return band_name == "Aspect" or by_tool or output.lower().rpartition(":")[2] == "aspect"

    def _write_maps(self, errors: DemErrors) -> dict[str, Preview]:
        job = self._job
        grid = self._grid
        of_mean = ramps.SEQUENTIAL if self._other else ramps.TERRAIN
        bands: dict[str, list[Band]] = {name: [] for name in _MAPS}
        for (name, unit), is_angle in zip(self._labels, self._angles):
            bands["MEAN"].append(Band(f"{name}, mean", unit, ramps.CYCLIC if is_angle else of_mean))
            bands["ERROR"].append(Band(f"{name}, standard error", unit, ramps.ERROR))
            bands["PROBABILITY"].append(Band(f"{name}, probability", "", ramps.PROBABILITY))
        previews = {name: job.outputs.raster(name, grid, own) for name, own in bands.items()}

        def write(strip: tuple[int, int]) -> None:
            means = [each.mean(*strip) for each in self._statistics]
            # Where the DEM has no data and no run gave a value, nothing is known: that is not a probability of 0.
            no_dem = np.isnan(self._dem.nearest(grid, *strip) if grid != self._dem.grid else self._dem.read(*strip))
            shares = [
                np.where(no_dem & np.isnan(mean), np.nan, each.probability(*strip, self._count))
                for each, mean in zip(self._statistics, means)
            ]
            previews["MEAN"](strip[0], means)
            previews["ERROR"](strip[0], [each.error(*strip) for each in self._statistics])
            previews["PROBABILITY"](strip[0], shares)

        for_each(write, strips(*grid.shape), job.progress(88, 93))
        label_errors(previews["ERROR"], errors.label)
        label_errors(previews["PROBABILITY"], errors.label, shows_errors=False)
        if not self._other:
            tag_correlation(previews["ERROR"], errors.correlation_length)
        return previews

    def _conclude(self, errors: DemErrors, previews: dict[str, Preview], numbers: dict[str, Array]) -> None:
        job = self._job
        job.outputs.detail = f"{self._count} runs"
        if self._count < _ENOUGH_RUNS and (previews or numbers):
            job.warn(f"With only {self._count} run(s) the errors and probabilities are rough. Set COUNT to 50 or more.")
        drawn = f"{self._count} equally likely DEM(s)"
        sentences = [f"{self._other.name} was run on {drawn}." if self._other else f"{drawn} were drawn."]
        if previews:
            sentences += self._of_maps(previews)
        shown = list(numbers.items())[:_MOST_NUMBERS]
        sentences += [
            f"Over the runs '{name}' is {plus_minus(np.nanmean(each), np.nanstd(each, ddof=1))}."
            for name, each in shown
        ]
        if numbers:
            job.report.heading("The algorithm's numbers")
            rows = (
                [name, np.nanmean(each), np.nanstd(each, ddof=1), *np.nanpercentile(each, [2.5, 97.5])]
                for name, each in numbers.items()
            )
            job.report.table(["", "Mean", "Standard error", "2.5% of runs below", "2.5% above"], rows)
            job.report.figure(
                [plots.histogram(each[np.isfinite(each)], name, "") for name, each in shown], "Run by run."
            )
        job.conclude(" ".join([*sentences, f"The DEM's errors are {errors.description}."]))

    def _of_maps(self, previews: dict[str, Preview]) -> list[str]:
        """Put the maps in the report. Gives sentences on their first band."""
        job = self._job
        errors = previews["ERROR"].values
        shares = previews["PROBABILITY"].values
        if np.isnan(previews["MEAN"].values).all():
            job.warn("The result is NoData in every run, on all the cells that were looked at. Check SETTINGS.")
            return []
        doubtful = np.count_nonzero((shares > _DOUBT) & (shares < 1 - _DOUBT)) / np.isfinite(shares).sum()
        is_outline = doubtful >= _SOME_DOUBT
        job.report.maps([previews[name] for name in _MAPS if name != "PROBABILITY" or is_outline])
        sentences = []
        varying = errors[errors > 0]
        if is_outline:
            sentences.append(
                f"Its result is other than 0 or NoData on {percent(float(np.nanmean(shares)))} of the map, and that is "
                f"in doubt on {percent(doubtful)}, where the probability is between 5 and 95%."
            )
        if len(varying):
            size = f"{ramps.spelt(float(np.median(varying)), 2)} {self._labels[0][1]}".strip()
            known_to = 1 / math.sqrt(2 * (self._count - 1))
            sentences.append(
                f"Where the result varies, its median standard error is {size}, "
                f"and each cell's is known to {known_to:.0%}."
            )
        elif self._count > 1 and not is_outline:
            job.warn("Every run gave the same result. Check that the algorithm uses the DEM, and that it has errors.")
        return sentences


def _copied_to(sink: Sink, dem: Dem) -> Dem:
    """The same DEM, which hands all rows that are read to a sink."""

    def read(start: int, stop: int) -> Array:
        heights = dem.read(start, stop)
        sink(start, [heights])
        return heights

    return replace(dem, reader=read)


def _read_through(dem: Dem, progress: Progress) -> None:
    for_each(lambda strip: dem.read(*strip), dem.strips(), progress, heavy=True)


def _on_the_ground(grid: Grid, of_dem: Grid) -> Grid:
    """A result's grid, which is the DEM's own if it differs only by rounding."""
    slack = 1e-6 * min(of_dem.map_cell_size)
    same = grid.shape == of_dem.shape and np.allclose(grid.transform, of_dem.transform, 0, slack)
    return of_dem if same else replace(grid, ground=of_dem.ground)
