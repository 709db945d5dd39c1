"""Flat Lennard-Jones walls on the faces of the box."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

from _groundwork.arrays import Bools, Floats, Ints
from _groundwork.checks import Range, one_of
from _groundwork.errors import InputError, RunError, place
from atomistic.kernels.compiling import formula, loop
from atomistic.potentials.term import Interaction, PerType, Share, Term
from atomistic.structure.atoms import Atoms
from atomistic.structure.box import Box

_FACES = ("xlo", "xhi", "ylo", "yhi", "zlo", "zhi")


@dataclass(frozen=True)
class Walls(Term):
    """E = 4ε [(σ/h)¹² − (σ/h)⁶] at the height h above a face, shifted to be zero from `cutoff` on.

    The default cutoff, 2^(1/6) σ, leaves the repulsion alone. `faces`, such as `["xlo", "yhi"]`, are by
    default both faces of each open axis of the box. The virial is that of walls that move with the box.
    """

    epsilon: PerType = 1.0
    sigma: PerType = 1.0
    cutoff: PerType | None = None
    faces: Sequence[str] | None = None

    name: ClassVar[str] = "walls"
    ranges: ClassVar[dict[str, Range]] = {
        "epsilon": "zero or more",
        "sigma": "positive",
        "cutoff": "positive",
    }

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.faces is not None:
            given = [self.faces] if isinstance(self.faces, str) else self.faces
            faces = {one_of("face", face, _FACES) for face in given}
            object.__setattr__(self, "faces", tuple(sorted(faces, key=_FACES.index)))

    def faces_of(self, atoms: Atoms) -> list[str]:
        """Return the faces of the atoms' box that have a wall."""
        if atoms.box is None:
            raise InputError("walls: they stand on the faces of a box, and the atoms have none. Give a box.")
        available = [
            face for face, closed in zip(_FACES, atoms.box.periodic.repeat(2), strict=False) if not closed
        ]
        faces = available if self.faces is None else list(self.faces)
        for face in faces:
            if face not in available:
                raise InputError(f"walls: the box has no open face {face}. Make that axis not periodic.")
            if not _is_upright(atoms.box, _FACES.index(face) // 2):
                raise InputError(
                    f"walls: the box is tilted, and its face {face} is not at right angles to {face[0]}. "
                    "Leave that face out, or turn the atoms and their box."
                )
        if not faces:
            raise InputError(
                "walls: no face is open, or none is named. Make an axis of the box not periodic."
            )
        return faces

    def confines(self, atoms: Atoms) -> Bools:
        return np.isin(np.arange(atoms.dimension), [_FACES.index(face) // 2 for face in self.faces_of(atoms)])

    def curve(self, height: ArrayLike, type: int = 1) -> tuple[Floats, Floats]:
        """Return the energy and the force −dE/dh at the heights h."""
        height, (epsilon, sigma, cutoff, offset) = np.asarray(height, dtype=float), self._parameters(type)
        energy, push = _law(height, epsilon, sigma)
        return np.where(height < cutoff, energy - offset, 0.0), np.where(height < cutoff, push, 0.0)

    def bind(self, atoms: Atoms, weights: Floats, skin: float | None) -> Interaction:
        return _Faces(atoms, self.faces_of(atoms), self._parameters(atoms.types), weights)

    def _parameters(self, types: ArrayLike) -> Floats:
        epsilon, sigma = self.per_type("epsilon", types), self.per_type("sigma", types)
        cutoff = 2 ** (1 / 6) * sigma if self.cutoff is None else self.per_type("cutoff", types)
        return np.array([epsilon, sigma, cutoff, _law(cutoff, epsilon, sigma)[0]])


def _is_upright(box: Box, axis: int) -> bool:
    """Whether the faces across an axis are planes of constant coordinate, with `hi` above `lo`."""
    along = box.edges[:, axis]
    return bool(along[axis] > 0 and np.count_nonzero(along) == 1)


@formula
def _law(height: Floats, epsilon: Floats, sigma: Floats) -> tuple[Floats, Floats]:
    s6 = (sigma / height) ** 6
    return 4 * epsilon * s6 * (s6 - 1), 48 * epsilon * s6 * (s6 - 0.5) / height


class _Faces(Interaction):
    def __init__(self, atoms: Atoms, faces: list[str], parameters: Floats, weights: Floats) -> None:
        assert atoms.box is not None
        self._ids, self._names = atoms.ids, faces
        numbers = np.array([_FACES.index(face) for face in faces])
        self._planes = np.column_stack([atoms.box.lo, atoms.box.hi]).ravel()[numbers]
        self._arguments = (numbers, self._planes, parameters, weights)
        self._no_tally = (np.empty(0), np.empty(0))
        self.length = float(parameters[1].min())
        self.add_forces(atoms.positions, np.zeros_like(atoms.positions))

    def set_box(self, box: Box) -> bool:
        faces = self._arguments[0]
        self._planes[:] = np.column_stack([box.lo, box.hi]).ravel()[faces]
        return not box.is_tilted or all(_is_upright(box, face // 2) for face in faces)

    def add_forces(self, positions: Floats, forces: Floats) -> None:
        self._push(positions, forces, *self._no_tally)

    def measure(self, positions: Floats) -> Share:
        forces, sites, work = np.zeros_like(positions), np.zeros(len(positions)), np.zeros(positions.shape[1])
        self._push(positions, forces, sites, work)
        return Share(sites, forces, np.diag(work))

    def site_virials(self, positions: Floats) -> Floats:
        self.add_forces(positions, np.zeros_like(positions))  # refuses an atom that has escaped
        faces, planes, parameters, weights = self._arguments
        epsilon, sigma, cutoff, _ = parameters
        count, dimension = positions.shape
        virials = np.zeros((count, dimension, dimension))
        for axis, plane in zip(faces // 2, planes, strict=True):
            height = np.abs(positions[:, axis] - plane)
            push = np.where(height < cutoff, _law(height, epsilon, sigma)[1], 0.0)
            virials[:, axis, axis] += weights * height * push
        return virials

    def _push(self, positions: Floats, forces: Floats, sites: Floats, work: Floats) -> None:
        row, face = _wall_forces(positions, forces, *self._arguments, sites, work)
        if row >= 0:
            raise RunError(
                f"walls: atom {self._ids[row]} at {place(positions[row])} is on or outside the wall "
                f"{self._names[face]} at {self._planes[face]:.6g}. Atoms must stay inside."
            )


@loop()
def _wall_forces(
    x: Floats,
    forces: Floats,
    faces: Ints,
    planes: Floats,
    p: Floats,
    weights: Floats,
    sites: Floats,
    work: Floats,
) -> tuple[int, int]:
    """Add forces, and unless `sites` is empty energy and virial. Return an escaped atom and face, or −1."""
    for k in range(len(faces)):
        axis, inward = faces[k] // 2, 1.0 - 2.0 * (faces[k] % 2)
        for i in range(len(x)):
            height = inward * (x[i, axis] - planes[k])
            if height <= 0:
                return i, k
            if height < p[2, i]:
                energy, push = _law(height, p[0, i], p[1, i])
                forces[i, axis] += weights[i] * inward * push
                if len(sites):
                    sites[i] += energy - p[3, i]
                    work[axis] += weights[i] * height * push
    return -1, -1
