"""Which points an estimate draws on: the nearest, and where those lie to one side, some farther ones all round."""

from __future__ import annotations

import math

import numpy as np

from ..numerics.arrays import Array, cells_where
from .neighbourhoods import Sites


def _rings(*rings: tuple[float, int]) -> Array:
    return np.array(
        [
            (radius * math.cos(angle), radius * math.sin(angle))
            for ring, (radius, count) in enumerate(rings)
            for angle in (np.arange(count) + ring / 2 + 0.2) * 2 * math.pi / count
        ]
    )


#: The points nearest to these places join the neighbours. The unit is the distance of the farthest of those.
_PROBES = _rings((1.3, 8), (2.5, 6), (7.0, 4))
#: A smooth surface takes its slopes from farther off. The first rings are served first.
_WIDE_PROBES = _rings((1.0, 12), (1.5, 12), (2.3, 10), (3.6, 8), (6.0, 6), (1.25, 12), (1.9, 12), (10.0, 5))
#: The most members with those: past it, OpenBLAS would spread each small system over its threads.
_MOST_MEMBERS = 62
#: Neighbours lie to one side when their centre is off by this share of their reach, or in a line when their least
#: variance is this share of its square. Points spread evenly over a disc give 0 and 0.25.
_OFF_CENTRE, _IN_A_LINE = 0.3, 0.08
#: Pairs of (places among the centres, each one's members, nearest first).
Groups = list[tuple[Array, Array]]


def _shape(offsets: Array) -> tuple[Array, Array]:
    """Whether each set of neighbours lies to one side, and whether it lies in a line."""
    places = np.ascontiguousarray(offsets).view(complex)[..., 0]
    reach, middle = np.abs(places[:, -1]), places.mean(axis=1)
    return np.abs(middle) > _OFF_CENTRE * reach, _least_variance(places - middle[:, None]) < _IN_A_LINE * reach**2


def _least_variance(centred: Array) -> Array:
    parts = centred.view(float)
    return (np.einsum("lm,lm->l", parts, parts) - np.abs(np.einsum("lm,lm->l", centred, centred))) / parts.shape[1]


def near_members(sites: Sites, centres: Array, count: int, always_probe: bool = False) -> Groups:
    """For a variogram that the user gave. Those with probes come apart."""
    nearest = sites.tree.query(sites.embed(centres), count)[1]
    offsets = sites.flat[nearest] - centres[:, None]
    lopsided = always_probe | np.logical_or(*_shape(offsets))
    probes = centres[lopsided, None] + np.linalg.norm(offsets[lopsided, -1], axis=1)[:, None, None] * _PROBES
    farther = sites.tree.query(sites.embed(probes), eps=0.3)[1] if len(probes) else np.zeros((0, len(_PROBES)), int)
    sets = (~lopsided, nearest[~lopsided]), (lopsided, np.hstack([nearest[lopsided], farther]))
    return [(np.flatnonzero(which), members) for which, members in sets if len(members)]


def wide_members(sites: Sites, centres: Array, count: int, always_probe: bool, gaps: Array | None = None) -> Groups:
    """With more probes, and heeding barriers. A centre that sees no point is left out.

    `gaps` are distances from each centre within which points are left out, to try the method on.
    """
    places, plane = sites.targets(centres)
    asked = min(count * (2 if sites.barriers else 1) + (gaps is not None), len(sites.z))
    distances, nearest = sites.tree.query(places, list(range(1, asked + 1)))
    lopsided = np.logical_or(*_shape(sites.plane.take(nearest, axis=0) - plane[:, None])) | always_probe
    reach = np.maximum(distances[:, min(count, asked) - 1], 1.5 * distances[:, 0])
    if gaps is not None:
        lopsided |= gaps >= distances[:, min(1, asked - 1)]
        reach = np.maximum(reach, 1.5 * gaps)
    if sites.barriers:
        lopsided[:] = True
    groups = [(np.flatnonzero(~lopsided), nearest[~lopsided, asked - min(count, asked - (gaps is not None)) :])]
    which, size = np.flatnonzero(lopsided), max(_MOST_MEMBERS, count + 20)
    members, seeing = np.zeros((len(centres), size), int), np.zeros(len(centres), bool)
    for wider in (1, 6, 36):
        if not len(which):
            break
        own_gaps = None if gaps is None else gaps[which]
        found, usable = _candidates(sites, centres[which], nearest[which], count, wider * reach[which], own_gaps)
        members[which], seeing[which] = _first_usable(found, usable, size), usable.any(axis=1)
        # Beside a dense line even the probes may find nothing else.
        offsets = sites.plane[members[which]] @ np.array([1, 1j])
        offsets -= offsets.mean(axis=1, keepdims=True)
        which = which[_least_variance(offsets) <= 0.004 * (np.abs(offsets) ** 2).mean(axis=1)]
    groups.append((np.flatnonzero(seeing), members[seeing]))
    return [group for group in groups if len(group[0])]


def _candidates(
    sites: Sites, centres: Array, nearest: Array, count: int, reach: Array, gaps: Array | None
) -> tuple[Array, Array]:
    """Points in order of preference, and which of them may be used."""
    places = sites.embed(centres)[:, None]
    probes = places + reach[:, None, None] * _WIDE_PROBES @ sites.axes(centres)[0].transpose(0, 2, 1)
    parts = [nearest, sites.tree.query(probes, eps=0.2)[1]]
    if sites.surveyed is not None:
        # The dense vertices of breaklines and shores must not crowd out the survey.
        surveyed, tree = sites.surveyed
        parts.insert(1, surveyed[tree.query(places[:, 0], list(range(1, min(14, len(surveyed)) + 1)))[1]])
    found = np.hstack(parts)
    usable = ~repeated(found)
    if gaps is not None:
        usable &= np.linalg.norm(sites.places[found] - places, axis=2) > gaps[:, None]
    if sites.barriers:
        lengths = np.linalg.norm(sites.flat[found] - centres[:, None], axis=2)
        eye, other = np.nonzero(usable & (lengths > sites.barriers.clearance(centres)[:, None]))
        usable[eye, other] = ~sites.barriers.hide(centres[eye], sites.flat[found[eye, other]])
    # More of the nearest were asked for in case barriers hide some. Those past `count` are served last.
    spare = np.zeros(found.shape, bool)
    spare[:, : nearest.shape[1]] = usable[:, : nearest.shape[1]].cumsum(axis=1) > count
    order = np.argsort(spare, axis=1, kind="stable")
    return np.take_along_axis(found, order, 1), np.take_along_axis(usable, order, 1)


def repeated(found: Array) -> Array:
    """Which points of each row stand earlier in it too."""
    # Each carries its place in its low bits, as a plain sort is much faster than `argsort`.
    bits, repeats = found.shape[1].bit_length(), np.zeros(found.shape, bool)
    ordered = np.sort(found << bits | np.arange(found.shape[1]), axis=1)
    rows, before = cells_where(ordered[:, 1:] >> bits == ordered[:, :-1] >> bits)
    repeats[rows, ordered[rows, before + 1] & (1 << bits) - 1] = True
    return repeats


def _first_usable(found: Array, usable: Array, size: int) -> Array:
    """Filled up with repeats of the first."""
    order = np.argsort(~usable, axis=1, kind="stable")[:, :size]
    members = np.take_along_axis(found, order, 1)
    return np.where(np.take_along_axis(usable, order, 1), members, members[:, :1])
