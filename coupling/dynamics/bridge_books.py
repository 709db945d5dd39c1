"""The energy of a run with the force-based tie, which has no Hamiltonian.

Two books can be checked: the atoms with their pads, against the work of the tie, the pads and the grips; and
the continuum, against the work on it. The blended total of `Energies` is a diagnostic. What it has lost is
`absorbed`, but for the errors in those two books, so that total + absorbed − work strays by just those.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from _groundwork.arrays import Floats
from _groundwork.clock import Clock
from _groundwork.products import Operator, dot
from coupling.dynamics.atoms import Verlet
from coupling.dynamics.blended_energy import BlendedEnergy
from coupling.dynamics.start import Both
from coupling.dynamics.state import Energies, NodeState
from coupling.ties.bridge import Bridge


@dataclass
class BookState:
    opening: Floats
    """(3,), the energies at the start: of the atoms with their pads, of the continuum, and blended."""
    work_on_atoms: float = 0.0
    work_on_nodes: float = 0.0
    """Both by the tie."""
    shared_work: float = 0.0
    """What the continuum counts too of the grips' work on the overlap's atoms."""
    first_swing: float = 0.0
    cycle: float = 0.0


class Books:
    def __init__(self, bridge: Bridge, atoms: Verlet, nodes: NodeState, clock: Clock) -> None:
        self._bridge = bridge
        self._atoms = atoms
        self._nodes = nodes
        self._clock = clock
        self._given_up = 1 - bridge.shares[bridge.grips.rows]
        self._is_shared = bool(self._given_up.any())
        self.blended = BlendedEnergy(bridge)
        self.state = BookState(np.zeros(3))

    def open(self, base: Both) -> None:
        """Start the books. `base` is the state that the motion is laid on."""
        state = self.state
        state.work_on_atoms = state.work_on_nodes = state.shared_work = 0.0
        self.blended.rebase(base)
        kinetic, potential, own = self._measure()
        state.opening[:] = (*own, sum(kinetic) + sum(potential))
        state.first_swing = self._swing()

    def share(self, work: Floats | None) -> None:
        """Take in the grips' work (r, d) in one step."""
        if self._is_shared and work is not None:
            self.state.shared_work += dot(self._given_up, work.sum(axis=1))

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
        """Return each scale's blended kinetic and potential energy, and all the energy in its own book."""
        bridge = self._bridge
        body = bridge.body
        u = self._atoms.state.displacements
        v = self._atoms.state.velocities
        c = self._nodes.coefficients
        time = self._clock.time
        potential, cluster = self.blended.measure(Both(u, c), time)
        velocities = bridge.continuum.mass.velocity(self._nodes.momenta)
        moving = dot(self._nodes.momenta, velocities) / 2
        own = [self._atoms.kinetic_energy + cluster, moving + bridge.continuum.energy(c, time)]
        kinetic = [
            dot((body.shares * bridge.inertia)[:, None] * v, v) / 2,
            moving - dot(self._excess_mass(velocities), velocities) / 2,
        ]
        return kinetic, potential, own

    def _swing(self) -> float:
        """Return fᵀW f / 8. Over a cycle τ, the nodes gain the trapezoidal work and τ² times its change."""
        continuum = self._bridge.continuum
        forces = self._nodes.forces
        if continuum.pins.held.size:
            forces = forces + continuum.pins.spread @ continuum.impulses.imposing(
                np.zeros(continuum.pins.held.shape), forces
            )
        return dot(forces, continuum.mass.velocity(forces)) / 8

    @cached_property
    def _excess_mass(self) -> Operator:
        """What the nodes' mass holds of matter that the blend gives to the atoms."""
        excess = self._bridge.continuum.mass.consistent - self._bridge.body.continuum.mass.consistent
        excess.data[np.abs(excess.data) < 1e-12 * np.abs(excess.data).max()] = 0.0
        excess.eliminate_zeros()
        return Operator(excess)
