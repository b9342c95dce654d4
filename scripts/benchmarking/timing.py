"""Runs our algorithms and their peers, and prints how they compare."""

from __future__ import annotations

import json
import os
import shutil
import statistics
import subprocess
import sys
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any, Callable

import inputs
import numpy as np
import peers
from tables import row

Figures = dict[str, float]
Peer = Callable[[], peers.Outcome]
#: Rivals run in turn so many times, or only the fewest if that has taken longer than so many seconds.
_MOST_ROUNDS, _FEWEST_ROUNDS, _PATIENCE = 9, 3, 45


def emptied(folder: str) -> None:
    shutil.rmtree(folder, ignore_errors=True)
    os.mkdir(folder)
    os.sync()  # Or one run would pay for writing out the last one's files.


def ours(algorithm: str, **parameters: Any) -> Figures:
    """One run in a new QGIS. Imports of scipy and of the core count; QGIS's own start does not."""
    emptied("out")
    command = [sys.executable, str(Path(__file__).with_name("worker.py")), algorithm, json.dumps(parameters)]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    if done.returncode:
        sys.exit(f"{algorithm} failed:\n{done.stderr}")
    return json.loads(done.stdout.splitlines()[-1])


def in_turn(*rivals: Callable[[], Figures]) -> list[Figures]:
    """Each one's medians. A machine's speed drifts from minute to minute, and in turn that is the same for all."""
    rounds, begin = [], time.perf_counter()
    while len(rounds) < (_MOST_ROUNDS if time.perf_counter() - begin < _PATIENCE else _FEWEST_ROUNDS):
        rounds.append([rival() for rival in rivals])
    return [{key: statistics.median(run[key] for run in runs) for key in runs[0]} for runs in zip(*rounds)]


def race(
    job: str, name: str, peer: Peer, goal: float, run: Callable[[], Figures], check: Sequence[Any] = ()
) -> tuple[bool, np.ndarray | None]:
    """Prints a row. Gives whether the two agree, and the peer's grid if the peer is installed.

    `check` is our file, its band, and how far the two may differ, as a share of the peer's standard deviation.
    """
    if not peers.installed(name):
        (figures,) = in_turn(run)
        row(job, f"{name} (not installed)", "", figures["seconds"], "", "", f"{figures['megabytes']:.0f}", "")
        return True, None
    grids = []

    def theirs() -> Figures:
        emptied("peer")
        seconds, grid = peer()
        grids[:] = [grid]
        return {"seconds": seconds}

    rival, figures = in_turn(theirs, run)
    agrees, verdict = _compared(grids[0], *check) if check else (True, "other method")
    ratio = rival["seconds"] / figures["seconds"]
    aim = f"{goal:g}" + (" MISSED" if ratio < goal else "")
    row(job, name, rival["seconds"], figures["seconds"], f"{ratio:.1f}", aim, f"{figures['megabytes']:.0f}", verdict)
    return agrees, grids[0]


def _compared(grid: np.ndarray, path: str, band: int, allowed: float) -> tuple[bool, str]:
    mine, values = inputs.read(path, band)[8:-8, 8:-8], grid[8:-8, 8:-8]
    difference = np.sqrt(np.nanmean((mine - values) ** 2)) / np.nanstd(values)
    if difference <= allowed:
        return True, f"{difference:.1e}"
    return False, f"{difference:.1e} DISAGREES (spreads {np.nanstd(mine):.3g} and {np.nanstd(values):.3g})"
