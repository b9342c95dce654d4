"""Runs our algorithms and their peers, and prints how they compare."""

from __future__ import annotations

import json
import os
import shutil
import statistics
import subprocess
import sys
from collections.abc import Sequence
from functools import cache
from pathlib import Path
from typing import Any, Callable

import inputs
import numpy as np
import peers
from tables import row

REPEATS = 3


def emptied(folder: str) -> None:
    shutil.rmtree(folder, ignore_errors=True)
    os.mkdir(folder)
    os.sync()  # Or one run would pay for writing out the last one's files.


def ours(algorithm: str, repeats: int = 1, **parameters: Any) -> dict[str, float]:
    """Medians, each run in a new QGIS. Imports of scipy and of the core count; QGIS's own start does not."""
    runs = []
    for _ in range(repeats):
        emptied("out")
        command = [sys.executable, str(Path(__file__).with_name("worker.py")), algorithm, json.dumps(parameters)]
        done = subprocess.run(command, capture_output=True, text=True, check=False)
        if done.returncode:
            sys.exit(f"{algorithm} failed:\n{done.stderr}")
        runs.append(json.loads(done.stdout.splitlines()[-1]))
    return {key: statistics.median(run[key] for run in runs) for key in runs[0]}


@cache
def theirs(peer: Callable[[], peers.Outcome]) -> peers.Outcome:
    """The median of some runs, or one if it takes long."""
    runs = []
    while len(runs) < REPEATS and sum(seconds for seconds, _ in runs[:1]) < 10:
        emptied("peer")
        runs.append(peer())
    return statistics.median(seconds for seconds, _ in runs), runs[0][1]


def race(
    job: str,
    name: str,
    peer: Callable[[], peers.Outcome],
    goal: float,
    figures: dict[str, float],
    check: Sequence[Any] = (),
) -> bool:
    """`check` is our file, its band, and how far the two may differ, as a share of the peer's standard deviation."""
    if not peers.installed(name):
        row(job, f"{name} (not installed)", "", figures["seconds"], "", "", f"{figures['megabytes']:.0f}", "")
        return True
    seconds, values = theirs(peer)
    verdict, agrees = "other method", True
    if check:
        mine, values = inputs.read(*check[:2])[8:-8, 8:-8], values[8:-8, 8:-8]
        difference = np.sqrt(np.nanmean((mine - values) ** 2)) / np.nanstd(values)
        agrees = bool(difference <= check[2])
        verdict = f"{difference:.1e}" + (
            "" if agrees else f" DISAGREES (spreads {np.nanstd(mine):.3g} and {np.nanstd(values):.3g})"
        )
    ratio = seconds / figures["seconds"]
    row(
        job,
        name,
        seconds,
        figures["seconds"],
        f"{ratio:.1f}",
        f"{goal:g}" + (" MISSED" if ratio < goal else ""),
        f"{figures['megabytes']:.0f}",
        verdict,
    )
    return agrees
