"""The Cauchy-Born rule for any crystal under any potential: a small periodic cell, strained and relaxed."""

from functools import cached_property

import numpy as np

from _groundwork.arrays import Floats
from _groundwork.errors import InputError, RunError
from _groundwork.solvers.system import roughness
from atomistic import AseCalculator, Atoms, Box, Lattice, Term
from atomistic.potentials.term import OutsideTerm, Share

_NUDGE = 1e-3  # of the spacing
_SETTLED = 1e-12  # of the spacing, at rest
_SETTLED_STRAINED = 1e-6  # of the spacing times the strain
_MOST_STEPS = 40


class PeriodicCell:
    """The primitive cell, whose sublattice k lies at F (X_k + s_k). The shifts s make the energy least.

    It asks the terms for nothing but energies, forces and virials. The shifts leave the centre of mass in
    place.
    """

    def __init__(self, lattice: Lattice, terms: tuple[Term, ...], atoms: Atoms, relaxes: bool = True) -> None:
        """`atoms` are those of the primitive cell. Unless it `relaxes`, the shifts stay 0."""
        self._relaxes = relaxes
        self._cell = lattice.primitive
        self._spacing = lattice.spacing
        self._terms = terms
        self._atoms = atoms
        self._rest = np.zeros(atoms.positions.shape)
        if any(getattr(term, "fixed_neighbours", False) for term in terms):
            raise InputError(
                f"Springs make a continuum only on a Bravais lattice, and this one has {len(atoms)} atoms in "
                "its smallest cell. Choose another potential."
            )

    def at(self, metric: Floats) -> tuple[Floats, Floats]:
        """Return an atom's mean energy E (q,) and 2 ∂E/∂C (d, d, q), for the metrics C = FᵀF (d, d, q)."""
        return self.with_shifts(metric)[:2]

    def with_shifts(self, metric: Floats) -> tuple[Floats, Floats, Floats]:
        """As `at`, with the shifts (m, d, q)."""
        states = [self._relaxed(np.linalg.cholesky(each).T) for each in metric.T]
        energies, pulls, shifts = (np.stack(part, axis=-1) for part in zip(*states, strict=True))
        return energies, pulls, shifts

    def unrelaxed_energy(self) -> float:
        """Return the mean energy of an atom as the lattice has them."""
        return float(self._measure(np.eye(self._atoms.dimension), self._rest).site_energies.mean())

    @cached_property
    def noise(self) -> float:
        """The round-off in 2 ∂E/∂C. It shows when all atoms are moved alike, or between close strains."""
        unit = np.eye(self._atoms.dimension)
        here, there = (
            self._measure(1.01 * unit, self._rest + move * self._spacing) for move in (0.0, 0.3183)
        )
        noise = float(np.abs(here.virial - there.virial).max())
        if any(isinstance(term, AseCalculator) for term in self._terms):  # it may round its results alone
            virials = [self._measure((1.01 + 2e-5 * k) * unit, self._rest).virial for k in range(9)]
            noise = max(noise, roughness(np.array(virials)))
        return noise / len(self._atoms)

    @property
    def identity(self) -> list[str]:
        """What tells its outside potentials from others."""
        return [term.identity for term in self._terms if isinstance(term, OutsideTerm)]

    def _relaxed(self, deformation: Floats) -> tuple[float, Floats, Floats]:
        """Relax the shifts by Broyden's method, starting from their stiffness in the undeformed cell."""
        shifts = self._rest.copy()
        share = self._measure(deformation, shifts)
        if len(shifts) > 1 and self._relaxes:
            compliance = self._compliance.copy()
            forces = (share.forces @ deformation).ravel()
            strain = np.abs(deformation - np.eye(len(deformation))).max()
            floor = max(
                _SETTLED,
                _SETTLED_STRAINED * strain,
                10 * self.noise * np.abs(compliance).max() / self._spacing**2,
            )
            for _ in range(_MOST_STEPS):
                step = compliance @ forces
                if np.abs(step).max() < floor * self._spacing:
                    break
                step *= min(1.0, 0.05 * self._spacing / np.abs(step).max())
                shifts += step.reshape(shifts.shape)
                share = self._measure(deformation, shifts)
                before, forces = forces, (share.forces @ deformation).ravel()
                guess = compliance @ (before - forces)
                if step @ guess > 0.01 * step @ step:
                    compliance += np.outer(step - guess, step @ compliance) / (step @ guess)
            if np.abs(compliance @ forces).max() > 1e4 * floor * self._spacing:
                raise RunError("The crystal's sublattices find no equilibrium under a small strain.")
            shifts -= self._atoms.masses @ shifts / self._atoms.masses.sum()
        inverse = np.linalg.inv(deformation)
        pull = -inverse @ share.virial @ inverse.T / len(shifts)
        return float(share.site_energies.mean()), (pull + pull.T) / 2, shifts

    @cached_property
    def _compliance(self) -> Floats:
        """The inverse (m d, m d) of the stiffness against shifts, but for those that move all alike."""
        m = len(self._rest)
        d = self._atoms.dimension
        nudge = _NUDGE * self._spacing
        moves = nudge * np.eye(m * d).reshape(-1, m, d)
        ahead = np.array([self._measure(np.eye(d), move).forces for move in moves])
        behind = np.array([self._measure(np.eye(d), -move).forces for move in moves])
        stiffness = (behind - ahead).reshape(m * d, m * d) / (2 * nudge)
        relative = np.linalg.svd(np.kron(np.ones(m), np.eye(d)))[2][d:]
        values, vectors = np.linalg.eigh(relative @ (stiffness + stiffness.T) @ relative.T / 2)
        is_stiff = values > 1e-6 * abs(values[-1])  # layers that do not feel each other slide freely
        if values[0] < -1e-6 * abs(values[-1]) or not is_stiff.any():
            raise InputError(
                "The crystal is unstable under this potential: its sublattices slide apart. "
                "Check the lattice, the elements and their order."
            )
        return relative.T @ (vectors / np.where(is_stiff, values, np.inf)) @ vectors.T @ relative

    def _measure(self, deformation: Floats, shifts: Floats) -> Share:
        atoms = self._atoms
        atoms.box = Box.from_edges(self._cell.edges @ deformation.T)
        atoms.positions = (self._cell.offsets + shifts) @ deformation.T
        first, *others = (term.measure_cell(atoms) for term in self._terms)
        for share in others:
            first = first.plus(share)
        return first
