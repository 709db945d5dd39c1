"""Kinetic energy, temperature and pressure, and velocities drawn at a temperature."""

import numpy as np

from _groundwork.arrays import Bools, Floats
from _groundwork.checks import number, whole_number
from atomistic.kernels.noise import gaussian_noise
from atomistic.structure.atoms import Atoms

_BEFORE_ANY_STEP = -1  # so that a thermostat with the same seed draws other numbers


def kinetic_energy(atoms: Atoms) -> float:
    """Return K = ½ Σ m v²."""
    return 0.5 * float(np.einsum("n,na,na->", atoms.inertia, atoms.velocities, atoms.velocities))


def temperature(atoms: Atoms, degrees_of_freedom: int | None = None) -> float:
    """Return T = 2K / (k_B f). By default f = d (n − 1), as for atoms that keep their total momentum."""
    if degrees_of_freedom is None:
        degrees_of_freedom = atoms.dimension * max(len(atoms) - 1, 1)
    return 2 * kinetic_energy(atoms) / (atoms.units.boltzmann * degrees_of_freedom)


def pressure(atoms: Atoms, virial: Floats, volume: float | None = None) -> float:
    """Return P = (2K + tr W) / (d V) from the virial W (d, d). V is the box's volume unless it is given.

    In open space there is no volume, and the pressure is NaN.
    """
    if volume is None:
        volume = atoms.box.volume if atoms.box else np.nan
    work = 2 * kinetic_energy(atoms) + float(np.trace(virial))
    return atoms.units.pressure_factor * work / (atoms.dimension * volume)


def stress(atoms: Atoms, virial: Floats, volume: float) -> Floats:
    """Return σ = −(Σ m v ⊗ v + W) / V (d, d), in the unit of the pressure."""
    v = atoms.velocities
    return (
        -atoms.units.pressure_factor
        * (np.einsum("na,nb->ab", atoms.inertia[:, None] * v, v) + virial)
        / volume
    )


def maxwell_boltzmann(
    atoms: Atoms,
    temperature: float,
    seed: int = 0,
    *,
    degrees_of_freedom: int | None = None,
    held: Bools | None = None,
) -> Floats:
    """Return Gaussian velocities (n, d) with no total momentum, scaled to the temperature exactly.

    `degrees_of_freedom` is d (n − 1) by default. A single atom keeps its momentum. The components that
    are `held` (n, d) get no velocity.
    """
    thermal = atoms.units.boltzmann * number(temperature, "The temperature", "zero or more")
    if degrees_of_freedom is None:
        degrees_of_freedom = atoms.dimension * max(len(atoms) - 1, 1)
    velocities, inertia = np.empty_like(atoms.positions), atoms.inertia[:, None]
    gaussian_noise(whole_number(seed, "The seed"), _BEFORE_ANY_STEP, atoms.ids, velocities)
    velocities /= np.sqrt(inertia)
    if held is not None and held.any():
        if held.all():
            return np.zeros_like(velocities)
        moving = inertia * ~held
        has_several = (~held).sum(axis=0) > 1
        velocities -= np.sum(moving * velocities, axis=0) / np.where(has_several, moving.sum(axis=0), np.inf)
        velocities[held] = 0.0
    elif len(atoms) > 1:
        velocities -= np.sum(inertia * velocities, axis=0) / inertia.sum()
    return velocities * np.sqrt(degrees_of_freedom * thermal / np.sum(inertia * velocities**2))


def free_temperature(atoms: Atoms, held: Bools, degrees_of_freedom: int) -> float:
    """Return the temperature of the components that are not `held` (n, d): 0, if there are none."""
    if not held.any():
        return temperature(atoms, degrees_of_freedom)
    twice_kinetic = float(np.einsum("n,na->", atoms.inertia, atoms.velocities**2 * ~held))
    return twice_kinetic / (atoms.units.boltzmann * max(degrees_of_freedom, 1))
