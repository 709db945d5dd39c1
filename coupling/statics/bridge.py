"""Static equilibrium under the force-based tie: the state in which its dynamics stays at rest."""

import numpy as np
from scipy import sparse

from _groundwork.arrays import Floats
from _groundwork.linear_systems import least_solution
from atomistic.load_path import by_component
from coupling.material.crystal import LinearisedCrystal
from coupling.statics.joined import settled
from coupling.statics.newton import Map, bond_laplacian, find_balance, linearised
from coupling.statics.slaved import laplacian_inverse, require_stable, slaving
from coupling.ties.bridge import Bridge
from meshless.taper import TaperedBody


def bridge_equilibrium(bridge: Bridge) -> tuple[Floats, Floats]:
    """Return the atoms' displacements (n, d) and the coefficients (nodes, d) under the conditions at t = 0:

        atoms:  f + K_a g = 0,      nodes:  Nᵀ [(1 − β) f − K_c g] − ∫ ∇(β N) · P + loads = 0.

    The unknowns stack the atoms on the nodes. Held atoms and the continuum's held points stay in place.
    """
    body = bridge.body
    body.require_support()
    if body.has_defects:  # Newton's method could stop on a saddle
        return settled(bridge)
    grips = bridge.grips
    n = len(body.sites)
    loads = grips.on_all_atoms(grips.loads(0.0)) + bridge.dead_load
    springs = bridge.masses * bridge.tie.atom_spring[:, None]
    start, allowed = _constraints(bridge)

    def on_atoms(x: Floats) -> Floats:
        return bridge.force_field.forces(bridge.sites + np.vstack([x[:n], bridge.pads.at(x[n:])]))[:n]

    def balance(atoms: Map, continuum: TaperedBody) -> Map:
        def residual(x: Floats) -> Floats:
            forces = atoms(x) + loads
            gaps = bridge.anchors(x[n:]) - x[bridge.rows]
            on_nodes = bridge.on_nodes(forces, gaps) + np.add(*continuum.both_forces(x[n:]))
            forces[bridge.rows] += springs * gaps
            return allowed(np.vstack([forces, on_nodes]))

        return residual

    linear = bridge.continuum.linearised(LinearisedCrystal(body.crystal, assembled=False))
    first_order = balance(linearised(on_atoms, start.shape, body.crystal.nudge), linear)
    smooth = _preconditioner(bridge)
    x = find_balance(
        balance(on_atoms, bridge.continuum), first_order, lambda f: allowed(smooth(f)), start, body.crystal
    )
    require_stable(body, x[n:])
    return x[:n], x[n:]


def _constraints(bridge: Bridge) -> tuple[Floats, Map]:
    """Return a state that meets the conditions, and the projection onto the changes that keep them."""
    grips = bridge.grips
    pins = bridge.continuum.pins
    shape = bridge.continuum.shape
    n = len(grips.held)
    least = least_solution(pins.matrix)

    def allowed(x: Floats) -> Floats:
        nodes = x[n:].ravel()
        return np.vstack([x[:n] * ~grips.held, (nodes - least(pins.matrix @ nodes)).reshape(shape)])

    held_nodes = least(pins.flat(pins.targets(0.0))).reshape(shape)
    return np.vstack([grips.on_all_atoms(grips.targets(0.0)), held_nodes]), allowed


def _preconditioner(bridge: Bridge) -> Map:
    """Return a rough inverse in two parts: with the overlap's atoms following the nodes, and their gaps."""
    body = bridge.body
    n = len(body.sites)
    free = np.flatnonzero(body.position == 0)
    to_atoms = slaving(body)
    coarse = laplacian_inverse(body, to_atoms)

    rows = body.overlap_rows
    springs = np.zeros(len(bridge.sites))
    springs[bridge.rows] = bridge.masses[:, 0] * bridge.tie.atom_spring
    bonds = bond_laplacian(body.crystal, body.layout, bridge.sites, np.ones(len(bridge.sites)))
    tied = (bonds + sparse.diags_array(springs))[rows][:, rows]
    moving = [sparse.diags_array(1.0 * ~held) for held in bridge.grips.held[rows].T]
    fine = by_component([mask @ tied @ mask for mask in moving])

    def smooth(forces: Floats) -> Floats:
        # The nodes' forces hold the free atoms' in their cells, which would count twice.
        on_nodes = forces[n:].copy()
        bridge.shapes.add_transposed(-forces[bridge.rows] * (body.position[bridge.rows, None] == 0), on_nodes)
        followed = coarse(np.vstack([forces[free], on_nodes]))
        atoms = to_atoms @ followed
        atoms[rows] += fine(forces[rows])
        return np.vstack([atoms, followed[len(free) :]])

    return smooth
