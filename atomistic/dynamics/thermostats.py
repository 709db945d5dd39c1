"""Schemes that hold a temperature."""

import math
from collections.abc import Callable
from copy import copy
from dataclasses import dataclass
from typing import ClassVar, NamedTuple, Self

import numpy as np

from _groundwork.arrays import Bools, Floats, Ints
from _groundwork.checks import number, whole_number
from _groundwork.errors import InputError
from _groundwork.threads import run_parts, split
from atomistic.dynamics.integrators import Integrator, Step, VelocityVerlet
from atomistic.kernels.compiling import formula, loop
from atomistic.kernels.noise import chi_squared, gaussian_noise
from atomistic.kernels.substeps import drift, kick, relax
from atomistic.potentials.force_field import ForceField
from atomistic.structure.atoms import Atoms

Schedule = float | Callable[[float], float]
"""A number, or a function of the time."""

DAMPING_STEPS = 200
"""The default damping time, in steps."""

_RESCALING_ID = np.array([-1])  # no atom's


class Setting(NamedTuple):
    """What a thermostat needs to know of its run."""

    time_of: Callable[[int], float]
    steps_before: int
    """The steps whose noise the atoms had before this run."""
    held: Bools
    """(n, d), the prescribed components."""
    conserved: Bools
    """(d,), the axes along which the total momentum stays."""


@dataclass(frozen=True)
class Thermostat(Integrator):
    """A scheme with a heat bath, whose `temperature` is a number or a function of the time."""

    temperature: Schedule
    damping_time: float = 1.0
    seed: int = 0

    _setting: ClassVar[Setting | None] = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if not callable(self.temperature):
            number(self.temperature, "The temperature", "zero or more")
        number(self.damping_time, "The damping_time")
        object.__setattr__(self, "seed", whole_number(self.seed, "The seed"))

    def temperature_at(self, time: float) -> float:
        """Return the bath's temperature at a time."""
        if not callable(self.temperature):
            return self.temperature
        value = float(self.temperature(time))
        if not -1e-12 <= value < math.inf:  # a ramp to zero may end just below it
            raise InputError(
                f"thermostat.temperature: is {value:g} at t = {time:g}. Keep it at zero or above, or end the "
                "run sooner."
            )
        return max(value, 0.0)

    def _in(self, setting: Setting) -> Self:
        placed = copy(self)
        object.__setattr__(placed, "_setting", setting)
        return placed

    def _setting_for(self, atoms: Atoms) -> Setting:
        conserved = np.full(atoms.dimension, self.conserves_momentum and len(atoms) > 1)
        return self._setting or Setting(lambda step: step * self.dt, 0, atoms.fixed, conserved)


@dataclass(frozen=True)
class Langevin(Thermostat):
    """m dv = f dt − m v dt/τ + √(2 m k_B T/τ) dW, by Leimkuhler and Matthews's splitting BAOAB.

    Between two half drifts, v ← c v + √((1 − c²) k_B T/m) ξ, with c = exp(−dt/τ) and τ the `damping_time`.
    """

    conserves_momentum: ClassVar[bool] = False

    def bind(self, atoms: Atoms, force_field: ForceField, forces: Floats) -> Step:
        x, v, inverse_inertia, dt = atoms.positions, atoms.velocities, 1 / atoms.inertia, self.dt
        setting, is_ramped = self._setting_for(atoms), callable(self.temperature)
        decay = np.exp(-dt / self.damping_time)
        per_degree = -np.expm1(-2 * dt / self.damping_time) * atoms.units.boltzmann
        spread = np.sqrt(
            per_degree * (1.0 if callable(self.temperature) else self.temperature) * inverse_inertia
        )
        unit_spread = spread.copy()
        arrays = (x, v, forces, inverse_inertia, spread, atoms.ids, np.empty_like(v))
        parts = [tuple(array[span] for array in arrays) for span in split(len(atoms))]

        def advance(step: int) -> None:
            if is_ramped:
                np.multiply(unit_spread, math.sqrt(self.temperature_at(setting.time_of(step))), out=spread)
            run_parts(_baoa, parts, dt, decay, self.seed, setting.steps_before + step)
            force_field.forces(x, forces)
            kick(v, forces, inverse_inertia, dt / 2)

        return advance


