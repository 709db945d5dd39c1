"""A coupled case as a model."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

import coupling
from _groundwork.arrays import Floats, Snapshot
from _groundwork.errors import InputError
from atomistic import Term
from bridging.coupled.courses import Course, LoadPath, Motion
from bridging.coupled.lattice_model import LatticeModel
from bridging.coupled.setup import joined, matter_of
from bridging.defects import memory_of_defect_columns, with_defect_columns
from bridging.handover import with_origins
from bridging.model import Halted, Model
from bridging.molecular.grains import composition_facts, grain_facts
from bridging.molecular.lattices import lattice_facts, lattice_reading
from bridging.output.folder import Folder
from bridging.output.frames import FINAL_NODES, add_node_frame
from bridging.schema.case import Case
from meshless import write_vtu


class CoupledModel(LatticeModel):
    motion: coupling.CoupledDynamics | coupling.QuasiStatic

    def __init__(self, case: Case, before: Model | None = None) -> None:
        assert isinstance(before, CoupledModel | None)
        self._before: Any = before.motion if before else None
        is_static = case.run.kind == "static"
        initial = case.initial
        if is_static and (initial.displacement or initial.velocity or initial.temperature or case.thermostat):
            raise InputError(
                "run.kind: a static run has no [initial] state and no [thermostat]. Remove them."
            )
        is_warm = before and before.is_thermal
        if (
            case.thermostat and initial.temperature is None and not is_warm
        ):  # half of it turns into potential energy
            case = case.filled(initial=initial.filled(temperature=2 * case.thermostat.at(0.0)))
        if case.run.kind == "quasi-static" and (initial.displacement or initial.relax):
            raise InputError("initial: a quasi-static run starts from its own equilibrium. Remove the table.")
        if before:
            case = _following(case, before)
        case, matter = matter_of(case, before.body.structure.crystals if before else ())
        case, body, tie, table = joined(case, matter)
        self.body: coupling.CoupledBody = body
        self.crystal, self._grains = body.crystal, matter.grains
        case = with_defect_columns(
            case.filled(coupling=table), is_likely=table.adaptive and case.dimension > 1
        )
        # A static case under the force-based method is a load path's first step, with or without defects.
        is_path = case.follows_a_path or (is_static and tie == coupling.ForceBased())
        self.course: Course = (
            LoadPath(case, body, self._terms()) if is_path else Motion(case, body, tie, self._engine())
        )
        case = self.course.case
        assert case.atoms is not None
        if not (matter.grains or matter.atoms):  # those have masses of their own
            masses = body.crystal.matter.masses.tolist()
            case = case.filled(atoms=case.atoms.filled(mass=masses if len(masses) > 1 else masses[0]))
        super().__init__(case, self.course.run)
        self.is_thermal |= bool(is_warm) and case.run.kind == "dynamic"
        self.node_count = body.continuum.shape[0]
        self.stride = self.motion.stride

    def _engine(self) -> coupling.Engine | None:
        """Return what takes the atoms' steps, if the solver itself does not."""
        return None

    def _terms(self) -> Sequence[Term]:
        """Return what gives the atoms' forces on a load path."""
        return self.body.terms

    def start(self) -> None:
        if self._before:
            self.course.follow(self._before)
        else:
            self.course.start()
        self._before = None

    def restore(self, snapshot: Snapshot) -> None:
        super().restore(snapshot)
        self._before = None

    @property
    def points(self) -> Floats:
        return np.vstack([self.body.sites, self.body.continuum.domain.nodes])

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
        now = self.course.energies()
        changing = {"atoms": len(motion.sites), "adaptation": motion.changes.added}
        return now._asdict() | self.temperature() | (changing if motion.is_adaptive else {})

    def write_frame(self, folder: Folder, index: int, step: int) -> None:
        super().write_frame(folder, index, step)
        add_node_frame(folder, index, self.motion.time, self._write_nodes)

    def write_final(self, folder: Folder) -> None:
        super().write_final(folder)
        self.write_nodes(folder)
        self.motion.review()

    def write_nodes(self, folder: Folder) -> None:
        with folder.whole(FINAL_NODES) as path:
            self._write_nodes(path)

    @property
    def free_sites(self) -> Floats:
        body = self.body
        is_near = body.layout.near_overlap(body.sites, body.crystal.lattice.bond_reach)
        return np.delete(body.sites, np.append(np.flatnonzero(is_near), body.boundary.rows), axis=0)

    def memory(self) -> float:
        return self.motion.memory + memory_of_defect_columns(self.case, len(self.body.sites))

    def results(self) -> dict[str, Any]:
        motion = self.motion
        results = {"most_atoms": motion.changes.most_atoms} | self.crystal_facts()
        if motion.is_adaptive:
            results["changes_of_region"] = motion.changes.count
            results["changing_seconds"] = motion.changing_seconds
        if not self.body.surface_stress and self.case.dimension > 1:
            results["surface_strain_left_out"] = self.body.strain_left_out
        results |= self.course.results(self) | self.probed() | self.dislocations.results()
        # The methods that weight the energy have an estimate for waves alone.
        if self.case.run.kind != "static" or isinstance(self.course, LoadPath):
            results["error_estimate"] = motion.error_estimate
        return results

    def facts(self) -> dict[str, Any]:
        body = self.body
        facts: dict[str, Any] = {"method": self.case.coupling and self.case.coupling.method}
        facts |= self.course.facts()
        facts |= {
            "atoms_in_the_overlap": len(body.overlap_rows),
            "overlap_width": body.overlap_width,
            "node_spacing_in_the_overlap": body.node_spacing,
            "basis": body.basis,
            "surface_stress": body.surface_stress,
            "depth_of_the_pads": body.structure.pad_depth,
            "density": body.crystal.mass / body.crystal.lattice.volume_per_atom,
            "wave_speed": body.crystal.wave_speed,
        }
        reading = (
            lattice_reading(body.crystal.lattice, body.field.burgers) if body.crystal.has_lattice else {}
        )
        return facts | reading | self.crystal_facts()

    def crystal_facts(self) -> dict[str, Any]:
        crystal = self.body.crystal
        assert self.case.atoms is not None
        facts: dict[str, Any] = dict(lattice_facts(self.case.atoms, crystal.lattice))
        facts["elastic_constants"] = crystal.elastic_constants.tolist()
        if crystal.has_lattice and not crystal.is_simple:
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
        if self._grains:
            facts |= grain_facts(self.body.structure, self._grains)
        if crystal.lattice.is_random:
            facts |= composition_facts(self.body.atoms_with(self.body.sites[:0]))
        return facts | self.cracks.facts()

    def _write_nodes(self, path: Path) -> None:
        body = self.motion.body
        continuum = body.continuum
        drawn = continuum.domain.drawn
        at = None if drawn is continuum.domain else drawn.nodes
        u = self.motion.coefficients
        fields: dict[str, np.ndarray] = {
            "displacement": continuum.displacement(u, at) + body.field.slip(drawn.nodes),
            "velocity": continuum.displacement(self.motion.node_velocities, at),
            "stress": continuum.stress(u, at),
            "alpha": body.layout.weight(drawn.nodes),
        }
        if self._grains:
            fields["grain"] = body.structure.grains(drawn.nodes)
        write_vtu(path, drawn, fields)


def _following(case: Case, before: CoupledModel) -> Case:
    """Return a stage's case on the body of the one `before`, whose defaults it keeps."""
    if case.initial.displacement or case.initial.relax:
        raise InputError(
            "initial: a coupled stage starts from the state of the one before. Remove displacement and "
            "relax; "
            "a static stage relaxes."
        )
    earlier = before.case
    assert case.continuum and earlier.continuum
    kept = case.continuum.filled(surface_stress=earlier.continuum.surface_stress)
    return with_origins(case.filled(continuum=kept), earlier, before.motion._frozen_field())
