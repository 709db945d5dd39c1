"""What a coupled run and its fully atomistic twin share: atoms that start from the sites of a lattice."""

from abc import abstractmethod
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from _groundwork.arrays import Floats, Snapshot
from _groundwork.checks import instance
from _groundwork.conditions import Condition
from _groundwork.errors import InputError, RunError, RunStopped
from _groundwork.running import Run
from _groundwork.solvers.system import NoEquilibrium
from _groundwork.tractions import Rim, mean_stresses
from atomistic import Atoms, Integrator, VelocityVerlet
from atomistic.analysis import Cores, Inspection, find_dislocations
from atomistic.constraints.loaded import LoadedAtoms
from atomistic.dynamics.engine import AtomState
from coupling.defects.cracks import CrackGauge
from coupling.geometry.selection import rims_of
from coupling.geometry.sites import periodic_box
from coupling.methods.state import load, require_fit, saved
from coupling.model.body import CoupledBody
from coupling.runs import format1
from coupling.runs.measures import Probes, free_temperature


def conservative(integrator: Integrator | None, dt: float | None) -> tuple[Integrator, float | None]:
    """Return the atoms' integrator, and the time step if either gives one."""
    if integrator is None:
        return VelocityVerlet(1.0), dt
    instance(integrator, Integrator, "The integrator", "VelocityVerlet(dt)")
    if not integrator.conserves_momentum:
        raise InputError(
            f"{type(integrator).__name__} is a thermostat, and a coupled body's heat bath is its coupling. "
            "Give the crystal a temperature instead."
        )
    if dt not in (None, integrator.dt):
        raise InputError(f"dt is {dt:g}, and the integrator's is {integrator.dt:g}. Make them the same.")
    return integrator, integrator.dt


