"""Harmonic springs between a lattice's nearest neighbours."""

from copy import deepcopy
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

from _groundwork.arrays import Floats, Ints
from _groundwork.checks import Range
from _groundwork.errors import InputError, warn
from _groundwork.jit import kernel
from atomistic.potentials.sharing import shared_equally
from atomistic.potentials.term import CrystalTerm, Interaction, PerType, Share, listed, shells
from atomistic.structure.atoms import Atoms
from atomistic.structure.box import Box
from atomistic.structure.pairs import Pairs, find_pairs

# In rest lengths. The closest second neighbours are those of bcc, at 1.155.
_NEAREST = 1.075
_DOUBTFUL = 1.11


@dataclass(frozen=True)
class Springs(CrystalTerm):
    """½ k (r − r₀)² between the atoms that are within 1.075 r₀ when the force field is made.

    `stiffness` k is an energy per length², and `length` is r₀. Unlike types are joined by half of each one's
    spring. In 1D, r is the signed distance, so a chain is linear at any amplitude.
    """

    stiffness: PerType
    length: PerType

    name: ClassVar[str] = "springs"
    ranges: ClassVar[dict[str, Range]] = {"stiffness": "positive", "length": "positive"}
    fixed_neighbours: ClassVar[bool] = True

    @property
    def reach(self) -> float:
        return _NEAREST * float(np.max(self.length))

    def curve(self, r: ArrayLike, type: int = 1) -> tuple[Floats, Floats]:
        """Return one spring's energy and force −dE/dr at the lengths r."""
        k, stretch = self.per_type("stiffness", type), np.asarray(r) - self.per_type("length", type)
        return 0.5 * k * stretch**2, -k * stretch

    def site_energy(self, r: Floats, multiplicity: ArrayLike = 1.0, type: int = 1) -> tuple[Floats, Floats]:
        r, counts = shells(r, multiplicity)
        stretch = r - self.per_type("length", type)
        slopes = stretch * (0.5 * self.per_type("stiffness", type) * counts)
        return 0.5 * np.einsum("pb,pb->p", slopes, stretch), slopes

    def bind(self, atoms: Atoms, weights: Floats, skin: float | None) -> Interaction:
        k, r0 = self.per_type("stiffness", atoms.types), self.per_type("length", atoms.types)
        pairs = find_pairs(atoms.positions, _DOUBTFUL * float(np.max(self.length)), atoms.box)
        lengths = 0.5 * (r0[pairs.first] + r0[pairs.second])
        stretch = np.linalg.norm(pairs.separations(atoms.positions), axis=1) / lengths
        _check(atoms, pairs, stretch)
        pairs, lengths = pairs.select(stretch < _NEAREST), lengths[stretch < _NEAREST]
        if atoms.dimension == 1:  # point every spring along +x
            back = pairs.separations(atoms.positions)[:, 0] < 0
            first, second = np.where(back, [pairs.second, pairs.first], [pairs.first, pairs.second])
            pairs = Pairs(first, second, np.where(back[:, None], -pairs.shifts, pairs.shifts))
        return _Network(pairs, 2 / (1 / k[pairs.first] + 1 / k[pairs.second]), lengths, weights, atoms.box)


def _check(atoms: Atoms, pairs: Pairs, stretch: Floats) -> None:
    def named(pair: np.integer) -> str:
        ids = atoms.ids[[pairs.first[pair], pairs.second[pair]]]
        return f"springs: {listed(ids)} are {stretch[pair]:.3g} rest lengths apart"

    if np.any(stretch < 0.1):
        raise InputError(f"{named(stretch.argmin())}, so they overlap. Move or remove one.")
    if len(atoms) > 1 and not np.any(stretch < _NEAREST):
        raise InputError("springs: no two atoms are a rest length apart. Set length to the atoms' spacing.")
    doubtful = (stretch >= _NEAREST) & (stretch < _DOUBTFUL)
    if doubtful.any():
        cure = "Make the force field from the perfect lattice, and move the atoms afterwards."
        warn(f"{named(doubtful.argmax())}, and get no spring. {cure}")


class _Network(Interaction):
    def __init__(
        self, pairs: Pairs, stiffness: Floats, lengths: Floats, weights: Floats, box: Box | None
    ) -> None:
        self._first = (deepcopy(box), pairs.shifts)
        self._pairs, self._stiffness, self._lengths = pairs, stiffness, lengths
        self._weighted = 0.5 * (weights[pairs.first] + weights[pairs.second]) * stiffness
        ends = np.column_stack([pairs.first, pairs.second]).astype(np.uint32)
        self._arguments = (ends, np.ascontiguousarray(pairs.shifts), self._weighted, lengths)
        self.length = float(lengths.min(initial=np.inf))

    def set_box(self, box: Box) -> bool:
        first_box, first_shifts = self._first
        assert first_box is not None
        shifts = first_shifts @ first_box.gradient_to(box)
        self._pairs = Pairs(self._pairs.first, self._pairs.second, shifts)
        self._arguments = (self._arguments[0], shifts, *self._arguments[2:])
        return True

    def add_forces(self, positions: Floats, forces: Floats) -> None:
        _pull(positions, forces, *self._arguments)

    def measure(self, positions: Floats) -> Share:
        count, dimension = positions.shape
        forces = np.zeros_like(positions)
        self.add_forces(positions, forces)
        vectors = self._pairs.separations(positions)
        r = vectors[:, 0] if dimension == 1 else np.sqrt(np.einsum("pa,pa->p", vectors, vectors))
        stretch = r - self._lengths
        energies = 0.5 * self._stiffness * stretch**2
        pull = np.divide(self._weighted * stretch, r, out=np.zeros_like(r), where=r != 0)
        return Share(self._pairs.share(energies, count), forces, -(vectors.T * pull) @ vectors)

    def site_virials(self, positions: Floats) -> Floats:
        vectors = self._pairs.separations(positions)
        r = vectors[:, 0] if positions.shape[1] == 1 else np.linalg.norm(vectors, axis=1)
        pull = np.divide(self._weighted * (r - self._lengths), r, out=np.zeros_like(r), where=r != 0)
        virials = -np.einsum("p,pa,pb->pab", pull, vectors, vectors)
        ends = np.column_stack([self._pairs.first, self._pairs.second])
        return shared_equally(virials, ends, len(positions))


@kernel
def _pull(x: Floats, f: Floats, ends: Ints, shifts: Floats, k: Floats, r0: Floats) -> None:
    """Add k (r − r₀) along each spring to its first end, and take it from its second."""
    d = x.shape[1]
    for s in range(len(ends)):
        i, j = ends[s, 0], ends[s, 1]
        dx = x[j, 0] - x[i, 0] + shifts[s, 0]
        if d == 1:
            fx = k[s] * (dx - r0[s])
        else:
            dy = x[j, 1] - x[i, 1] + shifts[s, 1]
            dz = x[j, 2] - x[i, 2] + shifts[s, 2] if d == 3 else 0.0
            pull = k[s] * (1.0 - r0[s] / np.sqrt(dx * dx + dy * dy + dz * dz))
            fx = pull * dx
            f[i, 1] += pull * dy
            f[j, 1] -= pull * dy
            if d == 3:
                f[i, 2] += pull * dz
                f[j, 2] -= pull * dz
        f[i, 0] += fx
        f[j, 0] -= fx
