"""The atoms of a surface at rest: the forces on them, and how far those move them."""

import numpy as np

from _groundwork.arrays import Bools, Floats
from _groundwork.solvers.linear import NotPositiveDefinite, conjugate_gradients
from _groundwork.solvers.system import slope_of
from atomistic import ForceField
from coupling.material.crystal import Crystal
from coupling.model.body import CoupledBody
from coupling.model.disorder import settled

_CORE = 4.0  # spacings


def cleaved(body: CoupledBody, sites: Floats) -> Floats:
    """Return the sites (n, d), with the crystal parted along each slit's plane, as far as the next slit."""
    positions, slits = sites.copy(), body.field._slits
    distances = np.maximum(slits[:, :1] - sites[:, 0], sites[:, 0] - slits[:, 1:2]).clip(0)
    for height, distance in zip(slits[:, 2], distances, strict=True):
        positions[(sites[:, 1] > height) & (distance == distances.min(axis=0)), 1] += (
            1.5 * body.crystal.force_range
        )
    return positions


def cleavage_energies(body: CoupledBody, force_field: ForceField, sites: Floats) -> Floats:
    """Return what the body's slits cost each atom (n,) at these sites (n, d), before the faces relax."""
    is_near = body.field._wakes.are_along_a_slit(sites, body.crystal.force_range)
    if not (is_near.any() and force_field.has_site_energies):
        return np.zeros(len(sites))
    lists = force_field.snapshot()
    parted, whole = (force_field.evaluate(each).site_energies for each in (cleaved(body, sites), sites))
    force_field.restore(lists)
    return is_near * (parted - whole)


def surface_forces(body: CoupledBody, force_field: ForceField, sites: Floats, held: Bools) -> Floats:
    """Return the forces (n, d) at rest that the continuum lacks, on the first n `sites`."""
    crystal = body.crystal
    n = len(held)
    forces = force_field.evaluate(sites).forces[:n]
    if (behind := body.field._wakes.are_along_a_slit(sites[:n], crystal.force_range)).any():
        forces[behind] = force_field.evaluate(cleaved(body, sites)).forces[:n][behind]
    round_off = max(1e-8 * crystal.bond_stiffness * crystal.lattice.spacing, 10 * force_field.noise)
    forces[np.abs(forces) < round_off] = 0.0
    return forces * _cancelled(crystal, sites[:n], held)


def relaxed_in_place(body: CoupledBody, force_field: ForceField, sites: Floats, forces: Floats) -> Floats:
    """Return how far (n, d) these forces (n, d) move the first n `sites`, with all the others held.

    A flat surface then relaxes against the layers below, and strains nothing.
    """
    crystal = body.crystal
    n = len(forces)
    relaxation = np.zeros(sites.shape)
    if not forces.any():
        return relaxation[:n]
    loose = np.zeros(sites.shape)
    near = body.layout.near_overlap(body.sites, 3 * crystal.force_range) | (not len(body.changed_sites))
    loose[:n] = (forces.any(axis=1) & near)[:, None] & ~body.boundary.held
    lists = force_field.snapshot()
    slope = slope_of(force_field.forces, cleaved(body, sites), crystal.nudge)
    relaxation[:n] = forces * loose[:n]
    own = 1e-2 * crystal.bond_stiffness  # it keeps a body that is all surface from bending
    try:
        relaxation = conjugate_gradients(
            lambda u: own * u - loose * slope(u), relaxation, np.copy, tolerance=1e-3
        )
    except NotPositiveDefinite:  # a surface that reconstructs has no small relaxation
        relaxation[:] = 0.0
    force_field.restore(lists)
    return relaxation[:n]


def surface_at_rest(body: CoupledBody, force_field: ForceField, sites: Floats) -> tuple[Floats, Floats]:
    """Return the dead load (n, d) on the body's atoms, and the relaxation (n + pads, d) of all the `sites`.

    A continuum without surface stress needs that load, which fades the atoms' own out across the overlap.
    """
    n = len(body.sites)
    held = body.boundary.held
    if not body.structure.is_perfect:
        return np.zeros(held.shape), relaxed_disorder(body, force_field, sites, held)
    at_rest = surface_forces(body, force_field, sites, held)
    if body.surface_stress:
        relaxation, is_flat = body._surfaces.relaxation(sites)
        dead_load, left = np.zeros(held.shape), at_rest * ~is_flat[:n, None]
    else:
        relaxation = np.zeros(sites.shape)
        dead_load, left = (body.shares[:, None] - 1) * at_rest, body.shares[:, None] * at_rest
    relaxation[:n] += relaxed_in_place(body, force_field, sites, left * ~held)
    return dead_load, relaxation