class LatticeRun(Run):
    """The atoms at `sites` (n, d) in motion. The body's own come first."""

    body: CoupledBody
    sites: Floats
    _atoms: AtomState
    _loaded: LoadedAtoms
    _seen: tuple[float, list[Floats]] | None = None  # the time and the state to which the forces belong
    _has_started = False
    _inspection: Inspection | None = None
    _probes: tuple[bytes, Probes] | None = None  # the last ones, since a run asks for the same again

    @property
    def displacements(self) -> Floats:
        """The atoms' displacements (n, d) from their sites. They may be changed between runs."""
        return self._atoms.displacements

    @property
    def velocities(self) -> Floats:
        """The atoms' velocities (n, d)."""
        return self._atoms.velocities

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

    def dislocations(self) -> Cores:
        """Return the straight dislocations and partials; see `atomistic.analysis.find_dislocations`."""
        self._prepare()
        structure = self.body.structure
        grains = structure.at(self.sites).grains if len(structure.crystals) > 1 else None
        atoms = Atoms(self.sites + self.displacements, box=periodic_box(self.body.layout))
        return find_dislocations(atoms, [each.lattice for each in structure.crystals], grains)

    def temperature(self) -> float:
        """Return the temperature of the purely atomistic zone, without its mean motion."""
        return free_temperature(self.body, self.velocities)

    def kinetic_by_grain(self) -> Floats:
        """Return the kinetic energy (g,) in each grain, the host first. It is half of a running wave's."""
        structure, own = self.body.structure, len(self.body.sites)
        table = structure.at(self.sites)
        inertia = np.append(self.body.whole_inertia, table.masses[own:] * self.body._atoms.units.mass_factor)
        energies = inertia * np.sum(self.velocities**2, axis=1) / 2 * self._weights
        return np.bincount(table.grains, energies, len(structure.crystals)).astype(float)

    @property
    def _weights(self) -> Floats | float:
        """The atoms' shares of the matter."""
        return 1.0

    def crack_advance(self) -> float:
        """Return the distance from the voids, or the cracks' first tips, to the furthest broken bond."""
        return self.crack_gauge.advance(self.displacements)

    def probe(self, points: ArrayLike) -> tuple[Floats, Floats]:
        """Return the displacements (p, d) and Cauchy's stresses (p, d, d) at points on either scale."""
        key = np.asarray(points, dtype=float).tobytes()
        if self._probes is None or self._probes[0] != key:
            self._probes = (key, Probes(self.body, self.sites, points))
        return self._probes[1].read(self.displacements, getattr(self, "coefficients", None))

    def loads(self) -> dict[str, Floats]:
        """Return the force (d,) that each support, load and indenter exerts on the body, by its name.

        A support's force leaves out what it takes to accelerate the atoms that it holds.
        """
        self._prepare()
        self._catch_up()
        totals = {name: np.zeros(self.sites.shape[1]) for name in self.body.load_names}
        for part in self._loads():
            for name, condition in zip(self.body.load_names, self.body.conditions, strict=True):
                if condition in part:
                    totals[name] += part[condition]
        pressed = self._loaded.contact(self.displacements, self.time).forces
        return totals | dict(zip(self.body.contacts.names, pressed, strict=True))

    def stresses(self) -> dict[str, Floats]:
        """Return the mean stress (d, d) on the surface that each support and load acts on, by its name.

        It counts on the undeformed surface. A face tells the traction on it, and opposite faces the stress
        between them. Components that the forces do not tell are NaN.
        """
        self._prepare()
        self._catch_up()
        return mean_stresses(dict(zip(self.body.conditions, self._rims, strict=True)), self._loads)

    @cached_property
    def _rims(self) -> list[Rim]:
        return rims_of(self.body.conditions, self.body.layout)

    @abstractmethod
    def start(self) -> None:
        """Set the state at t = 0."""

    def snapshot(self) -> Snapshot:
        self._catch_up()
        lists = {f"lists/{name}": array for name, array in self._loaded.force_field.snapshot().items()}
        started = {"started": np.array(self._has_started)}
        started |= {} if self.body.structure.is_perfect else {"sites": self._fingerprint()}
        return self.clock.snapshot() | started | lists | saved(self._records())

    def restore(self, snapshot: Snapshot) -> None:
        if format1.is_format_1(snapshot):
            snapshot = self.snapshot() | format1.upgraded(snapshot, len(self.sites), self.dt)
        require_fit(self._records(), snapshot)
        if not np.allclose(snapshot.get("sites", own := self._fingerprint()), own, rtol=0, atol=1e-4):
            raise InputError(
                "The stored run began on other sites or elements than this body has, so it cannot go on. An "
                "interface may have been made ready otherwise: start it again."
            )
        lists = {name.removeprefix("lists/"): a for name, a in snapshot.items() if name.startswith("lists/")}
        self._loaded.force_field.restore(lists)
        load(self._records(), snapshot)
        self.clock.restore(snapshot)
        self._has_started = bool(snapshot["started"])
        self._is_fresh = not self._has_started
        self._note_state()

    def _fingerprint(self) -> Floats:
        """Return sums (d + 1,) that change if any of the body's atoms has another site, or another type."""
        atoms = self.body._atoms
        weights = np.cos(np.arange(len(atoms))) / np.sqrt(len(atoms))
        return weights @ np.column_stack([atoms.positions / self.body.crystal.lattice.spacing, atoms.types])

    @abstractmethod
    def _records(self) -> dict[str, Any]:
        """Return the parts of the state by name."""

    @abstractmethod
    def _loads(self, arm: int | None = None) -> list[dict[Condition, Floats]]: ...

    @abstractmethod
    def _take_steps(self, steps: int) -> None: ...

    @abstractmethod
    def _state(self) -> list[Floats]:
        """Return the arrays that a script may change, and that the forces must then follow."""

    @abstractmethod
    def _find_forces(self) -> None: ...

    def _note_state(self) -> None:
        self._seen = (self.time, [array.copy() for array in self._state()]) if self._has_started else None

    def _is_changed(self) -> bool:
        """Whether a script has changed the state or the time by hand."""
        time, arrays = self._seen or (self.time, [])
        return time != self.time or not all(map(np.array_equal, arrays, self._state()))

    def _catch_up(self) -> None:
        """Find the forces again, if they no longer belong to the state."""
        if self._is_changed():
            self._loaded.hold(self._atoms.displacements, self.time)
            self._find_forces()
            self._note_state()

    def _all_positions(self) -> Floats:
        """Return the positions of all that the force field holds."""
        return self.sites + self.displacements

    def _make_inspection(self) -> Inspection:
        atoms = self.body.atoms_with(self.sites[len(self.body.sites) :])
        return Inspection(
            atoms,
            self._loaded.force_field,
            self.sites + self.body.field.slip(self.sites),
            self.body.crystal.lattice.volume_per_atom,
        )

    def _rewind(self) -> None:
        super()._rewind()
        self._has_started = True
        self._seen = None

    def _prepare(self, steps: int = 0) -> None:
        if not self._has_started:
            self._start_unasked()

    def _start_unasked(self) -> None:
        """Start a run that is stepped or read before `start`. What a script has set by hand is kept."""
        self.start()

    def _advance(self, steps: int) -> None:
        self._catch_up()
        self._seen = None
        try:
            with np.errstate(over="ignore", invalid="ignore"):
                self._take_steps(steps)
        except (RunStopped, NoEquilibrium):
            raise
        except RunError as error:
            raise self._blown_up(error) from None
        finally:
            self._note_state()

    def _blown_up(self, error: RunError) -> RunError:
        return RunError(f"The run blew up at step {self.step}. {error} Try a smaller run.dt.")

    @cached_property
    def crack_gauge(self) -> CrackGauge:
        """What measures the body's cracks."""
        return CrackGauge(
            self.body.field, self.sites, periodic_box(self.body.layout), self.body.layout.atoms.holes
        )
