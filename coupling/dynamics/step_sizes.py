"""Stable time steps, from the assembled system, and good ones."""

import math
import warnings
from typing import NamedTuple

import numpy as np

import atomistic as md
from _groundwork.arrays import Floats
from _groundwork.clock import rounded_down
from _groundwork.errors import InputError, InputWarning
from coupling.body import CoupledBody
from coupling.material.crystal import LinearisedCrystal
from coupling.material.phonons import Phonons
from coupling.statics.newton import Map, slope_of
from coupling.ties.bridge import Bridge
from coupling.ties.overlap import Overlap
from meshless import highest_frequency

LEEWAY = 1.25
"""How far a round number of the atoms' steps may overshoot the continuum's step that is aimed at."""

_ACCURATE = 0.06  # ω dt: Verlet's energy swings by (ω dt)² / 4, which this keeps under 1e-3
_LARGE = 30_000  # atoms and pads, beyond which the limits are estimated, so that set-up stays short
_HASTY = (10, 1.06)  # steps of Lanczos, and the margin on the frequency that they find
_LADDER = (1, 2, 2.5, 4, 5, 8)


class Limits(NamedTuple):
    """Velocity Verlet is stable below 2 / ω: for the atoms' step, and for the continuum's."""

    atoms: float
    continuum: float


def weighted_limits(body: CoupledBody, overlap: Overlap) -> Limits:
    """Return the limits about the undeformed body, with the weighted masses and the joint."""
    n, continuum = overlap.atoms, body.continuum

    def fast_forces(u: Floats) -> Floats:
        on_atoms, on_nodes = body.weighted_forces(u[:n], overlap.on_nodes(u[n:]))
        forces = np.concatenate([on_atoms, on_nodes[overlap.near]])
        overlap.add_springs(u, forces)
        return forces

    def velocity(momenta: Floats) -> Floats:
        plain = overlap.velocity(momenta)
        if not overlap.has_inertia:
            return plain
        shared = momenta.copy()
        overlap.add_inertia(plain, shared)
        return overlap.velocity(shared) + 1e-9 * plain  # a constraint alone would leave it singular

    def top(forces: Map, inverse_mass: Map, shape: tuple[int, int]) -> float:
        slope = slope_of(forces, np.zeros(shape), body.crystal.nudge)
        return highest_frequency(lambda v: -slope(v), inverse_mass, shape)

    fast = top(fast_forces, velocity, overlap.shape)
    slow = top(body.linearised_continuum.forces, continuum.mass.velocity, continuum.shape)
    return Limits(2 / math.hypot(fast, slow), 2 / slow)


def bridge_limits(bridge: Bridge) -> tuple[Limits, float]:
    """Return the limits about the undeformed body, and the highest rate at which the nodes are damped."""
    crystal = bridge.body.crystal
    tie = bridge.tie
    continuum = bridge.continuum.linearised(LinearisedCrystal(crystal, assembled=False))
    is_large = len(bridge.sites) > _LARGE
    fast = math.hypot(_atoms_frequency(bridge, is_large), tie.atom_spring.max() ** 0.5)
    elastic = slope_of(continuum.forces, np.zeros(continuum.shape), 1e-6 * crystal.lattice.spacing)

    def through_atoms(constants: Floats, v: Floats) -> Floats:
        forces = np.zeros(v.shape)
        bridge.shapes.add_transposed(bridge.masses * constants[:, None] * bridge.shapes(v), forces)
        return forces

    def stiffness(u: Floats) -> Floats:
        return through_atoms(tie.node_spring, u) - elastic(u)

    def damping(v: Floats) -> Floats:
        return through_atoms(tie.node_dashpot, v) - bridge.viscous_forces(v) - bridge.smoothing_forces(v)

    steps, margin = _HASTY if is_large else (300, 1.0)
    velocity = bridge.continuum.mass.velocity
    slow = margin * highest_frequency(stiffness, velocity, continuum.shape, most_steps=steps)
    rate = highest_frequency(damping, velocity, (continuum.shape[0], 1), most_steps=min(steps, 20)) ** 2
    return Limits(2 / fast, 2 / slow), rate


def _atoms_frequency(bridge: Bridge, is_large: bool) -> float:
    crystal = bridge.body.crystal
    if (is_large or not crystal.matter.is_native) and not bridge.body.point_defects:
        return _HASTY[1] * Phonons(crystal).highest_frequency
    inertia = np.append(bridge.inertia, np.full(len(bridge.sites) - len(bridge.inertia), crystal.inertia))
    return md.highest_frequency(bridge.force_field, bridge.sites, inertia)


def choose_steps(
    body: CoupledBody,
    limits: Limits,
    dt: float | None,
    substeps: int | None,
    longest: float,
    choices: tuple[int, ...],
) -> tuple[float, int]:
    """Return the atoms' step and the sub-steps: those given if they are stable, and otherwise good ones.

    The default continuum step is about `longest` at most, and a round number of the atoms' steps.
    """
    if dt is not None and not 0 < dt < math.inf:
        raise InputError(f"run.dt: must be a positive number, not {dt}.")
    if substeps is not None and (substeps < 1 or substeps != int(substeps)):
        raise InputError(f"run.substeps: must be a whole number above 0, not {substeps}.")
    crystal = body.crystal
    if dt is None:
        dt = rounded_down(
            min(_ACCURATE / crystal.top_frequency, limits.atoms / 4, longest / (substeps or 1)), _LADDER
        )
    substeps = int(substeps or next((n for n in choices if n * dt <= LEEWAY * longest), 1))
    if dt >= limits.atoms:
        raise InputError(
            f"run.dt: {dt:g} is unstable; the stable limit of the atoms' step is {limits.atoms:.4g}. "
            "Lower it, or leave it out."
        )
    if dt * substeps >= limits.continuum:
        raise InputError(
            f"run.substeps: the continuum's step, {substeps} × run.dt = {dt * substeps:g}, is unstable; its "
            f"stable limit is {limits.continuum:.4g}. Lower run.substeps or run.dt, or leave them out."
        )
    if dt * substeps * crystal.top_frequency > math.pi:
        warnings.warn(
            f"run.substeps: the continuum's step, {dt * substeps:g}, is over half the shortest period, "
            f"{math.pi / crystal.top_frequency:.4g}, so the fastest waves may resonate with it. Lower it.",
            InputWarning,
            stacklevel=3,
        )
    return dt, substeps
