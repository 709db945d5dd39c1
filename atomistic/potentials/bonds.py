"""Harmonic and FENE bonds."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from _groundwork.arrays import Floats, Ints
from _groundwork.checks import Range
from atomistic.kernels.compiling import formula
from atomistic.kernels.link_loops import ZERO, Gradients, Vector, dot, times
from atomistic.potentials.links import LinkTerm
from atomistic.potentials.term import PerType


@formula
def harmonic_bond(a: Vector, b: Vector, c: Vector, p: Any) -> Gradients:
    k, r0, r = p[0], p[1], np.sqrt(dot(a, a))
    pull = 2 * k * (1 - r0 / r) if r0 > 0 else 2 * k
    return k * (r - r0) ** 2, times(pull, a), ZERO, ZERO


@formula
def fene_bond(a: Vector, b: Vector, c: Vector, p: Any) -> Gradients:
    k, max_length, epsilon, sigma = p
    r2, limit2 = dot(a, a), max_length * max_length
    slack = limit2 - r2 if r2 < limit2 else np.nan
    energy, pull = -0.5 * k * limit2 * np.log(slack / limit2), k * limit2 / slack
    per_r2 = 1.0 / r2
    s6 = (sigma * sigma * per_r2) ** 3
    if s6 > 0.5 and epsilon > 0:  # within 2^(1/6) σ
        energy += epsilon * (2 * s6 - 1) ** 2
        pull -= 48 * epsilon * s6 * (s6 - 0.5) * per_r2
    return energy, times(pull, a), ZERO, ZERO


class _Bond(LinkTerm):
    link = "bond"

    def curve(self, r: ArrayLike, type: int = 1) -> tuple[Floats, Floats]:
        """Return a bond's energy and force −dE/dr at the lengths r. Past a limit they are NaN."""
        law, p = self.__class__.law, self.values(type)

        def at(length: float) -> tuple[float, float]:
            energy, gradient, _, _ = law((np.float64(length), 0.0, 0.0), ZERO, ZERO, p)
            return energy, -gradient[0]

        with np.errstate(divide="ignore", invalid="ignore"):
            return np.vectorize(at, otypes=[float, float])(r)


@dataclass(frozen=True)
class HarmonicBond(_Bond):
    """E = K (r − r₀)², with no factor ½, as in LAMMPS. `stiffness` K is an energy per length²."""

    stiffness: PerType
    length: PerType

    name: ClassVar[str] = "bond"
    ranges: ClassVar[dict[str, Range]] = {"stiffness": "zero or more", "length": "zero or more"}
    law = harmonic_bond

    def size(self, types: Ints) -> float:
        lengths = self.values(types)[1]
        return float(lengths.min(initial=np.inf, where=lengths > 0))


@dataclass(frozen=True)
class FENE(_Bond):
    """E = −½ K R₀² ln(1 − r²/R₀²), plus the repulsion 4ε [(σ/r)¹² − (σ/r)⁶] + ε within 2^(1/6) σ.

    `stiffness` K is an energy per length², and `max_length` is R₀. A bond that reaches it is an error.
    """

    stiffness: PerType
    max_length: PerType
    epsilon: PerType = 1.0
    sigma: PerType = 1.0

    name: ClassVar[str] = "fene"
    ranges: ClassVar[dict[str, Range]] = {
        "stiffness": "positive",
        "max_length": "positive",
        "epsilon": "zero or more",
        "sigma": "zero or more",
    }
    law = fene_bond

    def size(self, types: Ints) -> float:
        return float(self.values(types)[1].min())

    def fault(self, lengths: Floats, type: int) -> str:
        limit = self.values(type)[1]
        if lengths[0] < limit / 2:
            return super().fault(lengths, type)
        return f"is stretched to {lengths[0]:.6g}, and its max_length is {limit:.6g}."
