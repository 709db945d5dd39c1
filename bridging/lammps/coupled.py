"""A coupled run whose atoms LAMMPS steps, or on a load path gives their forces. The first process has the
continuum too.
"""

import tempfile
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

import atomistic as md
import coupling
from _groundwork.arrays import Floats
from _groundwork.errors import InputError, RunError
from _groundwork.lammps import NO_OUTPUT
from atomistic.io import write
from atomistic.io.cell import bounds_around
from atomistic.structure.units import LAMMPS_UNITS
from bridging.coupled.model import CoupledModel
from bridging.lammps.formulas import NATIVE_CURE, numbers
from bridging.lammps.pair_styles import PAIR_STYLES, TABLE_FILE, as_eam_fs, pair_commands
from bridging.lammps.ranks import workers
from bridging.lammps.shared_forces import about_the_engine, on_all_ranks
from bridging.lammps.worker import require_mpi
from bridging.model import Model
from bridging.schema.case import Case

_SKIN = 0.3  # of the spacing


class LammpsCoupledModel(CoupledModel):
    def __init__(self, case: Case, before: Model | None = None) -> None:
        table = case.coupling
        for key, fault, cause in (
            ("dimension", case.dimension == 1, "LAMMPS has two or three dimensions"),
            (
                "coupling.adaptive",
                table and table.adaptive and case.run.kind == "dynamic",
                "in dynamics, LAMMPS is handed a fixed region of atoms",
            ),
            (
                "coupling.method",
                table and table.method not in (None, "force-based"),
                "LAMMPS weights no energy",
            ),
        ):
            if fault:
                raise InputError(f"{key}: {cause}. {NATIVE_CURE}")
        require_mpi()
        super().__init__(case, before)

    def _engine(self) -> "BodyEngine":
        self._outside = BodyEngine(self.body)
        return self._outside

    def _terms(self) -> Sequence[md.Term]:
        return on_all_ranks(self.body.terms)

    def warm_up(self) -> None:
        """Going back would hand all the atoms over twice."""

    def results(self) -> dict[str, Any]:
        if self.case.run.kind != "dynamic":
            return about_the_engine() | super().results()
        engine = self._outside
        own = {
            "lammps_version": engine.version,
            "processes": engine.workers.size,
            "bytes_a_step": engine.traffic,
        }
        return own | super().results()


class BodyEngine(coupling.Engine):
    """LAMMPS on all the workers. `traffic` is the bytes exchanged with them for each step."""

    def __init__(self, body: coupling.CoupledBody) -> None:
        if len(body.terms) > 1 or body.terms[0].name not in PAIR_STYLES:
            raise InputError(
                "potential: LAMMPS takes a coupled body under one term, of the kinds "
                f"{', '.join(PAIR_STYLES)}. " + NATIVE_CURE
            )
        self._term: Any = body.terms[0]
        self._crystal = body.crystal
        self.workers = workers()
        self.version = 0
        self.traffic = 0

    def load(self, atoms: md.Atoms, cycle_of: Callable[[Any], Any], rim_size: int) -> None:
        self._dimension = d = atoms.dimension
        commands = [*pair_commands(self._term, atoms)]
        atoms.type_names = {}
        atoms.box = _around(atoms, self._crystal.force_range)
        with tempfile.TemporaryDirectory() as name:
            data, table = Path(name, "atoms.data"), Path(name, TABLE_FILE)
            write(data, atoms)
            if self._term.name == "eam":
                table.write_text(as_eam_fs(self._term.tables))
            commands = [
                f"units {LAMMPS_UNITS[self._crystal.units]}",
                f"dimension {d}",
                "boundary " + " ".join("p" if flag else "m" for flag in [*atoms.box.periodic, True][:3]),
                f'read_data "{data}"',
                *(command.replace(TABLE_FILE, f'"{table}"') for command in commands),
                f"neighbor {numbers(_SKIN * self._crystal.lattice.spacing)} bin",
                "neigh_modify every 1 delay 0 check yes one 10000",
                f"balance 1.02 shift {'xyz'[:d]} 10 1.02",
                "fix move all nve",
                "fix tie all external pf/callback 1 1",
                "thermo_style custom step",
                *NO_OUTPUT,
            ]
            self.version = self.workers.call("load", commands)
        self.workers.call("couple", cycle_of, rim_size, d)

    def cycle(self, orders: Any) -> list[Any]:
        try:
            reports = self.workers.call("cycle", orders)
        except RunError as error:
            raise RunError(f"In LAMMPS: {error}") from error
        self.traffic = (_size(orders) + _size(reports)) // orders.count
        return reports

    def gather(self) -> tuple[Floats, Floats, Floats]:
        ids, *vectors = self.workers.call("gather", False)
        positions, velocities, forces = (each[np.argsort(ids), : self._dimension] for each in vectors)
        return positions, velocities, forces


def _around(atoms: md.Atoms, margin: float) -> md.Box:
    """Return a box with the atoms' periods, which reaches past them along the other axes."""
    bounds = bounds_around(atoms.positions)
    periodic = atoms.box.periodic if atoms.box else np.zeros(atoms.dimension, dtype=bool)
    own = atoms.box or bounds
    return md.Box(
        np.where(periodic, own.lo, bounds.lo - margin),
        np.where(periodic, own.hi, bounds.hi + margin),
        periodic,
    )


def _size(message: Any) -> int:
    """Return the bytes in a message's arrays."""
    if isinstance(message, np.ndarray):
        return message.nbytes
    parts = message if isinstance(message, tuple | list) else getattr(message, "__dict__", {}).values()
    return sum(map(_size, parts))
