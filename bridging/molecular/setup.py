"""A molecular case made into a simulation: its defaults chosen, its faults refused, its start prepared."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

import atomistic as md
from _groundwork.clock import fitted
from _groundwork.errors import InputError, RunError, place, warn
from _groundwork.memory import require_memory
from atomistic.io.doubts import clash_across_faces
from bridging.conditions import atom_conditions
from bridging.defects import indenters_of, line_defects_of, with_defect_columns
from bridging.molecular.atoms import LINKS_OF, atoms_and_terms
from bridging.molecular.lattices import Masses, lattice_facts
from bridging.molecular.potentials import under
from bridging.molecular.reading import reading_of
from bridging.schema.case import Case
from bridging.schema.common import region_of
from bridging.schema.expressions import VectorField
from bridging.schema.molecular import MinimiseTable

BYTES_PER_ATOM = 1000
"""With the neighbour list of a Lennard-Jones liquid."""

_DAMPING_STEPS = 200
_LARGE = 100_000  # atoms
_TOLERANCES = {"reduced": 1e-6, "metal": 1e-6, "si": 1e-15}


class Setup:
    """`case` has its defaults, `unmoved` are the positions as built, `minimum` is (energy, force).

    `reading` tells in words how the input was understood, and `derived` has the lattice's sizes.
    `field` is that of the dislocations and cracks. `loading` takes the steps of a load path.
    """

    def __init__(self, case: Case) -> None:
        _refuse_conflicts(case)
        case, frame, self.terms, self.lattice, masses = atoms_and_terms(with_defect_columns(case))
        require_memory(BYTES_PER_ATOM * len(frame.atoms), f"atoms: {len(frame.atoms)} atoms", "Use fewer.")
        self.atoms = frame.atoms
        self.reading = reading_of(case, frame, self.terms)
        self.derived: dict[str, Any] = (
            lattice_facts(case.atoms, self.lattice) if case.atoms and self.lattice else {}
        )
        self._indenters = indenters_of(case)
        self.field = self._field_of(case, masses)
        self._conditions = atom_conditions(case)
        if case.run.kind == "static":  # its time stays 0
            self._conditions = [replace(condition, steady=True) for condition in self._conditions]
        try:
            self._prepare(case)
        except InputError as error:
            clash = "boundary" in frame.assumed and "overlap" in str(error) and clash_across_faces(self.atoms)
            if not clash:
                raise
            raise InputError(f"atoms.file: {clash}") from None

    def _field_of(self, case: Case, masses: Masses) -> Any:
        if not (defects := line_defects_of(case)):
            return None
        import coupling

        assert self.lattice is not None
        terms = [term for term in self.terms if isinstance(term, md.CrystalTerm | md.Lammps)]
        with under("potential"):
            crystal = coupling.Crystal(self.lattice, terms, masses or 1.0, case.units)
        assert case.atoms is not None
        corner = region_of(case.atoms.region).lo if case.atoms.region else case.box and case.box.lo
        self.origin: Any = case.atoms.origin or corner
        field = coupling.DefectField(crystal, defects)
        field.require_room(self.atoms.positions, self.atoms.box)
        if field.cracks and not any(table.displacement for table in case.boundary):
            raise InputError(
                "boundary: is missing, and it is the held atoms that load a crack. Hold a shell of them, as "
                "deep as the forces reach, with a displacement of 0: it is counted from the crack's field."
            )
        self.derived |= {"burgers_vectors": np.array(field.burgers).tolist()} if field.burgers else {}
        return field

    def _prepare(self, case: Case) -> None:
        assert case.atoms is not None
        if case.atoms.file:
            _warn_of_idle_links(self.atoms, self.terms)
        else:  # a file may hold a moment at which an atom was deep in the soft wall
            _refuse_atoms_outside_a_chamber(self.atoms, self.terms)
        self.unmoved = start = self.atoms.positions.copy()
        self.minimum: list[float] = []
        with under("potential"):  # springs find their neighbours now, on the perfect lattice
            force_field = md.ForceField(self.atoms, self.terms)
        flow = VectorField(case.initial.velocity)(start) if case.initial.velocity else 0.0
        if case.initial.displacement:
            self.atoms.positions += VectorField(case.initial.displacement)(start)
        if self.field:
            self.atoms.positions += self.field(start)
        self.loading: md.QuasiStatic | None = None
        if case.follows_a_path:
            return self._prepare_path(case, force_field)
        if case.minimise or case.run.kind == "static":
            minimise = case.minimise or MinimiseTable.model_construct()
            case = case.filled(
                minimise=minimise.filled(tolerance=minimise.tolerance or _TOLERANCES[case.units])
            )

        # The velocities and the choice of a step need a simulation, but not its step.
        self.case = case
        self.simulation = self._simulation(force_field, 1.0)
        if case.initial.temperature is not None:
            self.simulation.set_temperature(case.initial.temperature, case.run.seed)
        self.atoms.velocities += flow
        if case.minimise is None:
            self._refuse_a_broken_start()
        if case.run.kind == "dynamic" and (dt := case.run.dt or self._chosen_step()):
            if case.thermostat and case.thermostat.damping_time is None:
                case = case.filled(thermostat=case.thermostat.filled(damping_time=_DAMPING_STEPS * dt))
            self.case = case.filled(run=case.run.filled(dt=dt))
            self.simulation = self._simulation(force_field, dt)
            self.simulation.settle()
        if case.minimise is None:
            self._refuse_an_unstable_step()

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
            "sites": self.unmoved,
            "indenters": self._indenters,
            "field": self.field,
        }

    def _simulation(self, force_field: md.ForceField, dt: float) -> md.Simulation:
        integrator = _integrator(self.case, dt)
        return md.Simulation(self.atoms, force_field, integrator, **self._constraints)

    def release_fixed_atoms(self) -> None:
        """Go on without the file's `move_mask`."""
        self.atoms.fixed[:] = False
        self.simulation = self._simulation(self.simulation.force_field, self.simulation.dt)

    def start(self) -> None:
        """Minimise, if the case asks for it, or find the first equilibrium of a load path."""
        if self.loading:
            return self.loading.start()
        if (table := self.case.minimise) is None:
            return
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
        self._refuse_an_unstable_step()

    def _refuse_a_broken_start(self) -> None:
        """A broken bond or an atom behind a wall at step 0 is bad input, and no failure of the run."""
        try:
            self.simulation.force_field.evaluate(self.atoms.positions)
        except RunError as error:
            is_displaced = self.simulation.constraints.boundary.targets(0.0).any()
            key = "boundary" if is_displaced else "atoms"
            raise InputError(
                f"{'initial.displacement' if self.case.initial.displacement else key}: {error}"
            ) from None

    def _refuse_an_unstable_step(self) -> None:
        if self.case.run.step_count() == 0:
            return
        # The limit costs sixty steps' work. A large system is left to the check of its first step.
        dt = self.simulation.dt
        limit = self.simulation.stable_step(smooth=True) if len(self.atoms) < _LARGE else math.inf
        if dt >= limit:
            forces = self.simulation.force_field.evaluate(self.atoms.positions).forces
            row = np.abs(forces).max(axis=1).argmax()
            strongest = f"atom {self.atoms.ids[row]} at {place(self.atoms.positions[row])}"
            raise InputError(
                f"run.dt: {dt:g} is unstable: the limit at the start is {limit:.3g}. "
                + (self._overlap() or f"Use a tenth of that. The force is largest on {strongest}.")
            )
        with under("run.dt"):
            self.simulation.check()

    def _overlap(self) -> str | None:
        """Name the closest two atoms, if they are so close that they must be the cause."""
        length = self.simulation.force_field.length
        if not math.isfinite(length) or not any(
            term.name in ("lj", "morse", "eam", "lammps") for term in self.terms
        ):
            return None
        pairs = md.find_pairs(self.atoms.positions, 0.75 * length, self.atoms.box)
        distances = np.linalg.norm(pairs.separations(self.atoms.positions), axis=1)
        if len(distances) == 0:
            return None
        first, second = self.atoms.ids[[pairs.first[distances.argmin()], pairs.second[distances.argmin()]]]
        return (
            f"Atoms {first} and {second} overlap, {distances.min():.3g} apart. "
            "Move them, or add a [minimise] table."
        )

    def _chosen_step(self) -> float | None:
        """Return a step that ends on `run.time`. A run that only evaluates can do without one."""
        run = self.case.run
        try:
            return fitted(self._default_step(), run.time or 0.0)
        except InputError:
            if run.time or run.steps:
                raise
            return None

    def _default_step(self) -> float:
        case = self.case
        if case.minimise is None and (overlap := self._overlap()):
            raise InputError(f"atoms: {overlap}")
        bath = case.thermostat.temperature if case.thermostat else 0.0
        return self.simulation.default_step(bath, will_be_minimised=case.minimise is not None)


