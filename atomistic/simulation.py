"""Atoms, a force field and an integrator, stepping together under observation."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, fields

import numpy as np

from _groundwork.arrays import Floats, Snapshot
from _groundwork.errors import InputError, RunError, suggestion
from atomistic import thermodynamics
from atomistic._validation import instance, one_or_more, whole_number
from atomistic.atoms import Atoms
from atomistic.force_field import ForceField
from atomistic.integrators import Integrator
from atomistic.potentials.chamber import Chamber
from atomistic.potentials.term import Term
from atomistic.stability import highest_frequency

_WATCH_EVERY = 16  # steps between looks at the fastest atom
_LONGEST_MOVE = 0.25  # of a sound step, in the force field's length


@dataclass(frozen=True)
class Measurement:
    """Whole-system values at one step. `energies` splits the potential energy by term."""

    step: int
    time: float
    kinetic: float
    potential: float
    total: float
    temperature: float
    pressure: float
    energies: dict[str, float]


@dataclass
class Observer:
    """Calls `action(simulation)` at step 0 and at each multiple of `every`."""

    every: int
    action: Callable[["Simulation"], object]

    def __post_init__(self) -> None:
        whole_number(self.every, "An observer's every", least=1)
        if not callable(self.action):
            raise InputError(f"An observer's action must be a function of a simulation, not {self.action!r}.")


class History(Observer):
    """An observer that keeps measurements. `history["temperature"]` or `history["lj"]` is one's array."""

    def __init__(self, every: int) -> None:
        self.rows: list[Measurement] = []
        super().__init__(every, lambda simulation: self.rows.append(simulation.measure()))

    def __getitem__(self, name: str) -> Floats:
        known = [field.name for field in fields(Measurement) if field.name != "energies"]
        known += self.rows[0].energies if self.rows else []
        if name not in known:
            hint = "" if self.rows else " The terms' energies follow once a run has been observed."
            raise InputError(f"A history has no column {name!r}. {suggestion(str(name), known)}{hint}")
        return np.array([(vars(row) | row.energies)[name] for row in self.rows])


