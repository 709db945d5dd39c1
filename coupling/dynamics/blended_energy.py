"""The potential energy of a body under the force-based tie, with each scale counted by its weight."""

from dataclasses import dataclass

import numpy as np

from _groundwork.arrays import Floats
from _groundwork.products import dot
from coupling.dynamics.start import Both
from coupling.geometry.sites import periodic_box
from coupling.site_energies import SiteEnergies
from coupling.ties.bridge import Bridge


@dataclass
class Base:
    """The state that a motion is laid on.

    Weighted sums have a part linear in the way from it, which is no wave's.
    """

    displacements: Floats
    energies: Floats
    forces: Floats
    """Of the atoms and the pads."""
    coefficients: Floats
    ghost_forces: Floats
    """Of the continuum (nodes, d)."""


class BlendedEnergy:
    def __init__(self, bridge: Bridge) -> None:
        body = bridge.body
        self._bridge = bridge
        self._sites = SiteEnergies(
            bridge.force_field, bridge.sites, body.crystal.lattice.bond_reach, periodic_box(body.layout)
        )
        self._continuum = body.continuum.linearised(bridge.continuum.material)
        self._given_up = 1 - np.append(body.shares, np.zeros(len(bridge.sites) - len(body.sites)))
        atoms, nodes = bridge.sites.shape, bridge.continuum.shape
        self.base = Base(
            np.zeros(atoms), np.zeros(atoms[0]), np.zeros(atoms), np.zeros(nodes), np.zeros(nodes)
        )

    def rebase(self, state: Both, time: float = 0.0) -> None:
        base = self.base
        base.displacements[:] = self._with_pads(state)
        base.energies[:], base.forces[:] = self._sites.with_forces(base.displacements)
        base.coefficients[:] = state.nodes
        body = self._bridge.body
        is_stressed = state.nodes.any() or body.crystal.is_prestressed or body.field
        base.ghost_forces[:] = self._continuum.ghost_forces(state.nodes, time) if is_stressed else 0.0

    def measure(self, state: Both, time: float) -> tuple[list[float], float]:
        """Return the blended energies of the atoms and of the continuum, and that of the atoms with
        their pads.
        """
        bridge = self._bridge
        body = bridge.body
        base = self.base
        moved = self._with_pads(state)
        energies = self._sites(moved)
        dead = -np.einsum("na,na->n", bridge.dead_load, state.atoms)
        contact = float(body.contacts.measure(body.sites + state.atoms, time).energies.sum())
        on_atoms = dot(body.shares, energies[: len(dead)] + dead) + contact
        on_atoms += self._sites.misplaced(
            self._given_up, (base.displacements, base.energies, base.forces), moved, energies
        )
        on_nodes = self._continuum.energy(state.nodes, time) + dot(
            base.ghost_forces, state.nodes - base.coefficients
        )
        return [on_atoms, on_nodes], float(energies.sum() + dead.sum()) + contact

    def _with_pads(self, state: Both) -> Floats:
        return np.vstack([state.atoms, self._bridge.pads.at(state.nodes)])
