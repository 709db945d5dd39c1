"""Schemes that advance the atoms by one step."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar

from _groundwork.arrays import Floats
from _groundwork.checks import number
from _groundwork.clock import Clock
from atomistic.kernels.compiling import loop
from atomistic.kernels.substeps import drift, kick
from atomistic.potentials.force_field import ForceField
from atomistic.structure.atoms import Atoms

Step = Callable[[int], None]
"""Takes the step with the given number. The forces belong to the positions, before and after."""


@dataclass(frozen=True)
class Integrator(ABC):
    """A scheme with its time step `dt`."""

    dt: float

    conserves_momentum: ClassVar[bool] = True
    stability: ClassVar[float] = 2.0
    """The largest ω dt at which an oscillator of frequency ω stays bounded."""
    stages: ClassVar[tuple[float, ...]] = (1.0,)
    """The times at which one step asks for forces, in steps from its start. Moving supports need them."""

    def __post_init__(self) -> None:
        object.__setattr__(self, "dt", number(self.dt, "The time step dt"))

    @abstractmethod
    def bind(self, atoms: Atoms, force_field: ForceField, forces: Floats) -> Step:
        """Return the function that advances the atoms' arrays and `forces` in place."""


@dataclass(frozen=True)
class VelocityVerlet(Integrator):
    """Half a kick, a drift, half a kick. Conserves energy to second order, with no secular drift."""

    def bind(self, atoms: Atoms, force_field: ForceField, forces: Floats) -> Step:
        x, v, inverse_inertia, dt = atoms.positions, atoms.velocities, 1 / atoms.inertia, self.dt

        def advance(step: int) -> None:
            _kick_and_drift(x, v, forces, inverse_inertia, dt)
            force_field.forces(x, forces)
            kick(v, forces, inverse_inertia, dt / 2)

        return advance


def unconstrained_run(
    integrator: Integrator, atoms: Atoms, force_field: ForceField, forces: Floats, clock: Clock
) -> Callable[[int], None]:
    """Return what runs on to a given step: with next to no Python, if the scheme and the forces allow that.

    It gives the same bits either way.
    """
    x, v, inverse_inertia, dt = atoms.positions, atoms.velocities, 1 / atoms.inertia, integrator.dt
    is_plain = type(integrator) is VelocityVerlet and type(force_field) is ForceField
    take_steps = force_field._verlet((x, v, forces, inverse_inertia), dt) if is_plain else None
    advance = integrator.bind(atoms, force_field, forces)

    def run_to(end: int) -> None:
        while clock.step < end:
            if take_steps is None:
                clock.step += 1
                advance(clock.step)
                continue
            clock.step += take_steps(end - clock.step)
            if clock.step < end:  # it has stopped after a drift, for new neighbour lists
                clock.step += 1
                kick(v, force_field.forces(x, forces), inverse_inertia, dt / 2)

    return run_to


@loop(kick, drift)
def _kick_and_drift(x: Floats, v: Floats, f: Floats, inverse_inertia: Floats, dt: float) -> None:
    """For few atoms a call costs more than its work, so these two are one."""
    kick(v, f, inverse_inertia, dt / 2)
    drift(x, v, dt)


@dataclass(frozen=True)
class RungeKutta4(Integrator):
    """The classical fourth-order scheme for ẋ = v, v̇ = f/m. Four forces a step; it slowly loses energy."""

    stability: ClassVar[float] = 8**0.5
    stages: ClassVar[tuple[float, ...]] = (0.5, 0.5, 1.0, 1.0)

    def bind(self, atoms: Atoms, force_field: ForceField, forces: Floats) -> Step:
        x, v, inverse_inertia, dt = atoms.positions, atoms.velocities, 1 / atoms.inertia, self.dt
        per_force = dt * inverse_inertia[:, None]

        def advance(step: int) -> None:
            # The four stages, with their velocities substituted: each kₙ is a change of velocity.
            k1 = per_force * forces
            k2 = per_force * force_field.forces(x + dt / 2 * v)
            k3 = per_force * force_field.forces(x + dt / 2 * (v + k1 / 2))
            k4 = per_force * force_field.forces(x + dt * (v + k2 / 2))
            x[:] += dt * (v + (k1 + k2 + k3) / 6)
            v[:] += (k1 + 2 * (k2 + k3) + k4) / 6
            force_field.forces(x, forces)

        return advance
