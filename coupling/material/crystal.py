"""A crystal, and the continuum that it implies by the Cauchy-Born rule."""

import itertools
import warnings
from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from _groundwork.arrays import Floats, Ints
from _groundwork.errors import InputError, InputWarning, warn
from _groundwork.threads import run_parts, split
from atomistic import EAM, Atoms, Box, CrystalTerm, Lattice, Term
from atomistic.builders import in_the_order_of
from atomistic.structure.orientation import Orientation
from coupling.material.bond_sum import BondSum
from coupling.material.fitted import FittedCrystal
from coupling.material.fitting import Fitter, Law, at_rest
from coupling.material.matter import Matter, crystal_terms
from coupling.material.polynomials import symmetric_basis, voigt_pairs
from coupling.material.reach import measured_reach
from coupling.material.stress_free import relaxed_inside, stress_free_lattice
from coupling.material.warm import WarmCell, Warmth, warm_lattice

_CHUNK = 4096  # points at a time, so that the scratch arrays stay in the cache
_NEGLIGIBLE = 1e-7  # of the stiffest modulus


class Crystal:
    """A lattice of atoms, held together by `terms`: native potentials, `Lammps`, or an ASE calculator.

    It is also a material for `meshless`, by the Cauchy-Born rule. Under a deformation gradient F = I + H the
    lattice deforms alike, its sublattices relax, and with the mean energy E of an atom under the very same
    terms

        ψ(H) = [E(F) − E(I)] / V₀,      P = ∂ψ/∂H.

    That is a sum over bonds for a Bravais lattice under native terms, and otherwise the polynomial `fitted`.
    A lattice with a `composition` has the stress and the moduli of a relaxed cell of that random alloy.

    At a `temperature`, ψ is a free energy. It gains the terms of first and second order in the strain that
    give it the stress and the moduli of a small periodic cell in a heat bath.

    measured: if False, as for a chain or for springs, ψ gains −p tr(FᵀF − I) / 2 instead, with p the pressure
        of atoms that all vibrate at one frequency ω: p V₀ = −kT d ln ω / d ln a.
    mass: one, or one for each type. With None, they are the potential's or the elements'.

    >>> from atomistic import Springs
    >>> round(Crystal(Lattice("chain", 1.0), Springs(stiffness=4.0, length=1.0)).wave_speed, 6)
    2.0
    """

    linear = False
    has_lattice = True

    def __init__(
        self,
        lattice: Lattice,
        terms: Term | Iterable[Term],
        mass: ArrayLike | None = 1.0,
        units: str = "reduced",
        temperature: float = 0.0,
        *,
        measured: bool = True,
    ) -> None:
        if not 0 <= temperature < np.inf:
            raise InputError(f"The temperature must be a number from 0 up, not {temperature}.")
        lattice = self._in_order(lattice, terms)
        matter = self._matter_of(lattice, terms, mass, units)
        if not matter.has_masses:
            raise InputError(f"atoms.mass: is missing, and nothing tells it in {units} units. Add it.")
        self.lattice = lattice = _in_equilibrium(lattice, matter)
        matter = self._matter_of(lattice, matter.given_terms, matter.masses, units)  # in the new order
        self.matter = matter
        self.terms = matter.terms
        self.units = units
        self.temperature = temperature
        self.dimension = d = lattice.dimension
        atoms = matter.cell_atoms(lattice)
        self.mass = float(lattice.shares @ matter.masses if lattice.is_random else atoms.masses.mean())
        self.inertia = self.mass * atoms.units.mass_factor
        self.boltzmann = atoms.units.boltzmann
        self.thermal_energy = self.boltzmann * temperature
        self.density = self.inertia / lattice.volume_per_atom
        self._law = matter.law(lattice)
        self.is_simple = isinstance(self._law, BondSum)
        """Whether it is a Bravais lattice under native terms."""
        self.strain_step = matter.strain_step(self._law)
        self.is_measured = measured and _can_be_measured(lattice, matter, temperature)
        """Whether it is warm, with a stress and moduli that were measured."""
        self._warmth: Warmth | None = None  # what heat adds, but for its pressure
        self.thermal_pressure = 0.0
        if temperature:
            self.thermal_pressure = (
                self._measured_pressure() if self.is_measured else self._thermal_pressure()
            )
        self.rest_energy = float(self._law.at(np.eye(d)[:, :, None])[0][0])
        """The mean energy of an atom in the undeformed lattice."""

    def _in_order(self, lattice: Lattice, terms: Any) -> Lattice:
        return in_the_order_of(terms, lattice)

    def _matter_of(self, lattice: Lattice, terms: Any, mass: ArrayLike | None, units: str) -> Matter:
        return Matter(lattice, terms, mass, units)

    @classmethod
    def stress_free(
        cls,
        lattice: str | Lattice,
        terms: Any,
        *,
        orient: Orientation | None = None,
        mass: ArrayLike | None = None,
        units: str | None = None,
        temperature: float = 0.0,
        measured: bool = True,
    ) -> "Crystal":
        """Return the crystal of this kind, or the one nearest to this `Lattice`, that is under no stress.

        The units are by default `metal` for EAM and outside potentials, and otherwise `reduced`.

        >>> from atomistic import LennardJones
        >>> round(Crystal.stress_free("fcc", LennardJones(cutoff=1.4)).lattice.spacing, 4)
        1.1225
        """
        found, units = stress_free_lattice(lattice, terms, orient, mass, units)
        if temperature and measured:
            cold = cls(found, terms, mass, units)
            if _can_be_measured(found, cold.matter, temperature):
                warm = warm_lattice(cold.lattice, cold.matter, temperature, cold._own_constants[1])
                with warnings.catch_warnings(action="ignore", category=InputWarning):  # of its sublattices
                    return cls(warm, terms, mass, units, temperature)
        crystal = cls(found, terms, mass, units, temperature, measured=False)
        for _ in range(50 if temperature else 0):
            strain = -np.trace(crystal.rest_stress) / np.einsum("iijj", crystal.tangent)
            if not abs(strain) < 0.05:
                break
            if abs(strain) < max(1e-9, 1e3 * crystal._law.noise):
                return crystal
            crystal = crystal.scaled(1 + strain, temperature)
        if temperature:
            raise InputError(f"At the temperature {temperature:g} the crystal expands without end. Lower it.")
        return crystal

    def __repr__(self) -> str:
        warm = f", at T = {self.temperature:g}" if self.temperature else ""
        return (
            f"<Crystal: {self.lattice.kind} at spacing {self.lattice.spacing:.6g}, mass {self.mass:g}, under "
            f"{', '.join(term.name for term in self.terms)}, in {self.units} units{warm}>"
        )

    def atoms_at(self, positions: Floats, sublattices: Ints, box: Box | None = None) -> Atoms:
        """Return this crystal's atoms of the `sublattices` (n,) at the positions (n, d)."""
        return self.matter.atoms_at(positions, sublattices, box)

    def scaled(self, stretch: float, temperature: float = 0.0) -> "Crystal":
        """Return the crystal with all its lengths stretched."""
        return self._on(replace(self.lattice, spacing=self.lattice.spacing * stretch), temperature)

    def _on(self, lattice: Lattice, temperature: float) -> "Crystal":
        """Return the same matter on another lattice."""
        with warnings.catch_warnings(action="ignore", category=InputWarning):
            return Crystal(
                lattice,
                self.matter.given_terms,
                self.matter.masses,
                self.units,
                temperature,
                measured=self.is_measured,
            )

    @cached_property
    def fitted(self) -> FittedCrystal:
        """The crystal as a polynomial in the strain, with its `range`, `misfit` and sublattices' shifts."""
        return FittedCrystal(
            Fitter(self._own_law, replace(self.lattice, orient=None), *self._own_constants).fit(),
            rotation=self.lattice.rotation,
            volume=self.lattice.volume_per_atom,
            density=self.density,
            tangent=self.tangent,
            thermal_pressure=self.thermal_pressure,
            warmth=self._warmth,
            exact=self._by_the_law if self.is_simple else None,
        )

    @property
    def nudge(self) -> float:
        """The length over which to take differences of forces. It is longer in single precision."""
        return (
            1e-6 if self._law.noise <= 1e-9 * self.bond_stiffness * self.lattice.spacing**2 else 1e-3
        ) * self.lattice.spacing

    @property
    def has_shifts(self) -> bool:
        """Whether a strain moves the sublattices against one another."""
        return len(self.lattice.primitive) > 1 and self.fitted.has_shifts

    def response(self, gradient: Floats) -> tuple[Floats, Floats]:
        """Return ψ (q,) and the first Piola stress P (q, d, d) at the displacement gradients H (q, d, d)."""
        return self._by_the_law(gradient) if self.is_simple else self.fitted.response(gradient)

    def _by_the_law(self, gradient: Floats) -> tuple[Floats, Floats]:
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
        if not gradient.any():  # the elastic constants alone need no fit
            return np.repeat(self.tangent[None], len(gradient), axis=0)
        steps = self.strain_step * np.eye(d * d).reshape(-1, d, d)
        ahead, behind = (self.response((gradient[:, None] + s).reshape(-1, d, d))[1] for s in (steps, -steps))
        slopes = ((ahead - behind) / (2 * self.strain_step)).reshape(-1, d * d, d * d)
        return ((slopes + np.swapaxes(slopes, 1, 2)) / 2).reshape(-1, d, d, d, d)

    @cached_property
    def tangent(self) -> Floats:
        """The elastic constants (d, d, d, d) of the undeformed lattice, with its sublattices relaxed."""
        rotation = self.lattice.rotation
        basis = rotation @ symmetric_basis(self.dimension) @ rotation.T
        moduli = self._own_constants[1] + self._warmth.moduli if self._warmth else self._own_constants[1]
        material = np.einsum("vw,vij,wkl->ijkl", moduli, basis, basis) / self.lattice.volume_per_atom
        tangent = material + np.einsum("ik,jl->ijkl", np.eye(self.dimension), self.rest_stress)
        return (tangent + tangent.transpose(2, 3, 0, 1)) / 2

    @cached_property
    def _own_law(self) -> Law:
        return self.matter.unturned_law(self.lattice) if self.lattice.orient else self._law

    @cached_property
    def _own_constants(self) -> tuple[Floats, Floats, Floats]:
        return at_rest(self._own_law, self.dimension, self.strain_step)

    @property
    def elastic_constants(self) -> Floats:
        """The Voigt matrix of `tangent`, in the order xx, yy, zz, yz, xz, xy; in 2D, xx, yy, xy."""
        i, j = voigt_pairs(self.dimension).T
        material = self.tangent - np.einsum("ik,jl->ijkl", np.eye(self.dimension), self.rest_stress)
        matrix = material[i[:, None], j[:, None], i, j]
        return np.where(np.abs(matrix) < _NEGLIGIBLE * np.abs(matrix).max(), 0.0, matrix)

    @cached_property
    def rest_stress(self) -> Floats:
        """The stress (d, d) of the undeformed lattice."""
        return self._by_the_law(np.zeros((1, self.dimension, self.dimension)))[1][0]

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
    def reach(self) -> float:
        """The potential's cutoff. An outside potential's is not known, and `force_range` stands for it."""
        return max(term.reach for term in self.terms) if self.matter.is_native else self.force_range  # type: ignore[attr-defined]

    @cached_property
    def force_range(self) -> float:
        """How far a moved atom is felt. With EAM, an atom's force depends on its neighbours' neighbours."""
        if not self.matter.is_native:
            return measured_reach(self.lattice, self.terms, self.atoms_at)
        return max(term.reach * (2 if isinstance(term, EAM) else 1) for term in self.terms)  # type: ignore[attr-defined]

    @property
    def pad_depth(self) -> float:
        """`force_range`, in the undeformed lattice, of a crystal that is squeezed by nearly a tenth."""
        is_measured = not self.matter.is_native  # in a squeezed crystal already
        return self.force_range * (1.0 if is_measured or self.has_fixed_neighbours else 1.1)

    @property
    def has_fixed_neighbours(self) -> bool:
        """Whether its bonds never break."""
        return all(isinstance(term, CrystalTerm) and term.fixed_neighbours for term in self.terms)

    @cached_property
    def bond_stiffness(self) -> float:
        """The k of nearest-neighbour springs that would give the same mean stiffness."""
        squares = np.mean([np.sum(bonds**2) for bonds in self.lattice.bonds])
        return float(2 * self.lattice.volume_per_atom * np.einsum("ijij", self.tangent) / squares)

    @cached_property
    def top_frequency(self) -> float:
        """The highest angular frequency of the lattice of those springs."""
        bonds = np.mean([len(each) for each in self.lattice.bonds])
        return float(np.sqrt(2 * bonds * self.bond_stiffness / (self.dimension * self.inertia)))

    def softest_wave(self, gradient: Floats) -> Floats:
        """Return ρc² (q,) of the slowest long wave in each state (q, d, d), over the stiffest modulus.

        It is the least eigenvalue of the acoustic tensor C_iJkL n_J n_L over directions n. Below zero, the
        crystal is elastically unstable. Round-off is returned as zero.
        """
        normals = _directions(self.dimension)
        pairs = normals[:, :, None] * normals[:, None]
        acoustic = np.tensordot(self.moduli(gradient), pairs, ((2, 4), (1, 2))).transpose(0, 3, 1, 2)
        least = np.linalg.eigvalsh(acoustic).min(axis=(1, 2)) / (np.abs(self.tangent).max() or 1.0)
        return np.where(np.abs(least) < _NEGLIGIBLE, 0.0, least)

    def _measured_pressure(self) -> float:
        """Measure what heat adds to the cold lattice's stress and moduli. Return its pressure."""
        stress, moduli = WarmCell(self.lattice, self.matter, self.temperature).measure()
        cold_stress, cold_moduli, _ = self._own_constants
        added = stress - cold_stress
        mean = added[: self.dimension].mean()
        added[: self.dimension] -= mean
        self._warmth = Warmth(added, moduli - cold_moduli)
        return float(-mean / self.lattice.volume_per_atom)

    def _thermal_pressure(self) -> float:
        lattice = self.lattice
        step = max(1e-3, 3 * self.strain_step)
        squeezed, stretched = (self.scaled(np.exp(side * step)).bond_stiffness for side in (-1, 1))
        if not min(squeezed, stretched) > 0:
            raise InputError(
                f"At the temperature {self.temperature:g} the crystal has no stiffness left. Lower it."
            )
        return float(
            -self.thermal_energy * np.log(stretched / squeezed) / (4 * step) / lattice.volume_per_atom
        )

    def _site_energies(self, metric: Floats) -> tuple[Floats, Floats]:
        """Return E (q,) and 2 ∂E/∂C (d, d, q) for the metrics C = FᵀF (d, d, q)."""
        d = self.dimension
        push = self.thermal_pressure * self.lattice.volume_per_atom
        energies, pull = self._law.at(metric)
        if self._warmth:
            more, further = self._warmth.at(metric, self.lattice.rotation)
            energies, pull = energies + more, pull + further
        return energies - push / 2 * (np.trace(metric) - d), pull - push * np.eye(d)[:, :, None]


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

    def stress(self, gradient: Floats) -> Floats:
        return self._rest_stress + np.tensordot(gradient, self.tangent, 2)


