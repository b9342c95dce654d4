"""Variogram of scattered points."""

from __future__ import annotations

from typing import Any

from .framework import parameters as declare
from .framework.base import TerrainAlgorithm
from .framework.job import Job
from .framework.variogram_outputs import declare_variogram, write_variogram
from .io.point_input import read_points


class PointVariogram(TerrainAlgorithm):
    ID = "pointvariogram"
    TITLE = "Variogram from points"
    METHOD = "point"
    GROUP = "texture"
    TAGS = "roughness,variogram,semivariogram,geostatistics,fractal dimension,power law,anisotropy,points,CSV"
    HELP = (
        "Measures how height differences between points grow with distance and direction, and fits the power law "
        "V(D) = K Dᴮ.",
        "Use it to look at survey data before Kriging, or to get K and B for Sample spacing. For a DEM use Variogram "
        "and fractal dimension.",
    )

    def declare(self) -> list[Any]:
        return [*declare.point_input(), *declare_variogram()]

    def execute(self, job: Job) -> None:
        write_variogram(job, read_points(job, job.progress(0, 40)).points, 40)
