"""Molecular dynamics from a case."""

from copy import copy
from functools import cached_property
from typing import Any, Protocol, TextIO

import numpy as np

import atomistic as md
from _groundwork.arrays import Floats, Snapshot
from _groundwork.errors import InputError, warn
from atomistic.analysis import Cores, Inspection, find_dislocations
from atomistic.constraints.selection import FIXED
from atomistic.dynamics.box_controls import VOIGT, indices
from atomistic.io import read_frames, write, write_dump, write_xyz
from atomistic.io.cell import padded
from atomistic.io.gsd import require_gsd
from bridging.conditions import load_columns, stress_columns
from bridging.defects import (
    CrackReport,
    add_indenters,
    defect_columns,
    memory_of_defect_columns,
    warn_of_idle_indenters,
)
from bridging.dislocations import DislocationReport
from bridging.model import Model
from bridging.molecular.analysis import Analysis
from bridging.molecular.first_step import mass_density
from bridging.molecular.lattices import lattice_reading
from bridging.molecular.setup import BYTES_PER_ATOM, Setup
from bridging.output.folder import Folder
from bridging.output.frames import ATOM_FRAMES, FINAL_ATOMS, LOADS
from bridging.schema.case import Case


class Engine(Protocol):
    """What takes the steps: an `atomistic.Simulation`, or LAMMPS."""

    @property
    def atoms(self) -> md.Atoms: ...
    def run(self, steps: int, /) -> None: ...
    def measure(self) -> md.Measurement: ...
    def loads(self) -> dict[str, Floats]: ...
    def snapshot(self) -> Snapshot: ...
    def restore(self, snapshot: Snapshot, /) -> None: ...


