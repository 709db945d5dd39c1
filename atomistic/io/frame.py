"""What the formats share: a frame, and the way between their three axes and the atoms' one, two or three."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from _groundwork.arrays import Bools, Floats, Ints
from _groundwork.errors import InputError, suggestion
from atomistic.atoms import Atoms, Links
from atomistic.box import Box
from atomistic.io._source import Source, quoted
from atomistic.io.elements import ATOMIC_WEIGHTS
from atomistic.units import UNITS

LAMMPS_UNITS = {"reduced": "lj", "metal": "metal", "si": "si"}
_MASS_OF_ONE_DALTON = {"metal": 1.0, "si": 1.66053906660e-27}


class NoMasses(InputError):
    """A file tells no masses, and its units have no default."""


@dataclass(repr=False)
class Frame:
    """Atoms in order of id, further `columns` (n,) or (n, k) in that order, and the header's values."""

    atoms: Atoms
    columns: dict[str, np.ndarray] = field(default_factory=dict)
    info: dict[str, Any] = field(default_factory=dict)

    def __repr__(self) -> str:
        return f"<Frame of {self.atoms!r}, with columns {list(self.columns)} and info {self.info}>"


@dataclass(frozen=True)
class Wishes:
    """What the caller of `read` asked for. None leaves the choice to the file."""

    dimension: int | None = None
    units: str | None = None
    masses: ArrayLike | None = None
    style: str | None = None

    def __post_init__(self) -> None:
        if self.dimension not in (None, 1, 2, 3):
            raise InputError(f"The dimension must be 1, 2 or 3, not {self.dimension}.")
        if self.units is not None and self.units not in UNITS:
            raise InputError(f"Unknown units '{self.units}'. {suggestion(self.units, UNITS)}")


@dataclass
class Cell:
    """A box as files hold it: a corner (3,), edge vectors (3, 3) and flags (3,). `row` is where it stands."""

    origin: Floats
    edges: Floats
    periodic: Bools
    row: int = 0


@dataclass
class Contents:
    """A frame as its file holds it: three components, in the file's order. `rows` are the atoms' lines."""

    source: Source
    rows: Sequence[int]
    positions: Floats
    cell: Cell | None = None
    images: Ints | None = None
    velocities: Floats | None = None
    masses: Floats | None = None
    ids: Ints | None = None
    types: Ints | None = None
    species: np.ndarray | None = None
    molecules: Ints | None = None
    type_names: dict[int, str] = field(default_factory=dict)
    links: dict[str, Links] = field(default_factory=dict)  # their members index the atoms sorted by id
    columns: dict[str, np.ndarray] = field(default_factory=dict)
    info: dict[str, Any] = field(default_factory=dict)

    def frame(self, wishes: Wishes) -> Frame:
        count = len(self.positions)
        dimension = wishes.dimension or self.info.get("dimension", 3)
        if not isinstance(dimension, int) or dimension not in (1, 2, 3):
            raise self.source.error(0, f"the dimension must be 1, 2 or 3, not {quoted(str(dimension))}.")
        units = self._units(wishes)
        ids = np.arange(1, count + 1) if self.ids is None else self.ids
        order = self.id_order()
        types, names = self._types()
        box = self._box(dimension)
        positions = self._flattened(self.positions, self.positions[:1], dimension, "")
        if box is not None and self.images is not None:
            positions = positions + self.images[:, :dimension] * box.periods
        velocities = np.zeros((count, 3)) if self.velocities is None else self.velocities
        velocities = self._flattened(velocities, np.zeros((1, 3)), dimension, "v")
        masses = self._masses(wishes, types, names, units)
        try:
            atoms = Atoms(
                positions[order],
                box=box,
                masses=masses[order],
                velocities=velocities[order],
                types=types[order],
                ids=ids[order],
                molecules=0 if self.molecules is None else self.molecules[order],
                bonds=self.links.get("bonds"),
                angles=self.links.get("angles"),
                dihedrals=self.links.get("dihedrals"),
                type_names=names,
                units=units,
            )
        except InputError as error:
            raise InputError(f"{self.source.name}: {error}") from None
        return Frame(atoms, {name: column[order] for name, column in self.columns.items()}, self.info)

    def id_order(self) -> Ints:
        if self.ids is None:
            return np.arange(len(self.positions))
        order = np.argsort(self.ids, kind="stable")
        repeats = order[1:][np.diff(self.ids[order]) == 0]
        if len(repeats):
            raise self.source.error(
                self.rows[repeats[0]], f"the id {self.ids[repeats[0]]} is used twice. Give each atom its own."
            )
        return order

    def _units(self, wishes: Wishes) -> str:
        stated = str(self.info.get("units", "")).lower()
        stated = "reduced" if stated == "lj" else stated
        units = wishes.units or (stated if stated in UNITS else "reduced")
        if stated and stated != units:
            self.source.warn(
                f"is in {quoted(stated)} units, but its numbers are taken as {units}, unconverted."
            )
        return units

    def _types(self) -> tuple[Ints, dict[int, str]]:
        """Species with no numbers of their own are numbered in the order in which they appear."""
        types = self.types
        if self.species is None:
            return np.ones(len(self.positions), int) if types is None else types, self.type_names
        words, first, index = np.unique(self.species.astype(str), return_index=True, return_inverse=True)
        if types is None:
            if all(word.isdecimal() and 0 < int(word[:10]) < 10**9 for word in words):
                return np.array([int(word) for word in words], int)[index], {}
            types = np.argsort(np.argsort(first))[index] + 1
        kinds, example = np.unique(types, return_index=True)
        names = {int(kind): str(words[index[row]]) for kind, row in zip(kinds, example, strict=True)}
        return types, {kind: name for kind, name in names.items() if name != "X"} | self.type_names

    def _masses(self, wishes: Wishes, types: Ints, names: dict[int, str], units: str) -> Floats:
        if wishes.masses is not None:
            return for_each_atom(wishes.masses, types, f"masses for {self.source.name}")
        if self.masses is not None:
            return self.masses
        if units == "reduced":
            return np.ones(len(types))
        kinds, index = np.unique(types, return_inverse=True)
        weights = [ATOMIC_WEIGHTS.get(names.get(kind, "").capitalize()) for kind in kinds]
        if None in weights:
            raise NoMasses(
                f"{self.source.name}: gives neither a mass nor an element for type "
                f"{kinds[weights.index(None)]}. Give the masses, one for each type."
            )
        return _MASS_OF_ONE_DALTON[units] * np.array(weights, float)[index]

    def _flattened(self, vectors: Floats, level: Floats, dimension: int, prefix: str) -> Floats:
        """Drop the components past `dimension`, which must all be at `level`."""
        scale = np.abs(vectors).max(initial=0.0)
        off = np.abs(vectors - level)[:, dimension:] > 1e-9 * scale
        if off.any():
            atom, axis = np.argwhere(off)[0] + (0, dimension)
            raise self.source.error(
                self.rows[atom],
                f"this atom has {prefix}{'xyz'[axis]} = {vectors[atom, axis]:g}, not {level[0, axis]:g}, so "
                f"the file is not {dimension}D. Set the dimension to {axis + 1}.",
            )
        return vectors[:, :dimension]

    def _box(self, dimension: int) -> Box | None:
        if self.cell is None:
            return None
        edges, periodic = self.cell.edges[:dimension, :dimension], self.cell.periodic[:dimension]
        lo, lengths = self.cell.origin[:dimension], np.diag(edges)
        if np.abs(edges - np.diag(lengths)).max() > 1e-12 * np.abs(edges).max():
            raise self.source.error(
                self.cell.row,
                "the box is tilted (triclinic), and only boxes with edges along x, y and z are modelled. "
                "Build an orthogonal cell of the same structure.",
            )
        if not lengths.any() and not periodic.any():
            return None
        unset = (lengths == 0) & ~periodic  # ASE's way to say that an open axis has no bounds
        around = bounds_around(self.positions[:, :dimension])
        try:
            return Box(np.where(unset, around.lo, lo), np.where(unset, around.hi, lo + lengths), periodic)
        except InputError as error:
            raise self.source.error(self.cell.row, str(error)) from None


