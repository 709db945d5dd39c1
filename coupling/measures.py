"""What can be read off a body's atoms: the free zone's temperature, and how far a crack has run."""

import numpy as np

from _groundwork.arrays import Floats
from _groundwork.errors import InputError
from atomistic import find_pairs
from coupling.body import CoupledBody
from coupling.geometry.sites import periodic_box

_BROKEN = 1.5  # of a bond's length


def free_temperature(body: CoupledBody, velocities: Floats) -> float:
    """Return m ⟨|v − v̄|²⟩ / (d k) over the free atoms that no grip holds. Their mean motion is a wave."""
    rows = np.flatnonzero((body.position == 0) & ~body.grips.held.any(axis=1))
    if len(rows) < 2:
        return 0.0
    variance = np.var(velocities[rows], axis=0, ddof=1).mean()
    return float(body.crystal.inertia * variance / body.crystal.boltzmann)


class CrackGauge:
    """The bonds between a body's nearest neighbours, each with its distance from the voids."""

    def __init__(self, body: CoupledBody) -> None:
        holes = body.layout.atoms.holes
        if not holes:
            raise InputError("A crack's advance is measured from a void. Cut a notch from the atoms' region.")
        self._sites = body.sites
        self._spacing = body.crystal.lattice.spacing
        self._bonds = find_pairs(body.sites, 1.001 * self._spacing, periodic_box(body.layout))
        middles = body.sites[self._bonds.first] / 2 + body.sites[self._bonds.second] / 2
        self._from_voids = np.min([-hole.depth(middles) for hole in holes], axis=0)

    def advance(self, displacements: Floats) -> float:
        """Return the distance from the voids to the furthest bond that is stretched by more than half."""
        bonds = self._bonds.separations(self._sites + displacements[: len(self._sites)])
        broken = np.linalg.norm(bonds, axis=1) > _BROKEN * self._spacing
        return float(np.max(self._from_voids[broken], initial=0.0))
