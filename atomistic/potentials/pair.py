"""Pair potentials: a law φ(r), a cutoff and its form, and parameters for each pair of types."""

from abc import abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from _groundwork.arrays import Floats
from atomistic._validation import choice
from atomistic.atoms import Atoms
from atomistic.pairs import find_pairs
from atomistic.potentials.term import CrystalTerm, Interaction, Share, shells


@dataclass(frozen=True, kw_only=True)
class PairTerm(CrystalTerm):
    """The energy Σ φ(r) over pairs closer than a cutoff r_c."""

    shift: str = "none"
    mixing: str = "geometric"
    bonded_scale: Sequence[float] = (0.0, 1.0, 1.0)
    pairs: Mapping[tuple[int, int], Mapping[str, Any]] = field(default_factory=dict)

    law: ClassVar[Callable[..., Any]]

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "shift", choice(self.shift, "shift", ("none", "energy", "force")))

    @abstractmethod
    def parameters(self, a: int = 1, b: int = 1) -> dict[str, Any]:
        """Return the parameters between two types."""

    @property
    def reach(self) -> float:
        return self.parameters()["cutoff"]

    def curve(self, r: ArrayLike, types: tuple[int, int] = (1, 1)) -> tuple[Floats, Floats]:
        p = self.parameters(*types)
        r, cutoff = np.asarray(r, dtype=float), p["cutoff"]

        def law(r: Any) -> Any:
            s6 = (p["sigma"] / r) ** 6
            return 4 * p["epsilon"] * (s6 * s6 - s6), 24 * p["epsilon"] * (2 * s6 * s6 - s6) / r

        (e, f), (ec, fc) = law(r), law(cutoff)
        if self.shift != "none":
            e = e - ec
        if self.shift == "force":
            e, f = e + (r - cutoff) * fc, f - fc
        return e * (r < cutoff), f * (r < cutoff)

    def site_energy(self, r: Floats, multiplicity: ArrayLike = 1.0, type: int = 1) -> tuple[Floats, Floats]:
        r, counts = shells(r, multiplicity)
        e, f = self.curve(r, (type, type))
        return 0.5 * e @ counts, -0.5 * f * counts

    def bind(self, atoms: Atoms, weights: Floats) -> Interaction:
        return _Plain(self, atoms, weights)


class _Plain(Interaction):
    def __init__(self, term: PairTerm, atoms: Atoms, weights: Floats) -> None:
        self.term, self.box, self.weights = term, atoms.box, weights

    def add_forces(self, positions: Floats, forces: Floats) -> None:
        forces += self.measure(positions).forces

    def measure(self, positions: Floats) -> Share:
        n = len(positions)
        pairs = find_pairs(positions, self.term.reach, self.box)
        i, j, vectors = pairs.first, pairs.second, pairs.separations(positions)
        r = np.linalg.norm(vectors, axis=1)
        e, f = self.term.curve(r)
        push = vectors.T * (0.5 * (self.weights[i] + self.weights[j]) * f / r)
        forces = np.column_stack([np.bincount(j, p, n) - np.bincount(i, p, n) for p in push])
        return Share(0.5 * (np.bincount(i, e, n) + np.bincount(j, e, n)), forces, push @ vectors)
