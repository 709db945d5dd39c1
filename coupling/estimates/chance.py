"""The error that comes of an alloy's atoms lying at random, where the continuum has their mean."""

import numpy as np

from _groundwork.arrays import Floats
from coupling.estimates.part import Part
from coupling.material.crystal import Crystal
from coupling.model.body import CoupledBody

_DEVIATIONS = 0.8  # fitted against all atoms: pure elements overstate a solute's dipole about twofold


def chance_error(body: CoupledBody, coefficients: Floats, energy: float) -> Part:
    """Return by how much the load may differ, given the body's strain `energy` U.

    Each atom swells by chance, with a force dipole P I. Those that the continuum stands for would do the work
    Σ P tr ε, which has the variance ⟨P²⟩ ∫ α (tr ε)² dV / Ω. The load does the work 2 U.
    """
    domain = body.continuum.domain
    variances = body.structure.each(_dipole_variance, domain.nodes)
    if not variances.any():
        return Part("chance", 0.0, body.layout.lo)
    swelling = np.einsum("mii->m", body.continuum.gradient(coefficients))
    variances *= swelling**2 * body._node_weights * domain.volumes
    size = _DEVIATIONS * float(np.sqrt(variances.sum())) / (2 * energy)
    return Part("chance", size, domain.nodes[variances.argmax()])


def _dipole_variance(crystal: Crystal) -> float:
    """Return ⟨P²⟩ / Ω, from the pure elements' stresses on the alloy's lattice."""
    lattice = crystal.lattice
    if not (lattice.is_random and crystal.has_lattice):
        return 0.0
    unstrained, kinds = np.eye(lattice.dimension)[:, :, None], np.flatnonzero(lattice.shares)
    dipoles = [
        np.trace(crystal.matter.pure_law(lattice, k + 1).at(unstrained)[1][:, :, 0]) for k in kinds.tolist()
    ]
    variance = np.cov(dipoles, aweights=lattice.shares[kinds], ddof=0) / lattice.dimension**2
    return float(variance) / lattice.volume_per_atom
