"""The potential energy of a body under the force-based method, with each scale counted by its weight."""

from dataclasses import dataclass

import numpy as np

from _groundwork.arrays import Floats
from _groundwork.products import dot
from coupling.methods.force_based.equations import ForceBasedEquations
from coupling.model.fields import Both
from coupling.model.site_energies import SiteEnergies


@dataclass
class Base:
    """The state that a motion is laid on.

    Where the weights vary, a weighted energy has a term that is linear in the displacement from this state.
    That term belongs to no wave, so it is taken out.
    """

    displacements: Floats
    energies: Floats
    forces: Floats
    """Of the atoms and the pads."""
    coefficients: Floats
    ghost_forces: Floats
    """Of the continuum (nodes, d)."""


class BlendedEnergy:
    def __init__(self, equations: ForceBasedEquations) -> None:
        body = equations.body
        self._equations = equations
        self._sites = SiteEnergies(body, equations.force_field, equations.sites)
        self._continuum = equations.blended.linearised(equations.continuum.material)
        self.skin = body._surfaces.membrane(body.layout.weight) if body.surface_stress else None
        self._given_up = 1 - np.append(body.shares, np.zeros(len(equations.sites) - len(body.sites)))
        atoms, nodes = equations.sites.shape, equations.continuum.shape
        self.base = Base(
            np.zeros(atoms), np.zeros(atoms[0]), np.zeros(atoms), np.zeros(nodes), np.zeros(nodes)
        )

    @property
    def base_state(self) -> Both:
        return Both(self.base.displacements[: len(self._equations.shares)], self.base.coefficients)

    def rebase(self, state: Both, time: float = 0.0) -> None:
        base = self.base
        base.displacements[:] = self._with_pads(state)
        base.energies[:], base.forces[:] = self._sites.with_forces(base.displacements)
        base.coefficients[:] = state.nodes
        body = self._equations.body
        is_stressed = (
            state.nodes.any()
            or body.field
            or body.field._slips
            or body.crystal.is_prestressed
            or not body.structure.is_perfect
        )
        base.ghost_forces[:] = self._continuum.ghost_forces(state.nodes, time) if is_stressed else 0.0
        if self.skin:
            base.ghost_forces -= self.skin.both_forces(state.nodes)[1]

    def measure(self, state: Both, time: float) -> tuple[list[float], float]:
        """Return both scales' blended energies, and the whole energy of the atoms with their pads."""
        equations = self._equations
        body = equations.body
        base = self.base
        moved = self._with_pads(state)
        energies = self._sites(moved)
        dead = -np.einsum("na,na->n", equations.atoms.dead_load, state.atoms)
        contact = float(equations.atoms.contact(state.atoms, time).energies.sum())
        on_atoms = dot(body.shares, energies[: len(dead)] + dead) + contact
        on_atoms += self._sites.misplaced(
            self._given_up, (base.displacements, base.energies, base.forces), moved, energies
        )
        on_nodes = self._continuum.energy(state.nodes, time) + dot(
            base.ghost_forces, state.nodes - base.coefficients
        )
        on_nodes += self.skin.energy(state.nodes) if self.skin else 0.0
        return [on_atoms, on_nodes], float(energies.sum() + dead.sum()) + contact

    def _with_pads(self, state: Both) -> Floats:
        return np.vstack([state.atoms, self._equations.pad_moves(state.nodes)])
