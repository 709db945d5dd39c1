"""A crystal, and the continuum that it implies by the Cauchy-Born rule."""

import itertools
from collections.abc import Iterable
from functools import cached_property

import numpy as np

from _groundwork.arrays import Floats
from _groundwork.errors import InputError, RunError
from atomistic import Atoms, CrystalTerm, Lattice, Term

_LEAST_STRETCH = 0.5  # neighbours are listed far enough for a crystal squeezed to this
_CHUNK = 1 << 16  # bonds at a time, so that the scratch arrays stay in the cache
_STRAIN_STEP = 1e-5  # of the central differences for the moduli
_NEGLIGIBLE = 1e-7  # of the stiffest modulus


class Crystal:
    """A lattice of one kind of atom, held together by `terms`.

    It is also a material for `meshless`. Under a deformation gradient F = I + H, each lattice vector R_b
    becomes F R_b, so that with the site energy E of the very terms that move the atoms

        ψ(H) = [E(|F R_b|) − E(|R_b|)] / V₀,      P = F Σ_b (∂E/∂r_b) R_b ⊗ R_b / (r_b V₀).
    """

    linear = False

    def __init__(
        self, lattice: Lattice, terms: Term | Iterable[Term], mass: float = 1.0, units: str = "reduced"
    ) -> None:
        self.lattice, self.mass, self.units = lattice, mass, units
        self.terms = crystal_terms(terms)
        self.dimension = d = lattice.dimension
        self.inertia = float(Atoms(np.zeros((1, d)), masses=mass, units=units).inertia[0])
        self.density = self.inertia / lattice.volume_per_atom
        self.reach = max(term.reach for term in self.terms)
        if not lattice.spacing < self.reach < 12 * lattice.spacing:
            raise InputError(
                f"The potential reaches {self.reach:.6g} and the atoms are {lattice.spacing:.6g} apart. "
                "A crystal needs a cutoff of between 1 and 12 spacings."
            )
        self._bonds = [half_of_neighbours(lattice, term, _LEAST_STRETCH) for term in self.terms]
        self.rest_energy = float(self._site_energies(np.eye(d)[None])[0][0])
        """The energy of one atom in the undeformed lattice."""

    def response(self, gradient: Floats) -> tuple[Floats, Floats]:
        """Return the energy density (q,) and first Piola stress (q, d, d) at displacement gradients (q, d, d)."""
        deformation = gradient + np.eye(self.dimension)
        energies, pull = self._site_energies(np.swapaxes(deformation, 1, 2) @ deformation)
        volume = self.lattice.volume_per_atom
        return (energies - self.rest_energy) / volume, deformation @ pull / volume

    def moduli(self, gradient: Floats) -> Floats:
        """Return ∂P/∂H (q, d, d, d, d), by central differences."""
        d = self.dimension
        steps = _STRAIN_STEP * np.eye(d * d).reshape(-1, d, d)
        ahead, behind = (self.response((gradient[:, None] + s).reshape(-1, d, d))[1] for s in (steps, -steps))
        slopes = ((ahead - behind) / (2 * _STRAIN_STEP)).reshape(-1, d * d, d * d)
        return ((slopes + np.swapaxes(slopes, 1, 2)) / 2).reshape(-1, d, d, d, d)

    @cached_property
    def tangent(self) -> Floats:
        """The elastic constants (d, d, d, d) of the undeformed lattice."""
        return self.moduli(np.zeros((1, self.dimension, self.dimension)))[0]

    @cached_property
    def rest_stress(self) -> Floats:
        """The stress (d, d) of the undeformed lattice."""
        return self.response(np.zeros((1, self.dimension, self.dimension)))[1][0]

    @property
    def is_stress_free(self) -> bool:
        return bool(np.abs(self.rest_stress).max() < 1e-4 * np.abs(self.tangent).max())

    @cached_property
    def is_marginal(self) -> bool:
        """Whether some wave meets no stiffness, as shear does in a square lattice of springs."""
        return bool(self.softest_wave(np.zeros((1, self.dimension, self.dimension)))[0] == 0)

    @property
    def wave_speed(self) -> float:
        """The speed of long longitudinal waves along an axis."""
        return float(np.sqrt(self.tangent[0, 0, 0, 0] / self.density))

    @cached_property
    def bond_stiffness(self) -> float:
        """The k of nearest-neighbour springs that would give the same mean stiffness."""
        lattice = self.lattice
        bonds = len(lattice.neighbours(1.001 * lattice.spacing))
        return float(
            2 * lattice.volume_per_atom * np.einsum("ijij", self.tangent) / (bonds * lattice.spacing**2)
        )

    @cached_property
    def top_frequency(self) -> float:
        """The highest angular frequency of the lattice of those springs."""
        bonds = len(self.lattice.neighbours(1.001 * self.lattice.spacing))
        return float(np.sqrt(2 * bonds * self.bond_stiffness / (self.dimension * self.inertia)))

    def softest_wave(self, gradient: Floats) -> Floats:
        """Return ρc² (q,) of the slowest long wave in each state (q, d, d), as a part of the stiffest modulus.

        It is the least eigenvalue of the acoustic tensor C_iJkL n_J n_L over directions n. Below zero, the
        crystal is elastically unstable. Round-off is returned as zero.
        """
        normals = _directions(self.dimension)
        acoustic = np.einsum("qijkl,njl->qnik", self.moduli(gradient), normals[:, :, None] * normals[:, None])
        least = np.linalg.eigvalsh(acoustic).min(axis=(1, 2)) / (np.abs(self.tangent).max() or 1.0)
        return np.where(np.abs(least) < _NEGLIGIBLE, 0.0, least)

    def _site_energies(self, metric: Floats) -> tuple[Floats, Floats]:
        """Return E (q,) and 2 ∂E/∂C (q, d, d) for the metrics C = FᵀF (q, d, d)."""
        count, d = len(metric), self.dimension
        energies, pull = np.zeros(count), np.zeros((count, d * d))
        for term, bonds in zip(self.terms, self._bonds, strict=True):
            if not term.fixed_neighbours:
                bonds = bonds[
                    np.linalg.norm(bonds, axis=1) * _least_stretch(metric) <= term.reach * (1 + 1e-9)
                ]
            dyads = (bonds[:, :, None] * bonds[:, None]).reshape(len(bonds), d * d)
            size = max(_CHUNK // max(len(bonds), 1), 1)
            for start in range(0, count, size):
                part = slice(start, start + size)
                lengths = np.sqrt(metric[part].reshape(-1, d * d) @ dyads.T)
                energy, slopes = term.site_energy(lengths, 2.0)
                energies[part] += energy
                pull[part] += (slopes / lengths) @ dyads
        return energies, pull.reshape(count, d, d)


class LinearisedCrystal:
    """The crystal to second order in the strain: ψ = P₀ : H + ½ H : C : H.

    `assembled` lets a body build its stiffness matrix, which pays over a run but not for a few products.
    """

    def __init__(self, crystal: Crystal, assembled: bool = True) -> None:
        self.linear = assembled
        self.density, self.tangent, self._rest_stress = crystal.density, crystal.tangent, crystal.rest_stress

    def response(self, gradient: Floats) -> tuple[Floats, Floats]:
        change = np.tensordot(gradient, self.tangent, 2)
        return np.einsum("qij,qij->q", gradient, self._rest_stress + change / 2), self._rest_stress + change


def crystal_terms(terms: Term | Iterable[Term]) -> tuple[CrystalTerm, ...]:
    """Return the terms, or refuse one that implies no continuum."""
    accepted = []
    for term in [terms] if isinstance(terms, Term) else terms:
        if not isinstance(term, CrystalTerm):
            raise InputError(
                f"The potential '{term.name}' makes no crystal. Use springs, a pair potential or EAM."
            )
        if getattr(term, "tail", False):
            raise InputError("A tail correction is for a uniform fluid, not for a crystal. Leave it out.")
        accepted.append(term)
    if not accepted:
        raise InputError("A crystal needs a potential. Add springs, a pair potential or EAM.")
    return tuple(accepted)


def half_of_neighbours(lattice: Lattice, term: CrystalTerm, stretch: float = 1.0) -> Floats:
    """Return one (b, d) of each pair ±R that can come within the term's reach at this stretch."""
    vectors = lattice.neighbours(term.reach / (1.0 if term.fixed_neighbours else stretch))
    return vectors[vectors @ [1.0, 1e-3, 1e-6][: lattice.dimension] > 0]


def stress_free_spacing(kind: str, terms: Term | Iterable[Term]) -> float:
    """Return the nearest-neighbour distance at which a lattice of this kind is under no pressure.

    A cutoff can make several; this is the one of least energy.
    """
    terms = crystal_terms(terms)
    unit = Lattice(kind, 1.0)
    reach = max(term.reach for term in terms)
    trials = np.geomspace(reach / 12, reach, 400)
    shells = [
        np.unique(
            np.linalg.norm(unit.neighbours(1.001 if term.fixed_neighbours else 12.0), axis=1).round(13),
            return_counts=True,
        )
        for term in terms
    ]

    def energy_and_slope(spacings: Floats) -> tuple[Floats, Floats]:
        energy, slope = np.zeros((2, len(spacings)))
        for term, (radii, counts) in zip(terms, shells, strict=True):
            values, slopes = term.site_energy(np.outer(spacings, radii), counts)
            energy, slope = energy + values, slope + slopes @ radii
        return energy, slope

    slopes = energy_and_slope(trials)[1]
    rising = np.flatnonzero((slopes[:-1] < 0) & (slopes[1:] >= 0) & (np.diff(slopes) > 0))
    low, high = trials[rising], trials[rising + 1]
    for _ in range(55):  # bisection, on all the brackets at once
        middle = (low + high) / 2
        above = energy_and_slope(middle)[1] >= 0
        low, high = np.where(above, low, middle), np.where(above, middle, high)
    energies, left = energy_and_slope(low)
    # A slope that only jumps across zero, or fades to it at the cutoff, marks no equilibrium.
    true = (np.abs(left) < 1e-8 * (slopes[rising + 1] - slopes[rising])) & (slopes[rising + 1] > 0)
    if not true.any():
        raise InputError(
            f"The {kind} lattice is under pressure at every spacing with this potential. Give a spacing."
        )
    return float(high[true][np.argmin(energies[true])])


def _least_stretch(metric: Floats) -> float:
    """Return a lower bound on |F n| over all states and unit vectors n."""
    diagonal = np.einsum("qii->qi", metric)
    least = np.min(2 * diagonal - np.einsum("qij->qi", np.abs(metric)), initial=1.0)  # Gershgorin
    if least < 0.7 and np.isfinite(least):
        least = np.linalg.eigvalsh(metric).min()
    if not least >= _LEAST_STRETCH**2:
        raise RunError("The continuum is crushed to less than half its length.")
    return float(np.sqrt(least))


def _directions(dimension: int) -> Floats:
    """Return unit vectors (n, d) spread over a half of all directions, with the axes and diagonals."""
    steps = range(-8, 9) if dimension < 3 else range(-3, 4)
    vectors = np.array([v for v in itertools.product(steps, repeat=dimension) if v > (0,) * dimension])
    vectors = vectors[np.gcd.reduce(vectors, axis=1) == 1]
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)
