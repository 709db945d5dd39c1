"""A crystal's small vibrations, from the plain forces on a displaced atom's neighbours."""

import numpy as np

from _groundwork.arrays import Floats
from atomistic import ForceField
from coupling.material.crystal import Crystal
from coupling.material.reach import supercell

_STRAIN = 1e-3
_SAMPLES = (96, 36, 12)  # wavevectors along each edge, in 1D, 2D and 3D


class Phonons:
    """The force constants Φ(R) = ∂²V/∂u₀∂u_R (b, m d, m d) between cells the `vectors` R (b, d) apart."""

    def __init__(self, crystal: Crystal) -> None:
        lattice = crystal.lattice
        cell = lattice.primitive
        m, d = cell.fractions.shape
        sites, sublattices, box = supercell(lattice, crystal.force_range)
        atoms = crystal.atoms_at(sites, sublattices, box)
        field = ForceField(atoms, crystal.terms)
        self._roots = np.repeat(np.sqrt(atoms.inertia[:m]), d)
        step = crystal.strain_step * lattice.spacing

        def forces(atom: int, move: Floats) -> Floats:
            positions = sites.copy()
            positions[atom] += move
            return field.forces(positions)

        # Each pair of atoms is booked under the cell that holds the nearest image of the second.
        rows = np.zeros((m, len(sites), d, d))
        cells = np.zeros((m, len(sites), d), dtype=int)
        for atom in range(m):
            rows[atom] = np.stack(
                [forces(atom, -move) - forces(atom, move) for move in step * np.eye(d)], axis=1
            )
            corners = box.nearest(sites - sites[atom]) + sites[atom] - cell.offsets[sublattices]
            cells[atom] = np.rint(corners @ np.linalg.inv(cell.edges))
        rows /= 2 * step
        if m == 1:
            rows = (rows + np.swapaxes(rows, 2, 3)) / 2
        rows[np.abs(rows) < 1e-8 * np.abs(rows).max()] = 0.0
        rows[range(m), range(m)] -= rows.sum(axis=1)  # a shift of all atoms costs exactly nothing
        first, second = np.nonzero(rows.any(axis=(2, 3)))
        steps, which = np.unique(cells[first, second], axis=0, return_inverse=True)
        constants = np.zeros((len(steps), m, d, m, d))
        constants[which.ravel(), first, :, sublattices[second]] = rows[first, second]
        self._edges = cell.edges
        self.vectors = steps @ cell.edges
        self.constants = constants.reshape(len(steps), m * d, m * d)
        if np.array_equal(steps, -steps[::-1]):  # Φ(−R) = Φ(R)ᵀ, or round-off makes waves grow
            self.constants = (self.constants + self.constants[::-1].mT) / 2

    def modes(self, wavevectors: Floats) -> tuple[Floats, Floats]:
        """Return ω (w, m d), rising, and the polarisations (w, m d, m d) as columns, at the wavevectors (w,
        d).

        The polarisations are weighted by the roots of the masses. On a Bravais lattice they are real.
        """
        angles = wavevectors @ self.vectors.T
        is_bravais = len(self._roots) == self.vectors.shape[1]
        phases = np.cos(angles) if is_bravais else np.exp(1j * angles)
        dynamical = np.tensordot(phases, self.constants, 1) / np.outer(self._roots, self._roots)
        squares, polarisations = np.linalg.eigh(dynamical)
        return np.sqrt(squares.clip(0)), polarisations

    @property
    def highest_frequency(self) -> float:
        """The largest ω on a grid of wavevectors that holds the zone's points of symmetry."""
        d = len(self._edges)
        turns = np.indices((12,) * d).reshape(d, -1).T / 12
        return float(self.modes(2 * np.pi * turns @ np.linalg.inv(self._edges).T)[0].max())


def thermal_pressure(crystal: Crystal) -> float:
    """Return p = −(kT / V₀ d) Σ_branches ⟨d ln ω / d ln a⟩ over the zone: exact to first order in T."""
    d = crystal.dimension
    count = _SAMPLES[d - 1]
    turns = (np.indices((count,) * d).reshape(d, -1).T + 0.5) / count  # the offsets avoid k = 0

    def mean_logarithm(strain: float) -> float:
        scaled = crystal.scaled(np.exp(strain))
        wavevectors = 2 * np.pi * turns @ np.linalg.inv(scaled.lattice.primitive.edges).T
        return float(np.log(Phonons(scaled).modes(wavevectors)[0]).mean())

    strain = max(_STRAIN, 3 * crystal.strain_step)
    with np.errstate(divide="ignore", invalid="ignore"):
        slope = (mean_logarithm(strain) - mean_logarithm(-strain)) / (2 * strain)
    # A lattice with modes of no stiffness has no such expansion.
    return (
        -crystal.thermal_energy * slope / crystal.lattice.volume_per_atom
        if np.isfinite(slope)
        else crystal.thermal_pressure
    )


def dispersion(crystal: Crystal) -> float:
    """Return the largest λ in |c(k) / c(0) − 1| = λ k², over the long waves along the body's axes."""
    d = crystal.dimension
    numbers = np.array([0.05, 0.35]) / crystal.lattice.spacing
    wavevectors = (numbers[:, None, None] * np.eye(d)).reshape(-1, d)
    speeds = Phonons(crystal).modes(wavevectors)[0][:, :d].reshape(2, -1) / numbers[:, None]
    slower, faster = speeds[::-1, speeds[0] > 0.2 * speeds.max()]  # a wave with no stiffness has no speed
    return float(np.abs(slower / faster - 1).max() / np.ptp(numbers**2))