def relaxed_disorder(body: CoupledBody, force_field: ForceField, sites: Floats, held: Bools) -> Floats:
    """Return the relaxation (k, d) of `sites` that are no perfect crystal. Only the first n are loose.

    Their surface's forces cannot be told from the others, so they relax with those, and are not cancelled.
    """
    field = body.field
    start = relaxed_faces(body, sites)
    loose = np.zeros(sites.shape, dtype=bool)
    loose[: len(held)] = ~held
    for at in np.vstack([field.places, field._wakes.ends[0]]):  # a core relaxes under the load
        loose &= (
            np.linalg.norm(sites[:, :2] - at, axis=1, keepdims=True) > _CORE * body.crystal.lattice.spacing
        )
    places = sites + field.slip(sites) + start
    if not len(field._slits):
        return start + settled(body, force_field, places, loose)
    is_behind = body.field._wakes.are_along_a_slit(sites)[:, None]
    parted = settled(body, force_field, places + cleaved(body, sites) - sites, loose & is_behind)
    return start + parted + settled(body, force_field, places, loose & ~is_behind)


def starts_settled(body: CoupledBody) -> bool:
    """Whether a motion starts from the equilibrium under the surface stress, and counts its energy from it.

    A crystal that is warm, prestressed or round a line defect has no such rest. Only its faces are relaxed.
    """
    crystal = body.crystal
    has_a_rest = crystal.temperature == 0 and crystal.is_stress_free and not body.field
    return has_a_rest and (not body.structure.is_perfect or body._has_stressed_faces)


def relaxed_faces(body: CoupledBody, sites: Floats) -> Floats:
    """Return the displacements (n, d) that relax the flat faces, and nothing else."""
    if not body.surface_stress or body.structure.has_given_atoms:  # those may be relaxed already
        return np.zeros(sites.shape)
    return body._surfaces.relaxation(sites)[0]


def unmoved(body: CoupledBody, points: Floats, u: Floats) -> Floats:
    """Return u (n, d) less the free rigid motion of the atoms. The `points` (n, d) begin with the body's."""
    motions = body._free_motions(points)
    rows = np.flatnonzero(body.position == 0)
    fit = np.linalg.lstsq(motions[:, rows].reshape(len(motions), u[rows].size).T, u[rows].ravel())[0]
    return u - np.tensordot(fit, motions, 1)


def carried_to(sites: Floats, others: Floats, u: Floats) -> Floats:
    """Return, at the sites (n, d), the displacements u (k, d) of the nearest of the `others` (k, d)."""
    from scipy.spatial import KDTree

    return u if np.array_equal(sites, others) else u[KDTree(others).query(sites)[1]]


def twin_dead_load(body: CoupledBody, force_field: ForceField, sites: Floats, held: Bools) -> Floats:
    """Return the load (n, d) that takes the surface's forces off all atoms, where the continuum has none."""
    if not body.surface_stress and body.structure.is_perfect:
        return -body.layout.weight(sites)[:, None] * surface_forces(body, force_field, sites, held)
    if body.field.cracks:  # the supports stand for more of the crystal
        return -force_field.evaluate(sites).forces * _near_held(body.crystal, sites, held)
    return np.zeros(sites.shape)


def _cancelled(crystal: Crystal, sites: Floats, held: Bools) -> Bools:
    """At a free surface, the forces of a prestressed or warm crystal are real, and the continuum has them."""
    if crystal.is_stress_free and crystal.temperature == 0:
        return np.ones(held.shape, dtype=bool)
    return _near_held(crystal, sites, held)


def _near_held(crystal: Crystal, sites: Floats, held: Bools) -> Bools:
    """Return in which components (n, d) a site feels the surface beside a support."""
    from scipy.spatial import KDTree

    if not held.any():
        return held
    trees = (KDTree(sites[rows]) for rows in held.T)
    return np.isfinite([tree.query(sites, distance_upper_bound=2 * crystal.reach)[0] for tree in trees]).T
