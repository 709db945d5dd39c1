"""Matter with no lattice, whose continuum is given."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from _groundwork.arrays import Floats
from _groundwork.errors import InputError
from atomistic import Atoms, Lattice, find_pairs
from atomistic.io.formats import as_atoms
from coupling.material.alloy import MeanLaw
from coupling.material.crystal import Crystal
from coupling.material.fitting import Law
from coupling.material.matter import Matter
from coupling.material.polynomials import symmetric_basis
from coupling.material.warm import Warmth
from meshless import Material

_PACKED = {1: "chain", 2: "triangular", 3: "fcc"}
_COUNTED = 20_000  # atoms, in the middle of those given
_WINDOW = 3.0  # distances between neighbours


class Amorphous(Crystal):
    """A glass, or any matter whose `atoms` are given, under `terms`. It stands where a `Crystal` would.

    Its continuum has the elastic constants C of the `material`, with ψ = ½ E : C : E in Green's strain E,
    and the atoms' own density. Its `lattice` is a close-packed one of that density, and only sets lengths.
    At a `temperature`, the atoms and the material must be those of that temperature.
    """

    has_lattice = False

    def __init__(self, atoms: Atoms, terms: Any, material: Material, temperature: float = 0.0) -> None:
        atoms = as_atoms(atoms)
        d = atoms.dimension
        if material.tangent.shape != (d,) * 4:
            raise InputError(f"material: must be an elastic solid in {d}D, as the atoms are. Change it.")
        self._given = material
        counts = np.bincount(atoms.types)[1:]
        names = [atoms.type_names.get(kind, "") for kind in range(1, len(counts) + 1)]
        masses = np.where(counts, np.bincount(atoms.types, atoms.masses)[1:] / counts.clip(1), 1.0)
        spacing = (_volume_per_atom(atoms) / Lattice(_PACKED[d], 1.0).volume_per_atom) ** (1 / d)
        lattice = Lattice(_PACKED[d], spacing, elements=names * any(names), composition=counts / counts.sum())
        super().__init__(lattice, terms, masses, atoms.units.name, temperature, measured=False)

    def __repr__(self) -> str:
        return f"<Amorphous matter with {self.lattice.volume_per_atom:.6g} for each atom, as {self._given!r}>"

    def _matter_of(self, lattice: Lattice, terms: Any, mass: ArrayLike | None, units: str) -> Matter:
        matter = _GivenMatter(lattice, terms, mass, units)
        matter.tangent = self._given.tangent
        return matter

    def _in_order(self, lattice: Lattice, terms: Any) -> Lattice:
        return lattice  # the atoms' types are the user's

    def _thermal_pressure(self) -> float:
        return 0.0


class _GivenMatter(Matter):
    tangent: Floats

    def law(self, lattice: Lattice) -> Law:
        basis = symmetric_basis(lattice.dimension)
        moduli = np.einsum("vij,ijkl,wkl->vw", basis, self.tangent, basis) * lattice.volume_per_atom
        return MeanLaw([], np.zeros(0), Warmth(np.zeros(len(basis)), moduli), lattice.rotation)


def _volume_per_atom(atoms: Atoms) -> float:
    """Count the neighbours under a smooth window, round the atoms that have them on all sides."""
    from scipy.spatial import KDTree

    d, box = atoms.dimension, atoms.box
    positions = box.wrap(atoms.positions) if box else atoms.positions
    from_middle = np.linalg.norm(positions - positions.mean(axis=0), axis=1)
    positions = positions[np.argsort(from_middle, kind="stable")[:_COUNTED]]
    if len(positions) < 10:
        raise InputError("atoms.file: has too few atoms to tell their density. Give more.")
    radius = _WINDOW * float(np.median(KDTree(positions).query(positions, k=2)[0][:, 1]))
    pairs = find_pairs(positions, radius, box)
    arms = pairs.separations(positions) / radius
    weights = (1 - np.sum(arms**2, axis=1)) ** 2
    counts = 1 + 2 * pairs.share(weights, len(positions))
    is_inside = counts > 0.95 * np.quantile(counts, 0.9)
    return {1: 16 / 15, 2: np.pi / 3, 3: 32 * np.pi / 105}[d] * radius**d / float(counts[is_inside].mean())
