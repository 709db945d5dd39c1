"""The thermal pressure that atoms lack where the coupling's dashpots damp them."""

import numpy as np

from _groundwork.arrays import Floats
from atomistic import find_pairs
from coupling.geometry.sites import periodic_box
from coupling.material.crystal import Crystal
from coupling.model.body import CoupledBody

_CALMING = 0.5  # leaves the least strain in Lennard-Jones and EAM crystals, with overlaps of 3 to 12 nodes
_TO_A_PAD = 0.5  # only one end of such a bond vibrates


def lacking_pressure(body: CoupledBody, sites: Floats, dashpots: Floats) -> Floats:
    """Return the forces (n, d) that make it up, given all the `sites` (n + pads, d) and C_a (n,).

    A bond there lacks the part φ = 0.5 C_a / ω_max of the push that its vibration gives. Without
    these forces the free atoms would spread into the overlap, and carry a tension.
    """
    crystal = body.crystal
    n = len(body.sites)
    places = np.vstack([body.rest_positions, sites[n:] + body.field.slip(sites[n:])])
    rows = np.append(np.flatnonzero(dashpots > 0), np.arange(n, len(sites)))
    bonds = find_pairs(places[rows], body.structure.bond_reach, periodic_box(body.layout))
    first, second = rows[bonds.first], rows[bonds.second]
    calm = np.append(np.minimum(_CALMING * dashpots / crystal.top_frequency, _TO_A_PAD), 0 * sites[n:, 0])
    lacks = np.where(np.maximum(first, second) < n, (calm[first] + calm[second]) / 2, _TO_A_PAD)
    lacks *= ~body.field.are_parted(sites[first], sites[second])
    pushes = (body.structure.each(_push, sites)[first] * lacks)[:, None] * bonds.separations(places[rows])
    forces = np.zeros(sites.shape)
    np.add.at(forces, second, pushes)
    np.add.at(forces, first, -pushes)
    return forces[:n]


def _push(crystal: Crystal) -> float:
    """Return q. Bonds R that each push with q R give the pressure q Σ R² / (2 d V₀)."""
    lattice = crystal.lattice
    squares = np.mean([np.sum(each**2) for each in lattice.bonds])
    return float(2 * crystal.dimension * crystal.thermal_pressure * lattice.volume_per_atom / squares)
