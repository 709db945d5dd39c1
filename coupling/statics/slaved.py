"""Static equilibrium with the overlap's atoms following the continuum, which is free of ghost forces."""

from functools import cache

import numpy as np
from scipy import sparse

from _groundwork.arrays import Bools, Floats
from _groundwork.errors import RunError
from atomistic.load_path import by_component
from coupling.body import CoupledBody
from coupling.statics.newton import Map, bond_laplacian, find_balance, linearised
from meshless import Body, Diffusion, Prescribed


def slaved_equilibrium(body: CoupledBody) -> tuple[Floats, Floats]:
    """Return the atoms' displacements (n, d) and the coefficients (nodes, d) under the conditions at t = 0.

    In the overlap the atoms follow the continuum, u = N c. The forces that are balanced are

        free atoms:  f_i = 0,      nodes:  Nᵀ (1 − α) f + f_continuum − f_ghost = 0,

    with f the atoms' unweighted forces. Each term vanishes under a uniform strain, which is therefore exact.
    """
    body.require_support()
    grips = body.grips
    n = len(body.sites)
    free = np.flatnonzero(body.position == 0)
    to_atoms = slaving(body)
    targets, loads = grips.on_all_atoms(grips.targets(0.0)), grips.on_all_atoms(grips.loads(0.0))

    def stacked(unknowns: Floats) -> Floats:
        return np.vstack([np.where(grips.held, targets, to_atoms @ unknowns), unknowns[len(free) :]])

    def on_atoms(u: Floats) -> Floats:
        return body.true_forces(u[:n], u[n:])

    def balance(atoms: Map, continuum: Body) -> Map:
        def residual(unknowns: Floats) -> Floats:
            u = stacked(unknowns)
            forces = to_atoms.T @ np.where(grips.held, 0.0, atoms(u) + loads)
            forces[len(free) :] += continuum.forces(u[n:]) - continuum.ghost_forces(u[n:])
            return forces

        return residual

    start = np.zeros((to_atoms.shape[1], body.crystal.dimension))
    first_order = balance(
        linearised(on_atoms, stacked(start).shape, body.crystal.nudge), body.linearised_continuum
    )
    smooth = laplacian_inverse(body, to_atoms)
    u = stacked(find_balance(balance(on_atoms, body.continuum), first_order, smooth, start, body.crystal))
    require_stable(body, u[n:])
    return u[:n], u[n:]


def slaving(body: CoupledBody) -> sparse.csr_array:
    """Return the map to all atoms' displacements from the free atoms', stacked on the coefficients."""
    identity = sparse.eye_array(len(body.sites), format="csc")
    following = identity[:, body.overlap_rows] @ body.shapes
    return sparse.hstack([identity[:, np.flatnonzero(body.position == 0)], following], format="csr")


def require_stable(body: CoupledBody, coefficients: Floats) -> None:
    if where := body.unstable_place(coefficients):
        raise RunError(f"The equilibrium is elastically unstable at {where}. Lower the loads.")


def laplacian_inverse(body: CoupledBody, to_atoms: sparse.csr_array) -> Map:
    """Return the inverse of a Laplacian over bonds and continuum, held as each component is."""
    crystal, continuum, d = body.crystal, body.continuum, body.crystal.dimension
    bonds = bond_laplacian(crystal, body.layout, body.sites, body.shares)
    supports = [condition for condition in continuum.conditions if isinstance(condition, Prescribed)]
    conduction = Diffusion(d, float(np.einsum("ijij", crystal.tangent)) / d**2)
    free = to_atoms.shape[1] - continuum.shape[0]

    @cache
    def on_nodes(holding: tuple[bool, ...]) -> sparse.csr_array:
        held = [Prescribed(support.on) for support, holds in zip(supports, holding, strict=True) if holds]
        return continuum.remade(conduction, held, body.layout.weight).stiffness()

    def matrix(held: Bools, axis: int) -> sparse.csr_array:
        moving = sparse.diags_array(1.0 * ~held) @ to_atoms
        nodes = on_nodes(tuple(support.given(d)[axis] for support in supports))
        return moving.T @ bonds @ moving + sparse.block_diag([sparse.csr_array((free, free)), nodes])

    return by_component([matrix(held, axis) for axis, held in enumerate(body.grips.held.T)])
