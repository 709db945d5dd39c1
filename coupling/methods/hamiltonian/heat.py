"""How the heat bath fades out with the weighted atoms."""

import numpy as np

from _groundwork.arrays import Floats
from coupling.model.body import CoupledBody
from coupling.model.heat import thermal_momenta, thermal_velocities

_FULL_WARMTH = 0.07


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


def thermal_motion(
    body: CoupledBody, inertia: Floats, temperature: float, seed: int
) -> tuple[Floats, Floats]:
    """Return the weighted atoms' velocities (n, d) and the nodes' momenta (nodes, d), with no drift."""
    mass = body.continuum.mass
    shares = inertia / body.crystal.inertia
    velocities = thermal_velocities(
        body.crystal, np.full(len(shares), body.crystal.inertia), temperature, seed
    )
    velocities *= np.sqrt(warmth(shares) / shares)[:, None]
    momenta = thermal_momenta(body.crystal, mass, temperature, seed)
    drift = (inertia @ velocities + momenta.sum(axis=0)) / (inertia.sum() + mass.lumped.sum())
    return velocities - drift, momenta - mass.lumped[:, None] * drift
