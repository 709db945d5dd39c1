"""The state of a set of atoms.

Conventions for the whole package:

- Vectors have the shape (atoms, dimension), and rows never change their order.
- Positions are unwrapped: they cross a periodic face without a jump. `Box.wrap` and `Box.images` split them.
- Ids and types count from 1, as in files and messages. Bonds, angles and dihedrals hold rows, from 0.
"""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from _groundwork.arrays import Floats, Ints
from _groundwork.checks import instance
from _groundwork.errors import InputError, suggestion, warn
from atomistic.structure.box import Box
from atomistic.structure.units import UNITS


class Links:
    """Bonds, angles or dihedrals: `members` (n, 2 | 3 | 4) are atoms' rows, `types` (n,) count from 1."""

    def __init__(self, members: ArrayLike, types: ArrayLike = 1) -> None:
        self.members = np.array(_whole(members, "A link's rows"), ndmin=2)
        self.types = _one_each(types, len(self.members), "types", np.int64)

    def __repr__(self) -> str:
        return (
            f"<{len(self)} Links of {self.members.shape[1]} atoms, of {len(np.unique(self.types))} type(s)>"
        )

    def __len__(self) -> int:
        return len(self.members)


class Atoms:
    """Positions, velocities, masses and topology. With no `box`, the atoms are in open space.

    `fixed` tells which atoms (n,), or which of their components (n, d), are held where they are.
    `magmoms` (n,) or (n, 3) and `info` are passed on to an ASE calculator, and mean nothing to other
    potentials.

    >>> Atoms([[0.0, 0.0], [1.0, 0.0]], bonds=[[0, 1]])
    <2 Atoms in 2D, reduced units: 1 type(s), 1 bonds, in open space>
    """

    def __init__(
        self,
        positions: ArrayLike,
        *,
        box: Box | None = None,
        masses: ArrayLike = 1.0,
        velocities: ArrayLike | None = None,
        types: ArrayLike = 1,
        ids: ArrayLike | None = None,
        molecules: ArrayLike = 0,
        bonds: Links | ArrayLike | None = None,
        angles: Links | ArrayLike | None = None,
        dihedrals: Links | ArrayLike | None = None,
        type_names: dict[int, str] | None = None,
        units: str = "reduced",
        fixed: ArrayLike = False,
        magmoms: ArrayLike | None = None,
        info: dict[str, Any] | None = None,
    ) -> None:
        self.positions = np.array(positions, dtype=float, order="C")
        if self.positions.ndim != 2 or self.dimension not in (1, 2, 3):
            raise InputError(f"Positions need the shape (atoms, 1 | 2 | 3), not {self.positions.shape}.")
        if box is not None:
            instance(box, Box, "The box", "Box(lo, hi)")
        if box is not None and box.dimension != self.dimension:
            raise InputError(f"The box has {box.dimension} axes and the positions have {self.dimension}.")
        if units not in UNITS:
            raise InputError(f"Unknown units '{units}'. {suggestion(units, UNITS)}")
        count = len(self.positions)
        self.box = box
        self.units = UNITS[units]
        self.velocities = np.zeros_like(self.positions)
        if velocities is not None:
            if np.shape(velocities) not in (self.positions.shape, (self.dimension,)):
                raise InputError(
                    f"Velocities need the shape {self.positions.shape}, not {np.shape(velocities)}."
                )
            self.velocities[:] = velocities
        self.masses = _one_each(masses, count, "masses", np.float64)
        self.types = _one_each(types, count, "types", np.int64)
        self.ids = _one_each(np.arange(1, count + 1) if ids is None else ids, count, "ids", np.int64)
        self.molecules = _one_each(molecules, count, "molecules", np.int64)
        if np.shape(fixed) not in ((), (count,), self.positions.shape):
            raise InputError(
                f"fixed needs the shape {(count,)} or {self.positions.shape}, not {np.shape(fixed)}."
            )
        self.fixed = np.zeros(self.positions.shape, dtype=bool)
        self.fixed.T[:] = np.transpose(fixed)
        self.type_names = dict(type_names or {})
        self.magmoms = None if magmoms is None else np.array(magmoms, dtype=float)
        if self.magmoms is not None and self.magmoms.shape not in ((count,), (count, 3)):
            raise InputError(f"magmoms needs the shape {(count,)} or {(count, 3)}, not {self.magmoms.shape}.")
        self.info = dict(info or {})
        self._noisy_steps = 0  # see `dynamics.fresh_noise`
        self._pistons: tuple | None = None  # see `dynamics.moving_box`
        self.bonds = _links(bonds, 2, count, "bond")
        self.angles = _links(angles, 3, count, "angle")
        self.dihedrals = _links(dihedrals, 4, count, "dihedral")
        for valid, fault in (
            (np.isfinite(self.positions).all(axis=1), "a position that is not finite"),
            (np.isfinite(self.velocities).all(axis=1), "a velocity that is not finite"),
            (np.isfinite(self.masses) & (self.masses > 0), "a mass that is not a positive number"),
            (self.types >= 1, "a type below 1; types count from 1"),
        ):
            if not valid.all():
                raise InputError(f"Atom {self.ids[np.argmin(valid)]} has {fault}.")
        in_order = np.sort(self.ids)
        if (repeated := in_order[1:][in_order[1:] == in_order[:-1]]).size:
            raise InputError(f"Two atoms have the id {repeated[0]}. Give each its own.")
        for name in ("bond", "angle", "dihedral"):
            _warn_of_repeats(getattr(self, f"{name}s"), self.ids, name)

    def __repr__(self) -> str:
        links = {"bonds": self.bonds, "angles": self.angles, "dihedrals": self.dihedrals}
        parts = [
            f"{len(np.unique(self.types))} type(s)",
            *(f"{len(each)} {name}" for name, each in links.items() if len(each)),
        ]
        space = self.box or "open space"
        heading = f"{len(self)} Atoms in {self.dimension}D, {self.units.name} units"
        return f"<{heading}: {', '.join(parts)}, in {space}>"

    def __len__(self) -> int:
        return len(self.positions)

    @property
    def dimension(self) -> int:
        return self.positions.shape[1]

    @property
    def inertia(self) -> Floats:
        """The masses (n,) in units where force = inertia × acceleration."""
        return self.masses * self.units.mass_factor


