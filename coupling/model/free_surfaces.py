"""The forces on the atoms of a free surface at rest, which the continuum knows nothing of."""

import numpy as np

from _groundwork.arrays import Bools, Floats
from atomistic import ForceField
from coupling.material.crystal import Crystal
from coupling.model.body import CoupledBody


def cleaved(body: CoupledBody, sites: Floats) -> Floats:
    """Return the sites (n, d), with the crystal parted along the whole plane of each crack."""
    positions = sites.copy()
    for _, height in body.field.tips:
        positions[sites[:, 1] > height, 1] += 1.5 * body.crystal.force_range
    return positions


def surface_forces(body: CoupledBody, force_field: ForceField, sites: Floats, held: Bools) -> Floats:
    """Return the forces (n, d) at rest that the continuum lacks, on the first n `sites`."""
    crystal = body.crystal
    n = len(held)
    forces = force_field.evaluate(sites).forces[:n]
    if body.field.cracks:
        behind = np.any(
            [(sites[:n, 0] < x) & (abs(sites[:n, 1] - y) < crystal.force_range) for x, y in body.field.tips],
            axis=0,
        )
        forces[behind] = force_field.evaluate(cleaved(body, sites)).forces[:n][behind]
    round_off = max(1e-8 * crystal.bond_stiffness * crystal.lattice.spacing, 10 * force_field.noise)
    forces[np.abs(forces) < round_off] = 0.0
    return forces * _cancelled(crystal, sites[:n], held)


def _cancelled(crystal: Crystal, sites: Floats, held: Bools) -> Bools:
    """At a free surface, the forces of a prestressed or warm crystal are real, and the continuum has them."""
    cancelled = np.full(held.shape, crystal.is_stress_free and crystal.temperature == 0)
    if held.any() and not cancelled.all():
        from scipy.spatial import KDTree

        for axis, rows in enumerate(held.T):
            distances = KDTree(sites[rows]).query(sites, distance_upper_bound=2 * crystal.reach)[0]
            cancelled[:, axis] = np.isfinite(distances)
    return cancelled
