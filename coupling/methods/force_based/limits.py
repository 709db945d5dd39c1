"""The longest stable steps of the force-based method."""

import math
from functools import partial

import numpy as np

import atomistic as md
from _groundwork.arrays import Floats
from _groundwork.solvers.lanczos import highest_frequency
from _groundwork.solvers.system import slope_of
from coupling.material.crystal import LinearisedCrystal
from coupling.material.phonons import Phonons
from coupling.methods.force_based.equations import ForceBasedEquations
from coupling.methods.step_sizes import Limits

_LARGE = 30_000  # atoms and pads, beyond which the limits are estimated, so that set-up stays short
_HASTY = (10, 1.06)  # steps of Lanczos, and the margin on the frequency that they find


def stable_limits(equations: ForceBasedEquations) -> tuple[Limits, float]:
    """Return the limits about the undeformed body, and the highest rate at which the nodes are damped."""
    crystal = equations.body.crystal
    tie = equations.tie
    linear = equations.body.structure.material(partial(LinearisedCrystal, assembled=False))
    continuum = equations.continuum.linearised(linear)
    is_large = len(equations.sites) > _LARGE
    fast = math.hypot(_atoms_frequency(equations, is_large), tie.atom_spring.max() ** 0.5)
    skin = equations.continuum.skin

    def forces(u: Floats) -> Floats:
        return continuum.forces(u) + skin.both_forces(u)[0] if skin else continuum.forces(u)

    elastic = slope_of(forces, np.zeros(continuum.shape), 1e-6 * crystal.lattice.spacing)

    def through_atoms(constants: Floats, v: Floats) -> Floats:
        spread = np.zeros(v.shape)
        equations.shapes.add_transposed(equations.masses * constants[:, None] * equations.shapes(v), spread)
        return spread

    def stiffness(u: Floats) -> Floats:
        return through_atoms(tie.node_spring, u) - elastic(u)

    def damping(v: Floats) -> Floats:
        return (
            through_atoms(tie.node_dashpot, v) - equations.viscous_forces(v) - equations.smoothing_forces(v)
        )

    steps, margin = _HASTY if is_large else (300, 1.0)
    velocity = equations.continuum.mass.velocity
    slow = margin * highest_frequency(stiffness, velocity, continuum.shape, most_steps=steps)
    rate = highest_frequency(damping, velocity, (continuum.shape[0], 1), most_steps=min(steps, 20)) ** 2
    return Limits(2 / fast, 2 / slow), rate


def _atoms_frequency(equations: ForceBasedEquations, is_large: bool) -> float:
    body, crystal = equations.body, equations.body.crystal
    if not body.structure.is_perfect:
        places = equations.sites + np.vstack([equations.relaxation, equations.pad_relaxation])
        return md.highest_frequency(
            equations.force_field, places, body.atoms_with(equations.atoms.pad_sites).inertia
        )
    if (is_large or not crystal.matter.is_native) and not body.point_defects:
        return _HASTY[1] * Phonons(crystal).highest_frequency
    inertia = np.append(
        equations.inertia, np.full(len(equations.sites) - len(equations.inertia), crystal.inertia)
    )
    return md.highest_frequency(equations.force_field, equations.sites, inertia)
