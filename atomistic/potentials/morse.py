"""The Morse potential."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

from _groundwork.arrays import Floats
from _groundwork.checks import Range
from _groundwork.lanes import Lanes, exp, inverse_root
from atomistic.kernels.compiling import formula
from atomistic.potentials.pair import PairTerm
from atomistic.potentials.term import PerType


@formula
def morse(r2: Lanes, c: Any, table: Floats) -> tuple[Lanes, Lanes]:
    """Return φ and φ′/r from c = (D, α, r₀, 2αD)."""
    per_r = inverse_root(r2)
    e = exp(c[1] * (c[2] - r2 * per_r))
    return c[0] * e * (e - 2.0), c[3] * e * (1.0 - e) * per_r


@dataclass(frozen=True)
class Morse(PairTerm):
    """φ = D [exp(−2α (r − r₀)) − 2 exp(−α (r − r₀))], with the energy `depth` D and the `length` r₀.

    `alpha` is an inverse length, and 1/α is what mixes. `PairTerm` describes the other options.
    """

    depth: PerType
    alpha: PerType
    length: PerType
    cutoff: PerType

    name: ClassVar[str] = "morse"
    ranges: ClassVar[dict[str, Range]] = {
        "depth": "zero or more",
        "alpha": "positive",
        "length": "positive",
        "cutoff": "positive",
    }
    energy_keys = ("depth",)
    law = morse

    def coefficients(self, parameters: Mapping[str, Any]) -> Sequence[float]:
        depth, alpha = parameters["depth"], parameters["alpha"]
        return depth, alpha, parameters["length"], 2 * alpha * depth

    def size(self, parameters: Mapping[str, Any]) -> float:
        return 0.9 * parameters["length"]

    def _mix(self, key: str, a: float, b: float) -> float:
        return 1 / super()._mix(key, 1 / a, 1 / b) if key == "alpha" and a != b else super()._mix(key, a, b)
