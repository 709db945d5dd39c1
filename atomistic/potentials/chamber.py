"""A soft circular or spherical chamber."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

from _groundwork.arrays import Bools, Floats
from _groundwork.checks import Range, number, numbers
from _groundwork.errors import InputError, place
from _groundwork.jit import kernel
from atomistic.potentials.term import Interaction, PerType, Share, Term
from atomistic.structure.atoms import Atoms
from atomistic.structure.box import Box

_DEEPEST = 50  # in units of 1/β: an atom so far into the wall has 5e21 α, and cannot have got there


@dataclass(frozen=True)
class Chamber(Term):
    """E = α exp(−β (R − r)) at the distance r from `centre`, which is the origin by default.

    `alpha` is an energy, `beta` an inverse length and `radius` R. The wall is soft: an atom with more energy
    than α turns beyond R. The virial is that of a chamber that grows with the space in it.
    """

    alpha: PerType
    beta: PerType
    radius: float
    centre: Sequence[float] | None = None

    name: ClassVar[str] = "chamber"
    ranges: ClassVar[dict[str, Range]] = {"alpha": "positive", "beta": "positive"}

    def __post_init__(self) -> None:
        super().__post_init__()
        number(self.radius, "chamber: radius")
        if self.centre is not None:
            numbers(self.centre, "chamber: centre", "finite")

    def confines(self, atoms: Atoms) -> Bools:
        return np.ones(atoms.dimension, dtype=bool)

    def volume(self, dimension: int) -> float:
        """Return the length, area or volume within the radius."""
        return (2.0, np.pi, 4 * np.pi / 3)[dimension - 1] * self.radius**dimension

    def curve(self, r: ArrayLike, type: int = 1) -> tuple[Floats, Floats]:
        """Return the energy and the force −dE/dr at the distances r from the centre."""
        alpha, beta = self.per_type("alpha", type), self.per_type("beta", type)
        energy = alpha * np.exp(beta * (np.asarray(r) - self.radius))
        return energy, -beta * energy

    def bind(self, atoms: Atoms, weights: Floats, skin: float | None) -> Interaction:
        return _Shell(self, atoms, weights)


class _Shell(Interaction):
    def __init__(self, chamber: Chamber, atoms: Atoms, weights: Floats) -> None:
        centre = (
            np.zeros(atoms.dimension) if chamber.centre is None else np.array(chamber.centre, float, ndmin=1)
        )
        if centre.shape != (atoms.dimension,):
            raise InputError(f"chamber: centre needs {atoms.dimension} coordinates, not {place(centre)}.")
        self._centre, self._radius = centre, float(chamber.radius)
        alpha, beta = chamber.per_type("alpha", atoms.types), chamber.per_type("beta", atoms.types)
        self._energies = np.empty(len(atoms))
        self._arguments = (centre, self._radius, alpha, beta, weights, self._energies)
        self.length = 10 / float(beta.max())
        depths = beta * (np.linalg.norm(atoms.positions - centre, axis=1) - self._radius)
        if depths.max() > _DEEPEST:
            raise InputError(
                f"chamber: atom {atoms.ids[depths.argmax()]} at {place(atoms.positions[depths.argmax()])} is "
                f"outside the wall, of radius {self._radius:.6g} about {place(centre)}. Move it inside."
            )

    def set_box(self, box: Box) -> bool:
        return True

    def add_forces(self, positions: Floats, forces: Floats) -> None:
        _chamber_forces(positions, forces, *self._arguments)

    def measure(self, positions: Floats) -> Share:
        forces, outward = np.zeros_like(positions), positions - self._centre
        self.add_forces(positions, forces)
        r = np.linalg.norm(outward, axis=1)
        beyond = np.divide(r - self._radius, r, out=np.zeros_like(r), where=r > 0)
        return Share(self._energies.copy(), forces, np.einsum("n,na,nb->ab", beyond, outward, forces))

    def site_virials(self, positions: Floats) -> Floats:
        outward = positions - self._centre
        r = np.linalg.norm(outward, axis=1)
        beyond = np.divide(r - self._radius, r, out=np.zeros_like(r), where=r > 0)
        return np.einsum("n,na,nb->nab", beyond, outward, self.measure(positions).forces)


@kernel
def _chamber_forces(
    x: Floats,
    forces: Floats,
    centre: Floats,
    radius: float,
    alpha: Floats,
    beta: Floats,
    weights: Floats,
    energies: Floats,
) -> None:
    for i in range(len(x)):
        r2 = 0.0
        for axis in range(len(centre)):
            r2 += (x[i, axis] - centre[axis]) ** 2
        r = np.sqrt(r2)
        energies[i] = alpha[i] * np.exp(beta[i] * (r - radius))
        pull = weights[i] * beta[i] * energies[i] / r if r > 0 else 0.0
        for axis in range(len(centre)):
            forces[i, axis] -= pull * (x[i, axis] - centre[axis])