def _integrator(case: Case, dt: float) -> md.Integrator:
    if bath := case.thermostat:
        return md.Langevin(dt, bath.temperature, bath.damping_time or 1.0, case.run.seed)
    return md.RungeKutta4(dt) if case.run.integrator == "rk4" else md.VelocityVerlet(dt)


def _refuse_conflicts(case: Case) -> None:
    assert case.atoms is not None
    run, initial = case.run, case.initial
    if run.substeps is not None:
        raise InputError("run.substeps: has no effect without a continuum. Remove it.")
    if case.thermostat and run.integrator == "rk4":
        raise InputError('run.integrator: "rk4" cannot have a [thermostat]. Remove one of the two.')
    if case.atoms.velocities and initial.temperature is not None:
        raise InputError("initial.temperature: would replace atoms.velocities. Remove one of the two.")
    motion = {
        "thermostat": case.thermostat,
        "initial.temperature": initial.temperature,
        "initial.velocity": initial.velocity,
        "run.dt": run.dt,
        "run.time": run.time,
        "run.steps": run.steps,
    }
    for key, value in motion.items():
        if run.kind == "static" and value is not None:
            raise InputError(f"{key}: has no effect in a static run, which only minimises. Remove it.")


def _refuse_atoms_outside_a_chamber(atoms: md.Atoms, terms: list[md.Term]) -> None:
    for term in terms:
        if isinstance(term, md.Chamber):
            radii = np.linalg.norm(atoms.positions - (term.centre or 0.0), axis=1)
            if radii.max() > term.radius:
                raise InputError(
                    f"atoms: atom {atoms.ids[radii.argmax()]} is {radii.max():.6g} from the centre, "
                    f"outside the chamber of radius {term.radius:g}. Move it inside."
                )


def _warn_of_idle_links(atoms: md.Atoms, terms: list[md.Term]) -> None:
    for links in dict.fromkeys(LINKS_OF.values()):
        kinds = [kind for kind in LINKS_OF if LINKS_OF[kind] == links]
        if (count := len(getattr(atoms, links))) and not any(term.name in kinds for term in terms):
            warn(
                f"atoms.file: its {count} {links} exert no force, for no [[potential]] has the kind "
                f"{' or '.join(kinds)}."
            )
