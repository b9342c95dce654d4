"""The kriging systems of many neighbourhoods, solved together."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..numerics.arrays import Array, tall_product
from ..numerics.batched import definite_inverse
from .models import VariogramModel, drift_terms, squared_distances
from .neighbourhoods import Sites

#: The noise that makes a system ignore a member.
_IGNORED = 1e14
#: It lets a drift be fitted to neighbours that lie in a line.
_DRIFT_DAMPING = 1e-10


def _bordered_inverse(structure: Array, noise: Array, trend: Array) -> Array:
    """Of the kriging matrix [[noise − γ, F], [Fᵀ, 0]].

    Adding aᵢ + aⱼ, where a is γ from the first point plus a half, makes the first block positive definite.
    Since F holds a constant, that is only a change of the Lagrange multiplier, which is undone at the end.
    """
    count, terms = trend.shape[1:]
    if count >= 64:
        # A large system is worth the library's threads, and needs its pivoting.
        matrix = np.block([[-structure, trend], [trend.transpose(0, 2, 1), np.zeros((len(trend), terms, terms))]])
        np.einsum("lii->li", matrix)[:] += np.hstack(
            [noise, np.tile(-_DRIFT_DAMPING * (np.arange(terms) > 0), (len(noise), 1))]
        )
        return np.linalg.inv(matrix)
    shift = structure[:, 0] + 0.5
    covariance = shift[:, :, None] - structure
    covariance += shift[:, None, :]
    np.einsum("lii->li", covariance)[:] += noise
    precision = definite_inverse(covariance)
    pulled = precision @ trend
    normal = trend.transpose(0, 2, 1) @ pulled
    np.einsum("lii->li", normal)[:, 1:] += _DRIFT_DAMPING
    corner = definite_inverse(normal)
    inverse = np.empty((len(trend), count + terms, count + terms))
    inverse[:, :count, count:] = border = pulled @ corner
    inverse[:, count:, :count], inverse[:, count:, count:] = border.transpose(0, 2, 1), -corner
    np.subtract(precision, border @ pulled.transpose(0, 2, 1), out=inverse[:, :count, :count])
    inverse[:, :, count] += np.einsum("lij,lj->li", inverse[:, :, :count], shift)
    inverse[:, count] += np.einsum("lj,lji->li", shift, inverse[:, :count])
    return inverse


@dataclass(frozen=True, eq=False)
class Systems:
    """Solved kriging systems of some leaves, in the dual form. −γ / `unit` serves as the covariance."""

    model: VariogramModel
    drift: int
    members: Array
    #: Which members count: a probe may find a point that is already there.
    counted: Array
    middle: Array
    places: Array
    centres: Array
    radius: Array
    unit: Array
    inverse: Array
    level: Array
    weights: Array

    @classmethod
    def solve(cls, sites: Sites, members: Array, model: VariogramModel, drift: int) -> Systems:
        count, order = members.shape[1], np.argsort(members, axis=1, kind="stable")
        counted = np.ones(members.shape, bool)
        np.put_along_axis(counted, order[:, 1:], np.diff(np.take_along_axis(members, order, 1)) != 0, 1)
        middle, centres = sites.places[members[:, :1]], sites.flat[members[:, :1]]
        places, offsets = sites.places[members] - middle, sites.flat[members] - centres
        radius = np.abs(offsets).max(axis=(1, 2), keepdims=True)
        structure = model.structure(squared_distances(places, places))
        # One far point must not set the trace below, which would then smooth all the rest.
        typical = np.where(counted.all(axis=1), np.median(structure[:, 0], axis=1), np.inf)
        unit = np.minimum(structure[:, 0].max(axis=1), 1e3 * typical) + model.nugget
        structure /= unit[:, None, None]
        # The trace keeps the system solvable for a very smooth model, or points that all but coincide.
        noise = model.nugget / sites.repeats[members] / unit[:, None] + (1e-8 if model.kind == "gaussian" else 1e-12)
        inverse = _bordered_inverse(structure, np.where(counted, noise, _IGNORED), drift_terms(offsets / radius, drift))
        level = sites.z[members[:, :1]]
        weights = np.einsum("lij,lj->li", inverse[:, :, :count], sites.z[members] - level)
        return cls(
            model=model,
            drift=drift,
            members=members,
            counted=counted,
            middle=middle,
            places=places,
            centres=centres,
            radius=radius,
            unit=unit,
            inverse=inverse,
            level=level,
            weights=weights,
        )

    def left_out(self) -> tuple[Array, Array]:
        """For each member, its height less the estimate from the others, and that difference's variance."""
        count = self.members.shape[1]
        precision = np.maximum(np.einsum("lii->li", self.inverse)[:, :count], 1e-300)
        return self.weights[:, :count] / precision, self.unit[:, None] / precision

    def right_sides(self, places: Array, flat: Array) -> tuple[Array, Array]:
        """For targets (leaves, targets, d): the system's right side, and the squared distances to the members."""
        squared, count = squared_distances(places - self.middle, self.places), self.members.shape[1]
        sides = np.empty((*squared.shape[:2], self.inverse.shape[1]))
        np.multiply(self.model.structure(squared), -1 / self.unit[:, None, None], out=sides[:, :, :count])
        sides[:, :, count:] = drift_terms((flat - self.centres) / self.radius, self.drift)
        return sides, squared

    def heights(self, sides: Array) -> Array:
        return np.einsum("lti,li->lt", sides, self.weights) + self.level

    def explained(self, first: Array, second: Array) -> Array:
        """What the members take off the prior covariance of two linear functions of the surface."""
        return np.einsum("lti,lti->lt", tall_product(first, self.inverse), second) * self.unit[:, None]
