"""A molecular run whose steps LAMMPS takes. Set-up, analysis and output are those of the native run."""

import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

import atomistic as md
from _groundwork.arrays import Floats, Snapshot
from _groundwork.errors import RunError
from atomistic.dynamics.thermodynamics import free_temperature
from bridging.lammps.ranks import workers
from bridging.lammps.script import Translation
from bridging.lammps.shared_forces import about_the_engine, on_all_ranks
from bridging.lammps.worker import require_mpi
from bridging.molecular.model import MolecularModel
from bridging.molecular.setup import Setup

_IMAGE_RANGE = 1024  # LAMMPS counts periods in ten bits, and starts again when they run out
_TENSOR = [[0, 3, 4], [3, 1, 5], [4, 5, 2]]  # where LAMMPS lists each component
_BOX_KEYWORDS = [
    *(f"c_{name}[{k}]" for name in ("work", "thermo_temp") for k in range(1, 7)),
    *("lx", "ly", "lz", "xlo", "ylo", "zlo"),
]


class LammpsModel(MolecularModel):
    motion: "LammpsEngine"

    def _engine(self) -> "LammpsEngine":
        return LammpsEngine(self.setup)

    def start(self) -> None:
        super().start()
        self.motion.noisy_steps = self.setup.atoms._noisy_steps
        self.motion.load(0)

    def warm_up(self) -> None:
        """There is nothing to compile."""

    def forces(self) -> Floats:
        return self.motion.forces

    def results(self) -> dict[str, Any]:
        return {
            "lammps_version": self.motion.version,
            "processes": self.motion.workers.size,
            **super().results(),
        }


class _SharedSetup(Setup):
    def _working_terms(self) -> Sequence[md.Term]:
        require_mpi()
        return on_all_ranks(self.terms)


class LammpsPathModel(MolecularModel):
    """A static or quasi-static run, whose own solver asks LAMMPS for the forces."""

    _SETUP = _SharedSetup

    def results(self) -> dict[str, Any]:
        return about_the_engine() | super().results()


