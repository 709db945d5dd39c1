"""The motion of a periodic box under a barostat and a prescribed strain."""

import math
from dataclasses import dataclass

import numpy as np

from _groundwork.arrays import Floats, Snapshot
from _groundwork.clock import Clock
from _groundwork.errors import RunStopped, warn
from atomistic.constraints.alone import Constraints
from atomistic.dynamics.box_controls import BAROSTAT_STEPS, Barostat, BoxControls, Deform, value_at
from atomistic.dynamics.thermodynamics import free_temperature
from atomistic.dynamics.thermostats import Setting, Thermostat
from atomistic.kernels.noise import gaussian_noise
from atomistic.kernels.substeps import affine
from atomistic.structure.atoms import Atoms

_LONGEST_CYCLE = 10  # steps between a piston's kicks
_CYCLES_TO_DAMP = 100  # the fewest in a damping time
_FRICTION = 4.0  # per damping time: a gas is then damped about critically
_LEAST_MASS = 0.05  # of m a² for each atom and squared step of a cycle: the stiffest solid is then stable
_FASTEST = 5e-4  # strain in a step. Only a start far from its pressure comes near it.
_RUNAWAY = 30.0  # times the first volume
_JUMP = 0.005  # strain in a step
_PISTON_ID = np.array([-2])  # no atom's


@dataclass
class BoxState:
    gradient: Floats
    """(d, d), by which the first box's edges have been multiplied."""
    rates: Floats
    """Each piston's ε̇ (p,), halfway to its next kick."""
    warmth: Floats
    """The k_B T () that sets the pistons' mass, or NaN before the first step."""


