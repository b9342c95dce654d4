"""Saves and opens surface models."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Any

from ...core.arrays import Array
from ...core.errors import TerrainError
from ...core.strips import interruptible
from ..framework import parameters as declare

if TYPE_CHECKING:
    from ...core.model import SurfaceModel
    from ...core.series import Series
    from ..framework.job import Job


def declare_model_output() -> Any:
    help = "The fitted surface as JSON, for Apply saved surface."
    return declare.file_output("MODEL", "Surface model", help, "JSON files (*.json)")


def write_model(job: Job, series: Series, z_metres: float, domain: Array) -> None:
    from ...core.model import SurfaceModel

    if job.wants("MODEL"):
        model = SurfaceModel(series, domain, job.source.wkt, z_metres, job.algorithm.name())
        job.outputs.text("MODEL", interruptible(model.to_json, job.progress(94, 94)))


def read_model(job: Job) -> SurfaceModel:
    from ...core.model import SurfaceModel

    path = Path(job.get("File", "MODEL"))
    if not path.is_file():
        raise TerrainError(f"There is no model file {path}. Check the path.")
    return SurfaceModel.from_json(path.read_bytes())