class Simulation:
    """Moves `atoms` in place. Positions and velocities may be changed between runs, and by observers."""

    def __init__(
        self, atoms: Atoms, terms: Term | Iterable[Term] | ForceField, integrator: Integrator
    ) -> None:
        instance(atoms, Atoms, "The atoms", "Atoms(positions)")
        self.atoms = atoms
        self.force_field = terms if isinstance(terms, ForceField) else ForceField(atoms, terms)
        self.integrator = integrator
        self.step = 0
        self.time = 0.0
        self._epoch = (0, 0.0, integrator.dt)  # the step and time since which dt has been what it is
        self._forces = np.empty_like(atoms.positions)
        self._forces_at = np.full_like(atoms.positions, np.nan)
        self._started = False
        self._made_for = (repr(atoms.box), atoms.types.copy())

    @property
    def integrator(self) -> Integrator:
        """The scheme that takes the steps. It may be replaced between runs."""
        return self._integrator

    @integrator.setter
    def integrator(self, integrator: Integrator) -> None:
        instance(integrator, Integrator, "The integrator", "VelocityVerlet(dt)")
        self._integrator = integrator

    @property
    def degrees_of_freedom(self) -> int:
        """d n, less one for each component of the total momentum that is conserved."""
        conserved = np.full(self.atoms.dimension, self.integrator.conserves_momentum and len(self.atoms) > 1)
        for term in self.force_field.terms:
            conserved &= ~term.confines(self.atoms)
        return self.atoms.positions.size - int(conserved.sum())

    @property
    def volume(self) -> float:
        """The volume in the pressure: a chamber's, or else the box's. In open space it is NaN."""
        volumes = [t.volume(self.atoms.dimension) for t in self.force_field.terms if isinstance(t, Chamber)]
        return min(volumes, default=self.atoms.box.volume if self.atoms.box else np.nan)

    def set_temperature(self, temperature: float, seed: int = 0) -> None:
        """Draw Maxwell-Boltzmann velocities for which `measure` gives exactly this temperature."""
        self.atoms.velocities = thermodynamics.maxwell_boltzmann(
            self.atoms, temperature, seed, degrees_of_freedom=self.degrees_of_freedom
        )

    def stable_step(self) -> float:
        """Return an estimate of the longest stable time step. An accurate one is about a tenth of it.

        The fastest vibration about the present state must be stable. Collisions to come are stiffer than
        anything in a gas now, so no atom may move more than a quarter of its size in a step, either.
        """
        frequency = highest_frequency(self.force_field, self.atoms.positions, self.atoms.inertia)
        speed = float(np.abs(self.atoms.velocities).max())
        return min(
            self.integrator.stability / frequency if frequency else np.inf,
            _LONGEST_MOVE * self.force_field.length / speed if speed else np.inf,
        )

    def check(self) -> None:
        """Raise an `InputError` if the first step would throw an atom away. `run` does so at step 0."""
        try:
            self._update_forces()
        except RunError as error:
            raise InputError(str(error)) from None
        throws = 0.5 * self.integrator.dt**2 * np.abs(self._forces).max(axis=1) / self.atoms.inertia
        row = int(throws.argmax())
        if not throws[row] <= _LONGEST_MOVE * self.force_field.length:
            raise InputError(
                f"{self.force_field.explain(row, self.atoms.positions)} One step of {self.integrator.dt:.3g} "
                f"would throw atom {self.atoms.ids[row]} by {throws[row]:.3g}. "
                "Minimise the energy first, or shorten the time step."
            )

    def run(self, steps: int, observers: Observer | Iterable[Observer] = ()) -> None:
        """Take `steps` more steps. The trajectory is the same however it is cut into runs, and observed."""
        end = self.step + whole_number(steps, "The number of steps")
        observers = one_or_more(
            observers, Observer, "An observer", "Observer(every, action) or History(every)"
        )
        self._refuse_changes()
        if self.step == 0 < end:
            self.check()
        due = [] if self._started else observers
        self._started = True
        while True:
            for observer in due:
                observer.action(self)
            if self.step >= end:
                return
            self._advance(min([end, *((self.step // o.every + 1) * o.every for o in observers)]))
            due = [observer for observer in observers if self.step % observer.every == 0]

    def measure(self) -> Measurement:
        """Return the energies, temperature and pressure now."""
        self._refuse_changes()
        result = self.force_field.evaluate(self.atoms.positions)
        kinetic = thermodynamics.kinetic_energy(self.atoms)
        return Measurement(
            step=self.step,
            time=self.time,
            kinetic=kinetic,
            potential=result.energy,
            total=kinetic + result.energy,
            temperature=thermodynamics.temperature(self.atoms, self.degrees_of_freedom),
            pressure=thermodynamics.pressure(self.atoms, result.virial, self.volume),
            energies=result.energies,
        )

    def snapshot(self) -> Snapshot:
        """Return all that a simulation made alike needs to go on from here, bit for bit."""
        return {
            "step": np.array(self.step),
            "time": np.array(self.time),
            "epoch": np.array(self._epoch),
            "positions": self.atoms.positions.copy(),
            "velocities": self.atoms.velocities.copy(),
            **self.force_field.snapshot(),
        }

    def restore(self, snapshot: Snapshot) -> None:
        """Go back, or on, to a snapshot. Observers are not called again for its step."""
        if np.shape(snapshot.get("positions", ())) != self.atoms.positions.shape:
            raise InputError("The snapshot is of other atoms: its positions do not fit.")
        self.force_field.restore(snapshot)
        self.atoms.positions[:] = snapshot["positions"]
        self.atoms.velocities[:] = snapshot["velocities"]
        self.step, self.time = int(snapshot["step"]), float(snapshot["time"])
        self._epoch = tuple(snapshot["epoch"].tolist())
        self._forces_at[:] = np.nan
        self._started = True

    def _advance(self, end: int) -> None:
        atoms, dt = self.atoms, self.integrator.dt
        atoms.positions = np.require(atoms.positions, float, ["C", "W"])
        atoms.velocities = np.require(atoms.velocities, float, ["C", "W"])
        if atoms.velocities.shape != atoms.positions.shape:
            raise InputError(f"Velocities need the shape {atoms.positions.shape}.")
        if dt != self._epoch[2]:
            self._epoch = (self.step, self.time, dt)
        advance = self.integrator.bind(atoms, self.force_field, self._forces)
        speed_limit = self.force_field.length / dt
        try:
            self._update_forces()
            for self.step in range(self.step + 1, end + 1):  # noqa: B020  (the attribute is the counter)
                advance(self.step)
                if self.step % _WATCH_EVERY == 0 or self.step == end:
                    self._watch(speed_limit)
        except RunError as error:
            raise RunError(f"The run failed at step {self.step}. {error} Try a shorter time step.") from None
        finally:
            self.time = self._epoch[1] + (self.step - self._epoch[0]) * dt
            self._forces_at[0] = np.nan
        self._forces_at[:] = atoms.positions

    def _refuse_changes(self) -> None:
        box, types = self._made_for
        if repr(self.atoms.box) != box or not np.array_equal(self.atoms.types, types):
            raise InputError(
                "The box or the types have changed since the force field was made. Make a new Simulation."
            )

    def _update_forces(self) -> None:
        if not np.array_equal(self.atoms.positions, self._forces_at):
            self._forces_at[0] = np.nan
            self.force_field.forces(self.atoms.positions, self._forces)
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