def _warn_of_repeats(links: Links, ids: Ints, name: str) -> None:
    """A link is the same read from either end. Dihedrals of several types on one set make a cosine series."""
    members = links.members
    keys = np.where(members[:, :1] < members[:, -1:], members, members[:, ::-1])
    if name == "dihedral":
        keys = np.column_stack([keys, links.types])
    order = np.lexsort(keys.T)
    repeats = order[1:][~np.diff(keys[order], axis=0).any(axis=1)]
    if len(repeats):
        warn(
            f"The {name} of atoms {'-'.join(map(str, ids[members[repeats.min()]]))} is listed again, "
            f"and acts each time. Remove the repeated {name}s ({len(repeats)} in all), unless that is meant."
        )


def _one_each(values: ArrayLike, count: int, name: str, dtype: type) -> np.ndarray:
    if np.shape(values) not in ((), (count,)):
        raise InputError(f"Give one value for {name}, or {count} of them, not the shape {np.shape(values)}.")
    array = _whole(values, name) if dtype is np.int64 else np.asarray(values, dtype=dtype)
    return np.broadcast_to(array, (count,)).copy()


def _whole(values: ArrayLike, name: str) -> Ints:
    array = np.asarray(values)
    if array.dtype.kind == "f" and not np.all(np.isfinite(array) & (array == np.rint(array))):
        raise InputError(f"{name} must be whole numbers.")
    return array.astype(np.int64)


def _links(given: Links | ArrayLike | None, width: int, count: int, name: str) -> Links:
    links = given if isinstance(given, Links) else Links([] if given is None else given)
    if links.members.size == 0:
        return Links(np.empty((0, width)))
    if links.members.shape[1:] != (width,):
        raise InputError(f"Each {name} joins {width} atoms, but the shape given is {links.members.shape}.")
    outside = ((links.members < 0) | (links.members >= count)).any(axis=1)
    if outside.any():
        raise InputError(
            f"The {name} {links.members[outside][0].tolist()} names a row outside 0 to {count - 1}."
        )
    repeats = (np.diff(np.sort(links.members, axis=1), axis=1) == 0).any(axis=1)
    if repeats.any():
        raise InputError(f"The {name} {links.members[repeats][0].tolist()} names one row twice.")
    return links
