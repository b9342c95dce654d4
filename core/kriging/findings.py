"""What a user should know of a kriging, in sentences."""

from __future__ import annotations

import numpy as np

from .kriger import Kriger
from .survey import Survey

#: A step is a rise to the nearest point of this share of the relief, and this many times the usual gradient.
_STEP_HEIGHT, _STEP_GRADIENT = 0.25, 20.0


def notes_on(survey: Survey, kriger: Kriger) -> list[str]:
    notes = []
    if kriger.sites.warp:
        notes.append(f"Anisotropy: {kriger.sites.warp}.")
    if any(kriger.grain):
        notes.append("Each neighbourhood follows the ground's own grain.")
    if survey.replaced:
        notes.append(f"{survey.replaced:,} point(s) lie on a breakline or on the boundary, and give way to it.")
    return notes


def warnings_on(survey: Survey, kriger: Kriger) -> list[str]:
    z, limits, warnings = survey.points.z, kriger.limits, []
    for name, count in (
        ("below `minimum`", (z < limits.lowest).sum()),
        ("above `maximum`", (z > limits.highest).sum()),
    ):
        if count:
            warnings.append(f"{count:,} point(s) lie {name}, so the surface cannot reach them.")
    return warnings + _of_steps(survey)


def _of_steps(survey: Survey) -> list[str]:
    sites = survey.sites
    some = survey.usual[:: len(survey.usual) // 20_000 + 1]
    other = sites.tree.query(sites.places[some], [2])[1][:, 0]
    rises = np.abs(sites.z[other] - sites.z[some])
    gradients = rises / np.linalg.norm(sites.flat[other] - sites.flat[some], axis=1)
    relief = np.ptp(sites.z[some])
    usual = max(float(np.median(gradients)), relief / np.ptp(sites.flat[some], axis=0).max() / 2)
    steps = (rises > _STEP_HEIGHT * relief) & (gradients > _STEP_GRADIENT * usual)
    if sites.barriers and steps.any():
        steps[steps] = ~sites.barriers.hide(sites.flat[some[steps]], sites.flat[other[steps]])
        steps &= sites.barriers.distances(sites.flat[some]) > 2 * sites.barriers.step
    if steps.sum() < 6:
        return []
    steepest = some[np.argmax(gradients * steps)]
    return [
        f"The heights jump by up to {rises[steps].max():.3g} between close points, as at a wall or a scarp, for "
        f"example at {sites.points.x[steepest]:.10g}, {sites.points.y[steepest]:.10g}. A smooth surface takes that "
        "for noise, or swings round it, and is wrong nearby. Give the edge as `breaklines`."
    ]
