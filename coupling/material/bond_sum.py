"""The Cauchy-Born rule in closed form, for a Bravais lattice under the native potentials."""

import numpy as np

from _groundwork.arrays import Floats
from _groundwork.errors import InputError, RunError
from atomistic import CrystalTerm, Lattice

_LEAST_STRETCH = 0.5  # neighbours are listed far enough for a crystal squeezed to this
_ON_THE_CUTOFF = 1e-4


class BondSum:
    """Under a deformation gradient F each lattice vector R_b becomes F R_b, of the length r_b, and

    E = E(r_b),      2 ∂E/∂C = Σ_b (∂E/∂r_b) R_b ⊗ R_b / r_b,      with C = FᵀF.
    """

    noise = 0.0

    def __init__(self, lattice: Lattice, terms: tuple[CrystalTerm, ...], kind: int = 1) -> None:
        self._terms = terms
        self._kind = kind
        reach = max(term.reach for term in terms)
        if not lattice.spacing < reach < 12 * lattice.spacing:
            raise InputError(
                f"The potential reaches {reach:.6g} and the atoms are {lattice.spacing:.6g} apart. "
                "A crystal needs a cutoff of between 1 and 12 spacings."
            )
        self._bonds = [half_of_neighbours(lattice, term, _LEAST_STRETCH) for term in terms]
        for term, bonds in zip(terms, self._bonds, strict=True):
            _require_clear_cutoff(term, np.linalg.norm(bonds, axis=1))

    def at(self, metric: Floats) -> tuple[Floats, Floats]:
        """Return an atom's energy E (q,) and 2 ∂E/∂C (d, d, q) for the metrics C (d, d, q)."""
        d, _, count = metric.shape
        energies = np.zeros(count)
        pull = np.zeros((d * d, count))
        for term, bonds in zip(self._terms, self._bonds, strict=True):
            if not term.fixed_neighbours:
                nearest = np.linalg.norm(bonds, axis=1) * _least_stretch(metric)
                bonds = bonds[: max(np.count_nonzero(nearest <= term.reach * (1 + 1e-9)), 1)]
            dyads = (bonds[:, :, None] * bonds[:, None]).reshape(len(bonds), d * d)
            lengths = np.sqrt(metric.reshape(d * d, -1).T @ dyads.T)
            energy, slopes = term.site_energy(lengths, 2.0, self._kind)
            energies += energy
            pull += dyads.T @ (slopes / lengths).T
        return energies, pull.reshape(metric.shape)

    def with_shifts(self, metric: Floats) -> tuple[Floats, Floats, Floats]:
        """As `at`, with the shift (1, d, q) of the one sublattice, which is none."""
        return *self.at(metric), np.zeros((1, *metric.shape[1:]))


def half_of_neighbours(lattice: Lattice, term: CrystalTerm, stretch: float = 1.0) -> Floats:
    """Return one (b, d) of each pair ±R that can come within the term's reach at this stretch."""
    vectors = lattice.neighbours(term.reach / (1.0 if term.fixed_neighbours else stretch))
    return vectors[vectors @ [1.0, 1e-3, 1e-6][: lattice.dimension] > 0]


def _require_clear_cutoff(term: CrystalTerm, lengths: Floats) -> None:
    """A force that jumps at the cutoff, on a shell of neighbours, leaves the crystal no elastic constants."""
    if np.any(np.abs(lengths / term.reach - 1) < _ON_THE_CUTOFF):
        radii = np.array([[term.reach * (1 - 1e-9)], [0.95 * lengths[0]]])
        jump, usual = np.abs(term.site_energy(radii)[1][:, 0])
        if jump > 1e-8 * usual:
            raise InputError(
                f"The cutoff {term.reach:g} falls on a shell of neighbours, where the force jumps. "
                'Move it between two shells, or set shift = "force".'
            )


def _least_stretch(metric: Floats) -> float:
    """Return a lower bound on |F n| over all states and unit vectors n."""
    least = np.min(2 * np.einsum("iiq->iq", metric) - np.abs(metric).sum(axis=1), initial=1.0)  # Gershgorin
    if -np.inf < least < 0.7:
        least = np.linalg.eigvalsh(metric.T).min()
    if not least >= _LEAST_STRETCH**2:
        raise RunError("The continuum is crushed to less than half its length.")
    return float(np.sqrt(least))
