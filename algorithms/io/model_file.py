"""Saves and opens surface models."""

from __future__ import annotations

from pathlib import Path

from ...core.arrays import Array
from ...core.errors import TerrainError
from ...core.model import SurfaceModel
from ...core.series import Series
from ...core.strips import interruptible
from ..framework.job import Job


def write_model(job: Job, series: Series, z_metres: float, domain: Array) -> None:
    if job.wants("MODEL"):
        model = SurfaceModel(series, domain, job.source.wkt, z_metres, job.algorithm.name())
        job.outputs.text("MODEL", interruptible(model.to_json, job.progress(94, 94)))


def read_model(job: Job) -> SurfaceModel:
    path = Path(job.get("File", "MODEL"))
    if not path.is_file():
        raise TerrainError(f"There is no model file {path}. Check the path.")
    return SurfaceModel.from_json(path.read_bytes())
