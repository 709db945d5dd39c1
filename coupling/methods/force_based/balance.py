"""The energy balance of the force-based method, which has no Hamiltonian.

Two balances can be checked: the atoms with their pads, against the work of the coupling, the pads and the
supports; and the continuum, against the work on it. The blended total of `Energies` is a diagnostic. What it
has lost is `absorbed`, but for the errors in those two, so that total + absorbed − work strays by just those.
"""

from dataclasses import dataclass

import numpy as np

from _groundwork.arrays import Floats
from _groundwork.clock import Clock
from _groundwork.products import dot
from atomistic.dynamics.engine import AtomEngine
from coupling.methods.force_based.blended_energy import BlendedEnergy
from coupling.methods.force_based.equations import ForceBasedEquations
from coupling.methods.state import Energies, NodeState
from coupling.model.fields import Both


@dataclass
class BalanceState:
    opening: Floats
    """(3,), the energies at the start: of the atoms with their pads, of the continuum, and blended."""
    work_on_atoms: float = 0.0
    work_on_nodes: float = 0.0
    """Both by the coupling."""
    shared_work: float = 0.0
    """What the continuum counts too of the supports' work on the overlap's atoms."""
    first_swing: float = 0.0
    cycle: float = 0.0


@dataclass
class Datum:
    energies: Floats
    """(2,), from which the atoms' and the continuum's potential energies are counted."""


class EnergyBalance:
    def __init__(
        self, equations: ForceBasedEquations, atoms: AtomEngine, nodes: NodeState, clock: Clock, datum: Datum
    ) -> None:
        self._equations = equations
        self._atoms = atoms
        self._nodes = nodes
        self._clock = clock
        self.datum = datum
        self._given_up = 1 - equations.shares[equations.body.boundary.rows]
        self.blended = BlendedEnergy(equations)
        self.state = BalanceState(np.zeros(3))

    def open(self, base: Both) -> None:
        """Start the balance. `base` is the state that the motion is laid on."""
        state = self.state
        state.work_on_atoms = state.work_on_nodes = state.shared_work = 0.0
        self.blended.rebase(base)
        kinetic, potential, own = self._measure()
        state.opening[:] = (*own, sum(kinetic) + sum(potential))
        state.first_swing = self._swing()

    def share(self, work: Floats) -> None:
        """Take in the work (r,) on the boundary's atoms."""
        self.state.shared_work += dot(self._given_up, work)

    @property
    def work(self) -> float:
        return self._atoms.work - self.state.shared_work + self._nodes.work

    def energies(self) -> Energies:
        state = self.state
        kinetic, potential, own = self._measure()
        given = [self._atoms.work + state.work_on_atoms, self._nodes.work + state.work_on_nodes]
        given[1] += state.cycle**2 * (self._swing() - state.first_swing)
        errors = np.subtract(own, state.opening[:2]) - given
        lost = state.opening[2] + self.work - sum(kinetic) - sum(potential)
        return Energies.of([*kinetic, 0.0], [*potential, 0.0], lost + errors.sum(), self.work)

    def _measure(self) -> tuple[list[float], list[float], list[float]]:
        """Return each scale's blended kinetic and potential energy, and all the energy in its own balance."""
        equations = self._equations
        body = equations.body
        u = self._atoms.state.displacements
        v = self._atoms.state.velocities
        c = self._nodes.coefficients
        time = self._clock.time
        potential, cluster = self.blended.measure(Both(u, c), time)
        velocities = equations.continuum.mass.velocity(self._nodes.momenta)
        moving = dot(self._nodes.momenta, velocities) / 2
        own = [self._atoms.kinetic_energy + cluster, moving + equations.continuum.energy(c, time)]
        kinetic = [
            dot((body.shares * equations.inertia)[:, None] * v, v) / 2,
            moving + self._blended_motion(velocities),
        ]
        return kinetic, list(potential - self.datum.energies), own

    def _swing(self) -> float:
        """Return fᵀW f / 8. In a step τ, the nodes gain the trapezoidal work and τ² times its change."""
        continuum = self._equations.continuum
        forces = self._nodes.forces
        if continuum.pins.held.size:
            forces = forces + continuum.pins.spread @ continuum.impulses.imposing(
                np.zeros(continuum.pins.held.shape), forces
            )
        return dot(forces, continuum.mass.velocity(forces)) / 8

    def _blended_motion(self, velocities: Floats) -> float:
        """Return ½ ċᵀ M ċ with the mass that the blend gives to the continuum, less that with its own."""
        equations = self._equations
        momenta = equations.body.continuum.mass.times(velocities) - equations.continuum.mass.times(velocities)
        if self.blended.skin:
            shapes, masses = self.blended.skin.masses
            shapes.add_transposed(masses[:, None] * shapes(velocities), momenta)
        return dot(momenta, velocities) / 2
