"""Finite differences of the energy, to check a term's forces and virial. Use disordered atoms, and few."""

from collections.abc import Iterable
from copy import copy
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from _groundwork.arrays import Floats
from atomistic.potentials.chamber import Chamber
from atomistic.potentials.force_field import ForceField
from atomistic.potentials.term import Term
from atomistic.potentials.walls import Walls
from atomistic.structure.atoms import Atoms
from atomistic.structure.box import Box


def numerical_forces(force_field: ForceField, positions: Floats, step: float | None = None) -> Floats:
    """Return −∂V/∂x (n, d) by central differences, with a `step` of 1e-6 of the force field's length."""
    if step is None:
        step = 1e-6 * (force_field.length if np.isfinite(force_field.length) else float(np.ptp(positions)))
    forces = np.empty(np.shape(positions))
    for coordinate in np.ndindex(forces.shape):
        move = np.zeros_like(forces)
        move[coordinate] = step
        behind, ahead = (force_field.evaluate(positions + sign * move).energy for sign in (-1, 1))
        forces[coordinate] = (behind - ahead) / (2 * step)
    return forces


def numerical_virial(
    atoms: Atoms, terms: Term | Iterable[Term], *, weights: ArrayLike | None = None, strain: float = 1e-7
) -> Floats:
    """Return −∂V/∂ε (d, d) by central differences, straining the atoms and their box.

    Walls cannot be sheared, so with them the entries off the diagonal are NaN. A chamber can only swell, so
    with one each diagonal entry is their mean.
    """
    terms = [terms] if isinstance(terms, Term) else list(terms)
    unit, has_chamber = np.eye(atoms.dimension), any(isinstance(term, Chamber) for term in terms)

    def energy(gradient: Floats) -> float:
        strained, stretch = copy(atoms), gradient.diagonal()
        strained.positions = atoms.positions @ gradient.T
        if atoms.box is not None:
            box = atoms.box
            strained.box = Box.from_edges(box.edges @ gradient.T, gradient @ box.lo, box.periodic)
        swollen = [_swollen(term, stretch[0]) if isinstance(term, Chamber) else term for term in terms]
        return ForceField(strained, swollen, weights=weights).evaluate(strained.positions).energy

    can_shear = not any(isinstance(term, Walls | Chamber) for term in terms)
    virial = np.full_like(unit, np.nan)
    for a, b in np.ndindex(unit.shape):
        if a == b or can_shear:
            change = strain * (unit / atoms.dimension if has_chamber else np.outer(unit[a], unit[b]))
            virial[a, b] = (energy(unit - change) - energy(unit + change)) / (2 * strain)
    return virial


def _swollen(chamber: Chamber, factor: float) -> Chamber:
    centre = None if chamber.centre is None else [factor * coordinate for coordinate in chamber.centre]
    return replace(chamber, radius=factor * chamber.radius, centre=centre)
