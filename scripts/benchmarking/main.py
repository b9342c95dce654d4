"""Times the plugin beside its peers, and at scale. `scripts/benchmark` starts it in a scratch folder."""

from __future__ import annotations

import json
import os
import shutil
import statistics
import subprocess
import sys
from collections.abc import Sequence
from functools import cache, partial
from pathlib import Path
from typing import Any, Callable

import inputs
import numpy as np
import peers

REPEATS = 3
STREAMED = {
    "polynomialtrend": {},
    "fouriertrend": {},
    "chebyshev": {"COEFFICIENTS": 480},
    "movingwindow": {},
    "patchfit": {},
    "blunders": {},
}
IN_MEMORY = (
    "comparetrends",
    "applysurface",
    "variogram",
    "fractalmap",
    "fillvoids",
    "samplespacing",
    "spectrum",
    "classify",
)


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


def header(title: str, *columns: str) -> None:
    print(f"\n### {title}\n")
    row(*columns)
    row(*["---"] * len(columns))


def row(*cells: object) -> None:
    print(
        "| " + " | ".join(f"{cell:.2f}" if isinstance(cell, float) else str(cell) for cell in cells) + " |", flush=True
    )


@cache
def theirs(peer: Callable[[], peers.Outcome]) -> peers.Outcome:
    runs = []
    for _ in range(REPEATS):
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


def against_peers() -> None:
    header(
        "Beside the peers",
        "Job",
        "Peer",
        "Peer (s)",
        "Ours (s)",
        "Times faster",
        "Goal",
        "Memory (MB)",
        "RMS difference",
    )
    trend = partial(
        ours, "polynomialtrend", REPEATS, INPUT=inputs.dem(voids=True), TREND="out/t.tif", RESIDUAL="out/r.tif"
    )
    curvature = partial(ours, repeats=REPEATS, INPUT=inputs.dem(), CURVATURE="out/c.tif")
    law, extent = (
        {"UNIT_VARIANCE": 0.3, "EXPONENT": 1.7, "NUGGET": 0},
        f"{inputs.WEST},{inputs.WEST + 5120},{inputs.NORTH - 5120},{inputs.NORTH}",
    )
    kriging = partial(
        ours,
        "kriging",
        REPEATS,
        INPUT=inputs.points(5000, 512),
        EXTENT=extent,
        CELL_SIZE=10,
        TREND="out/t.tif",
        ERROR="out/e.tif",
    )
    krige, six = "Kriging 5,000 points to 512 x 512, with errors", list(range(6))
    agreed = [
        race(
            "Cubic trend and residual, 20% NoData", "GMT", peers.gmt_trend, 1.5, trend(DEGREE=3), ("out/r.tif", 1, 1e-4)
        ),
        race("The same at degree 10, against GMT's cubic", "GMT", peers.gmt_trend, 1, trend(DEGREE=10)),
        race("Robust cubic trend", "GMT", partial(peers.gmt_trend, True), 2, trend(DEGREE=3, ROBUST=True)),
        # GRASS weights the window's cells differently, and Whitebox uses a wider one, so these two only come close.
        race(
            "Slope, aspect, two curvatures, 3 x 3",
            "GRASS",
            peers.grass_slope,
            3,
            curvature("movingwindow", VARIABLES=six[:4]),
            ("out/c.tif", 3, 0.3),
        ),
        race(
            "Six variables, 3 x 3",
            "Whitebox",
            peers.whitebox,
            8,
            curvature("movingwindow", VARIABLES=six),
            ("out/c.tif", 1, 0.3),
        ),
        race(
            "One curvature, 15 x 15",
            "GRASS",
            peers.grass_wide,
            10,
            curvature("movingwindow", WINDOW=15, VARIABLES=[3]),
            ("out/c.tif", 1, 1e-3),
        ),
        race(
            "Chebyshev, 480 coefficients, six variables",
            "Whitebox",
            peers.whitebox,
            3,
            curvature("chebyshev", COEFFICIENTS=480, VARIABLES=six),
        ),
        race(krige, "PyKrige", partial(peers.pykrige, 0.3, 1.7), 3, given := kriging(**law), ("out/t.tif", 1, 0.01)),
        race(krige, "gstat", partial(peers.gstat, 0.3, 1.7), 3, given, ("out/t.tif", 1, 0.01)),
    ]
    print(f"\nThe same kriging with the variogram fitted as well takes {kriging()['seconds']:.2f} s.")
    print(f"QGIS with Processing starts in {given['qgis']:.2f} s, and loading the plugin adds {given['plugin']:.3f} s.")
    if not all(agreed):
        sys.exit("A result disagrees with its peer's.")


