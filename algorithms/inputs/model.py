"""Opens the saved surface that MODEL names."""

from __future__ import annotations

from pathlib import Path

from ...core.errors import TerrainError
from ...core.series.saved import SurfaceModel
from ..framework.job import Job


def read_model(job: Job) -> SurfaceModel:
    path = Path(job.get("File", "MODEL"))
    if not path.is_file():
        raise TerrainError(f"There is no model file {path}. Check the path.")
    return SurfaceModel.from_json(path.read_bytes())
