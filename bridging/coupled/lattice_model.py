"""What a coupled run and its fully atomistic twin both write of their atoms."""

from typing import Any, TextIO

from _groundwork.arrays import Floats, Snapshot
from _groundwork.errors import prefixed
from atomistic.io import write_xyz
from bridging.conditions import load_columns, stress_columns
from bridging.defects import CrackReport, add_indenters, defect_columns, warn_of_idle_indenters
from bridging.dislocations import DislocationReport
from bridging.model import Model
from bridging.output.folder import Folder
from bridging.output.frames import ATOM_FRAMES, FINAL_ATOMS, GRAINS, LOADS
from bridging.probes import add_probes, probe_summary
from bridging.schema.case import Case
from bridging.schema.continuum import ReportTable
from coupling import AtomisticTwin, CoupledDynamics, QuasiStatic


class LatticeModel(Model):
    """Frames, loads, probes, the free atoms' temperature, and how far a crack has run."""

    def __init__(self, case: Case, motion: CoupledDynamics | QuasiStatic | AtomisticTwin) -> None:
        self.case = case
        self._report = case.report or ReportTable.model_construct()
        self._points = list(self._report.probes.values())
        self.motion = motion
        self.atom_count = len(motion.sites)
        self.cracks = CrackReport(motion.body.field)
        body = motion.body
        lattices = [each.lattice for each in body.structure.crystals if each.has_lattice]
        self.dislocations = DislocationReport(case, body.atoms_with(body.sites[:0]), lattices)
        self.is_thermal: bool = bool(case.thermostat or case.initial.temperature)
        for name, point in self._report.probes.items():
            with prefixed(f"report.probes.{name}"):
                motion.probe([point])

    @property
    def points(self) -> Floats:
        return self.motion.sites

    def write_frame(self, folder: Folder, index: int, step: int) -> None:
        self.write_atoms(folder.stream(ATOM_FRAMES), self._header())
        self.dislocations.add_lengths(folder, self.motion.time, step, self.motion.to_atoms)

    def snapshot(self) -> Snapshot:
        return super().snapshot() | self.dislocations.snapshot()

    def restore(self, snapshot: Snapshot) -> None:
        super().restore(snapshot)
        self.dislocations.restore(snapshot)

    def write_final(self, folder: Folder) -> None:
        with folder.whole(FINAL_ATOMS) as path, path.open("w", encoding="utf-8") as stream:
            self.write_atoms(stream, self._header(), {"forces": self.motion.forces})
        if self.motion.body.can_crack:
            self.cracks.read_back(folder)
        if self.motion.step % (self.case.output.every or 1):  # as in energy.csv
            self._add_cores(folder)
        self.dislocations.conclude(folder, self.motion.to_atoms)
        warn_of_idle_indenters(folder, self.case)

    def temperature(self) -> dict[str, float]:
        """Return the column for the purely atomistic zone's temperature, in a case that has one."""
        return {"temperature": self.motion.temperature()} if self.is_thermal else {}

    def crack(self) -> dict[str, float]:
        """Return the crack's advance, in a body that can crack."""
        if not self.motion.body.can_crack:
            return {}
        return {"crack_advance": self.motion.crack_advance()} | self.cracks.results()

    def probed(self) -> dict[str, Any]:
        if not self._points:
            return {}
        fields = dict(zip(("displacement", "stress"), self.motion.probe(self._points), strict=True))
        return probe_summary(self._report, fields, self.case.dimension)

    def sample(self, folder: Folder, step: int) -> None:
        motion = self.motion
        if self.case.boundary or self.case.indenter:
            loads = load_columns(self.case, motion.loads()) | stress_columns(self.case, motion.stresses())
            folder.add_row(LOADS, motion.time, loads, motion.step)
        self._add_cores(folder)
        add_indenters(folder, self.case, motion.time, motion.step)
        if self.case.grain and self.case.run.kind == "dynamic":
            names = ["host", *(f"grain{k}" for k in range(len(self.case.grain)))]
            energies = zip(names, motion.kinetic_by_grain().tolist(), strict=True)
            folder.add_row(
                GRAINS, motion.time, {f"kinetic_{name}": each for name, each in energies}, motion.step
            )
        if self._points:
            add_probes(folder, self._report, motion.probe(self._points)[0], motion.time, motion.step)
        if motion.body.can_crack:
            self.cracks.add_row(folder, motion.time, motion.crack_gauge, motion.displacements)

    def _add_cores(self, folder: Folder) -> None:
        motion = self.motion
        self.dislocations.add_rows(
            folder, motion.time, motion.step, lambda: (motion.dislocations(), motion.body.layout.box)
        )

    def _header(self) -> dict[str, Any]:
        return {"step": self.motion.step, "time": self.motion.time, "title": self.case.title}

    def write_atoms(
        self, stream: TextIO, header: dict[str, Any], more: dict[str, Floats] | None = None
    ) -> None:
        motion = self.motion
        columns = (more or {}) | {
            "disp": motion.displacements,
            "alpha": motion.body.layout.weight(motion.sites),
        }
        if self.case.grain:
            columns["grain"] = motion.body.structure.at(motion.sites).grains
        if self.case.output.defects:
            columns |= defect_columns(motion.inspect())
        write_xyz(stream, motion.to_atoms(), columns, header)
