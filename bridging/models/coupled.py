"""A coupled case as a model."""

import warnings
from pathlib import Path
from typing import Any

import numpy as np

import coupling
from _groundwork.arrays import Snapshot
from _groundwork.errors import InputError, InputWarning, RunError
from bridging.models.base import Model
from bridging.models.coupled_setup import body_of, field_of, tie_of, uniform_part
from bridging.models.lattice_output import LatticeOutput
from bridging.output.folder import Folder
from bridging.output.frames import FINAL_NODES, add_node_frame
from bridging.schema.case import Case
from coupling.sites import BYTES_PER_ATOM
from coupling.statics import require_support
from meshless import write_vtu
from meshless.body import memory_needed

_LOOSE_BALANCE = 0.02


def build(case: Case) -> "CoupledModel":
    return CoupledModel(case)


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
            require_support(body)
        elif table.prestrain is None and self.fields[0]:
            table = table.filled(prestrain=uniform_part(self.fields[0], body).tolist())

        run = case.run
        scheme = coupling.PaperDynamics if table.scheme == "paper" else coupling.CoupledDynamics
        self.motion = scheme(body, tie, dt=run.dt, substeps=run.substeps, seed=run.seed)
        if not self.is_static:
            # The defaults give way to the times at which the case asks for output.
            if run.dt is None:
                self.motion.dt = run.fitted(self.motion.dt)
            if run.substeps is None and case.output.every:
                fitting = range(self.motion.substeps, 0, -1)
                self.motion.substeps = next(count for count in fitting if case.output.every % count == 0)
            run = run.filled(dt=self.motion.dt, substeps=self.motion.substeps)
        assert case.atoms is not None
        self.case = case.filled(coupling=table, run=run, atoms=case.atoms.filled(mass=body.crystal.mass))
        self.atom_count, self.node_count = len(body.sites), body.continuum.shape[0]
        self.stride = self.motion.substeps
        self.output = LatticeOutput(case, body, self.motion, body.sites)
        self._alpha = body.layout.weight(body.continuum.domain.nodes)
        self._first_total = 0.0
        self._worst_imbalance = self._most_energy = 0.0
        self._has_warned = False

    def start(self) -> None:
        assert self.case.coupling is not None
        prestrain = self.case.coupling.prestrain
        self.motion.start(
            *self.fields,
            prestrain=None if prestrain is None else np.array(prestrain),
            relax=self.relaxes,
            temperature=self.case.initial.temperature or 0.0,
        )
        self._first_total = self.motion.energies().total
        self._check_stability()

    def advance(self, steps: int) -> None:
        self.motion.run(steps)

    def energies(self) -> dict[str, float]:
        now = self.motion.energies()
        imbalance = now.total + now.absorbed - now.work - self._first_total
        given = abs(self._first_total) + abs(now.work)
        if imbalance > 0.5 * now.kinetic > 50 * (given + abs(now.absorbed)) + self._round_off:
            raise RunError(
                f"The run blew up by step {self.motion.step}: its energy grew to {now.total:.3g}. "
                "Try a smaller run.dt, or fewer run.substeps."
            )
        self._worst_imbalance = max(self._worst_imbalance, abs(imbalance))
        self._most_energy = max(self._most_energy, abs(now.total), now.kinetic, abs(now.work))
        return now._asdict() | self.output.temperature()

    def sample(self, folder: Folder, step: int) -> None:
        self.output.sample(folder)

    def write_frame(self, folder: Folder, index: int, step: int) -> None:
        self.output.write_frame(folder)
        add_node_frame(folder, index, self.motion.time, self._write_nodes)
        if index % 8 == 4:
            self._check_stability()

    def write_final(self, folder: Folder) -> None:
        self.output.write_final(folder)
        with folder.whole(FINAL_NODES) as path:
            self._write_nodes(path)
        self._check_stability()
        if self._balance_error > _LOOSE_BALANCE and not isinstance(self.motion, coupling.PaperDynamics):
            warnings.warn(
                f"total + absorbed - work strayed by {self._balance_error:.1%}. "
                'Lower run.dt or run.substeps; or, if atoms cross the cutoff, set shift = "force".',
                InputWarning,
                stacklevel=1,
            )

    def snapshot(self) -> Snapshot:
        return self.motion.snapshot() | {
            "ledger": np.array([self._first_total, self._worst_imbalance, self._most_energy])
        }

    def restore(self, snapshot: Snapshot) -> None:
        self.motion.restore(snapshot)
        self._first_total, self._worst_imbalance, self._most_energy = snapshot["ledger"].tolist()

    def memory(self) -> float:
        continuum, options = self.body.continuum, self.body.options
        nodes = memory_needed(continuum.domain, self.case.dimension, options["basis"], options["support"])
        return BYTES_PER_ATOM * len(self.body.all_sites) + 60 * self.body.shapes.nnz + nodes

    @property
    def energy_given(self) -> float:
        """The initial energy, with any work done since."""
        return max(abs(self._first_total), abs(self._first_total + self.motion.work))

    def results(self) -> dict[str, Any]:
        now, results = self.motion.energies(), self._crystal_facts()
        if self.is_static:
            return results | {"stored_energy": now.potential}
        results |= {"initial_energy": self._first_total} | ({"work": now.work} if now.work else {})
        if not self.output.is_thermal and self.energy_given > self._round_off:
            places = {"atoms": now.atomistic, "continuum": now.continuum, "oscillators": now.oscillator}
            results |= {f"fraction_in_{name}": energy / self.energy_given for name, energy in places.items()}
            results["fraction_absorbed"] = now.absorbed / self.energy_given
        results |= {"energy_balance_error": self._balance_error} | self.output.temperature()
        return results | ({"crack_advance": self.output.crack_advance()} if self.output.can_crack else {})

    def facts(self) -> dict[str, Any]:
        body, motion = self.body, self.motion
        return {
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

    @property
    def _round_off(self) -> float:
        """An energy too small to tell from the noise in the atoms' sums."""
        crystal = self.body.crystal
        return 1e-14 * self.atom_count * crystal.bond_stiffness * crystal.lattice.spacing**2

    @property
    def _balance_error(self) -> float:
        return self._worst_imbalance / max(self._most_energy, 100 * self._round_off)

    def _check_stability(self) -> None:
        if not self._has_warned and (where := self.body.unstable_place(self.motion.coefficients)):
            self._has_warned = True
            warnings.warn(
                f"At t = {self.motion.time:g} the continuum is elastically unstable at {where}, "
                "and cannot show what the crystal does there. Lower the load, or put atoms there.",
                InputWarning,
                stacklevel=1,
            )

    def _write_nodes(self, path: Path) -> None:
        continuum, u = self.body.continuum, self.motion.coefficients
        fields = {
            "displacement": continuum.displacement(u),
            "velocity": continuum.displacement(self.motion.node_velocities),
            "stress": continuum.stress(u),
            "alpha": self._alpha,
        }
        write_vtu(path, continuum.domain, fields)