@loop(kick, drift, gaussian_noise, relax)
def _baoa(
    x: Floats, v: Floats, f: Floats, inverse_inertia: Floats, spread: Floats, ids: Ints, noise: Floats,
    dt: float, decay: float, seed: int, step: int,
) -> None:  # fmt: skip
    """All of BAOAB that comes before the new forces, in one call that threads can share."""
    kick(v, f, inverse_inertia, dt / 2)
    drift(x, v, dt / 2)
    gaussian_noise(seed, step, ids, noise)
    relax(v, noise, decay, spread)
    drift(x, v, dt / 2)


@dataclass(frozen=True)
class StochasticRescaling(Thermostat):
    """Velocity Verlet, with all velocities scaled by one factor after each step (Bussi, Donadio and
    Parrinello, 2007). It samples the canonical ensemble, and leaves the motion itself alone.

    The kinetic energy of f degrees of freedom becomes (√(c K) + s ξ)² + s² χ²(f − 1), where
    s² = (1 − c) k_B T / 2, c = exp(−dt/τ), and τ is the `damping_time`: by default 200 steps.
    """

    damping_time: float = 0.0

    def __post_init__(self) -> None:
        if self.damping_time == 0:
            object.__setattr__(self, "damping_time", DAMPING_STEPS * number(self.dt, "The time step dt"))
        super().__post_init__()

    def bind(self, atoms: Atoms, force_field: ForceField, forces: Floats) -> Step:
        v, setting = atoms.velocities, self._setting_for(atoms)
        verlet = VelocityVerlet(self.dt).bind(atoms, force_field, forces)
        inertia = atoms.inertia[:, None] * ~setting.held
        freedom = int(np.count_nonzero(inertia) - setting.conserved.sum())
        per_mass = np.pad(setting.conserved, (0, 3 - atoms.dimension)) / atoms.inertia.sum()
        decay = math.exp(-self.dt / self.damping_time)
        flow, drawn = np.zeros(3), np.empty((1, 1))

        def advance(step: int) -> None:
            verlet(step)
            thermal = atoms.units.boltzmann * self.temperature_at(setting.time_of(step))
            key = (self.seed, setting.steps_before + step)
            kinetic = _heat(v, inertia, per_mass, flow)
            if kinetic < 1e-12 * thermal:  # at rest there is no motion to scale
                gaussian_noise(*key, atoms.ids, noise := np.empty_like(v))
                noise *= ~setting.held * np.sqrt(thermal * (1 - decay) / atoms.inertia)[:, None]
                v[:] += noise - per_mass[: atoms.dimension] * np.sum(inertia * noise, axis=0)
            elif kinetic > 0 and freedom > 0:
                gaussian_noise(*key, _RESCALING_ID, drawn)
                variance = (1 - decay) * thermal / 2
                along = math.sqrt(decay * kinetic) + math.sqrt(variance) * drawn[0, 0]
                wanted = along**2 + variance * chi_squared(*key, freedom - 1)
                _scale(v, inertia, flow, math.copysign(math.sqrt(wanted / kinetic), along))

        return advance


@formula
def _row(values: Floats, i: int) -> tuple[float, float, float]:
    """Three sums that run side by side take no longer than one."""
    d = values.shape[1]
    return values[i, 0], values[i, 1] if d > 1 else 0.0, values[i, 2] if d > 2 else 0.0


@loop()
def _heat(v: Floats, inertia: Floats, per_mass: Floats, flow: Floats) -> float:
    """Fill `flow` (3,) with the conserved mean velocity, and return the kinetic energy about it."""
    x = y = z = twice = 0.0
    for i in range(len(v)):
        m, u = _row(inertia, i), _row(v, i)
        x, y, z = x + m[0] * u[0], y + m[1] * u[1], z + m[2] * u[2]
    flow[0], flow[1], flow[2] = x, y, z = x * per_mass[0], y * per_mass[1], z * per_mass[2]
    for i in range(len(v)):
        m, u = _row(inertia, i), _row(v, i)
        twice += m[0] * (u[0] - x) ** 2 + m[1] * (u[1] - y) ** 2 + m[2] * (u[2] - z) ** 2
    return twice / 2


@loop()
def _scale(v: Floats, inertia: Floats, flow: Floats, factor: float) -> None:
    for i in range(len(v)):
        for axis in range(3):
            if axis < v.shape[1] and inertia[i, axis] > 0:
                v[i, axis] = flow[axis] + factor * (v[i, axis] - flow[axis])