def for_each_atom(values: ArrayLike, types: Ints, what: str) -> Floats:
    """Spread one number, or one for each type, over the atoms."""
    by_type = np.asarray(values, dtype=float)
    if by_type.ndim == 0:
        return np.full(len(types), by_type)
    if by_type.ndim > 1 or types.max(initial=0) > len(by_type):
        raise InputError(f"The {what} have no entry for type {types.max()}. Give one for each type.")
    return by_type[np.maximum(types, 1) - 1]


def padded(vectors: np.ndarray) -> np.ndarray:
    """Return vectors (..., d) with three components."""
    missing = 3 - vectors.shape[-1]
    return np.pad(vectors, [(0, 0)] * (vectors.ndim - 1) + [(0, missing)]) if missing else vectors


def bounds_around(positions: Floats) -> Box:
    """Return an open box that holds the positions, with a margin."""
    lo, hi = (
        (positions.min(axis=0), positions.max(axis=0))
        if len(positions)
        else np.zeros((2, positions.shape[1]))
    )
    margin = 0.05 * ((hi - lo).max() or np.abs(hi).max() or 1.0)
    return Box(lo - margin, hi + margin, False)


def solid_box(atoms: Atoms, enclosing: bool = False) -> Box:
    """Return the atoms' box with three axes. With `enclosing`, open axes grow to hold the atoms that left."""
    box = atoms.box or bounds_around(atoms.positions)
    lo, hi = box.lo, box.hi
    if enclosing:
        around = bounds_around(atoms.positions)
        lo = np.where(~box.periodic & (atoms.positions < lo).any(axis=0), around.lo, lo)
        hi = np.where(~box.periodic & (atoms.positions >= hi).any(axis=0), around.hi, hi)
    # Half a unit each way is LAMMPS's habit, but in metres it would dwarf the system.
    half = np.full(3 - box.dimension, min(0.5, 0.5 * box.lengths.min()))
    return Box(np.append(lo, -half), np.append(hi, half), padded(box.periodic))


def checked_columns(atoms: Atoms, columns: Mapping[str, ArrayLike] | None) -> dict[str, np.ndarray]:
    """Return further per-atom columns as files take them: a vector (n, d) of floats gets three components."""
    checked = {}
    for name, values in (columns or {}).items():
        column = np.asarray(values)
        if not (name.isascii() and name.isidentifier()):
            raise InputError(
                f"The column name {quoted(name)} must be made of letters, digits and underscores."
            )
        if column.ndim not in (1, 2) or len(column) != len(atoms):
            raise InputError(
                f"The column '{name}' needs one row for each of {len(atoms)} atoms, not {column.shape}."
            )
        if column.dtype.kind not in "fiub" and any(str(word).split() != [word] for word in np.unique(column)):
            raise InputError(f"The column '{name}' must hold numbers, flags or single words.")
        is_vector = column.dtype.kind == "f" and column.shape[1:] == (atoms.dimension,)
        checked[name] = padded(column) if is_vector else column
    return checked


def one_line(text: str) -> str:
    """Return text with a blank in place of each line break and control character."""
    return "".join(character if character.isprintable() else " " for character in text)
