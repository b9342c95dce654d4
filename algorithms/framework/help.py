"""Where a Help button leads."""

from __future__ import annotations

import functools
from pathlib import Path

from qgis.core import QgsProcessingUtils

ROOT = Path(__file__).resolve().parents[2]


@functools.cache
def _folder() -> Path:
    """The ZIP has the pages made already. A checkout makes them when they are first needed."""
    if (ROOT / "help" / "index.html").exists():
        return ROOT / "help"
    from .manual import write_manual

    folder = Path(QgsProcessingUtils.tempFolder()) / "analytic-terrain-help"
    write_manual(ROOT, folder)
    return folder


def help_url(page: str) -> str:
    """`page` is one of the manual's, or "tool-" and a tool's id."""
    try:
        return (_folder() / f"{page}.html").as_uri()
    except OSError:  # A dialog must open without it.
        return ""