class LammpsEngine:
    """LAMMPS behind the methods of a `Simulation`.

    LAMMPS cannot save its neighbour lists or its random numbers. So it starts afresh from the atoms at each
    multiple of `output.checkpoint_every`, and a snapshot is that state with the steps taken since.
    """

    def __init__(self, setup: Setup) -> None:
        self._translation = Translation(setup)
        require_mpi()
        self._setup, self._epoch = setup, setup.case.output.checkpoint_every
        self._names = list(setup.simulation.measure().energies)
        setup.simulation.deform = setup.simulation.barostat = None  # LAMMPS moves the box
        self._controls = self._translation.ensemble.controls
        self.noisy_steps = 0
        """The steps whose noise the atoms had before this run."""
        self._by_id = np.argsort(setup.atoms.ids)
        self.workers = workers()
        self.step = self._fetched_at = 0
        self._constraints = setup.simulation.constraints
        self._dt = setup.simulation.dt
        self._work_before = 0.0  # up to the last start, but for the held components' kinetic energy

    def load(self, step: int) -> None:
        """Start LAMMPS from the atoms as they are."""
        atoms = self._setup.atoms
        self.step, self._fetched_at = step, -1
        self._origin = {"positions": atoms.positions.copy(), "velocities": atoms.velocities.copy()}
        self._origin |= {"box": atoms.box._as_array()} if self._controls and atoms.box else {}
        self._origin_step = step
        self._span = self._translation.ensemble.span(step, step + self._epoch)
        if step == 0:
            self._work_before = -self._held_energy
        grips = self._translation.boundary
        power = list(grips.power_commands()) if grips and grips.does_work else []
        keywords = [
            "ke",
            "pe",
            "c_work",
            "vol",
            *(word for words in self._translation.energies for word in words),
            *(_BOX_KEYWORDS if self._controls else []),
            *(["f_power", "v_power"] if power else []),
        ]
        with tempfile.TemporaryDirectory() as name:
            self._translation.write_files(Path(name).joinpath)
            commands = [
                *self._translation.commands(
                    range(step, step + self._epoch), Path(name), True, self.noisy_steps
                ),
                *power,
                "compute work all pressure NULL virial",
                f"thermo_style custom {' '.join(keywords)}",
                "thermo_modify norm no " + " ".join(f"colname {k} {k}" for k in range(1, len(keywords) + 1)),
                f"run 0 post no{self._span}",
            ]
            self.version: int = self.workers.call("load", commands)
        self._first_power = list(self.workers.call("thermo").values())[-1] if power else None

    def run(self, steps: int) -> None:
        end = self.step + steps
        while self.step < end:
            stop = min(end, (self.step // self._epoch + 1) * self._epoch)
            try:
                self.workers.call("run", stop, self._translation.lists.refit(), self._span)
            except RunError as error:
                raise RunError(f"After step {self.step}: {error} Try a shorter time step.") from error
            self.step = stop
            if stop % self._epoch == 0:
                self._fetch()
                self._work_before = self._booked()
                self.load(stop)

    @property
    def atoms(self) -> md.Atoms:
        self._fetch()
        return self._setup.atoms

    @property
    def forces(self) -> Floats:
        self._fetch()
        return self._forces

    def _fetch(self) -> None:
        if self._fetched_at == self.step:
            return
        atoms = self._setup.atoms
        ids, *vectors = self.workers.call("gather")
        x, v, self._forces = (
            each[np.argsort(ids)[np.argsort(self._by_id)], : atoms.dimension] for each in vectors
        )
        if not np.isfinite([x, v]).all():
            raise RunError(f"The run blew up by step {self.step}. Try a shorter time step.")
        box = self._translation.box
        if box.is_turned:
            back = self._translation.turn.T
            corner = box.lo[: atoms.dimension]
            x = (x - corner) @ back + corner
            v = v @ back
            self._forces = self._forces @ back
        if self._controls:
            atoms.box, corner = self._box_of(list(self.workers.call("thermo").values()))
            x = x + (atoms.box.lo - corner) * atoms.box.periodic
        if atoms.box is not None:
            first = atoms.box._like(self._origin["box"]) if self._controls else atoms.box
            moves = atoms.box.fractions(x) - first.fractions(self._origin["positions"])
            x = x - atoms.box.shifts(np.rint(moves / _IMAGE_RANGE) * _IMAGE_RANGE)
        atoms.positions[:] = x
        atoms.velocities[:] = v
        simulation = self._setup.simulation
        simulation.step = self.step
        simulation.settle()  # which undoes the round-off in what is held
        atoms._noisy_steps = self.noisy_steps + self.step * bool(self._setup.case.thermostat)
        self._fetched_at = self.step

    def _box_of(self, row: list[float]) -> tuple[md.Box, Floats]:
        """Return the box in a row of thermodynamic output, and where LAMMPS has its corner (d,)."""
        first = self._setup.first_box
        assert first is not None and self._controls is not None
        lengths, corner = np.reshape(row[-6:], (2, 3))[:, : first.dimension]
        stretches = np.where(self._controls.pistons.any(axis=0), lengths / first.lengths, 1.0)
        return first.deformed(self._controls.strained(np.diag(stretches), self._time)), corner

    @property
    def _time(self) -> float:
        return self.step * self._dt

    @property
    def _held_energy(self) -> float:
        atoms = self._setup.atoms
        return (
            float(np.sum(atoms.inertia[:, None] * atoms.velocities**2 * self._constraints.boundary.held)) / 2
        )

    def _booked(self) -> float:
        """Return the grips' work as `_work_before` counts it, by the trapezoidal rule on their power."""
        if self._first_power is None:
            return self._work_before
        *_, mean, last = self.workers.call("thermo").values()
        total = mean * (self.step - self._origin_step + 1)
        return self._work_before + self._dt * (total - (self._first_power + last) / 2)

    def loads(self) -> dict[str, Floats]:
        return self._constraints.loads(self.forces, self._time)

    def measure(self) -> md.Measurement:
        atoms = self._setup.atoms
        kinetic, potential, work, volume, *parts = self.workers.call("thermo").values()
        freedom = self._setup.simulation.degrees_of_freedom
        if self._constraints:
            kinetic = md.kinetic_energy(self.atoms)
            temperature = free_temperature(atoms, self._constraints.boundary.held, freedom)
        else:
            temperature = 2 * kinetic / (atoms.units.boltzmann * freedom)
        shares = iter(parts)
        energies = [sum(next(shares) for _ in words) for words in self._translation.energies]
        # Along an open axis LAMMPS's box follows the atoms, so the pressure is taken over the case's own.
        pushing = work * volume + atoms.units.pressure_factor * 2 * kinetic / atoms.dimension
        box, stress = atoms.box, None
        if self._controls:
            box, d = self._box_of(parts)[0], atoms.dimension
            virial, motion = np.reshape(parts[-len(_BOX_KEYWORDS) : -6], (2, 6))[:, _TENSOR][:, :d, :d]
            stress = -(virial * volume + atoms.units.pressure_factor * motion) / box.volume
        return md.Measurement(
            step=self.step,
            time=self._time,
            kinetic=kinetic,
            potential=potential,
            total=kinetic + potential,
            temperature=temperature,
            pressure=pushing / box.volume if box else np.nan,
            energies=dict(zip(self._names, energies, strict=True)),
            work=self._booked() + self._held_energy if self._constraints else None,
            stress=stress,
            box=box,
            atom_count=len(atoms),
        )

    def snapshot(self) -> Snapshot:
        work = {"work": np.array(self._work_before)} if self._constraints else {}
        before = {"steps_before": np.array(self.noisy_steps)} if self.noisy_steps else {}
        return {"step": np.array(self.step), **self._origin, **work, **before}

    def restore(self, snapshot: Snapshot) -> None:
        atoms, step = self._setup.atoms, int(snapshot["step"])
        atoms.positions[:], atoms.velocities[:] = snapshot["positions"], snapshot["velocities"]
        if "box" in snapshot and atoms.box:
            atoms.box = atoms.box._like(snapshot["box"])
        self.noisy_steps = int(snapshot.get("steps_before", 0))
        self._work_before = float(snapshot.get("work", 0.0))
        self.load(step - step % self._epoch)
        self.run(step % self._epoch)
