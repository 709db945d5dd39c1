"""A molecular case made into a simulation: its defaults chosen, its faults refused, its start prepared."""

from collections.abc import Sequence
from copy import deepcopy
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

import atomistic as md
from _groundwork.arrays import Floats
from _groundwork.clock import fitted
from _groundwork.errors import InputError, RunError, warn
from _groundwork.memory import require_memory
from atomistic.constraints.alone import Anchors
from atomistic.io.doubts import clash_across_faces
from bridging.conditions import atom_conditions
from bridging.defects import indenters_of, with_defect_columns
from bridging.molecular import ensemble, first_step
from bridging.molecular.atoms import Built, atoms_and_terms
from bridging.molecular.grains import composition_facts, grain_facts
from bridging.molecular.lattices import lattice_facts
from bridging.molecular.potentials import under
from bridging.molecular.reading import reading_of
from bridging.schema.case import Case
from bridging.schema.expressions import VectorField
from bridging.schema.molecular import MinimiseTable

BYTES_PER_ATOM = 1000
"""With the neighbour list of a Lennard-Jones liquid."""

_TOLERANCES = {"reduced": 1e-6, "metal": 1e-6, "real": 1e-5, "si": 1e-15}


class Setup:
    """`case` has its defaults, `unmoved` are the positions as built, `minimum` is (energy, force).

    `reading` tells in words how the input was understood, and `derived` has the lattice's sizes.
    `field` is that of the dislocations and cracks. `loading` takes the steps of a load path.
    A stage goes on from the atoms of the one `before`, as they are now.
    """

    def __init__(self, case: Case, before: "Setup | None" = None) -> None:
        ensemble.refuse_conflicts(case)
        self._built: Built = atoms_and_terms(
            with_defect_columns(case), before._as_built() if before else None
        )
        case, frame, self.terms, self.lattice, self._masses, self.perfect, grains, self.polycrystal, _ = (
            self._built
        )
        require_memory(BYTES_PER_ATOM * len(frame.atoms), f"atoms: {len(frame.atoms)} atoms", "Use fewer.")
        self.atoms = frame.atoms
        self.unmoved: Floats = self.atoms.positions.copy()
        self.built_box: md.Box | None = deepcopy(self.atoms.box)
        self.minimum: list[float] = []
        self.reading = reading_of(case, frame, self.terms)
        self.derived: dict[str, Any] = (
            lattice_facts(case.atoms, self.lattice) if case.atoms and self.lattice else {}
        )
        if self.polycrystal:
            self.derived |= grain_facts(self.polycrystal, grains)
        if self.lattice and self.lattice.is_random:
            self.derived |= composition_facts(self.atoms)
        self._indenters = indenters_of(case)
        self.field = self._checked_field(case)
        self._conditions = atom_conditions(case)
        if case.run.kind == "static":  # its time stays 0
            self._conditions = [replace(condition, steady=True) for condition in self._conditions]
        self.is_rough: bool = bool(
            case.minimise or case.run.kind != "dynamic" or (before and before.is_rough)
        )
        """Whether the atoms have yet to be relaxed or pushed apart, so that their forces tell nothing."""
        self._must_push = False
        is_warmed = before and before.case.run.kind == "dynamic"
        is_given = case.initial.temperature or case.initial.velocity
        self.starts_at_rest: bool = not (
            is_warmed or is_given or (not before and self.atoms.velocities.any())
        )
        try:
            self._prepare(case, before)
        except InputError as error:
            clash = "boundary" in frame.assumed and "overlap" in str(error) and clash_across_faces(self.atoms)
            if not clash:
                raise
            raise InputError(f"atoms.file: {clash}") from None

    @cached_property
    def crystal(self) -> Any:
        """The `coupling.Crystal` of its lattice."""
        import coupling

        assert self.lattice is not None
        terms = [term for term in self.terms if isinstance(term, md.CrystalTerm | md.Lammps)]
        with under("potential"):
            return coupling.Crystal(self.lattice, terms, self._masses or 1.0, self._built.case.units)

    def _checked_field(self, case: Case) -> Any:
        if not (field := self._built.field):
            return None
        field.require_room(self.atoms.positions, self.atoms.box)
        if field.cracks and not any(table.displacement for table in case.boundary):
            raise InputError(
                "boundary: is missing, and it is the held atoms that load a crack. Hold a shell of them, as "
                "deep as the forces reach, with a displacement of 0: it is counted from the crack's field."
            )
        self.derived |= {"burgers_vectors": np.array(field.burgers).tolist()} if field.burgers else {}
        return field

    def _prepare(self, case: Case, before: "Setup | None") -> None:
        assert case.atoms is not None
        self.case = case
        if case.atoms.file:
            first_step.warn_of_idle_links(self.atoms, self.terms)
        elif not before:  # a file may hold a moment at which an atom was deep in the soft wall
            first_step.refuse_atoms_outside_a_chamber(self.atoms, self.terms)
        with under("potential"):  # springs find their neighbours now, on the perfect lattice
            force_field = md.ForceField(self.atoms, self._working_terms())
        self.anchors: Anchors = self._take_over(before, force_field) if before else self._lay_out(force_field)
        self.first_box: md.Box | None = deepcopy(self.atoms.box)
        sites = self.anchors.sites
        if case.initial.displacement:
            self.atoms.positions += VectorField(case.initial.displacement)(sites)
        if self.field and not before:
            self.atoms.positions += self.field(sites)
        self.loading: md.QuasiStatic | None = None
        if case.follows_a_path:
            return self._prepare_path(case, force_field)
        if case.minimise or case.run.kind == "static":
            minimise = case.minimise or MinimiseTable.model_construct()
            self.case = case = case.filled(
                minimise=minimise.filled(tolerance=minimise.tolerance or _TOLERANCES[case.units])
            )

        # The velocities and the choice of a step need a simulation, but not its step.
        self.simulation = self._simulation(force_field, 1.0)
        if before and not before.simulation._integrator.conserves_momentum:  # its noise leaves a drift
            drift = np.average(self.atoms.velocities, axis=0, weights=self.atoms.masses)
            self.atoms.velocities -= drift * self.simulation._conserved
        if case.initial.temperature is not None:
            self.simulation.set_temperature(case.initial.temperature, case.noise_seed)
        if case.initial.velocity:
            self.atoms.velocities += VectorField(case.initial.velocity)(sites)
        if not self.is_rough:
            first_step.refuse_a_broken_start(case, self.simulation)
        if case.run.kind == "dynamic" and (dt := case.run.dt or self._chosen_step()):
            self.case = ensemble.with_damping_times(case.filled(run=case.run.filled(dt=dt)))
            ensemble.refuse_bad_schedules(self.case, self.atoms.box)
            self.simulation = self._simulation(force_field, dt)
            self.simulation.settle()
        if not self.is_rough:
            self._check_first_step()
        elif danger := self.simulation._straight_joints():
            warn(danger)

    def _working_terms(self) -> Sequence[md.Term]:
        """Return what works the forces out."""
        return self.terms

    def _lay_out(self, force_field: md.ForceField) -> Anchors:
        """Note whether random atoms must be pushed apart, and return where the conditions find them."""
        table = self.case.atoms
        assert table is not None
        if table.is_random or table.density:
            bare = md.Simulation(self.atoms, force_field, md.VelocityVerlet(1.0))
            first_step.refuse_a_crush(self.case, bare)
            may_push = table.is_random and table._is_current and not self.is_rough
            self._must_push = may_push and bool(first_step.overlap(bare))
        if self._must_push and (self._conditions or self._indenters or self.case.initial.displacement):
            self._push_apart()  # now, for these must find the atoms where they end up
            return Anchors(self._wrapped(self.atoms.positions), self.atoms.positions.copy())
        self.is_rough |= self._must_push
        return Anchors(self.unmoved, self.unmoved)

    def _take_over(self, before: "Setup", force_field: md.ForceField) -> Anchors:
        """Give the atoms the state that another stage left, and return where the conditions find them.

        A crystal's conditions choose atoms as they were built. Other atoms wander, so they are chosen where
        they are when grips first close. A component that was not held counts its displacement from here.
        """
        atoms, old = self.atoms, before.atoms
        atoms.positions[:] = old.positions
        atoms.velocities[:] = old.velocities * (self.case.run.kind == "dynamic")
        atoms.box, atoms._noisy_steps = deepcopy(old.box), old._noisy_steps
        origins = before.anchors.origins
        if atoms.box and before.first_box:
            force_field.set_box(deepcopy(atoms.box), atoms.positions)
            origins = before.first_box.carried(origins, atoms.box)
        sites = before.anchors.sites if self.lattice or before._conditions else self._wrapped(old.positions)
        here = atoms.positions - (self.field(sites) if self.field else 0.0)
        return Anchors(sites, np.where(before.simulation.constraints.boundary.held, origins, here))

    def _wrapped(self, positions: Floats) -> Floats:
        box = self.atoms.box
        return positions - (box.shifts(box.images(positions)) if box else 0.0)

    def _as_built(self) -> Built:
        atoms = deepcopy(self.atoms)
        atoms.positions[:], atoms.box = self.unmoved, deepcopy(self.built_box)
        frame = replace(self._built.frame, atoms=atoms)
        return self._built._replace(frame=frame)

    def _prepare_path(self, case: Case, force_field: md.ForceField) -> None:
        limits = case.minimise or MinimiseTable.model_construct()
        is_static = case.run.kind == "static"
        self.case = case if is_static else case.filled(run=case.run.filled(dt=case.run.dt or 1.0))
        self.loading = md.QuasiStatic(
            self.atoms,
            force_field,
            case.run.dt or 1.0,
            **self._constraints,
            tolerance=limits.tolerance,
            max_steps=limits.max_steps,
        )
        self.simulation = self._simulation(force_field, 1.0)

    @property
    def _constraints(self) -> dict[str, Any]:
        return {
            "conditions": self._conditions,
            "sites": self.anchors,
            "indenters": self._indenters,
            "field": self.field,
        }

    def _simulation(self, force_field: md.ForceField, dt: float) -> md.Simulation:
        integrator, controls = ensemble.integrator_of(self.case, dt), ensemble.box_controls_of(self.case)
        return md.Simulation(self.atoms, force_field, integrator, **self._constraints, **controls)

    def release_fixed_atoms(self) -> None:
        """Go on without the file's `move_mask`."""
        self.atoms.fixed[:] = False
        self.simulation = self._simulation(self.simulation.force_field, self.simulation.dt)

    def start(self) -> None:
        """Push the atoms apart or minimise, if they need it, or find the first equilibrium of a load path."""
        if self.loading:
            self.loading.start()
        elif self.is_rough:
            if self._must_push:
                self._push_apart()
            if self.case.minimise:
                self._minimise(self.case.minimise)
            self._check_first_step()
        self.is_rough = False

    def _push_apart(self) -> None:
        md.push_apart(self.atoms, self.terms, ensemble.first_temperature(self.case), self.case.run.seed)
        self._must_push = False

    def _minimise(self, table: MinimiseTable) -> None:
        assert table.tolerance is not None
        found = md.minimise(
            self.atoms,
            self.simulation.force_field,
            tolerance=table.tolerance,
            max_steps=table.max_steps,
            **self._constraints,
        )
        self.minimum = [found.energy, found.largest_force]
        if self.case.run.kind == "static" and not found.converged:
            raise RunError(
                f"minimise: after {found.steps} steps the largest force is {found.largest_force:.3g}, not "
                f"{table.tolerance:g}. Raise minimise.max_steps or minimise.tolerance. A cutoff with "
                'shift = "force" has no jumps to get stuck on.'
            )

    def _check_first_step(self) -> None:
        first_step.refuse_an_unstable_step(self.case, self.simulation)
        if not self.is_rough and not self.case._staging.number:
            first_step.warn_of_a_hot_start(self.case, self.simulation)

    def _chosen_step(self) -> float | None:
        """Return a step that ends on `run.time`. A run that only evaluates can do without one."""
        run = self.case.run
        try:
            if not self.is_rough and (overlap := first_step.overlap(self.simulation)):
                raise InputError(f"atoms: {overlap}")
            # A ramp's end is known only once there is a step.
            guess = self.case.filled(run=run.filled(dt=self._default_step(self.case))) if run.steps else None
            is_ramped = self.case.thermostat and self.case.thermostat.is_ramped
            dt = guess.run.dt if guess and not is_ramped else self._default_step(guess or self.case)
            return fitted(dt or 0.0, run.time or 0.0)
        except InputError:
            if run.time or run.steps:
                raise
            return None

    def _default_step(self, case: Case) -> float:
        return self.simulation.default_step(ensemble.hottest(case), will_be_minimised=self.is_rough)
