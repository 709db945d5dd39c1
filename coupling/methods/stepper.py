"""What a coupled run asks of a method, and of what steps its state."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import numpy as np

from _groundwork.arrays import Bools, Floats
from _groundwork.clock import Clock
from _groundwork.conditions import Condition
from atomistic import Atoms, Integrator
from atomistic.dynamics.engine import AtomState
from coupling.methods.equations import Equations
from coupling.methods.state import Energies, NodeState
from coupling.methods.step_sizes import Limits
from coupling.model.body import CoupledBody
from coupling.model.fields import Both


class Carried(NamedTuple):
    """A run's state, carried to another region. `base` is the state that its motion is laid on."""

    displacement: Both
    base: Both
    velocity: Callable[[], Both]
    is_new: Bools
    """Which atoms (n,) the old region did not have."""


class Remote(Protocol):
    """Atoms that other processes step. While they are `ahead`, only the halo is current here."""

    ahead: bool

    def fetch(self) -> None:
        """Bring all the atoms' state up to date."""

    def unload(self) -> None:
        """Take note that the atoms' state is being set anew."""


class Stepper(ABC):
    """Takes the atoms and the nodes on by macro-steps, each of which is one step of the nodes."""

    equations: Equations
    atoms: AtomState
    nodes: NodeState
    remote: Remote | None = None
    can_adapt = False
    """Whether it has a `base`, and can `take_over` from another region."""

    @abstractmethod
    def advance(self, count: int, substeps: int) -> None:
        """Take `count` of the atoms' steps as one of the nodes'. A whole macro-step has `substeps`."""

    @abstractmethod
    def find_forces(self) -> None:
        """Bring all forces up to date with the displacements and the coefficients."""

    @abstractmethod
    def energies(self) -> Energies: ...

    @abstractmethod
    def loads(self, arm: int | None = None) -> list[dict[Condition, Floats]]:
        """Return the force (d,) with which each condition acts on the atoms, and on the continuum.

        With an `arm`, it is Σ f x along that axis instead.
        """

    @abstractmethod
    def records(self) -> dict[str, Any]:
        """Return the parts of the state by name."""

    @property
    def state(self) -> Both:
        return Both(self.atoms.displacements, self.nodes.coefficients)

    @property
    def forces(self) -> Floats:
        """The conservative forces (n, d) on the atoms."""
        return self.atoms.forces

    @property
    def node_velocities(self) -> Floats:
        return self.equations.continuum.mass.velocity(self.nodes.momenta)

    @property
    def work(self) -> float:
        return self.atoms.work + self.atoms.held_energy + self.nodes.work

    @property
    def base(self) -> Both:
        raise NotImplementedError

    def take_over(self, carried: Carried) -> None:
        """Go on from another region's state, with an energy balance that begins afresh."""
        raise NotImplementedError

    def go_on_from(self, other: "Stepper") -> None:
        """Take the displacements of a stepper on the same region, and keep these velocities."""
        rates = Both(self.atoms.velocities.copy(), self.node_velocities)
        base = other.base if other.can_adapt else other.state
        self.take_over(Carried(other.state, base, lambda: rates, np.zeros(len(rates.atoms), dtype=bool)))


class MovingStepper(Stepper):
    """Moves the atoms by short steps and the nodes by long ones."""

    limits: Limits
    longest_cycle: float
    """The default macro-step lasts about this long at most."""
    substep_choices: tuple[int, ...] = (20, 10, 5, 4, 2)
    """Round numbers of the atoms' steps, of which the default macro-step takes the most that fit."""
    renewal = math.inf
    """The time in which a heat bath renews the atoms' heat, and carries the steps' errors off with it."""
    keeps_balance = True
    """Whether total + absorbed − work is meant to stay as it is."""
    may_gain = False
    """Whether the coupling could make energy."""

    def pause(self) -> None:
        """Make the state fit to be read, after any number of macro-steps. It changes no later step."""

    def gap_rates(self) -> Floats:
        """Return N ċ − v (k, d) at the overlap's atoms, just after a macro-step."""
        body = self.equations.body
        return body._following @ self.node_velocities - self.atoms.velocities[body.overlap_rows]

    def warn_of_settings(self, macro_step: float) -> None:
        """Warn if the method is not to be trusted on this body, with so long a macro-step."""

    @abstractmethod
    def start(
        self, displacement: Both, velocity: Both, prestrain: Floats, relax: bool, temperature: float
    ) -> None:
        """Set the state at t = 0; see `CoupledDynamics.start`."""


class Stepping(NamedTuple):
    """How a run wants to be stepped. `before` is its stepper on the region that it had last."""

    clock: Clock
    seed: int
    integrator: Integrator
    engine: Any = None
    is_paper: bool = False
    before: Any = None


class Method(ABC):
    """A way to join the two scales."""

    @abstractmethod
    def _equilibrium(self, body: CoupledBody) -> Both:
        """Return the state at t = 0 in which its dynamics stays at rest."""

    @abstractmethod
    def _stepper(self, body: CoupledBody, stepping: Stepping) -> MovingStepper: ...


def displaced_atoms(body: CoupledBody, masses: Floats) -> Atoms:
    """Return atoms at rest with these masses (n,), whose positions stand for displacements."""
    return Atoms(np.zeros((len(masses), body.crystal.dimension)), masses=masses, units=body.crystal.units)
