"""A coupled case as a model."""

from pathlib import Path
from typing import Any

import numpy as np

import coupling
from _groundwork.arrays import Snapshot
from _groundwork.errors import InputError
from bridging.conditions import field_of
from bridging.coupled.lattice_output import LatticeOutput
from bridging.coupled.setup import body_of, crystal_of, tie_of
from bridging.defects import with_defect_columns
from bridging.model import Halted, Model
from bridging.molecular.lattices import lattice_facts
from bridging.molecular.schema import MinimiseTable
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
        if case.run.kind == "quasi-static" and (initial.displacement or initial.relax):
            raise InputError("initial: a quasi-static run starts from its own equilibrium. Remove the table.")
        case, crystal = crystal_of(case)
        self.body = body = body_of(case, crystal)
        tie, table = tie_of(case, body)
        case = with_defect_columns(
            case.filled(coupling=table), is_likely=table.adaptive and case.dimension > 1
        )
        self.relaxes = self.is_static or initial.relax
        self.fields = field_of(initial.displacement), field_of(initial.velocity)
        for field in filter(None, self.fields):  # refuses one that is not finite
            field(np.vstack([body.sites, body.continuum.domain.nodes]))
        if self.relaxes:
            body.require_support()
        self.motion: coupling.CoupledDynamics | coupling.QuasiStatic
        case = self._make_loading(case) if case.follows_a_path else self._make_dynamics(case, tie)
        assert case.atoms is not None
        masses = crystal.matter.masses.tolist()
        self.case = case.filled(atoms=case.atoms.filled(mass=masses if len(masses) > 1 else masses[0]))
        self.atom_count = len(body.sites)
        self.node_count = body.continuum.shape[0]
        self.stride = self.motion.stride
        self.output = LatticeOutput(case, self.motion)

    def _make_loading(self, case: Case) -> Case:
        """Make the run, and return the case with the defaults that it chose."""
        self.motion = coupling.QuasiStatic(
            self.body, case.run.dt or 1.0, **limits_of(case), **_adaptation_of(case)
        )
        return case if self.is_static else case.filled(run=case.run.filled(dt=self.motion.dt))

    def _make_dynamics(self, case: Case, tie: coupling.Tie) -> Case:
        run = case.run
        table = case.coupling
        assert table is not None
        dynamics = coupling.PaperDynamics if table.scheme == "paper" else coupling.CoupledDynamics
        self.motion = motion = dynamics(
            self.body,
            tie,
            dt=run.dt,
            substeps=run.substeps,
            seed=run.seed,
            engine=self._engine(),
            **_adaptation_of(case),
        )
        if table.prestrain is None and self.fields[0] and not self.relaxes:
            table = table.filled(prestrain=motion.default_prestrain(self.fields[0]).tolist())
        if not self.is_static:
            # The defaults give way to the times at which the case asks for output.
            motion.fit_step(run.time or 0.0)
            if run.substeps is None and case.output.every:
                fitting = range(motion.substeps, 0, -1)
                motion.substeps = next(count for count in fitting if case.output.every % count == 0)
            run = run.filled(dt=motion.dt, substeps=motion.substeps)
        return case.filled(coupling=table, run=run)

    def _engine(self) -> coupling.Engine | None:
        """Return what takes the atoms' steps, if the solver itself does not."""
        return None

    def start(self) -> None:
        assert self.case.coupling is not None
        if isinstance(self.motion, coupling.QuasiStatic):
            return self.motion.start()
        self.motion.start(
            *self.fields,
            prestrain=self.case.coupling.prestrain,
            relax=self.relaxes,
            temperature=self.case.initial.temperature or 0.0,
        )

    def advance(self, steps: int) -> None:
        try:
            self.motion.run(steps)
        except coupling.TooManyAtoms as error:
            raise Halted(str(error), self.motion.step) from None

    def warm_up(self) -> None:
        super().warm_up()
        self.motion.changing_seconds = 0.0

    def energies(self) -> dict[str, float]:
        motion = self.motion
        now = motion.energies() if isinstance(motion, coupling.QuasiStatic) else motion.audit()
        changing = {"atoms": len(motion.sites), "adaptation": motion.changes.added}
        return now._asdict() | self.output.temperature() | (changing if motion.is_adaptive else {})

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
        results = {"most_atoms": motion.changes.most_atoms} | self._crystal_facts()
        if motion.is_adaptive:
            results["changes_of_region"] = motion.changes.count
            results["changing_seconds"] = motion.changing_seconds
        if self.is_static or isinstance(motion, coupling.QuasiStatic):
            loaded = {} if self.is_static else {"work": now.work} | self.output.crack()
            return results | {"stored_energy": now.potential} | loaded | self.output.probed()
        results |= {"initial_energy": motion.initial_energy} | ({"work": now.work} if now.work else {})
        if not self.output.is_thermal and (given := motion.energy_given):
            places = {"atoms": now.atomistic, "continuum": now.continuum, "oscillators": now.oscillator}
            results |= {f"fraction_in_{name}": energy / given for name, energy in places.items()}
            results["fraction_absorbed"] = now.absorbed / given
        results["energy_balance_error"] = motion.balance_error
        return results | self.output.temperature() | self.output.crack() | self.output.probed()

    def facts(self) -> dict[str, Any]:
        body = self.body
        motion = self.motion
        facts: dict[str, Any] = {"method": self.case.coupling and self.case.coupling.method}
        if isinstance(motion, coupling.CoupledDynamics):
            facts |= {
                "substeps": motion.substeps,
                "stable_step_of_the_atoms": motion.limits.atoms,
                "stable_step_of_the_continuum": motion.limits.continuum,
            }
        facts |= {
            "atoms_in_the_overlap": len(body.overlap_rows),
            "overlap_width": body.overlap_width,
            "node_spacing_in_the_overlap": body.node_spacing,
            "depth_of_the_pads": body.crystal.pad_depth,
            "density": body.crystal.mass / body.crystal.lattice.volume_per_atom,
            "wave_speed": body.crystal.wave_speed,
        }
        return facts | self._crystal_facts()

    def _crystal_facts(self) -> dict[str, Any]:
        crystal = self.body.crystal
        assert self.case.atoms is not None
        facts: dict[str, Any] = dict(lattice_facts(self.case.atoms, crystal.lattice))
        facts["elastic_constants"] = crystal.elastic_constants.tolist()
        if not crystal.is_simple:
            facts |= {
                "fitted_up_to_strain": crystal.fitted.range,
                "misfit_of_the_stress": crystal.fitted.misfit,
            }
        if not crystal.is_stress_free:
            facts["stress_of_the_undeformed_lattice"] = float(crystal.rest_stress[0, 0])
        if crystal.is_marginal:
            facts["stability"] = "marginal: no stiffness against shear, so unstable under any compression"
        if burgers := self.body.field.burgers:
            facts["burgers_vectors"] = np.array(burgers).tolist()
        return facts | self.output.cracks.facts()

    def _write_nodes(self, path: Path) -> None:
        body = self.motion.body
        continuum = body.continuum
        nodes = continuum.domain.nodes
        u = self.motion.coefficients
        fields = {
            "displacement": continuum.displacement(u) + body.field.slip(nodes),
            "velocity": continuum.displacement(self.motion.node_velocities),
            "stress": continuum.stress(u),
            "alpha": body.layout.weight(nodes),
        }
        write_vtu(path, continuum.domain, fields)


def _adaptation_of(case: Case) -> dict[str, Any]:
    assert case.coupling is not None
    return {"adaptive": case.coupling.adaptive, "most_atoms": case.coupling.most_atoms}


def limits_of(case: Case) -> dict[str, Any]:
    """Return the keywords that end the search for each equilibrium."""
    table = case.minimise or MinimiseTable.model_construct()
    return {"tolerance": table.tolerance, "max_steps": table.max_steps}
