"""What can be read off a run: the free zone's temperature, and the fields at points."""

import numpy as np
from numpy.typing import ArrayLike

from _groundwork.arrays import Floats
from _groundwork.checks import as_points
from _groundwork.errors import InputError, RunError, place
from coupling.model.body import CoupledBody
from meshless.materials import stress_of


def free_temperature(body: CoupledBody, velocities: Floats) -> float:
    """Return ⟨m |v − v̄|²⟩ / (d k) over the free atoms that no support holds. Their mean motion is a wave."""
    rows = np.flatnonzero((body.position == 0) & ~body.boundary.held.any(axis=1))
    if len(rows) < 2:
        return 0.0
    inertia = body.whole_inertia[rows]
    relative = velocities[rows] - np.average(velocities[rows], axis=0, weights=inertia)
    return float((inertia @ relative**2).mean() / (len(rows) - 1) / body.crystal.boltzmann)


class Probes:
    """The displacement and the stress at points (p, d) of the undeformed body, on whichever scale holds them.

    Among atoms, they are the nearest atom's, carried to the point by the gradient that fits its neighbours.
    In the overlap the two scales are blended by α. If `sites` fill the whole body, atoms serve for all.
    """

    def __init__(self, body: CoupledBody, sites: Floats, points: ArrayLike) -> None:
        from scipy.spatial import KDTree

        points = as_points("probes", points, body.crystal.dimension)
        points = body.layout.wrap(points)
        if not (inside := body.layout.in_body(points)).all():
            raise InputError(f"{place(points[np.argmin(inside)])} lies outside the body. Move it inside.")
        self._body = body
        self._alpha = body.layout.weight(points) * (len(sites) == len(body.sites))
        self._on_nodes = np.flatnonzero(self._alpha > 0)
        self._points = points[self._on_nodes]
        tree = KDTree(sites)
        self._nearest = tree.query(points)[1]
        self._offsets = points - sites[self._nearest]
        self._all_points = points
        rows, bonds = body.structure.bonds(sites[self._nearest])
        wanted = body.layout.wrap(sites[self._nearest[rows]] + bonds + 1e3 * body.layout.tolerance)
        distances, others = tree.query(wanted)
        there = distances < (0.1 if body.structure.is_perfect else 0.7) * body.crystal.lattice.spacing
        if not body.structure.is_perfect:
            bonds = bonds + sites[others] - wanted
        most = np.bincount(rows).max()
        self._neighbours = np.repeat(self._nearest[:, None], most, axis=1)
        arms = np.zeros((len(points), most, points.shape[1]))
        for probe in range(len(points)):
            own = there & (rows == probe)
            self._neighbours[probe, : own.sum()] = others[own]
            arms[probe, : own.sum()] = bonds[own]
        self._fits = np.linalg.pinv(arms, rcond=1e-6)

    def read(self, displacements: Floats, coefficients: Floats | None) -> tuple[Floats, Floats]:
        """Return the displacements (p, d), and Cauchy's stress (p, d, d) of the crystal at those strains."""
        here = displacements[self._nearest]
        gradients = np.einsum("pjn,pna->paj", self._fits, displacements[self._neighbours] - here[:, None])
        values = here + np.einsum("paj,pj->pa", gradients, self._offsets)
        if coefficients is not None and len(rows := self._on_nodes):
            continuum = self._body.continuum
            alpha = self._alpha[rows, None]
            values[rows] += alpha * (
                continuum.displacement(coefficients, self._points)
                + self._body.field.slip(self._points)
                - values[rows]
            )
            gradients[rows] += alpha[:, :, None] * (
                continuum.gradient(coefficients, self._points) - gradients[rows]
            )
        deformation = np.eye(here.shape[1]) + gradients
        try:
            piola = self._body.structure.by_grain(stress_of, self._all_points, gradients)
        except RunError:  # the atoms there are no crystal any more
            piola = np.full(gradients.shape, np.nan)
        return values, piola @ np.swapaxes(deformation, 1, 2) / np.linalg.det(deformation)[:, None, None]
