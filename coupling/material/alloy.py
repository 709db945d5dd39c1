"""The Cauchy-Born rule of a random alloy."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from _groundwork.arrays import Floats
from _groundwork.errors import InputError
from atomistic import ForceField, Lattice, minimise
from coupling.material.fitting import Law, at_rest
from coupling.material.warm import WarmCell, Warmth

if TYPE_CHECKING:
    from coupling.material.matter import Matter

_ATOMS = (4000, 500)  # in the cell: under a native potential, and under an outside one, which may be slow
_MOST_STEPS = 400
_ASTRAY = 0.2  # of the spacing: the atoms' mean way from their sites


class MeanLaw:
    """The `laws` weighted by their `shares`, and a quadratic form in the strain that is `added` to them."""

    def __init__(self, laws: list[Law], shares: Floats, added: Warmth | None, rotation: Floats) -> None:
        self._laws, self._shares = laws, shares
        self._added, self._rotation = added, rotation
        self.noise = max((law.noise for law in laws), default=0.0)
        self.identity = [getattr(law, "identity", "") for law in laws]

    def at(self, metric: Floats) -> tuple[Floats, Floats]:
        """Return an atom's mean energy E (q,) and 2 ∂E/∂C (d, d, q), for the metrics C (d, d, q)."""
        energies, pulls = self._added.at(metric, self._rotation) if self._added else (0.0, 0.0)
        for law, share in zip(self._laws, self._shares, strict=True):
            energy, pull = law.at(metric)
            energies, pulls = energies + share * energy, pulls + share * pull
        return np.asarray(energies), np.asarray(pulls)

    def with_shifts(self, metric: Floats) -> tuple[Floats, Floats, Floats]:
        """As `at`, with no shifts."""
        return *self.at(metric), np.zeros((1, *metric.shape[1:]))


def alloy_law(lattice: Lattice, matter: "Matter") -> MeanLaw:
    """Return the law with the stress and the moduli of a relaxed random cell.

    Its terms of higher order are the mean of those that the pure elements have on the same lattice.
    """
    if any(getattr(term, "fixed_neighbours", False) for term in matter.terms):
        raise InputError(
            "atoms.composition: springs make no continuum for an alloy. Choose another potential."
        )
    mixture = _mixture(replace(lattice, orient=None), matter, None)
    stress, moduli, _ = at_rest(mixture, lattice.dimension, matter.strain_step(mixture))
    measured = _RandomCell(lattice, matter, 0.0).measure()
    return _mixture(lattice, matter, Warmth(measured.stress - stress, measured.moduli - moduli))


def _mixture(lattice: Lattice, matter: "Matter", added: Warmth | None) -> MeanLaw:
    present = np.flatnonzero(lattice.shares)
    laws: list[Law] = [matter.pure_law(lattice, kind + 1) for kind in present.tolist()]
    return MeanLaw(laws, lattice.shares[present], added, lattice.rotation)


class _RandomCell(WarmCell):
    """With no heat, its atoms settle where their unlike neighbours put them."""

    def _cold_law(self) -> Law:
        return _mixture(self._lattice, self._matter, None)

    def _sampled(self, strain: Floats) -> Floats:
        lattice = self._lattice
        atoms, deformation = self._strained(strain, _ATOMS[not self._matter.is_native])
        sites = atoms.positions.copy()
        field = ForceField(atoms, self._matter.terms)
        pushes = np.abs(field.forces(sites)).max()
        if pushes > 0:
            minimise(atoms, field, tolerance=max(1e-4 * pushes, 30 * field.noise), max_steps=_MOST_STEPS)
        if np.sqrt(np.sum((atoms.positions - sites) ** 2, axis=1).mean()) > _ASTRAY * lattice.spacing:
            raise InputError(
                f"atoms.composition: this alloy does not keep its {lattice.kind} lattice under the "
                "potential, so that lattice gives it no continuum. For a glass, give atoms.file and a "
                "[material]."
            )
        return self._conjugate(field.evaluate(atoms.positions).virial / len(sites), deformation)
