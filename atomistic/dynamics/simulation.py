"""Atoms, a force field and an integrator, stepping together under observation."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from _groundwork.arrays import Floats, Snapshot
from _groundwork.checks import instance
from _groundwork.clock import rounded_down
from _groundwork.conditions import Guide
from _groundwork.errors import InputError, RunError
from _groundwork.running import Readings, Run
from atomistic.constraints.alone import Conditions, Constraints
from atomistic.constraints.indenters import Indenter
from atomistic.dynamics import thermodynamics
from atomistic.dynamics.engine import AtomEngine
from atomistic.dynamics.integrators import Integrator, VelocityVerlet, unconstrained_run
from atomistic.potentials.chamber import Chamber
from atomistic.potentials.force_field import ForceField
from atomistic.potentials.stability import highest_frequency
from atomistic.potentials.term import Term
from atomistic.structure.atoms import Atoms

_WATCH_EVERY = 16  # steps between looks at the fastest atom
_LONGEST_MOVE = 0.25  # of a sound step, in the force field's length
_KINKED = ("angle", "dihedral")  # at a straight joint their curvature is infinite, but only there


@dataclass(frozen=True)
class Measurement:
    """Whole-system values at one step. `energies` splits the potential energy by term.

    `work` is what supports and loads have done, so `total − work` is conserved. With none, it is None.
    """

    step: int
    time: float
    kinetic: float
    potential: float
    total: float
    temperature: float
    pressure: float
    energies: dict[str, float]
    work: float | None = None

    def _asdict(self) -> dict[str, float]:
        sums = {name: value for name, value in vars(self).items() if name != "energies" and value is not None}
        return sums | self.energies


class Simulation(Run):
    """Moves `atoms` in place. Positions and velocities may be changed between runs, and by observers.

    With no `integrator`, it is velocity Verlet with the `default_step` of the atoms as they are at the start.

    `conditions` hold, move and push atoms: `Prescribed`, `AtomForce`, a slab's `Traction` and `Pressure`.
    They choose atoms by their `sites` (n, d), by default the present positions, and displace them from there.
    With a `field`, such as a `coupling.DefectField`, prescribed displacements are counted from that.
    `indenters` press on the atoms, and the energy of their contacts is part of the potential energy.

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
        self._made_for = (repr(atoms.box), atoms.types.copy(), atoms.fixed.copy())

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

    def fit_step(self, time: float) -> None:
        self._choose_step()
        super().fit_step(time)

    @property
    def degrees_of_freedom(self) -> int:
        """The components that are not held, less one for each of the total momentum that is conserved."""
        conserved = np.full(self.atoms.dimension, self._integrator.conserves_momentum and len(self.atoms) > 1)
        for term in self.force_field.terms:
            conserved &= ~term.confines(self.atoms)
        conserved &= ~self.constraints.pushed_axes
        return self.atoms.positions.size - int(self.constraints.boundary.held.sum()) - int(conserved.sum())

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
        terms = [term for term in self.force_field.terms if not (smooth and term.name in _KINKED)]
        field = (
            self.force_field if len(terms) == len(self.force_field.terms) else ForceField(self.atoms, terms)
        )
        frequency = highest_frequency(field, self.atoms.positions, self.atoms.inertia)
        speed = float(np.abs(self.atoms.velocities).max())
        return min(
            self._integrator.stability / frequency if frequency else np.inf,
            _LONGEST_MOVE * field.length / speed if speed else np.inf,
        )

    def default_step(self, temperature: float = 0.0, *, will_be_minimised: bool = False) -> float:
        """Return 1, 2 or 5 times a power of ten: short against the vibrations, and against a collision.

        `temperature` is that of a bath to come. Atoms that `will_be_minimised` vibrate otherwise than now.
        """
        atoms = self.atoms
        gain = max([atoms.units.boltzmann * temperature, *map(_well_depth, self.force_field.terms)])
        speeds = np.sqrt((atoms.velocities**2).sum(axis=1) + 4 * gain / atoms.inertia)
        with np.errstate(divide="ignore"):
            step = self.force_field.length / (50 * speeds.max())
        if not will_be_minimised:
            step = min(step, self.stable_step(smooth=True) / 10)
        if not 0 < step < np.inf:
            raise InputError("run.dt: is missing, and nothing sets a time scale. Give one.")
        return rounded_down(step, (1, 2, 5))

    def check(self) -> None:
        """Raise an `InputError` if the first step would throw an atom away. `run` does so at step 0."""
        try:
            self._update_forces()
        except RunError as error:
            raise InputError(str(error)) from None
        forces = np.where(self.constraints.boundary.held, 0.0, self._forces)
        throws = 0.5 * self.integrator.dt**2 * np.abs(forces).max(axis=1) / self.atoms.inertia
        row = int(throws.argmax())
        if not throws[row] <= _LONGEST_MOVE * self.force_field.length:
            raise InputError(
                f"{self.force_field.explain(row, self.atoms.positions)} One step of {self.integrator.dt:.3g} "
                f"would throw atom {self.atoms.ids[row]} by {throws[row]:.3g}. "
                "Minimise the energy first, or shorten the time step."
            )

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
        """Give the held components their present places and velocities. Running and measuring do so."""
        if self.constraints.boundary.moves:
            self._choose_step()
        self._engine.settle()

    def measure(self) -> Measurement:
        """Return the energies, temperature and pressure now."""
        self._refuse_changes()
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
        )

    def snapshot(self) -> Snapshot:
        """Return all that a simulation made alike needs to go on from here, bit for bit."""
        return {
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
        self.atoms.velocities[:] = snapshot["velocities"]
        self.clock.restore(snapshot)
        self._engine.state.work = float(snapshot.get("work", 0.0))
        self._forces_at[:] = np.nan
        self._is_fresh = False

    def _choose_step(self) -> None:
        if not self._has_step:
            self.dt = self.default_step()
            self._default_dt = self.dt

    def _change_step(self, dt: float) -> None:
        self._integrator = replace(self._integrator, dt=dt)
        super()._change_step(dt)

    def _prepare(self, steps: int) -> None:
        self._refuse_changes()
        self.settle()
        if self.step == 0 < steps:
            self.check()

    def _advance(self, steps: int) -> None:
        atoms = self.atoms
        clock = self.clock
        end = clock.step + steps
        atoms.positions = np.require(atoms.positions, float, ["C", "W"])
        atoms.velocities = np.require(atoms.velocities, float, ["C", "W"])
        if atoms.velocities.shape != atoms.positions.shape:
            raise InputError(f"Velocities need the shape {atoms.positions.shape}.")
        run_to = self._runner()
        speed_limit = self.force_field.length / clock.dt
        try:
            self._update_forces()
            while clock.step < end:
                run_to(min(end, (clock.step // _WATCH_EVERY + 1) * _WATCH_EVERY))
                self._watch(speed_limit)
        except RunError as error:
            raise RunError(f"The run failed at step {self.step}. {error} Try a shorter time step.") from None
        finally:
            self._forces_at[0] = np.nan
        self.settle()
        self._loaded_at = self.time
        self._forces_at[:] = atoms.positions

    def _runner(self) -> Callable[[int], object]:
        """Return what takes the steps up to a given one."""
        clock, engine = self.clock, self._engine
        engine.integrator = integrator = self.integrator
        if self.constraints:
            engine.bind()
            return lambda end: engine.advance(end - clock.step)
        return unconstrained_run(integrator, self.atoms, self.force_field, self._forces, clock)

    def _refuse_changes(self) -> None:
        box, types, fixed = self._made_for
        if not np.array_equal(self.atoms.fixed, fixed):
            raise InputError(
                "Other atoms are fixed than when the simulation was made. Make a new Simulation."
            )
        if repr(self.atoms.box) != box or not np.array_equal(self.atoms.types, types):
            raise InputError(
                "The box or the types have changed since the force field was made. Make a new Simulation."
            )

    def _update_forces(self) -> None:
        if self.time != self._loaded_at or not np.array_equal(self.atoms.positions, self._forces_at):
            self._forces_at[0] = np.nan
            self.constraints.hold(self.atoms.positions, self.time)
            self._engine.find_forces(self.time)
            self._loaded_at = self.time
            self._forces_at[:] = self.atoms.positions

    def _watch(self, speed_limit: float) -> None:
        """Stop a run that has blown up, though its numbers may stay finite for ever in a periodic box."""
        velocities = self.atoms.velocities
        if not -speed_limit < velocities.min() <= velocities.max() < speed_limit:
            speeds = np.abs(velocities).max(axis=1)
            row = speeds.argmax()
            raise RunError(
                f"It has blown up: atom {self.atoms.ids[row]} moves {speeds[row] * self.integrator.dt:.3g} "
                f"in one step, and the forces change over {self.force_field.length:.3g}."
            )


def _well_depth(term: Term) -> float:
    """Return the energy that an atom can gain from one neighbour, where the term tells."""
    if term.name in ("eam", "lammps", "ase"):
        return 1.0
    return float(np.max(getattr(term, "epsilon", getattr(term, "depth", 0.0))))
