"""The Lennard-Jones potential."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from _groundwork.arrays import Floats
from _groundwork.checks import Range, number
from _groundwork.errors import InputError
from _groundwork.lanes import Lanes
from atomistic.kernels.compiling import formula
from atomistic.potentials.pair import PairInteraction, PairTerm
from atomistic.potentials.term import Interaction, PerType, Share
from atomistic.structure.atoms import Atoms
from atomistic.structure.box import Box


@formula
def lennard_jones(r2: Lanes, c: Any, table: Floats) -> tuple[Lanes, Lanes]:
    """Return φ and φ′/r from c = (σ², 4ε, 48ε/σ², 24ε/σ²)."""
    s2 = c[0] / r2
    s6 = s2 * s2 * s2
    return c[1] * s6 * (s6 - 1.0), s6 * s2 * (c[3] - c[2] * s6)


@dataclass(frozen=True)
class LennardJones(PairTerm):
    """φ = 4ε [(σ/r)¹² − (σ/r)⁶], with the energy `epsilon` and the lengths `sigma` and `cutoff`.

    With no cutoff given, each pair is cut at 2.5 σ. `tail` adds the energy and pressure of a uniform fluid
    beyond the cutoff. A pair with σ = 0 feels nothing. `PairTerm` describes the other options.
    """

    epsilon: PerType = 1.0
    sigma: PerType = 1.0
    cutoff: PerType | None = None
    tail: bool = field(default=False, kw_only=True)

    name: ClassVar[str] = "lj"
    ranges: ClassVar[dict[str, Range]] = {
        "epsilon": "zero or more",
        "sigma": "positive for some type",
        "cutoff": "positive",
    }
    energy_keys = ("epsilon",)
    law = lennard_jones

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.tail and self.shift != "none":
            raise InputError(
                "lj: the tail corrects the plain cutoff only, as in LAMMPS. Leave out either tail or shift."
            )

    def coefficients(self, parameters: Mapping[str, Any]) -> Sequence[float]:
        if parameters["sigma"] == 0:
            return 1.0, 0.0, 0.0, 0.0
        epsilon, sigma2 = parameters["epsilon"], np.square(parameters["sigma"], dtype=float)
        return sigma2, 4 * epsilon, 48 * epsilon / sigma2, 24 * epsilon / sigma2

    def size(self, parameters: Mapping[str, Any]) -> float:
        return parameters["sigma"] or np.inf

    def parameters(self, a: int = 1, b: int = 1) -> dict[str, Any]:
        parameters = super().parameters(a, b)
        parameters.setdefault("cutoff", 2.5 * (parameters["sigma"] or float(np.max(self.sigma))))
        return parameters

    def site_energy(self, r: Floats, multiplicity: ArrayLike = 1.0, type: int = 1) -> tuple[Floats, Floats]:
        if self.tail:
            raise InputError("lj: the tail is that of a uniform fluid, not of a crystal. Leave it out.")
        return super().site_energy(r, multiplicity, type)

    def bind(self, atoms: Atoms, weights: Floats, skin: float | None) -> Interaction:
        return (_WithTail if self.tail else PairInteraction)(self, atoms, weights, skin)


class _WithTail(PairInteraction):
    """Adds E_i = ½ Σ_b ρ_b ∫ φ dV and W_i = −½ Σ_b ρ_b ∫ r φ′ dV, over the space beyond the cutoff."""

    def __init__(self, term: PairTerm, atoms: Atoms, weights: Floats, skin: float | None) -> None:
        if atoms.box is None or not atoms.box.periodic.all():
            raise InputError("lj: the tail needs a box that is periodic along every axis. Leave it out.")
        super().__init__(term, atoms, weights, skin)
        d = atoms.dimension
        types, kinds, counts = np.unique(atoms.types, return_inverse=True, return_counts=True)
        pairs = [[term.parameters(a, b) for b in types.tolist()] for a in types.tolist()]
        epsilon, sigma, cutoff = (np.array([[p[key] for p in row] for row in pairs]) for key in term.ranges)
        shell = (2.0, 2 * np.pi, 4 * np.pi)[d - 1] * cutoff**d
        repulsion, attraction = (2 * epsilon * shell * (sigma / cutoff) ** n / (n - d) for n in (12, 6))
        densities = counts / atoms.box.volume
        self._site_work = weights * ((12 * repulsion - 6 * attraction) @ densities)[kinds]
        work = np.sum(self._site_work)
        self._tail = Share(((repulsion - attraction) @ densities)[kinds], np.zeros(d), np.eye(d) * work / d)
        self._first_volume, self._crowding = atoms.box.volume, 1.0

    def set_box(self, box: Box) -> bool:
        self._crowding = self._first_volume / box.volume
        return super().set_box(box)

    def add_forces_and_push(self, positions: Floats, forces: Floats) -> Floats:
        return super().add_forces_and_push(positions, forces) + self._crowding * self._tail.virial.diagonal()

    def measure(self, positions: Floats) -> Share:
        return super().measure(positions).plus(Share(*(self._crowding * part for part in self._tail)))

    def site_virials(self, positions: Floats) -> Floats:
        d = positions.shape[1]
        return (
            super().site_virials(positions) + self._site_work[:, None, None] * np.eye(d) * self._crowding / d
        )


def lj_cutoff(alpha: float, sigma: float = 1.0) -> float:
    """Return the distance beyond the minimum at which φ = α ε. For α = −0.001 it is 3.98405 σ."""
    if not -1 <= number(alpha, "alpha", "finite") < 0:
        raise InputError(
            f"The Lennard-Jones tail rises from −ε to 0, so alpha must be in [−1, 0), not {alpha}."
        )
    return number(sigma, "sigma") * (2 * (1 + math.sqrt(1 + alpha)) / -alpha) ** (1 / 6)
