"""What a coupled body's runs share, whether it moves or is loaded slowly."""

from abc import abstractmethod
from typing import Any

import numpy as np

from _groundwork.arrays import Floats
from _groundwork.conditions import Condition
from atomistic import ForceField
from atomistic.analysis import Inspection
from coupling.body import CoupledBody
from coupling.dynamics.base import LatticeRun
from coupling.dynamics.scheme import Scheme
from coupling.dynamics.state import Energies
from coupling.following import Followers
from coupling.geometry.sites import sites_near
from coupling.watch import Warned, Watch


class CoupledRun(LatticeRun):
    """Atoms and nodes under a scheme that steps them, and a watch on their overlap."""

    def __init__(self, body: CoupledBody, dt: float) -> None:
        super().__init__(dt)
        self.body = body
        self.sites = body.sites
        self._scheme = scheme = self._make_scheme()
        self._atoms = scheme.atoms
        self._force_field = scheme.force_field
        self._watch = Watch(body)

    @property
    def coefficients(self) -> Floats:
        """The coefficients (nodes, d) of the continuum's displacement."""
        return self._scheme.nodes.coefficients

    @coefficients.setter
    def coefficients(self, values: Floats) -> None:
        self._scheme.nodes.coefficients[:] = values

    @property
    def node_velocities(self) -> Floats:
        """The coefficients (nodes, d) of the continuum's velocity."""
        return self._scheme.node_velocities

    @property
    def forces(self) -> Floats:
        """The conservative forces (n, d) on the atoms, which under a Hamiltonian tie are weighted."""
        return self._scheme.forces

    @property
    def work(self) -> float:
        """The work that loads and moving supports have done."""
        return self._scheme.work

    @property
    def absorbed(self) -> float:
        """The energy that the tie has taken."""
        return self.energies().absorbed

    def energies(self) -> Energies:
        """Return where the energy is, measured from the undeformed lattice."""
        return self._scheme.energies()

    @property
    @abstractmethod
    def energy_given(self) -> float:
        """The initial energy, with any work done since."""

    def review(self) -> None:
        """Warn of whatever now casts doubt on the run. As it goes, it does so by itself."""
        self._watch.look_at_atoms(self.displacements, self.time)
        self._watch.look_at_indenters(self.displacements, self.coefficients, self.time)
        self._watch.look_at_continuum(self.coefficients, self.time)

    @abstractmethod
    def _make_scheme(self) -> Scheme: ...

    def _rewind(self) -> None:
        super()._rewind()
        self._watch.warned = Warned()

    def _loads(self) -> list[dict[Condition, Floats]]:
        return self._scheme.loads()

    def _records(self) -> dict[str, Any]:
        return self._scheme.records() | {"warned": self._watch.warned}

    def _all_positions(self) -> Floats:
        pads, followers = self._pads
        return np.vstack([self.sites + self.displacements, pads + followers.at(self.coefficients)])

    def _make_inspection(self) -> Inspection:
        body = self.body
        pads = sites_near(body.layout, body.crystal.lattice, body.origin, body.crystal.pad_depth)[1]
        self._pads = (pads, Followers(body, pads))
        atoms = body.atoms_with(pads)
        is_plain = bool(np.all(self._force_field.weights == 1)) and len(self._force_field.weights) == len(
            atoms
        )
        field = self._force_field if is_plain else ForceField(atoms, body.terms)
        return Inspection(
            atoms,
            field,
            atoms.positions + body.field.slip(atoms.positions),
            body.crystal.lattice.volume_per_atom,
        )
