"""A coupled case as a model."""

from pathlib import Path
from typing import Any

import numpy as np

import coupling
from _groundwork.arrays import Snapshot
from _groundwork.errors import InputError
from bridging.conditions import field_of
from bridging.coupled.lattice_output import LatticeOutput
from bridging.coupled.setup import body_of, tie_of
from bridging.model import Model
from bridging.output.folder import Folder
from bridging.output.frames import FINAL_NODES, add_node_frame
from bridging.schema.case import Case
from meshless import write_vtu


class CoupledModel(Model):
    def __init__(self, case: Case) -> None:
        self.is_static = case.run.kind == "static"
        initial = case.initial
        if self.is_static and (
            initial.displacement or initial.velocity or initial.temperature or case.thermostat
        ):
            raise InputError(
                "run.kind: a static run has no [initial] state and no [thermostat]. Remove them."
            )
        if case.thermostat and initial.temperature is None:  # half of it turns into potential energy
            case = case.filled(initial=initial.filled(temperature=2 * case.thermostat.temperature))
        self.body = body = body_of(case)
        tie, table = tie_of(case, body)
        self.relaxes = self.is_static or initial.relax
        self.fields = field_of(initial.displacement), field_of(initial.velocity)
        for field in filter(None, self.fields):  # refuses one that is not finite
            field(np.vstack([body.sites, body.continuum.domain.nodes]))
        if self.relaxes:
            body.require_support()

        run = case.run
        dynamics = coupling.PaperDynamics if table.scheme == "paper" else coupling.CoupledDynamics
        self.motion = motion = dynamics(body, tie, dt=run.dt, substeps=run.substeps, seed=run.seed)
        if table.prestrain is None and self.fields[0] and not self.relaxes:
            table = table.filled(prestrain=motion.default_prestrain(self.fields[0]).tolist())
        if not self.is_static:
            # The defaults give way to the times at which the case asks for output.
            motion.fit_step(run.time or 0.0)
            if run.substeps is None and case.output.every:
                fitting = range(motion.substeps, 0, -1)
                motion.substeps = next(count for count in fitting if case.output.every % count == 0)
            run = run.filled(dt=motion.dt, substeps=motion.substeps)
        assert case.atoms is not None
        self.case = case.filled(coupling=table, run=run, atoms=case.atoms.filled(mass=body.crystal.mass))
        self.atom_count = len(body.sites)
        self.node_count = body.continuum.shape[0]
        self.stride = motion.substeps
        self.output = LatticeOutput(case, motion)
        self._alpha = body.layout.weight(body.continuum.domain.nodes)

    def start(self) -> None:
        assert self.case.coupling is not None
        self.motion.start(
            *self.fields,
            prestrain=self.case.coupling.prestrain,
            relax=self.relaxes,
            temperature=self.case.initial.temperature or 0.0,
        )

    def advance(self, steps: int) -> None:
        self.motion.run(steps)

    def energies(self) -> dict[str, float]:
        return self.motion.audit()._asdict() | self.output.temperature()

    def sample(self, folder: Folder, step: int) -> None:
        self.output.sample(folder)

    def write_frame(self, folder: Folder, index: int, step: int) -> None:
        self.output.write_frame(folder)
        add_node_frame(folder, index, self.motion.time, self._write_nodes)

    def write_final(self, folder: Folder) -> None:
        self.output.write_final(folder)
        with folder.whole(FINAL_NODES) as path:
            self._write_nodes(path)
        self.motion.review()

    def snapshot(self) -> Snapshot:
        return self.motion.snapshot()

    def restore(self, snapshot: Snapshot) -> None:
        self.motion.restore(snapshot)

    def memory(self) -> float:
        return self.body.memory

    def results(self) -> dict[str, Any]:
        motion = self.motion
        now = motion.energies()
        results = self._crystal_facts()
        if self.is_static:
            return results | {"stored_energy": now.potential} | self.output.probed()
        results |= {"initial_energy": motion.initial_energy} | ({"work": now.work} if now.work else {})
        if not self.output.is_thermal and (given := motion.energy_given):
            places = {"atoms": now.atomistic, "continuum": now.continuum, "oscillators": now.oscillator}
            results |= {f"fraction_in_{name}": energy / given for name, energy in places.items()}
            results["fraction_absorbed"] = now.absorbed / given
        results["energy_balance_error"] = motion.balance_error
        return results | self.output.temperature() | self.output.crack() | self.output.probed()

    def facts(self) -> dict[str, Any]:
        body, motion = self.body, self.motion
        return {
            "method": self.case.coupling and self.case.coupling.method,
            "substeps": motion.substeps,
            "stable_step_of_the_atoms": motion.limits.atoms,
            "stable_step_of_the_continuum": motion.limits.continuum,
            "atoms_in_the_overlap": len(body.overlap_rows),
            "overlap_width": body.overlap_width,
            "node_spacing_in_the_overlap": body.node_spacing,
            "density": body.crystal.mass / body.crystal.lattice.volume_per_atom,
            "wave_speed": body.crystal.wave_speed,
        } | self._crystal_facts()

    def _crystal_facts(self) -> dict[str, Any]:
        crystal = self.body.crystal
        assert self.case.atoms is not None
        facts: dict[str, Any] = (
            {"spacing": crystal.lattice.spacing} if self.case.atoms.spacing == "stress-free" else {}
        )
        if not crystal.is_stress_free:
            facts["stress_of_the_undeformed_lattice"] = float(crystal.rest_stress[0, 0])
        if crystal.is_marginal:
            facts["stability"] = "marginal: no stiffness against shear, so unstable under any compression"
        return facts

    def _write_nodes(self, path: Path) -> None:
        continuum, u = self.body.continuum, self.motion.coefficients
        fields = {
            "displacement": continuum.displacement(u),
            "velocity": continuum.displacement(self.motion.node_velocities),
            "stress": continuum.stress(u),
            "alpha": self._alpha,
        }
        write_vtu(path, continuum.domain, fields)
