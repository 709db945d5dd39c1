"""The force-based scheme with the atoms' steps handed to an outside engine, which may have many processes."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import partial

import numpy as np

from _groundwork.arrays import Floats
from _groundwork.clock import Clock
from _groundwork.products import dot
from atomistic import Atoms
from coupling.body import CoupledBody
from coupling.dynamics.bridge_scheme import BridgeScheme, Drift
from coupling.dynamics.rim import Cycle, Orders, Report, Rim
from coupling.watch import NEAR


class Engine(ABC):
    """Owns a coupled body's atoms and pads, and steps them by velocity Verlet under their plain forces.

    In each step its processes add what a `Cycle` asks, so that only the rim's atoms are ever exchanged.
    """

    @abstractmethod
    def load(self, atoms: Atoms, cycle_of: Callable[[Orders], Cycle], rim_size: int) -> None:
        """Take these atoms, of which the first `rim_size` are the rim. `cycle_of` can be pickled."""

    @abstractmethod
    def cycle(self, orders: Orders) -> list[Report]:
        """Take `orders.count` steps, and return each process's report."""

    @abstractmethod
    def gather(self) -> tuple[Floats, Floats, Floats]:
        """Return all the atoms' unwrapped positions, velocities and forces, in the order of `load`."""


class HandedOverScheme(BridgeScheme):
    """While it steps, only the rim's displacements and forces are current here. `fetch` brings the rest."""

    def __init__(self, body: CoupledBody, clock: Clock, seed: int, engine: Engine) -> None:
        super().__init__(body, clock, seed)
        bridge = self.bridge
        n = len(body.sites)
        watched = body.layout.near_overlap(body.sites, NEAR * body.crystal.lattice.spacing)
        others = np.setdiff1d(np.union1d(np.flatnonzero(watched), bridge.grips.rows), bridge.rows)
        self._rim = np.concatenate([bridge.rows, others, np.arange(n, len(bridge.sites))])
        self._order = np.append(self._rim, np.setdiff1d(np.arange(n), self._rim))
        self._engine = engine
        self._is_loaded = False
        self._is_ahead = False

    def unload(self) -> None:
        self._is_loaded = self._is_ahead = False

    def fetch(self) -> None:
        if not self._is_ahead:
            return
        state = self.atoms.state
        n = len(state.displacements)
        back = np.argsort(self._order)[:n]
        positions, velocities, forces = (each[back] for each in self._engine.gather())
        inner = self._order[len(self._rim) :]
        state.displacements[inner] = (positions - self.body.sites)[inner]
        state.forces[inner] = forces[inner]
        state.velocities[:] = velocities
        self.atoms.settle()
        self._is_ahead = False

    def _take_short_steps(self, count: int, nodes: Drift) -> tuple[float, float]:
        clock = self._clock
        state = self.atoms.state
        grips = self.bridge.grips
        contacts = self.body.contacts
        if not self._is_loaded:
            self._load()
        times = [clock.at(clock.step + step) for step in range(count + 1)]
        over_time = (
            np.array([of(time) for time in times]) for of in (grips.targets, grips.loads, contacts.centres)
        )
        pads = nodes.pads + count * clock.dt * nodes.pad_rates - self.bridge.sites[len(state.forces) :]
        orders = Orders(
            clock.dt, nodes.anchors, nodes.motions, pads, *over_time, self._bond_forces[self._rim]
        )  # type: ignore[call-arg]
        reports = self._engine.cycle(orders)
        clock.step += count
        self._is_ahead = True

        for report in (report for report in reports if len(report.slots)):
            rows = self._rim[report.slots]
            self._bond_forces[rows] = report.forces
            state.displacements[rows[rows < len(state.forces)]] = report.displacements[
                rows < len(state.forces)
            ]
        work = sum(report.work for report in reports)
        state.work += float(np.sum(work))
        self._books.share(work)  # type: ignore[arg-type]
        if contacts:
            pressed = np.sum([report.pressed for report in reports], axis=0)
            pressed[0] = self.atoms.pressing.forces
            self.atoms.pressing.forces = pressed[-1]
            state.work += dot(pressed[1:] + pressed[:-1], np.diff(orders.centres, axis=0)) / 2
        return sum(report.gained for report in reports), sum(report.pad_power for report in reports)

    def _load(self) -> None:
        bridge = self.bridge
        state = self.atoms.state
        n = len(state.forces)
        pads = bridge.sites[n:]

        def on_rim(on_atoms: np.ndarray, on_pads: float) -> np.ndarray:
            return np.vstack([on_atoms, np.full(pads.shape, on_pads, dtype=on_atoms.dtype)])[self._rim]

        whole = self.body.atoms_with(pads)
        order = self._order
        atoms = Atoms(
            np.vstack([self.body.sites + state.displacements, self._place_pads()])[order],
            velocities=np.vstack([state.velocities, 0 * pads])[order],
            box=whole.box,
            masses=whole.masses[order],
            types=whole.types[order],
            type_names=whole.type_names,
            units=self.body.crystal.units,
        )
        rim = Rim(
            sites=bridge.sites[self._rim],
            inertia=whole.inertia[self._rim],
            held=on_rim(bridge.grips.held, True),
            dead_load=on_rim(bridge.dead_load, 0.0),
            springs=bridge.tie.atom_spring,
            dashpots=bridge.tie.atom_dashpot,
            gripped=np.argsort(order)[bridge.grips.rows],
            pads=len(pads),
            contacts=self.body.contacts.at_rest(),
        )
        self._engine.load(atoms, partial(Cycle, rim), len(self._rim))
        self._is_loaded = True
