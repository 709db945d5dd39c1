"""What a coupled run and its fully atomistic twin share: atoms that start from the sites of a lattice."""

from abc import abstractmethod
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from _groundwork.arrays import Floats, Snapshot
from _groundwork.conditions import Condition
from _groundwork.errors import RunError
from _groundwork.running import Run
from atomistic import Atoms, ForceField
from atomistic.analysis import Inspection
from coupling.body import CoupledBody
from coupling.defects.cracks import CrackGauge
from coupling.dynamics import format1
from coupling.dynamics.atoms import Verlet
from coupling.dynamics.state import load, saved
from coupling.geometry.sites import periodic_box
from coupling.measures import Probes, free_temperature


class LatticeRun(Run):
    """The atoms at `sites` (n, d) in motion. The body's own come first."""

    body: CoupledBody
    sites: Floats
    _atoms: Verlet
    _force_field: ForceField
    _has_started = False
    _inspection: Inspection | None = None
    _probes: tuple[bytes, Probes] | None = None  # the last ones, since a run asks for the same again

    @property
    def displacements(self) -> Floats:
        """The atoms' displacements (n, d) from their sites."""
        return self._atoms.state.displacements

    @property
    def velocities(self) -> Floats:
        """The atoms' velocities (n, d)."""
        return self._atoms.state.velocities

    def to_atoms(self) -> Atoms:
        """Return a copy of the atoms as they are now, to analyse or to write with `atomistic.io`."""
        atoms = self.body.atoms_with(self.sites[len(self.body.sites) :])
        atoms.positions += self.displacements
        atoms.velocities[:] = self.velocities
        return atoms

    def inspect(self) -> dict[str, Floats]:
        """Return what shows the defects, for each atom: `structure`, `centrosymmetry`, `strain` and `stress`.

        See `atomistic.analysis.Inspection`. An atom at the edge of its region has the pads for neighbours.
        """
        if self._inspection is None:
            self._inspection = self._make_inspection()
        found = self._inspection(self._all_positions())
        return {name: values[: len(self.sites)] for name, values in found.items()}

    def temperature(self) -> float:
        """Return the temperature of the purely atomistic zone, without its mean motion."""
        return free_temperature(self.body, self.velocities)

    def crack_advance(self) -> float:
        """Return the distance from the body's voids, or its cracks' first tips, to the furthest
        broken bond.
        """
        return self._gauge.advance(self.displacements)

    def probe(self, points: ArrayLike) -> tuple[Floats, Floats]:
        """Return the displacements (p, d) and Cauchy's stresses (p, d, d) at points on either scale."""
        key = np.asarray(points, dtype=float).tobytes()
        if self._probes is None or self._probes[0] != key:
            self._probes = (key, Probes(self.body, self.sites, points))
        return self._probes[1].read(self.displacements, getattr(self, "coefficients", None))

    def loads(self) -> dict[str, Floats]:
        """Return the force (d,) that each grip, load and indenter exerts on the body, by its name.

        A grip's force leaves out what it takes to accelerate the atoms that it holds.
        """
        self._prepare()
        totals = {name: np.zeros(self.sites.shape[1]) for name in self.body.load_names}
        for part in self._loads():
            for name, condition in zip(self.body.load_names, self.body.conditions, strict=True):
                if condition in part:
                    totals[name] += part[condition]
        contacts = self.body.contacts
        pressed = contacts.measure(self.sites + self.displacements, self.time).forces
        return totals | dict(zip(contacts.names, pressed, strict=True))

    @abstractmethod
    def start(self) -> None:
        """Set the state at t = 0."""

    def snapshot(self) -> Snapshot:
        lists = {f"lists/{name}": array for name, array in self._force_field.snapshot().items()}
        started = {"started": np.array(self._has_started)}
        return self.clock.snapshot() | started | lists | saved(self._records())

    def restore(self, snapshot: Snapshot) -> None:
        if format1.is_format_1(snapshot):
            snapshot = self.snapshot() | format1.upgraded(snapshot, len(self.sites), self.dt)
        lists = {name.removeprefix("lists/"): a for name, a in snapshot.items() if name.startswith("lists/")}
        self._force_field.restore(lists)
        load(self._records(), snapshot)
        self.clock.restore(snapshot)
        self._has_started = bool(snapshot["started"])
        self._is_fresh = not self._has_started

    @abstractmethod
    def _records(self) -> dict[str, Any]:
        """Return the parts of the state by name."""

    @abstractmethod
    def _loads(self) -> list[dict[Condition, Floats]]: ...

    @abstractmethod
    def _take_steps(self, steps: int) -> None: ...

    def _all_positions(self) -> Floats:
        """Return the positions of all that the force field holds."""
        return self.sites + self.displacements

    def _make_inspection(self) -> Inspection:
        atoms = self.body.atoms_with(self.sites[len(self.body.sites) :])
        return Inspection(
            atoms,
            self._force_field,
            self.sites + self.body.field.slip(self.sites),
            self.body.crystal.lattice.volume_per_atom,
        )

    def _rewind(self) -> None:
        self.clock.rewind()
        self._has_started = True
        self._is_fresh = True

    def _prepare(self, steps: int = 0) -> None:
        if not self._has_started:
            self.start()

    def _advance(self, steps: int) -> None:
        try:
            with np.errstate(over="ignore", invalid="ignore"):
                self._take_steps(steps)
        except RunError as error:
            if str(error).startswith("The run "):  # it has its step and its cure
                raise
            raise RunError(f"The run blew up at step {self.step}. {error} Try a smaller run.dt.") from None

    @cached_property
    def _gauge(self) -> CrackGauge:
        return CrackGauge(
            self.body.field, self.sites, periodic_box(self.body.layout), self.body.layout.atoms.holes
        )