def stress_free_spacing(
    kind: str, terms: Term | Iterable[Term], temperature: float = 0.0, units: str = "reduced"
) -> float:
    """Return the nearest-neighbour distance at which a lattice of this kind is under no pressure.

    At a `temperature`, that includes its thermal expansion. `Crystal.stress_free` gives the whole crystal.
    """
    is_native = all(isinstance(term, CrystalTerm) for term in crystal_terms(terms))
    told = None if units == "reduced" and not (is_native and temperature) else units
    if temperature == 0:
        return stress_free_lattice(kind, terms, None, None, told)[0].spacing
    return Crystal.stress_free(kind, terms, mass=1.0, units=told, temperature=temperature).lattice.spacing


def _can_be_measured(lattice: Lattice, matter: Matter, temperature: float) -> bool:
    """A warm chain falls apart in time, and a small cell of springs may fold up."""
    has_springs = any(getattr(term, "fixed_neighbours", False) for term in matter.terms)
    return temperature > 0 and lattice.dimension > 1 and not has_springs


def _in_equilibrium(lattice: Lattice, matter: Matter) -> Lattice:
    """Return the lattice with no force on its atoms. In a named one, symmetry sees to that."""
    if lattice.motif is None or len(lattice.primitive) == 1:
        return lattice
    relaxed, furthest = relaxed_inside(lattice, matter)
    if furthest > 1e-3 * lattice.spacing:
        warn(
            f"atoms.cell: its atoms are not in equilibrium under this potential, and were moved by up to "
            f"{furthest:.3g} to where they are."
        )
    return relaxed


def _directions(dimension: int) -> Floats:
    """Return unit vectors (n, d) spread over a half of all directions, with the axes and diagonals."""
    steps = range(-8, 9) if dimension < 3 else range(-3, 4)
    vectors = np.array([v for v in itertools.product(steps, repeat=dimension) if v > (0,) * dimension])
    vectors = vectors[np.gcd.reduce(vectors, axis=1) == 1]
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)
