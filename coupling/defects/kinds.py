"""The defects that have an elastic field: dislocations, their loops, and cracks."""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass

import numpy as np
from numpy.typing import ArrayLike

from _groundwork.arrays import Floats
from _groundwork.errors import InputError

_MODES = {"I": [1.0, 0.0, 0.0], "II": [0.0, 1.0, 0.0], "III": [0.0, 0.0, 1.0]}


@dataclass(frozen=True, eq=False)
class Dislocation:
    """A straight dislocation along z, through the point `at` = (x, y).

    Once round it, anticlockwise, the displacement gains `burgers`, which is given in the edges of the
    lattice's conventional cell; see `Lattice.translation`. The displacement jumps on a cut that runs towards
    −x. If the Burgers vector has a part along y, the cut lies in its glide plane instead, so that no atom
    need be added or removed.

    A partial's cut is its stacking fault, and runs to the side on which that fault is stable.
    """

    burgers: ArrayLike | str
    at: ArrayLike
    _: KW_ONLY
    name: str = ""


@dataclass(frozen=True, eq=False)
class Loop:
    """A round dislocation loop in 3D, in the lattice plane `normal`, such as "(111)".

    The side to which the normal points is displaced by `burgers` against the other. If that lies in the
    plane, it is a glide loop. If it points along the normal, atoms are put in, and if against it, taken out.
    """

    burgers: ArrayLike | str
    centre: ArrayLike
    radius: float
    normal: ArrayLike | str
    _: KW_ONLY
    name: str = ""


@dataclass(frozen=True, eq=False)
class Crack:
    """A crack along z, open towards −x from its `tip` = (x, y).

    `intensity` is the stress intensity K: a number, or a function of the time. Its unit is that of a
    stress times the root of a length. In `metal` units, 1 eV/Å^2.5 is 1.602 MPa √m.

    mode: "I" opens it, "II" shears it along x, and "III" along z. Or the three factors of K in those modes.
    width: of a slot from which the atoms are taken. Faces that are only sheared would heal, so without any
        mode I it is by default as wide as the forces reach. Otherwise there is none.
    """

    tip: ArrayLike
    intensity: float | Callable[[float], float]
    _: KW_ONLY
    mode: str | ArrayLike = "I"
    width: float | None = None
    name: str = ""

    def at_time(self, time: float) -> float:
        """Return K."""
        value = float(self.intensity(time) if callable(self.intensity) else self.intensity)
        if not 0 <= value < np.inf:
            raise InputError(
                f"{self.name or 'Crack'}: the intensity is {value:g} at t = {time:g}. It must be 0 or more, "
                "since the faces cannot pass through each other."
            )
        return value

    def _traction(self, dimension: int) -> Floats:
        """Return the traction (d,) on the plane ahead of the tip, times √(2π x) / K."""
        given = _MODES.get(self.mode.upper(), []) if isinstance(self.mode, str) else self.mode
        factors = np.array(given, dtype=float)
        if factors.shape != (3,) or not (np.isfinite(factors).all() and factors.any() and factors[0] >= 0):
            raise InputError(
                f'mode: is {self.mode!r}. Give "I", "II" or "III", or three factors of K, of which the '
                "first is not negative."
            )
        if factors[2] and dimension == 2:
            raise InputError("mode: III moves the faces along z, and the body is 2D. Use a slab in 3D.")
        return factors[[1, 0, 2]][:dimension]


def in_the_plane(point: ArrayLike) -> Floats:
    given = np.array(point, dtype=float, ndmin=1)
    if given.shape not in ((2,), (3,)) or not np.isfinite(given).all():
        raise InputError(f"needs its place as [x, y], not {given.tolist()}.")
    return given[:2]