def with_defaults() -> None:
    header(
        "The outputs that each dialog ticks, on 4096 x 4096 cells",
        "Algorithm",
        "Complete (s)",
        "20% NoData (s)",
        "Memory (MB)",
        "Longest wait for Cancel (s)",
    )
    ours("polynomialtrend", INPUT=inputs.dem(), MODEL="model.json")
    for name in (*STREAMED, *IN_MEMORY):
        model = {"MODEL": "model.json"} if name == "applysurface" else {}
        runs = [ours(name, INPUT=inputs.dem(voids=voids), ticked=True, **model) for voids in (False, True)]
        row(
            f"`{name}`",
            *(run["seconds"] for run in runs),
            f"{max(run['megabytes'] for run in runs):.0f}",
            max(run["deaf"] for run in runs),
        )


def chebyshev_table() -> None:
    header("The paper's Chebyshev table: 480 x 481 cells, trend and horizontal curvature", "Coefficients", "Seconds")
    for count in (30, 60, 120, 240, 480, 960, 1920, 3000):
        row(
            count,
            ours("chebyshev", INPUT=inputs.dem(481, 480), COEFFICIENTS=count, TREND="out/t.tif", CURVATURE="out/c.tif")[
                "seconds"
            ],
        )


def many_points() -> None:
    header(
        "Points, with the outputs that each dialog ticks",
        "Algorithm",
        "Points",
        "Seconds",
        "Memory (MB)",
        "Longest wait for Cancel (s)",
    )
    for name in ("pointtrend", "pointvariogram", "kriging"):
        for count in (5000, 100_000, 1_000_000):
            run = ours(
                name, INPUT=inputs.points(count, 512 if count == 5000 else 4096), SOURCE_CRS="EPSG:32633", ticked=True
            )
            row(f"`{name}`", f"{count:,}", run["seconds"], f"{run['megabytes']:.0f}", run["deaf"])


def at_scale() -> None:
    header(
        "16384 x 16384 cells, with the outputs that each dialog ticks",
        "Algorithm",
        "Input",
        "Seconds",
        "Time per cell against 4096",
        "Memory (MB)",
    )
    for kind, options in (("plain", {}), ("tiled, compressed, 20% NoData", {"voids": True, "packed": True})):
        for name, parameters in STREAMED.items():
            small, large = (
                ours(name, INPUT=inputs.dem(side, side, **options), ticked=True, **parameters) for side in (4096, 16384)
            )
            row(
                f"`{name}`",
                kind,
                large["seconds"],
                large["seconds"] / small["seconds"] / 16,
                f"{large['megabytes']:.0f}",
            )


def second_survey() -> None:
    header(
        "With a second survey, and the outputs that each dialog ticks",
        "Algorithm",
        "Cells a side",
        "Seconds",
        "Memory (MB)",
    )
    for name in ("comparedems", "movingwindow"):
        for side, repeats in ((4096, REPEATS), (16384, 1)):
            run = ours(name, repeats, INPUT=inputs.dem(side, side), REFERENCE=inputs.resurveyed(side), ticked=True)
            row(f"`{name}`", side, run["seconds"], f"{run['megabytes']:.0f}")


def any_scale() -> None:
    header("Wide windows, landforms and stripes", "Job", "Cells a side", "Seconds", "Memory (MB)")
    jobs = [
        (f"One curvature, window {window}, {weights} weights", "movingwindow", 4096, options)
        for number, weights in enumerate(("equal", "Gaussian"))
        for window in (15, 101, 103, 2001)
        for options in [{"WINDOW": window, "WEIGHTING": number, "CURVATURE": "out/c.tif"}]
    ]
    jobs += [("`landforms`", "landforms", 1024, {"ticked": True})]
    jobs += [("`destripe`, finding none", "destripe", side, {"ticked": True}) for side in (4096, 8192)]
    for title, name, side, options in jobs:
        run = ours(name, INPUT=inputs.dem(side, side), **options)
        row(title, side, run["seconds"], f"{run['megabytes']:.0f}")


SECTIONS = {
    "peers": against_peers,
    "defaults": with_defaults,
    "chebyshev": chebyshev_table,
    "points": many_points,
    "scale": at_scale,
    "pairs": second_survey,
    "windows": any_scale,
}

if __name__ == "__main__":
    if not set(sys.argv[1:]) <= set(SECTIONS):
        sys.exit(f"The sections are: {', '.join(SECTIONS)}.")
    for section in sys.argv[1:] or SECTIONS:
        SECTIONS[section]()
