"""What a coupled run asks of the scheme that steps it."""

import math
from abc import ABC, abstractmethod
from typing import Any

from _groundwork.arrays import Floats
from _groundwork.conditions import Condition
from atomistic import ForceField
from coupling.adaptation.transfer import Transfer
from coupling.dynamics.atoms import Verlet
from coupling.dynamics.blended_energy import BlendedEnergy
from coupling.dynamics.start import Both
from coupling.dynamics.state import Energies, NodeState
from coupling.dynamics.step_sizes import Limits
from coupling.ties.bridge import Bridge
from meshless import Body


class Scheme(ABC):
    """Takes the atoms and the nodes on by cycles: one step of the nodes."""

    atoms: Verlet
    nodes: NodeState
    force_field: ForceField
    continuum: Body
    """The continuum with the weight that this scheme gives it."""

    @abstractmethod
    def cycle(self, count: int, substeps: int) -> None:
        """Take `count` of the atoms' steps as one of the nodes'. A whole cycle has `substeps`."""

    @abstractmethod
    def find_forces(self) -> None:
        """Bring all forces up to date with the displacements and the coefficients."""

    @abstractmethod
    def energies(self) -> Energies: ...

    @abstractmethod
    def loads(self) -> list[dict[Condition, Floats]]:
        """Return the force (d,) with which each condition acts on the atoms, and on the continuum."""

    @property
    @abstractmethod
    def forces(self) -> Floats:
        """The conservative forces (n, d) on the atoms."""

    @property
    def node_velocities(self) -> Floats:
        return self.continuum.mass.velocity(self.nodes.momenta)

    @property
    def work(self) -> float:
        return self.atoms.work + self.nodes.work

    def fetch(self) -> None:  # noqa: B027 (optional)
        """Bring all the atoms' state up to date, where another process has stepped them."""

    def unload(self) -> None:  # noqa: B027 (optional)
        """Take note that the atoms' state is being set anew."""

    def records(self) -> dict[str, Any]:
        """Return the parts of the state by name."""
        return self.atoms.records() | {"nodes": self.nodes}


class MovingScheme(Scheme):
    """Moves the atoms by short steps and the nodes by long ones."""

    limits: Limits
    longest_cycle: float
    """The default cycle lasts about this long at most."""
    substep_choices: tuple[int, ...] = (20, 10, 5, 4, 2)
    """Round numbers of the atoms' steps, of which the default cycle takes the most that fit."""
    passive_cycle = math.inf
    """In a longer cycle than this, the tie may make energy."""

    def pause(self) -> None:
        """Make the state fit to be read, after any number of cycles. It changes no later step."""

    @abstractmethod
    def start(
        self, displacement: Both, velocity: Both, prestrain: Floats, relax: bool, temperature: float
    ) -> None:
        """Set the state at t = 0; see `CoupledDynamics.start`."""


class Bridged(Scheme):
    """A scheme of the force-based tie, under which the atoms' region can change."""

    bridge: Bridge
    blended: BlendedEnergy

    @abstractmethod
    def take_over(self, old: "Bridged", transfer: Transfer) -> None:
        """Go on from the state of a scheme on another region, with books that begin afresh."""

    @property
    def state(self) -> Both:
        return Both(self.atoms.state.displacements, self.nodes.coefficients)

    def base_from(self, old: "Bridged", transfer: Transfer) -> Both:
        """Return the state that the old scheme's motion was laid on, carried to this one's body."""
        base = old.blended.base
        return transfer.displacements(
            Both(base.displacements[: len(old.state.atoms)], base.coefficients), False
        )
