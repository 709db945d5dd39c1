"""The atoms' steps, handed to an outside engine, which may have many processes."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import partial

import numpy as np

from _groundwork.arrays import Floats
from _groundwork.products import dot
from atomistic import Atoms
from coupling.methods.force_based.atoms import CoupledAtoms, Drift
from coupling.methods.force_based.equations import ForceBasedEquations
from coupling.methods.force_based.halo import Cycle, Halo, Message, Report
from coupling.methods.stepper import Stepping
from coupling.model.body import NEAR


class Engine(ABC):
    """Owns a coupled body's atoms and pads, and steps them by velocity Verlet under their plain forces.

    In each step its processes add what a `Cycle` asks, so that only the halo's atoms are ever exchanged.
    """

    @abstractmethod
    def load(self, atoms: Atoms, cycle_of: Callable[[Message], Cycle], rim_size: int) -> None:
        """Take these atoms, of which the first `rim_size` are the halo. `cycle_of` can be pickled."""

    @abstractmethod
    def cycle(self, orders: Message) -> list[Report]:
        """Take `orders.count` steps, and return each process's report."""

    @abstractmethod
    def gather(self) -> tuple[Floats, Floats, Floats]:
        """Return all the atoms' unwrapped positions, velocities and forces, in the order of `load`."""


class OutsideAtoms(CoupledAtoms):
    """While an `Engine` steps them, only the halo's displacements and forces are current here."""

    def __init__(self, equations: ForceBasedEquations, stepping: Stepping) -> None:
        super().__init__(equations, stepping)
        self.body = body = equations.body
        n = len(body.sites)
        watched = body.layout.near_overlap(body.sites, NEAR * body.crystal.lattice.spacing)
        others = np.setdiff1d(np.union1d(np.flatnonzero(watched), body.boundary.rows), equations.rows)
        self._halo = np.concatenate([equations.rows, others, np.arange(n, len(equations.sites))])
        self._order = np.append(self._halo, np.setdiff1d(np.arange(n), self._halo))
        self._engine: Engine = stepping.engine
        self.unload()

    def unload(self) -> None:
        self._is_loaded = self.ahead = False

    def fetch(self) -> None:
        state = self.state
        n = len(state.displacements)
        back = np.argsort(self._order)[:n]
        positions, velocities, forces = (each[back] for each in self._engine.gather())
        inner = self._order[len(self._halo) :]
        state.displacements[inner] = (positions - self.body.sites)[inner]
        state.forces[inner] = forces[inner]
        state.velocities[:] = velocities
        self.settle()
        self.ahead = False

    def _take_steps(self, count: int, nodes: Drift) -> tuple[float, float, Floats]:
        clock = self.clock
        state = self.state
        boundary = self.body.boundary
        contacts = self.body.contacts
        if not self._is_loaded:
            self._load()
        times = [clock.at(clock.step + step) for step in range(count + 1)]
        over_time = (
            np.array([of(time) for time in times])
            for of in (boundary.targets, boundary.loads, contacts.centres)
        )
        pads = self.loaded.pads + count * clock.dt * nodes.pad_rates - self.loaded.pad_sites
        message = Message(
            clock.dt, nodes.anchors, nodes.motions, pads, *over_time, self.all_forces[self._halo]
        )  # type: ignore[call-arg]
        reports = self._engine.cycle(message)
        clock.step += count
        self.ahead = True

        for report in (report for report in reports if len(report.slots)):
            rows = self._halo[report.slots]
            self.all_forces[rows] = report.forces
            state.displacements[rows[rows < len(state.forces)]] = report.displacements[
                rows < len(state.forces)
            ]
        work = np.sum([report.work for report in reports], axis=(0, 2))
        state.work += float(np.sum(work))
        if contacts:
            pressed = np.sum([report.pressed for report in reports], axis=0)
            pressed[0] = self.loaded.pressing.forces
            self.loaded.pressing.forces = pressed[-1]
            state.work += dot(pressed[1:] + pressed[:-1], np.diff(message.centres, axis=0)) / 2
        return sum(report.gained for report in reports), sum(report.pad_power for report in reports), work

    def _load(self) -> None:
        equations = self._equations
        state = self.state
        n = len(state.forces)
        pads = equations.sites[n:]

        def on_halo(on_atoms: np.ndarray, on_pads: float) -> np.ndarray:
            return np.vstack([on_atoms, np.full(pads.shape, on_pads, dtype=on_atoms.dtype)])[self._halo]

        whole = self.body.atoms_with(pads)
        order = self._order
        atoms = Atoms(
            np.vstack([self.body.sites + state.displacements, self.loaded.pads])[order],
            velocities=np.vstack([state.velocities, 0 * pads])[order],
            box=whole.box,
            masses=whole.masses[order],
            types=whole.types[order],
            type_names=whole.type_names,
            units=self.body.crystal.units,
        )
        halo = Halo(
            sites=equations.sites[self._halo],
            inertia=whole.inertia[self._halo],
            held=on_halo(self.body.boundary.held, True),
            dead_load=on_halo(self.loaded.dead_load, 0.0),
            springs=equations.tie.atom_spring,
            dashpots=equations.tie.atom_dashpot,
            bounded=np.argsort(order)[self.body.boundary.rows],
            pads=len(pads),
            contacts=self.body.contacts.at_rest(),
        )
        self._engine.load(atoms, partial(Cycle, halo), len(self._halo))
        self._is_loaded = True
