"""The Lennard-Jones potential."""

from dataclasses import dataclass
from typing import Any, ClassVar

from atomistic.potentials.pair import PairTerm
from atomistic.potentials.term import PerType


@dataclass(frozen=True)
class LennardJones(PairTerm):
    """φ = 4ε [(σ/r)¹² − (σ/r)⁶], for one type."""

    epsilon: PerType = 1.0
    sigma: PerType = 1.0
    cutoff: PerType | None = None

    name: ClassVar[str] = "lj"

    def parameters(self, a: int = 1, b: int = 1) -> dict[str, Any]:
        epsilon, sigma = (float(self.per_type(key, a)) for key in ("epsilon", "sigma"))
        return {"epsilon": epsilon, "sigma": sigma, "cutoff": self.cutoff or 2.5 * sigma}
