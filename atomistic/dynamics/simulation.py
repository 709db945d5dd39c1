"""Atoms, a force field and an integrator, stepping together under observation."""

from collections.abc import Callable, Iterable
from copy import deepcopy
from dataclasses import replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from _groundwork.arrays import Bools, Floats, Snapshot
from _groundwork.checks import instance
from _groundwork.conditions import Guide
from _groundwork.errors import InputError, RunError, RunStopped, warn
from _groundwork.running import Readings, Run
from atomistic.constraints.alone import Conditions, Constraints
from atomistic.constraints.indenters import Indenter
from atomistic.dynamics import step_sizes, thermodynamics
from atomistic.dynamics.box_controls import Barostat, Deform
from atomistic.dynamics.engine import AtomEngine
from atomistic.dynamics.fresh_noise import note_steps, steps_behind
from atomistic.dynamics.integrators import Integrator, VelocityVerlet, unconstrained_run
from atomistic.dynamics.measurement import Measurement
from atomistic.dynamics.moving_box import MovingBox
from atomistic.dynamics.thermostats import Schedule, Setting, Thermostat
from atomistic.potentials.chamber import Chamber
from atomistic.potentials.dihedrals import straight_joints
from atomistic.potentials.force_field import ForceField
from atomistic.potentials.term import Term
from atomistic.structure.atoms import Atoms
from atomistic.structure.box import Box

_WATCH_EVERY = 16  # steps between looks at the fastest atom


