"""A pair potential from a Python function."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from _groundwork.arrays import Floats
from _groundwork.checks import Range
from _groundwork.errors import InputError
from _groundwork.lanes import Lanes, columns, index, sqrt
from atomistic.kernels.compiling import as_rows, formula
from atomistic.kernels.splines import cubic, locate
from atomistic.potentials.pair import PairTerm
from atomistic.potentials.term import PerType

_PIECES = 8192
_WIDEST_CORE = 0.9  # of the cutoff


@formula
def splined(r2: Lanes, c: Any, table: Floats) -> tuple[Lanes, Lanes]:
    """Return φ and φ′/r from c = (the first row, the last piece, the first knot, 1 / the knots' spacing)."""
    r = sqrt(r2)
    piece, t = locate((r - c[2]) * c[3], c[1])
    value, slope = cubic(columns(table, index(piece + c[0])), t)
    return value, slope * c[3] / r


@dataclass(frozen=True)
class PairFunction(PairTerm):
    """φ = `energy`(r), for a smooth function of an array of distances up to `cutoff`.

    It is sampled once, on a cubic spline of 8192 pieces whose exact slope is the force, and then runs as
    compiled code. It may be infinite or undefined in a core around r = 0, which atoms must keep out of.
    `pairs` may give other types their own `energy`. `PairTerm` describes the other options.
    """

    energy: Callable[[Floats], ArrayLike]
    cutoff: PerType

    name: ClassVar[str] = "pair"
    ranges: ClassVar[dict[str, Range]] = {"cutoff": "positive"}
    law = splined

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check_pair_value("energy", self.energy, "pair: energy")

    def parameters(self, a: int = 1, b: int = 1) -> dict[str, Any]:
        return {"energy": self.energy} | super().parameters(a, b)

    def _check_pair_value(self, key: str, value: Any, name: str) -> None:
        if key != "energy":
            super()._check_pair_value(key, value, name)
        elif not callable(value):
            raise InputError(f"{name} must be a function of an array of distances, not {value!r}.")

    def _coefficients_and_rows(self, parameters: list[dict[str, Any]]) -> tuple[Floats, Floats]:
        known: dict[tuple[int, float], tuple[float, ...]] = {}
        tables: list[Floats] = []
        for each in parameters:
            if (key := (id(each["energy"]), each["cutoff"])) not in known:
                start, pieces = _spline(each["energy"], each["cutoff"])
                known[key] = (sum(map(len, tables)), len(pieces) - 1, start, _PIECES / each["cutoff"])
                tables.append(pieces)
        coefficients = [known[id(each["energy"]), each["cutoff"]] for each in parameters]
        return as_rows(coefficients), as_rows(np.concatenate(tables))


def _spline(energy: Callable[[Floats], ArrayLike], cutoff: float) -> tuple[float, Floats]:
    """Return the first knot outside the core, and the pieces from there to the cutoff."""
    from scipy.interpolate import CubicSpline

    r = np.linspace(0, cutoff, _PIECES + 1)
    r[-1] = np.nextafter(cutoff, 0)  # the function itself may drop to zero at the cutoff
    try:
        with np.errstate(all="ignore"):
            values = np.broadcast_to(np.asarray(energy(r), dtype=float), r.shape)
    except (TypeError, ValueError) as error:
        raise InputError(
            f"pair: energy must map an array of distances to as many energies, but failed ({error}). "
            "Write it with NumPy's functions, such as np.exp and np.where."
        ) from error
    start = int(np.flatnonzero(~(np.abs(values) < 1e150)).max(initial=-1)) + 1
    if start > _WIDEST_CORE * _PIECES:
        raise InputError(f"pair: energy is not finite at r = {r[start - 1]:.6g}, which is within the cutoff.")
    return r[start], CubicSpline(np.arange(len(r) - start), values[start:]).c.T