class MolecularModel(Model):
    motion: Engine
    _SETUP = Setup

    def __init__(self, case: Case, before: Model | None = None) -> None:
        assert isinstance(before, MolecularModel | None)
        self.setup: Setup = self._SETUP(case, before.fetched() if before else None)
        self.case = self.setup.case
        self.motion = self._engine()
        self.analysis = Analysis(self.case, self.setup.simulation)
        self._cracks = CrackReport(field) if (field := self.setup.field) and field.cracks else None
        self._dislocations = DislocationReport(self.case, self.setup.atoms, self._lattices)
        self.atom_count, self.perfect = len(self.setup.atoms), self.setup.perfect
        if "gsd" in case.output.formats:
            require_gsd()
        if case.output.frames == 0 and {"dump", "gsd"} & set(case.output.formats):
            raise InputError("output.formats: a dump or a GSD file holds frames. Set output.frames above 0.")

    def fetched(self) -> Setup:
        """Return the set-up, with its atoms brought back from wherever they are stepped."""
        self.setup.atoms = self.motion.atoms
        return self.setup

    @property
    def points(self) -> Floats:
        return self.setup.anchors.sites

    @property
    def crystal(self) -> Any:
        return self.setup.crystal

    @property
    def free_sites(self) -> Floats:
        return np.delete(self.setup.unmoved, self.setup.simulation.constraints.boundary.rows, axis=0)

    @property
    def _lattices(self) -> list[md.Lattice]:
        setup = self.setup
        if setup.polycrystal:
            return [each.lattice for each in setup.polycrystal.crystals]
        return [setup.lattice] if setup.lattice else []

    def _cores(self) -> tuple[Cores, md.Box | None]:
        atoms = self.motion.atoms
        grains = self._grains if self.setup.polycrystal else None
        return find_dislocations(atoms, self._lattices, grains), atoms.box

    def _engine(self) -> Engine:
        return self.setup.loading or self.setup.simulation

    def start(self) -> None:
        self.setup.start()

    def forces(self) -> Floats:
        """Return the conservative forces now."""
        return self.setup.simulation.force_field.evaluate(self.motion.atoms.positions).forces

    def energies(self) -> dict[str, float]:
        now = self.motion.measure()
        self._row = {
            "kinetic": now.kinetic,
            "potential": now.potential,
            "total": now.total,
            "temperature": now.temperature,
            "pressure": now.pressure if self.setup.atoms.box else 0.0,  # open space has no end to its volume
            **({} if now.work is None else {"work": now.work}),
            **(now.energies if len(now.energies) > 1 else {}),
            **(self._box_columns(now) if self.case.reports_box else {}),
        }
        if chamber := self.analysis.chamber:
            atoms = self.motion.atoms
            virial = self.setup.simulation.force_field.evaluate(atoms.positions).virial
            self._row["pressure"] = md.pressure(atoms, virial, chamber.volume(atoms.dimension))
            self._row |= _in_chamber(atoms, chamber)
        return self._row

    def _box_columns(self, now: md.Measurement) -> dict[str, float]:
        first = self.setup.first_box
        assert first is not None and now.box is not None
        columns = now._of_the_box()
        if grams := mass_density(self.setup.atoms, now.volume):
            columns["mass_density"] = grams
        if self.case.deform:
            strain = (first.gradient_to(now.box) - np.eye(first.dimension)).T
            columns |= {f"strain_{name}": strain[indices(name)] for name in VOIGT[first.dimension]}
        return columns

    def sample(self, folder: Folder, step: int) -> None:
        self.analysis.properties.every = self.case.output.every or 1
        self.analysis.sample(folder, step, self._row, lambda: self.motion.atoms)
        self._write_rows(folder, step)
        if self._cracks:
            moved = self.motion.atoms.positions - self.setup.unmoved
            self._cracks.add_row(folder, step * (self.case.run.dt or 0.0), self._gauge, moved)

    @cached_property
    def _gauge(self) -> Any:
        from coupling import CrackGauge

        return CrackGauge(self.setup.field, self.setup.unmoved, self.setup.built_box)

    def _write_rows(self, folder: Folder, step: int) -> None:
        time = step * (self.case.run.dt or 0.0)
        if self.setup.simulation.constraints:
            folder.add_row(LOADS, time, self._load_columns() | self._stress_columns(time), step)
            add_indenters(folder, self.case, time, step)
        self._dislocations.add_rows(folder, time, step, self._cores)

    def _stress_columns(self, time: float) -> dict[str, float]:
        if not self.case.boundary:
            return {}
        volume = self.setup.lattice.volume_per_atom if self.setup.lattice else None
        return stress_columns(
            self.case, self.setup.simulation.constraints.stresses(self.forces(), time, volume)
        )

    def _load_columns(self) -> dict[str, float]:
        loads = self.motion.loads()
        on_fixed = zip("xyz", loads.get(FIXED, ()), strict=False)
        return load_columns(self.case, loads) | {f"{FIXED}_f{axis}": float(force) for axis, force in on_fixed}

    def write_frame(self, folder: Folder, index: int, step: int) -> None:
        atoms, columns, header = self.motion.atoms, self._columns(), self._header(step)
        write_xyz(folder.stream(ATOM_FRAMES), atoms, columns, header, wrap=True)
        self._dislocations.add_lengths(folder, header["time"], step, lambda: atoms)
        if "dump" in self.case.output.formats:
            write_dump(folder.stream("atoms.dump"), atoms, columns, {"step": step}, first=index == 0)
        if index == 0 and len(atoms.bonds):  # XYZ has no place for them
            lines = [f"{first},{second}\n" for first, second in atoms.ids[atoms.bonds.members].tolist()]
            folder.write("bonds.csv", "first,second\n" + "".join(lines))

    def write_atoms(self, stream: TextIO, header: dict[str, Any]) -> None:
        write_xyz(stream, self.motion.atoms, self._columns(), header)

    def write_final(self, folder: Folder) -> None:
        atoms, header = self.motion.atoms, self._header(self.case.run.step_count())
        with folder.whole(FINAL_ATOMS) as path, path.open("w", encoding="utf-8") as stream:
            write_xyz(stream, atoms, {"forces": self.forces(), **self._columns()}, header)
        if "data" in self.case.output.formats or _needs_a_data_file(atoms):
            with folder.whole("final.data") as path:
                write(path, atoms, info=header)
        if "gsd" in self.case.output.formats:
            self._write_gsd(folder)
        self.analysis.write(folder)
        if self._cracks:
            self._cracks.read_back(folder)
        if (steps := self.case.run.step_count()) % (self.case.output.every or 1):  # as in energy.csv
            self._write_rows(folder, steps)
        self._dislocations.conclude(folder, lambda: atoms)
        warn_of_idle_indenters(folder, self.case)

    def _write_gsd(self, folder: Folder) -> None:
        """A GSD file cannot be cut back to a checkpoint, so it is made from the frames, at the end."""
        own = self.motion.atoms
        with folder.whole("atoms.gsd") as path:
            for index, frame in enumerate(read_frames(folder.root / ATOM_FRAMES)):
                atoms = frame.atoms  # in order of id, as a case's atoms are
                atoms.bonds, atoms.angles, atoms.dihedrals = own.bonds, own.angles, own.dihedrals
                write(path, atoms, info=frame.info, append=index > 0)

    def _columns(self) -> dict[str, Floats]:
        positions = self.motion.atoms.positions
        columns = {"disp": positions - self.setup.unmoved} if self.setup.lattice else {}
        if self.setup.polycrystal:
            columns["grain"] = self._grains
        return columns | (
            defect_columns(self._inspection(positions, self.setup.atoms.box))
            if self.case.output.defects
            else {}
        )

    @cached_property
    def _grains(self) -> Floats:
        return self.setup.polycrystal.at(self.setup.unmoved).grains

    @cached_property
    def _inspection(self) -> Inspection:
        setup = self.setup
        atoms = setup.atoms
        reference = setup.unmoved + (setup.field.slip(setup.unmoved) if setup.field else 0.0)
        space = atoms.box.volume if atoms.box else float(np.prod(np.ptp(reference, axis=0))) or 1.0
        volume = setup.lattice.volume_per_atom if setup.lattice else space / len(atoms)
        atoms = copy(atoms)
        atoms.box = setup.built_box
        return Inspection(atoms, setup.simulation.force_field, reference, volume)

    def _header(self, step: int) -> dict[str, Any]:
        return {"step": step, "time": step * (self.case.run.dt or 0.0), "title": self.case.title}

    def snapshot(self) -> Snapshot:
        parts = {"engine": self.motion.snapshot(), "analysis": self.analysis.snapshot()}
        state = {f"{part}/{name}": value for part, each in parts.items() for name, value in each.items()}
        return state | self._dislocations.snapshot() | {"minimum": np.array(self.setup.minimum)}

    def restore(self, snapshot: Snapshot) -> None:
        def part(prefix: str) -> Snapshot:
            return {
                name.removeprefix(prefix): value
                for name, value in snapshot.items()
                if name.startswith(prefix)
            }

        if self.setup.atoms.fixed.any() and "engine/work" not in snapshot:
            warn("atoms.file: this run began with its move_mask left out, and goes on without it.")
            self.setup.release_fixed_atoms()
            self.motion = self._engine()
        self.motion.restore(part("engine/"))
        self.analysis.properties.every = self.case.output.every or 1
        self.analysis.restore(part("analysis/"))
        self._dislocations.restore(snapshot)
        self.setup.minimum = snapshot["minimum"].tolist()
        self.setup.is_rough = False

    def memory(self) -> float:
        return BYTES_PER_ATOM * self.atom_count + memory_of_defect_columns(self.case, self.atom_count)

    def results(self) -> dict[str, Any]:
        last = self.energies()
        minimum = dict(zip(("minimised_energy", "largest_force"), self.setup.minimum, strict=False))
        return {
            **self.setup.reading,
            **self.setup.derived,
            "potential_per_atom": last["potential"] / self.atom_count,
            **minimum,
            **(self._cracks.results() | self._cracks.facts() if self._cracks else {}),
            **self._dislocations.results(),
            **self.analysis.results(),
            **({"loads": self._load_columns()} if self.setup.simulation.constraints else {}),
        }

    def crystal_facts(self) -> dict[str, Any]:
        return self.setup.reading | self.setup.derived | (self._cracks.facts() if self._cracks else {})

    def facts(self) -> dict[str, Any]:
        atoms = self.setup.atoms
        facts: dict[str, Any] = {name: len(getattr(atoms, name)) for name in ("bonds", "angles", "dihedrals")}
        facts["density"] = len(atoms) / atoms.box.volume if atoms.box else 0
        facts["mass_density"] = atoms.box and mass_density(atoms, atoms.box.volume)
        facts["degrees_of_freedom"] = self.setup.simulation.degrees_of_freedom
        if not self.setup.is_rough and np.isfinite(limit := self.setup.simulation.stable_step(smooth=True)):
            facts["stable_dt"] = limit
        if lattice := self.setup.lattice:
            facts |= lattice_reading(lattice, self.setup.field.burgers if self.setup.field else [])
        facts["gripped_atoms"] = len(self.setup.simulation.constraints.boundary.rows)
        return (
            self.setup.reading | self.setup.derived | {name: value for name, value in facts.items() if value}
        )


def _needs_a_data_file(atoms: md.Atoms) -> bool:
    """Whether the atoms have bonds, which XYZ cannot hold, and one mass for each type, as LAMMPS needs."""
    kinds = np.unique(np.column_stack([atoms.types, atoms.masses]), axis=0)
    return len(atoms.bonds) > 0 and len(kinds) == len(np.unique(atoms.types))


def _in_chamber(atoms: md.Atoms, chamber: md.Chamber) -> dict[str, float]:
    """Return the farthest atom's distance from the centre, and the angular momentum about that."""
    arms = atoms.positions - (chamber.centre or 0.0)
    spin = atoms.masses @ np.cross(padded(arms), padded(atoms.velocities))
    return {
        "largest_radius": float(np.linalg.norm(arms, axis=1).max()),
        "angular_momentum": float(np.linalg.norm(spin) if atoms.dimension == 3 else spin[2]),
    }
