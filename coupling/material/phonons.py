"""A crystal's small vibrations, from the plain forces on a displaced atom's neighbours."""

import numpy as np

from _groundwork.arrays import Floats
from atomistic import Atoms, Box, ForceField, Lattice
from coupling.material.crystal import Crystal

_NUDGE = 1e-5  # of the spacing
_STRAIN = 1e-3
_SAMPLES = 24  # wavevectors along each axis


class Phonons:
    """The force constants Φ(R) = ∂²V/∂u₀∂u_R (b, d, d) at the lattice `vectors` R (b, d), 0 among them."""

    def __init__(self, crystal: Crystal) -> None:
        lattice = crystal.lattice
        self._inertia = crystal.inertia
        half = np.ceil(1.001 * crystal.force_range / lattice.cell) * lattice.cell
        sites = lattice.sites(-half, half, origin=0 * half, periodic=True)
        atoms = Atoms(sites, box=Box(-half, half), masses=crystal.mass, units=crystal.units)
        field = ForceField(atoms, crystal.terms)
        centre = np.linalg.norm(sites, axis=1).argmin()
        step = _NUDGE * lattice.spacing

        def forces(move: Floats) -> Floats:
            positions = sites.copy()
            positions[centre] += move
            return field.forces(positions)

        moves = step * np.eye(lattice.dimension)
        constants = np.stack([forces(-move) - forces(move) for move in moves], axis=1) / (2 * step)
        constants = (constants + np.swapaxes(constants, 1, 2)) / 2
        constants[np.abs(constants) < 1e-8 * np.abs(constants).max()] = 0.0
        constants[centre] -= constants.sum(axis=0)  # a shift of all atoms costs exactly nothing
        felt = constants.any(axis=(1, 2))
        self.vectors = sites[felt]
        self.constants = constants[felt]

    def modes(self, wavevectors: Floats) -> tuple[Floats, Floats]:
        """Return ω (w, d), rising, and the polarisations (w, d, d) as columns, at the wavevectors (w, d)."""
        dynamical = np.tensordot(np.cos(wavevectors @ self.vectors.T), self.constants, 1) / self._inertia
        squares, polarisations = np.linalg.eigh(dynamical)
        return np.sqrt(squares.clip(0)), polarisations


def thermal_pressure(crystal: Crystal) -> float:
    """Return p = −(kT / V₀ d) Σ_branches ⟨d ln ω / d ln a⟩ over the zone: exact to first order in T."""
    lattice = crystal.lattice
    d = lattice.dimension
    # Twice the orthogonal cell's reciprocal holds a whole number of zones. The offsets avoid k = 0.
    turns = (np.indices((_SAMPLES,) * d).reshape(d, -1).T + 0.5) / _SAMPLES

    def mean_logarithm(strain: float) -> float:
        scaled = Lattice(lattice.kind, lattice.spacing * np.exp(strain))
        phonons = Phonons(Crystal(scaled, crystal.terms, crystal.mass, crystal.units))
        return float(np.log(phonons.modes(4 * np.pi * turns / scaled.cell)[0]).mean())

    with np.errstate(divide="ignore", invalid="ignore"):
        slope = (mean_logarithm(_STRAIN) - mean_logarithm(-_STRAIN)) / (2 * _STRAIN)
    # A lattice with modes of no stiffness has no such expansion.
    return (
        -crystal.thermal_energy * slope / lattice.volume_per_atom
        if np.isfinite(slope)
        else crystal.thermal_pressure
    )