class MovingBox:
    """Carries the atoms with the box: x → x G and v → v G⁻¹, for each increment G of the deformation.

    A piston is the logarithm ε of some of the box's lengths, with a mass, and friction and noise of its own:

        W ε̈ = Σ_a [V (P_aa − P) + k_B T] − γ W ε̇ + √(2 γ W k_B T) ξ,    W = N k_B T τ² for each axis a.

    The term k_B T makes the volume's measure dV, so that an ideal gas has the density Vᴺ exp(−P V / k_B T).
    It counts twice along an axis that keeps its momentum, for the centre of mass that takes no part.

    The pistons are slow. They are kicked once in a cycle of steps, and scale the box halfway between kicks.
    """

    def __init__(
        self,
        atoms: Atoms,
        constraints: Constraints,
        clock: Clock,
        barostat: Barostat | None,
        deform: Deform | None,
    ) -> None:
        self.barostat, self.deform = barostat, deform
        self.controls = BoxControls(atoms.box, barostat, deform)
        self._atoms, self._constraints, self._clock = atoms, constraints, clock
        self._pistons = self.controls.pistons
        self.state = BoxState(np.eye(atoms.dimension), np.zeros(len(self._pistons)), np.array(np.nan))

    def bind(self, bath: Thermostat | None, setting: Setting) -> None:
        """Take up the run's present thermostat and time step."""
        self._bath, self._setting = bath, setting
        dt = self._clock.dt
        self._damping_time = (self.barostat and self.barostat.damping_time) or BAROSTAT_STEPS * dt
        self.cycle = min(max(int(self._damping_time / (_CYCLES_TO_DAMP * dt)), 1), _LONGEST_CYCLE)
        self._inertia = self._atoms.inertia[:, None] * ~setting.held
        if len(self._pistons) and np.isnan(self.state.warmth):
            self.state.warmth[...] = self._thermal_energy()
            if (left := self._atoms._pistons) and left[0] == self._situation():
                self.state.rates[:] = left[1]
                return
            if setting.steps_before and bath:  # the atoms have had a piston, for all that is known
                self.state.rates[:] = self._noise() * np.sqrt(self.state.warmth / self._masses())
            virial = self._constraints.force_field.evaluate(self._atoms.positions).virial
            self._kick(virial.diagonal(), share=0.5)

    @property
    def phase(self) -> int:
        """The steps since the last kick."""
        return (self._setting.steps_before + self._clock.step) % self.cycle

    def move(self) -> None:
        """Scale the box to where it is at the end of this step."""
        if len(self._pistons) and self.phase == 0:  # the step's forces then bring their virial along
            self._constraints.force_field._push = np.zeros(self._atoms.dimension)
        if not self.deform and self.phase != self.cycle // 2:
            return
        gradient = self.controls.strained(self.state.gradient, self._clock.time)
        if len(self._pistons):
            duration = self._clock.dt * (1 if self.deform else self.cycle)
            gradient.flat[:: len(gradient) + 1] *= np.exp(duration * self.state.rates @ self._pistons)
        self._go_to(gradient)

    def settle(self) -> None:
        """Give the box its prescribed strain at the present time."""
        gradient = self.controls.strained(self.state.gradient, self._clock.time)
        if not np.array_equal(gradient, self.state.gradient):
            if self._clock.time > 0 and np.abs(gradient - self.state.gradient).max() > _JUMP:
                warn(
                    f"deform: its strain is not 0 at t = {self._clock.time:g}, so the box jumps. Count the "
                    "time from there, or first set simulation.time = 0."
                )
            self._go_to(gradient)

    def after_step(self) -> None:
        if (push := self.release()) is not None:
            self._kick(push)

    def release(self) -> Floats | None:
        """Return the virial's diagonal, if this step has found it, and let the forces go on without."""
        force_field = self._constraints.force_field
        push, force_field._push = force_field._push, None
        return push

    def leave_pistons(self) -> None:
        """Leave their motion with the atoms. A run in short pieces would else relax its volume too slowly."""
        self._atoms._pistons = (self._situation(), self.state.rates.copy())

    def _situation(self) -> tuple:
        return self._pistons.tolist(), repr(self._atoms.box), self._setting.steps_before + self._clock.step

    def snapshot(self) -> Snapshot:
        return {f"moving_box.{name}": value.copy() for name, value in vars(self.state).items()}

    def restore(self, snapshot: Snapshot) -> None:
        for name, value in vars(self.state).items():
            saved = snapshot.get(f"moving_box.{name}")
            if saved is not None and saved.shape == value.shape:
                value[...] = saved

    def _go_to(self, gradient: Floats) -> None:
        atoms, box = self._atoms, self._atoms.box
        assert box is not None
        increment, inverse = _increments(self.state.gradient, gradient)
        affine(atoms.positions, increment, box.lo - box.lo @ increment, atoms.positions)
        affine(atoms.velocities, inverse, 0 * box.lo, atoms.velocities)
        atoms.box = box.deformed(increment)
        self._constraints.set_box(atoms.box)
        self.state.gradient = gradient

    def _kick(self, virial: Floats, share: float = 1.0) -> None:
        """Half a kick, the piston's own heat bath, and half a kick."""
        atoms, rates = self._atoms, self.state.rates
        thermal = self._thermal_energy()
        if self._bath:
            self.state.warmth[...] = thermal
        masses, duration = self._masses(), share * self.cycle * self._clock.dt
        pushes = duration / 2 * self._forces(virial, thermal) / masses
        rates += pushes
        before = masses @ rates**2 / 2
        decay = math.exp(-_FRICTION * duration / self._damping_time)
        rates[:] = decay * rates + np.sqrt((1 - decay**2) * thermal / masses) * self._noise(drawn=1)
        if not self._bath:  # the atoms are the bath, so that the enthalpy stays
            kinetic = float(np.einsum("na,na,na->", self._inertia, atoms.velocities, atoms.velocities)) / 2
            lost = before - masses @ rates**2 / 2
            atoms.velocities *= math.sqrt(1 + lost / kinetic) if abs(lost) < kinetic else 1.0
        rates += pushes
        fastest = _FASTEST / self._clock.dt + 6 * np.sqrt(thermal / masses)
        np.clip(rates, -fastest, fastest, out=rates)

    def _forces(self, virial: Floats, thermal: float) -> Floats:
        """Return the force (p,) on each piston, from the diagonal (d,) of the virial."""
        atoms, time = self._atoms, self._clock.time
        assert atoms.box is not None
        v = atoms.velocities
        pushing = (
            np.einsum("na,na,na->a", self._inertia, v, v) + virial + thermal * (1 + self._setting.conserved)
        )
        pressures = np.array([value_at(each, time) for each in self.controls.pressures])
        if not np.isfinite(pressures).all():
            raise RunStopped(f"barostat.pressure: is not finite at t = {time:g}. Correct it.")
        swelling = self.state.gradient.diagonal().prod()
        if swelling > _RUNAWAY and pressures.min() <= 0:
            raise RunStopped(
                f"barostat.pressure: by t = {time:g} the volume has grown {swelling:.0f} times, and a gas "
                f"has no volume at a pressure of {pressures.min():g}. Raise the pressure, or lower the "
                "temperature."
            )
        volume = atoms.box.volume / atoms.units.pressure_factor
        return self._pistons @ pushing - self._pistons.sum(axis=1) * pressures * volume

    def _masses(self) -> Floats:
        atoms = self._atoms
        length = self._constraints.force_field.length
        least = _LEAST_MASS * self.cycle**2 * atoms.inertia.sum() * (length**2 if length < np.inf else 0.0)
        mass = max((len(atoms) + 1) * float(self.state.warmth) * self._damping_time**2, least)
        if mass == 0:
            raise RunStopped("barostat: atoms with no forces and no heat have no pressure. Warm them.")
        return mass * self._pistons.sum(axis=1)

    def _thermal_energy(self) -> float:
        atoms, setting = self._atoms, self._setting
        if self._bath:
            return atoms.units.boltzmann * self._bath.temperature_at(self._clock.time)
        freedom = int(np.count_nonzero(self._inertia) - setting.conserved.sum())
        return atoms.units.boltzmann * free_temperature(atoms, setting.held, freedom)

    def _noise(self, drawn: int = 0) -> Floats:
        noise = np.empty((1, 2 * len(self._pistons)))
        step = self._setting.steps_before + self._clock.step
        gaussian_noise(self._bath.seed if self._bath else 0, step, _PISTON_ID, noise)
        return noise[0, drawn::2]


def _increments(before: Floats, after: Floats) -> tuple[Floats, Floats]:
    """Return before⁻¹ after, and its inverse. All are lower triangular."""
    if np.count_nonzero(before) == np.count_nonzero(after) == len(after):
        ratios = after.diagonal() / before.diagonal()
        return np.diag(ratios), np.diag(1 / ratios)
    # Transposed, the elimination has no rows to swap, and keeps the zeros.
    return np.linalg.inv(before.T).T @ after, np.linalg.inv(after.T).T @ before
