"""Thermal motion to start from, and how the heat bath fades out with the atoms."""

import numpy as np

from _groundwork.arrays import Floats
from atomistic import gaussian_noise
from coupling.body import CoupledBody
from coupling.material.crystal import Crystal
from meshless import highest_frequency
from meshless.approximation.mass import RowSumMass

_FULL_WARMTH = 0.07
_START = 1 << 50  # a step of the noise that no run reaches


def warmth(shares: Floats) -> Floats:
    """Return the bath's temperature at atoms of these weights w, as a part of the crystal's.

    In a bath at T such an atom shakes as if at T / w, and the last of them would melt. So at the overlap's
    far edge, where few waves still arrive, the bath cools in step with w.
    """
    return np.minimum(shares / _FULL_WARMTH, 1.0)


def thermal_counterforce(body: CoupledBody) -> Floats:
    """Return the forces V₀ p ∇(warmth) (n, d) that hold the thermal pressure in where the bath fades."""
    crystal, layout, rows = body.crystal, body.layout, body.overlap_rows
    lattice, forces = crystal.lattice, np.zeros(body.sites.shape)
    if crystal.temperature > 0:
        bonds = lattice.neighbours(1.001 * lattice.spacing)
        here = warmth(body.shares[rows])
        for bond in bonds:
            sites = layout.wrap(body.sites[rows] + bond)
            change = (warmth(1 - layout.weight(sites)) - here) * layout.in_body(sites)
            # A bond to a pad has no atom at its far end to take the other half.
            forces[rows] += np.outer(change * np.where(layout.atoms.contains(sites), 1, 2), bond)
        forces *= crystal.thermal_pressure * lattice.volume_per_atom * lattice.dimension / np.sum(bonds**2)
    return forces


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


def thermal_motion(body: CoupledBody, temperature: float, seed: int) -> tuple[Floats, Floats]:
    """Return the weighted atoms' velocities (n, d) and the nodes' momenta (nodes, d), with no drift."""
    mass = body.continuum.mass
    shares = body.inertia / body.crystal.inertia
    velocities = thermal_velocities(
        body.crystal, np.full(len(shares), body.crystal.inertia), temperature, seed
    )
    velocities *= np.sqrt(warmth(shares) / shares)[:, None]
    momenta = thermal_momenta(body.crystal, mass, temperature, seed)
    drift = (body.inertia @ velocities + momenta.sum(axis=0)) / (body.inertia.sum() + mass.lumped.sum())
    return velocities - drift, momenta - mass.lumped[:, None] * drift


def noise(shape: tuple[int, ...], seed: int, step: int) -> Floats:
    """Return standard normal numbers (k, d) that the seed and the step decide."""
    drawn = np.empty(shape)
    gaussian_noise(seed, step, np.arange(shape[0]), drawn)
    return drawn
