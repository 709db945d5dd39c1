"""A coupled body under a load that changes so slowly that it is always in equilibrium."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from _groundwork.arrays import Floats
from _groundwork.checks import number, whole_number
from _groundwork.clock import Clock
from _groundwork.conditions import Condition
from _groundwork.errors import RunError
from _groundwork.products import dot
from atomistic.load_path import MOST_STEPS
from coupling.adaptation.transfer import Transfer
from coupling.body import CoupledBody
from coupling.dynamics.atoms import Verlet
from coupling.dynamics.blended_energy import BlendedEnergy
from coupling.dynamics.coupled_run import MOST_ROUNDS, CoupledRun
from coupling.dynamics.scheme import Bridged
from coupling.dynamics.start import Both
from coupling.dynamics.state import AtomState, Energies, NodeState, zeros
from coupling.statics.joined import Joined
from coupling.ties.bridge import Bridge


@dataclass
class Path:
    first_energy: float = 0.0
    iterations: int = 0


class Settling(Bridged):
    """Each cycle is one equilibrium, found from the last. `limits` are the tolerance and the most steps."""

    def __init__(self, body: CoupledBody, clock: Clock, limits: tuple[float | None, int]) -> None:
        body.require_support()
        self.body = body
        self.bridge = bridge = Bridge(body)
        self.continuum = bridge.continuum
        self.force_field = bridge.force_field
        state = AtomState(*zeros(3, body.sites.shape), bridge.dead_load)  # type: ignore[call-arg, arg-type]
        self.atoms = Verlet(state, bridge.inertia, bridge.grips, clock)
        self.nodes = NodeState(*zeros(4, self.continuum.shape))  # type: ignore[arg-type]
        self.path = Path()
        self._clock = clock
        self._limits = limits
        self._joined = Joined(bridge)
        self.blended = BlendedEnergy(bridge)

    def begin(self) -> None:
        """Find the equilibrium at t = 0."""
        self._settle(self._joined.guess(0.0), 0)
        self.blended.rebase(
            self.state if self.body.field else Both(0 * self.state.atoms, 0 * self.state.nodes)
        )
        self.atoms.state.work = self.nodes.work = 0.0
        self.path.first_energy = self.energies().total

    def cycle(self, count: int = 1, substeps: int = 1) -> None:
        clock = self._clock
        joined = self._joined
        earlier, later = clock.time, clock.at(clock.step + 1)
        before = Both(*map(np.copy, self.state))
        first = self._applied(earlier)
        self._settle(joined.stacked(before) + joined.guess(later) - joined.guess(earlier), clock.step + 1)
        clock.step += 1
        last = self._applied(later)
        u, c = self.state
        rows = self.bridge.grips.rows
        self.atoms.state.work += dot(first[0] + last[0], (u - before.atoms)[rows]) / 2
        self.atoms.state.work += self.body.contacts.work(first[2], last[2], earlier, later)
        self.nodes.work += dot(first[1] + last[1], c - before.nodes) / 2
        self.nodes.work += self.continuum.work(before.nodes, earlier, c, later)

    def take_over(self, old: Bridged, transfer: Transfer) -> None:
        assert isinstance(old, Settling)
        self.state.atoms[:], self.state.nodes[:] = transfer.displacements(old.state)
        self.blended.rebase(self.base_from(old, transfer))
        self.path.first_energy = self.energies().total
        self.find_forces()

    def settle_again(self) -> None:
        """Find the equilibrium near the present state."""
        self._settle(self._joined.stacked(self.state), self._clock.step)

    def find_forces(self) -> None:
        self._find_forces(self._clock.time)

    @property
    def forces(self) -> Floats:
        return self.atoms.state.forces

    @property
    def node_velocities(self) -> Floats:
        return np.zeros(self.continuum.shape)

    def energies(self) -> Energies:
        potential = self.blended.measure(self.state, self._clock.time)[0]
        lost = self.path.first_energy + self.work - sum(potential) if self._clock.step else 0.0
        return Energies.of([0.0] * 3, [*potential, 0.0], lost, self.work)

    def loads(self) -> list[dict[Condition, Floats]]:
        time = self._clock.time
        return [
            self.bridge.grips.totals(self.forces, time, self.bridge.shares),
            self.continuum.totals(self.nodes.coefficients, time, pinned_against=self.nodes.forces),
        ]

    def records(self) -> dict[str, Any]:
        return super().records() | {"path": self.path, "base": self.blended.base}

    def _settle(self, start: Floats, step: int) -> None:
        joined = self._joined
        time = self._clock.at(step)
        found, self.path.iterations = joined.settle(joined.pinned(start, time), time, step, *self._limits)
        self.state.atoms[:], self.state.nodes[:] = joined.state(found, time)
        self._find_forces(time)

    def _find_forces(self, time: float) -> None:
        self.atoms.state.forces[:], self.nodes.forces[:] = self._joined.all_forces(self.state, time)

    def _applied(self, time: float) -> tuple[Floats, Floats, Floats]:
        """Return the forces of the atoms' grips, of the continuum's pins, and of the indenters."""
        grips = self.bridge.grips
        pressed = self.body.contacts.measure(self.body.sites + self.state.atoms, time).forces
        return (
            self.bridge.shares[grips.rows, None] * grips.applied(self.forces, time),
            -self.nodes.forces,
            pressed,
        )


class QuasiStatic(CoupledRun):
    """A coupled body in a stable equilibrium at each t = 0, dt, 2 dt..., each found from the last.

    The time only measures the load. Where the load makes a state unstable, as when a dislocation is born, the
    body goes downhill to the next one, and the energy that it loses counts as `absorbed`.

    tolerance: the largest force that may be left. By default a millionth of a bond's stiffness times its
        length.
    max_steps: downhill, for one equilibrium. If they do not do, the run stops and stays at the step before.
    adaptive, most_atoms: as for `CoupledDynamics`. A step ends when its region holds its defects.

    >>> import atomistic as md
    >>> from coupling import Block, CoupledBody, Crystal
    >>> chain = Crystal(md.Lattice("chain", 1.0), md.Springs(stiffness=1.0, length=1.0))
    >>> pulled = [md.Prescribed("xmin"), md.Prescribed("xmax", lambda x, t: t, name="pull")]
    >>> body = CoupledBody(chain, Block(0, 40), Block(20, 100), 2.5, conditions=pulled)
    >>> loading = QuasiStatic(body, dt=0.5)
    >>> loading.run(time=2)
    >>> loading.loads()["pull"].round(5).tolist()
    [0.02]
    """

    _scheme: Settling

    def __init__(
        self,
        body: CoupledBody,
        dt: float = 1.0,
        *,
        tolerance: float | None = None,
        max_steps: int = MOST_STEPS,
        adaptive: bool = False,
        most_atoms: int | None = None,
    ) -> None:
        self._limits = (
            tolerance and number(tolerance, "The tolerance"),
            whole_number(max_steps, "max_steps"),
        )
        super().__init__(body, number(dt, "The step dt"), adaptive, most_atoms)

    def __repr__(self) -> str:
        sizes = f"{len(self.sites)} atoms and {len(self.coefficients)} nodes"
        return f"<QuasiStatic loading of {sizes} {self._moment}, dt = {self.dt:g}>"

    def start(self) -> None:
        """Find the equilibrium at t = 0. Running does so."""
        self._rewind()
        self._scheme.begin()
        self._fit_region(lambda: self._scheme.begin())
        self.review()

    @property
    def iterations(self) -> int:
        """How many steps downhill the last equilibrium took."""
        return self._scheme.path.iterations

    @property
    def energy_given(self) -> float:
        return abs(self.energies().total + self.absorbed - self.changes.added)

    def energies(self) -> Energies:
        self._prepare()
        return super().energies()

    def _make_scheme(self) -> Settling:
        return Settling(self.body, self.clock, self._limits)

    def _advance(self, steps: int) -> None:
        self._take_steps(steps)

    def _take_steps(self, steps: int) -> None:
        for _ in range(steps):
            before = self.snapshot() if self.is_adaptive else None
            try:
                self._scheme.cycle()
                self._follow_the_defects()
            except RunError:
                if before:  # a step is taken whole or not at all
                    self.restore(before)
                raise
            self.review()

    def _follow_the_defects(self) -> None:
        for round_ in range(MOST_ROUNDS * self.is_adaptive):
            if not self._adapt(may_shrink=round_ == 0):
                break
            self._scheme.settle_again()