class Simulation(Run):
    """Moves `atoms` in place. Between runs, and by observers, their positions, velocities and box may be
    changed, and so may the `integrator`, the `temperature`, the `barostat` and the `deform`.

    With no `integrator`, it is velocity Verlet with the `default_step` of the atoms as they are at the start.

    `conditions` hold, move and push atoms: `Prescribed`, `AtomForce`, a slab's `Traction` and `Pressure`.
    They choose atoms by their `sites` (n, d), by default the present positions, and displace them from there.
    With a `field`, such as a `coupling.DefectField`, prescribed displacements are counted from that.
    `indenters` press on the atoms, and the energy of their contacts is part of the potential energy.
    A `barostat` holds a pressure, and a `deform` strains the box.

    >>> import atomistic as md
    >>> lattice = md.Lattice("fcc", spacing=1.1)
    >>> box = md.Box([0, 0, 0], 4 * lattice.cell)
    >>> atoms = md.Atoms(lattice.sites(box.lo, box.hi, periodic=True), box=box)
    >>> simulation = Simulation(atoms, md.LennardJones(shift="force"))
    >>> simulation.set_temperature(0.2)
    >>> simulation.run(time=1.0)
    >>> simulation
    <Simulation of 256 atoms under lj at step 200, t = 1, by VelocityVerlet(dt=0.005)>
    """

    def __init__(
        self,
        atoms: Atoms,
        terms: Term | Iterable[Term] | ForceField,
        integrator: Integrator | None = None,
        *,
        conditions: Conditions = (),
        sites: ArrayLike | None = None,
        indenters: Indenter | Iterable[Indenter] = (),
        field: Guide | None = None,
        barostat: Barostat | None = None,
        deform: Deform | None = None,
    ) -> None:
        super().__init__(1.0)
        self.atoms = atoms
        self.constraints = Constraints(atoms, terms, conditions, sites, indenters, field)
        """The conditions and the indenters, laid on the atoms."""
        self.force_field = self.constraints.force_field
        self._engine = AtomEngine(atoms, self.constraints, self.clock, VelocityVerlet(1.0))
        self.integrator = VelocityVerlet(1.0) if integrator is None else integrator
        self._has_step = integrator is not None
        atoms.velocities[self.constraints.boundary.held] = 0.0
        self._forces = self._engine.state.forces
        self._forces_at = np.full_like(atoms.positions, np.nan)
        self._loaded_at = 0.0  # the time of the loads among those forces
        self._made_for = (atoms.types.copy(), atoms.fixed.copy())
        self._box_was, self._has_new_box = repr(atoms.box), False
        self._first_box = deepcopy(atoms.box)
        self._first_temperature = 0.0
        self._moving_box: MovingBox | None = None
        self._control_box(barostat, deform)

    def __repr__(self) -> str:
        terms = ", ".join(term.name for term in self.force_field.terms) or "no force"
        scheme = f", by {self._integrator}" if self._has_step else ""
        return f"<Simulation of {len(self.atoms)} atoms under {terms} {self._moment}{scheme}>"

    @property
    def integrator(self) -> Integrator:
        """The scheme that takes the steps. It may be replaced between runs."""
        self._choose_step()
        return self._integrator

    @integrator.setter
    def integrator(self, integrator: Integrator) -> None:
        instance(integrator, Integrator, "The integrator", "VelocityVerlet(dt)")
        self.clock.change_step(integrator.dt)
        self._integrator = integrator
        self._has_step = True
        self._default_dt = None

    @property
    def dt(self) -> float:
        """The integrator's time step."""
        return self.integrator.dt

    @dt.setter
    def dt(self, dt: float) -> None:
        self.integrator = replace(self._integrator, dt=dt)

    @property
    def temperature(self) -> float | None:
        """The thermostat's temperature now, if there is one. Set a number, or a function of the time."""
        return self._bath.temperature_at(self.time) if self._bath else None

    @temperature.setter
    def temperature(self, temperature: Schedule) -> None:
        if self._bath is None:
            raise InputError(
                "There is no thermostat to take the temperature. Set integrator = Langevin(dt, temperature), "
                "or draw new velocities by set_temperature."
            )
        self._integrator = replace(self._bath, temperature=temperature)

    @property
    def box(self) -> Box | None:
        """The atoms' box. Setting another carries the atoms along; setting `atoms.box` leaves them."""
        return self.atoms.box

    @box.setter
    def box(self, box: Box) -> None:
        instance(box, Box, "The box", "Box(lo, hi)")
        atoms = self.atoms
        if atoms.box is None or not np.array_equal(atoms.box.periodic, box.periodic):
            raise InputError("The new box needs the periodic axes of the old. Or make a new Simulation.")
        atoms.positions[:] = atoms.box.carried(atoms.positions, box)
        atoms.box = box

    @property
    def barostat(self) -> Barostat | None:
        return self._moving_box.barostat if self._moving_box else None

    @barostat.setter
    def barostat(self, barostat: Barostat | None) -> None:
        self._control_box(barostat, self.deform)

    @property
    def deform(self) -> Deform | None:
        return self._moving_box.deform if self._moving_box else None

    @deform.setter
    def deform(self, deform: Deform | None) -> None:
        self._control_box(self.barostat, deform)

    @property
    def step(self) -> int:
        return self.clock.step

    @step.setter
    def step(self, step: int) -> None:
        self._steps_before += max(self.step - step, 0)  # steps that are counted again get new noise
        self.clock.step = step

    def fit_step(self, time: float) -> None:
        self._choose_step()
        super().fit_step(time)

    @property
    def degrees_of_freedom(self) -> int:
        """The components that are not held, less one for each of the total momentum that is conserved."""
        return self.atoms.positions.size - int(self.constraints.boundary.held.sum() + self._conserved.sum())

    @property
    def volume(self) -> float:
        """The volume in the pressure: a chamber's, or else the box's. In open space it is NaN."""
        volumes = [t.volume(self.atoms.dimension) for t in self.force_field.terms if isinstance(t, Chamber)]
        return min(volumes, default=self.atoms.box.volume if self.atoms.box else np.nan)

    def set_temperature(self, temperature: float, seed: int = 0) -> None:
        """Draw Maxwell-Boltzmann velocities for which `measure` gives exactly this temperature."""
        self.atoms.velocities = thermodynamics.maxwell_boltzmann(
            self.atoms,
            temperature,
            seed,
            degrees_of_freedom=self.degrees_of_freedom,
            held=self.constraints.boundary.held,
        )

    def stable_step(self, *, smooth: bool = False) -> float:
        """Return an estimate of the longest stable time step. An accurate one is about a tenth of it.

        The fastest vibration about the present state must be stable. Collisions to come are stiffer than
        anything in a gas now, so no atom may move more than a quarter of its size in a step, either.
        `smooth` leaves out angles and dihedrals, whose stiffness has no bound at a straight joint.
        """
        return step_sizes.stable_step(self.atoms, self.force_field, self._integrator.stability, smooth)

    def default_step(self, temperature: float = 0.0, *, will_be_minimised: bool = False) -> float:
        """Return 1, 2 or 5 times a power of ten: short against the vibrations, and against a collision.

        `temperature` is that of a bath to come. Atoms that `will_be_minimised` vibrate otherwise than now.
        """
        stable = np.inf if will_be_minimised else self.stable_step(smooth=True)
        return step_sizes.default_step(self.atoms, self.force_field, temperature, stable)

    def check(self) -> None:
        """Raise an `InputError` if the first step would throw an atom away. `run` does so at step 0."""
        try:
            self._update_forces()
        except RunError as error:
            raise InputError(str(error)) from None
        forces = np.where(self.constraints.boundary.held, 0.0, self._forces)
        step_sizes.refuse_a_throw(self.atoms, self.force_field, forces, self.integrator.dt)
        if danger := self._straight_joints():
            warn(danger)

    def energies(self) -> Readings:
        """Return `kinetic`, `potential`, `total`, any loads' `work`, and each term's energy by its name."""
        now = self.measure()
        work = {} if now.work is None else {"work": now.work}
        return Readings(kinetic=now.kinetic, potential=now.potential, total=now.total, **work, **now.energies)

    def loads(self) -> dict[str, Floats]:
        """Return the force (d,) that each condition and indenter exerts on the atoms, by its name."""
        self.settle()
        return self.constraints.loads(self.force_field.evaluate(self.atoms.positions).forces, self.time)

    def settle(self) -> None:
        """Give the box and the held components their present places. Running and measuring do so."""
        self._follow_changes()
        if self._moving_box and self.deform:
            self._require_arrays()
            self._moving_box.settle()
            self._box_was = repr(self.atoms.box)
        if self.constraints.boundary.moves:
            self._choose_step()
        self._engine.settle()

    def measure(self) -> Measurement:
        """Return the energies, temperature and pressure now."""
        self.settle()
        result = self.force_field.evaluate(self.atoms.positions)
        kinetic = thermodynamics.kinetic_energy(self.atoms)
        contact = self.constraints.contact_energies(self.time)
        potential = result.energy + sum(contact.values())
        return Measurement(
            step=self.step,
            time=self.time,
            kinetic=kinetic,
            potential=potential,
            total=kinetic + potential,
            temperature=thermodynamics.free_temperature(
                self.atoms, self.constraints.boundary.held, self.degrees_of_freedom
            ),
            pressure=thermodynamics.pressure(self.atoms, result.virial, self.volume),
            energies=result.energies | contact,
            work=self._engine.work if self.constraints else None,
            stress=thermodynamics.stress(self.atoms, result.virial, self.volume),
            box=deepcopy(self.atoms.box),
            atom_count=len(self.atoms),
            box_changes=self._has_new_box,
        )

    def snapshot(self) -> Snapshot:
        """Return all that a simulation made alike needs to go on from here, bit for bit."""
        self._follow_changes()
        box = self.atoms.box
        return {
            **({"box": box._as_array()} if box and self._box_was != repr(self._first_box) else {}),
            **(self._moving_box.snapshot() if self._moving_box else {}),
            **({"steps_before": np.array(self._steps_before)} if self._steps_before else {}),
            **self.clock.snapshot(),
            "time": np.array(self.time),
            "positions": self.atoms.positions.copy(),
            "velocities": self.atoms.velocities.copy(),
            **self.force_field.snapshot(),
            **({"work": np.array(self._engine.state.work)} if self.constraints else {}),
        }

    def restore(self, snapshot: Snapshot) -> None:
        """Go back, or on, to a snapshot. Observers are not called again for its step."""
        if np.shape(snapshot.get("positions", ())) != self.atoms.positions.shape:
            raise InputError("The snapshot is of other atoms: its positions do not fit.")
        self.force_field.restore(snapshot)
        self.atoms.positions[:] = snapshot["positions"]
        if first := self._first_box:
            box = first._like(snapshot["box"]) if "box" in snapshot else deepcopy(first)
            self.atoms.box = self.atoms.box if repr(self.atoms.box) == repr(box) else box
        self._follow_changes()
        if self._moving_box:
            self._moving_box.restore(snapshot)
        self._steps_before = int(snapshot.get("steps_before", 0))
        self.atoms.velocities[:] = snapshot["velocities"]
        self.clock.restore(snapshot)
        self._engine.state.work = float(snapshot.get("work", 0.0))
        self._forces_at[:] = np.nan
        self._is_fresh = False
        self.atoms._noisy_steps = self._steps_before + self.step * bool(self._bath or self.barostat)

    def _choose_step(self) -> None:
        if not self._has_step:
            self.dt = self.default_step()
            self._default_dt = self.dt

    def _change_step(self, dt: float) -> None:
        self._integrator = replace(self._integrator, dt=dt)
        super()._change_step(dt)

    def _prepare(self, steps: int) -> None:
        self.settle()
        if self.step == 0 < steps:
            self.check()

    def _advance(self, steps: int) -> None:
        atoms = self.atoms
        clock = self.clock
        end = clock.step + steps
        self._require_arrays()
        self._follow_changes()
        try:
            self._update_forces()
            run_to = self._runner()
            while clock.step < end:
                run_to(min(end, (clock.step // _WATCH_EVERY + 1) * _WATCH_EVERY))
                step_sizes.watch_speeds(atoms, self.force_field.length, clock.dt)
        except RunStopped:
            raise
        except RunError as error:
            cure = self._straight_joints() or "Try a shorter time step."
            raise RunError(f"The run failed at step {self.step}. {error} {cure}") from None
        finally:
            self._forces_at[0] = np.nan
            if self._moving_box:
                self._moving_box.release()
                self._box_was = repr(atoms.box)
        self.settle()
        self._loaded_at = self.time
        self._forces_at[:] = atoms.positions
        if self._bath or self.barostat:
            note_steps(atoms, self._steps_before + self.step)
        if self._moving_box:
            self._moving_box.leave_pistons()

    def _runner(self) -> Callable[[int], object]:
        """Return what takes the steps up to a given one."""
        clock, engine, box = self.clock, self._engine, self._moving_box
        setting = Setting(clock.at, self._steps_before, self.constraints.boundary.held, self._conserved)
        engine.integrator = self._bath._in(setting) if self._bath else self.integrator
        if not (self.constraints or box):
            return unconstrained_run(engine.integrator, self.atoms, self.force_field, self._forces, clock)
        engine.before_forces = box.move if box else None
        engine.bind()
        if box is None:
            return lambda end: engine.advance(end - clock.step)
        if len(engine.integrator.stages) > 1:
            raise InputError(f"{engine.integrator} cannot move the box. Use VelocityVerlet or a thermostat.")
        box.bind(self._bath, setting)

        def run_to(end: int) -> None:
            while clock.step < end:
                engine.advance(min(end - clock.step, box.cycle - box.phase))
                box.after_step()

        return run_to

    @property
    def _bath(self) -> Thermostat | None:
        return self._integrator if isinstance(self._integrator, Thermostat) else None

    @cached_property
    def _steps_before(self) -> int:
        return steps_behind(self.atoms)

    @property
    def _conserved(self) -> Bools:
        """The axes (d,) along which the total momentum stays."""
        conserved = np.full(self.atoms.dimension, self._integrator.conserves_momentum and len(self.atoms) > 1)
        for term in self.force_field.terms:
            conserved &= ~term.confines(self.atoms)
        return conserved & ~self.constraints.pushed_axes

    def _control_box(self, barostat: Barostat | None, deform: Deform | None) -> None:
        for given, kind in ((barostat, Barostat), (deform, Deform)):
            if given is not None:
                instance(given, kind, f"The {kind.__name__.lower()}", f"{kind.__name__}([0.0, None, None])")
        before = self._moving_box
        self._moving_box = (
            MovingBox(self.atoms, self.constraints, self.clock, barostat, deform)
            if barostat or deform
            else None
        )
        self._has_new_box |= bool(self._moving_box)
        if before and self._moving_box and deform and deform is before.deform:
            self._moving_box.state.gradient = before.state.gradient

    def _require_arrays(self) -> None:
        atoms = self.atoms
        atoms.positions = np.require(atoms.positions, float, ["C", "W"])
        atoms.velocities = np.require(atoms.velocities, float, ["C", "W"])
        if atoms.velocities.shape != atoms.positions.shape:
            raise InputError(f"Velocities need the shape {atoms.positions.shape}.")

    def _follow_changes(self) -> None:
        """Take up a box that has been changed by hand, and refuse the changes that need a new simulation."""
        atoms = self.atoms
        types, fixed = self._made_for
        if not np.array_equal(atoms.fixed, fixed):
            raise InputError(
                "Other atoms are fixed than when the simulation was made. Make a new Simulation."
            )
        if not np.array_equal(atoms.types, types):
            raise InputError("The types have changed since the force field was made. Make a new Simulation.")
        if (box := repr(atoms.box)) != self._box_was:
            self.constraints.set_box(deepcopy(atoms.box))  # type: ignore[arg-type]
            self._box_was, self._has_new_box = box, True
            self._forces_at[0] = np.nan

    def _update_forces(self) -> None:
        if self.time != self._loaded_at or not np.array_equal(self.atoms.positions, self._forces_at):
            self._forces_at[0] = np.nan
            self.constraints.hold(self.atoms.positions, self.time)
            self._engine.find_forces(self.time)
            self._loaded_at = self.time
            self._forces_at[:] = self.atoms.positions

    def _straight_joints(self) -> str:
        """Return a warning if a dihedral's force has no bound, in states that the run can reach."""
        if self.step == 0:  # once a run has blown up, its own temperature tells nothing
            self._first_temperature = thermodynamics.temperature(self.atoms)
        temperature = max(self.temperature or 0.0, self._first_temperature)
        return straight_joints(self.atoms, self.force_field.terms, self.atoms.units.boltzmann * temperature)
