"""A crystal, and the continuum that it implies by the Cauchy-Born rule."""

import itertools
from collections.abc import Iterable
from functools import cached_property

import numpy as np

from _groundwork.arrays import Floats
from _groundwork.errors import InputError, RunError
from _groundwork.threads import run_parts, split
from atomistic import EAM, Atoms, CrystalTerm, Lattice, Term

_LEAST_STRETCH = 0.5  # neighbours are listed far enough for a crystal squeezed to this
_CHUNK = 4096  # points at a time, so that the scratch arrays stay in the cache
_STRAIN_STEP = 1e-5  # of the central differences for the moduli
_NEGLIGIBLE = 1e-7  # of the stiffest modulus


class Crystal:
    """A lattice of one kind of atom, held together by `terms`.

    It is also a material for `meshless`. Under a deformation gradient F = I + H, each lattice vector R_b
    becomes F R_b, so that with the site energy E of the very terms that move the atoms

        ψ(H) = [E(|F R_b|) − E(|R_b|)] / V₀,      P = F Σ_b (∂E/∂r_b) R_b ⊗ R_b / (r_b V₀).

    At a `temperature`, ψ is a free energy. It gains −p tr(FᵀF − I) / 2, where p V₀ = −kT d ln ω / d ln a is
    the pressure of atoms that all vibrate at one frequency ω, which falls as the spacing a grows.

    >>> from atomistic import Springs
    >>> round(Crystal(Lattice("chain", 1.0), Springs(stiffness=4.0, length=1.0)).wave_speed, 6)
    2.0
    """

    linear = False

    def __init__(
        self,
        lattice: Lattice,
        terms: Term | Iterable[Term],
        mass: float = 1.0,
        units: str = "reduced",
        temperature: float = 0.0,
    ) -> None:
        if not 0 <= temperature < np.inf:
            raise InputError(f"The temperature must be a number from 0 up, not {temperature}.")
        self.lattice, self.mass, self.units, self.temperature = lattice, mass, units, temperature
        self.terms = crystal_terms(terms)
        self.dimension = d = lattice.dimension
        atom = Atoms(np.zeros((1, d)), masses=mass, units=units)
        # Of an alloy's table, the continuum must take the same element as the atoms.
        self.terms = tuple(term.for_atoms(atom) if isinstance(term, EAM) else term for term in self.terms)
        self.inertia, self.boltzmann = float(atom.inertia[0]), atom.units.boltzmann
        self.thermal_energy = self.boltzmann * temperature
        self.density = self.inertia / lattice.volume_per_atom
        self.reach = max(term.reach for term in self.terms)
        if not lattice.spacing < self.reach < 12 * lattice.spacing:
            raise InputError(
                f"The potential reaches {self.reach:.6g} and the atoms are {lattice.spacing:.6g} apart. "
                "A crystal needs a cutoff of between 1 and 12 spacings."
            )
        self._bonds = [half_of_neighbours(lattice, term, _LEAST_STRETCH) for term in self.terms]
        for term, bonds in zip(self.terms, self._bonds, strict=True):
            _require_clear_cutoff(term, np.linalg.norm(bonds, axis=1))
        self.thermal_pressure = self._thermal_pressure() if temperature else 0.0
        self.rest_energy = float(self._site_energies(np.eye(d)[:, :, None])[0][0])
        """The energy of one atom in the undeformed lattice."""

    def __repr__(self) -> str:
        warm = f", at T = {self.temperature:g}" if self.temperature else ""
        return (
            f"<Crystal: {self.lattice.kind} at spacing {self.lattice.spacing:.6g}, mass {self.mass:g}, under "
            f"{', '.join(term.name for term in self.terms)}, in {self.units} units{warm}>"
        )

    def response(self, gradient: Floats) -> tuple[Floats, Floats]:
        """Return ψ (q,) and the first Piola stress P (q, d, d) at the displacement gradients H (q, d, d)."""
        energies, stress = np.empty(len(gradient)), np.empty(gradient.shape)
        volume, identity = self.lattice.volume_per_atom, np.eye(self.dimension)[:, :, None]

        def fill(chunks: range) -> None:
            for part in (slice(start, start + _CHUNK) for start in chunks):
                # With the points along the last axis, NumPy's inner loops are long ones.
                deformation = np.add(gradient[part].transpose(1, 2, 0), identity, order="C")
                energies[part], pull = self._site_energies(
                    np.einsum("kiq,kjq->ijq", deformation, deformation)
                )
                stress[part] = np.einsum("ikq,kjq->ijq", deformation, pull / volume).transpose(2, 0, 1)

        # The chunks are the same on any number of threads, and so are the bits.
        starts, threads = range(0, len(gradient), _CHUNK), len(split(len(gradient) // 2))
        run_parts(fill, [(starts[k::threads],) for k in range(threads)])
        return (energies - self.rest_energy) / volume, stress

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

    @property
    def is_prestressed(self) -> bool:
        """Whether the undeformed lattice has any stress above round-off."""
        return bool(np.abs(self.rest_stress).max() > 1e-13 * np.abs(self.tangent).max())

    @cached_property
    def is_marginal(self) -> bool:
        """Whether some wave meets no stiffness, as shear does in a square lattice of springs."""
        return bool(self.softest_wave(np.zeros((1, self.dimension, self.dimension)))[0] == 0)

    @property
    def wave_speed(self) -> float:
        """The speed of long longitudinal waves along an axis."""
        return float(np.sqrt(self.tangent[0, 0, 0, 0] / self.density))

    @property
    def force_range(self) -> float:
        """How far a moved atom is felt. With EAM, an atom's force depends on its neighbours' neighbours."""
        return max(term.reach * (2 if isinstance(term, EAM) else 1) for term in self.terms)

    @property
    def pad_depth(self) -> float:
        """`force_range`, in the undeformed lattice, of a crystal that is squeezed by a tenth."""
        return self.force_range * (1.0 if all(term.fixed_neighbours for term in self.terms) else 1.1)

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
        """Return ρc² (q,) of the slowest long wave in each state (q, d, d), over the stiffest modulus.

        It is the least eigenvalue of the acoustic tensor C_iJkL n_J n_L over directions n. Below zero, the
        crystal is elastically unstable. Round-off is returned as zero.
        """
        normals = _directions(self.dimension)
        acoustic = np.einsum("qijkl,njl->qnik", self.moduli(gradient), normals[:, :, None] * normals[:, None])
        least = np.linalg.eigvalsh(acoustic).min(axis=(1, 2)) / (np.abs(self.tangent).max() or 1.0)
        return np.where(np.abs(least) < _NEGLIGIBLE, 0.0, least)

    def _thermal_pressure(self) -> float:
        lattice, step = self.lattice, 1e-3
        squeezed, stretched = (
            Crystal(Lattice(lattice.kind, lattice.spacing * np.exp(side * step)), self.terms).bond_stiffness
            for side in (-1, 1)
        )
        if not min(squeezed, stretched) > 0:
            raise InputError(
                f"At the temperature {self.temperature:g} the crystal has no stiffness left. Lower it."
            )
        return float(
            -self.thermal_energy * np.log(stretched / squeezed) / (4 * step) / lattice.volume_per_atom
        )

    def _site_energies(self, metric: Floats) -> tuple[Floats, Floats]:
        """Return E (q,) and 2 ∂E/∂C (d, d, q) for the metrics C = FᵀF (d, d, q)."""
        d, push = self.dimension, self.thermal_pressure * self.lattice.volume_per_atom
        energies, pull = -push / 2 * (np.trace(metric) - d), -push * np.eye(d).reshape(d * d, 1)
        for term, bonds in zip(self.terms, self._bonds, strict=True):
            if not term.fixed_neighbours:
                nearest = np.linalg.norm(bonds, axis=1) * _least_stretch(metric)
                bonds = bonds[: max(np.count_nonzero(nearest <= term.reach * (1 + 1e-9)), 1)]
            dyads = (bonds[:, :, None] * bonds[:, None]).reshape(len(bonds), d * d)
            lengths = np.sqrt(metric.reshape(d * d, -1).T @ dyads.T)
            energy, slopes = term.site_energy(lengths, 2.0)
            energies, pull = energies + energy, pull + dyads.T @ (slopes / lengths).T
        return energies, pull.reshape(metric.shape)


class LinearisedCrystal:
    """The crystal to second order in the strain: ψ = P₀ : H + ½ H : C : H.

    `assembled` lets a body build its stiffness matrix, which pays over a run but not for a few products.
    """

    def __init__(self, crystal: Crystal, assembled: bool = True) -> None:
        self._crystal = crystal
        self.linear = assembled
        self.density, self.tangent, self._rest_stress = crystal.density, crystal.tangent, crystal.rest_stress

    def __repr__(self) -> str:
        return f"<Linearised {self._crystal!r}>"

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


def _require_clear_cutoff(term: CrystalTerm, lengths: Floats) -> None:
    """A force that jumps at the cutoff, on a shell of neighbours, leaves the crystal no elastic constants."""
    if np.any(np.abs(lengths / term.reach - 1) < 10 * _STRAIN_STEP):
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


def _directions(dimension: int) -> Floats:
    """Return unit vectors (n, d) spread over a half of all directions, with the axes and diagonals."""
    steps = range(-8, 9) if dimension < 3 else range(-3, 4)
    vectors = np.array([v for v in itertools.product(steps, repeat=dimension) if v > (0,) * dimension])
    vectors = vectors[np.gcd.reduce(vectors, axis=1) == 1]
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)
