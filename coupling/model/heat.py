"""Thermal motion to start from."""

import numpy as np

from _groundwork.arrays import Floats
from atomistic import gaussian_noise
from coupling.material.crystal import Crystal
from meshless import highest_frequency
from meshless.approximation.mass import RowSumMass

_START = 1 << 50  # a step of the noise that no run reaches


def thermal_velocities(crystal: Crystal, inertia: Floats, temperature: float, seed: int) -> Floats:
    """Return Maxwell-Boltzmann velocities (n, d). An atom's are the same in a body and in its twin."""
    spreads = np.sqrt(crystal.boltzmann * temperature / inertia)
    return spreads[:, None] * noise((len(inertia), crystal.dimension), seed, _START)


def still_thermal_velocities(crystal: Crystal, inertia: Floats, temperature: float, seed: int) -> Floats:
    """Return them with no momentum in all."""
    velocities = thermal_velocities(crystal, inertia, temperature, seed)
    return velocities - np.average(velocities, axis=0, weights=inertia)


def thermal_momenta(crystal: Crystal, mass: RowSumMass, temperature: float, seed: int) -> Floats:
    """Return the nodes' momenta (nodes, d) at a temperature. Cold ones would drain the atoms' long waves.

    They need the covariance kT W⁻¹, which is that of the walk p ← p − h L W p + √(h kT L / 2) (ξ + ξ′) at any
    stable h, with L the lumped mass.
    """
    shape = (len(mass.lumped), crystal.dimension)
    lumped = mass.lumped[:, None]
    stride = 1 / highest_frequency(lambda v: lumped * v, mass.velocity, shape) ** 2
    spread = np.sqrt(stride * crystal.boltzmann * temperature * lumped / 2)
    momenta = np.zeros(shape)
    before = noise(shape, seed, _START + 1)
    for step in range(int(6 / stride)):
        now = noise(shape, seed, _START + 2 + step)
        momenta = momenta - stride * lumped * mass.velocity(momenta) + spread * (before + now)
        before = now
    return momenta


def noise(shape: tuple[int, ...], seed: int, step: int) -> Floats:
    """Return standard normal numbers (k, d) that the seed and the step decide."""
    drawn = np.empty(shape)
    gaussian_noise(seed, step, np.arange(shape[0]), drawn)
    return drawn
