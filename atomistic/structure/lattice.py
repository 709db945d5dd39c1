"""Crystal lattices: named ones and any periodic cell, in any orientation."""

import itertools
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from _groundwork.arrays import Floats, Ints
from _groundwork.checks import number, one_of, whole_number
from _groundwork.errors import InputError, place, warn
from atomistic.structure.atoms import Atoms
from atomistic.structure.box import Box
from atomistic.structure.composition import Composition, drawn_types, shares_of
from atomistic.structure.miller import Indices, indices_of, vector_of, written
from atomistic.structure.orientation import Orientation, nearest_rotation, rotation_of
from atomistic.structure.symmetry import Setting, point_group_of, setting_of
from atomistic.structure.tiling import Tiling
from atomistic.structure.unit_cell import UnitCell

_FCC: list[list[float]] = [[0, 0, 0], [0.5, 0.5, 0], [0.5, 0, 0.5], [0, 0.5, 0.5]]
# The cell's lengths in nearest-neighbour distances, and its sites in fractions of those lengths.
_CELLS: dict[str, tuple[list[float], Any]] = {
    "chain": ([1], [[0]]),
    "square": ([1, 1], [[0, 0]]),
    "triangular": ([1, 3**0.5], [[0, 0], [0.5, 0.5]]),
    "sc": ([1, 1, 1], [[0, 0, 0]]),
    "bcc": ([2 / 3**0.5] * 3, [[0, 0, 0], [0.5, 0.5, 0.5]]),
    "fcc": ([2**0.5] * 3, _FCC),
    "diamond": ([4 / 3**0.5] * 3, [*_FCC, *np.add(_FCC, 0.25)]),
    "hcp": ([1, 3**0.5, (8 / 3) ** 0.5], [[0, 0, 0], [0.5, 0.5, 0], [0.5, 5 / 6, 0.5], [0, 1 / 3, 0.5]]),
}
_SPACE_GROUPS = {
    "sc": "Pm-3m (221)",
    "bcc": "Im-3m (229)",
    "fcc": "Fm-3m (225)",
    "diamond": "Fd-3m (227)",
    "hcp": "P6_3/mmc (194)",
}
_WHOLE = 0.02  # of a lattice vector, since fractions are typed with few digits
_OWN = "cell"  # the kind of a lattice that was made from atoms
_OFF_THE_GRID = 0.2371  # of a cell: origins lie on simple fractions, where rounding would decide their cell
_FIRST_SHELL = 1.12  # of the nearest distance: it takes in all twelve of hcp, and not the next six of bcc


@dataclass(frozen=True)
class Lattice:
    """A `chain`, `square`, `triangular`, `sc`, `bcc`, `fcc`, `diamond` or `hcp` lattice. See `from_atoms`
    too.

    spacing: the distance between nearest neighbours; for hcp, those in the basal plane.
    orient: the directions of the crystal that lie along x, y and z, counted in its conventional cell. Each is
        numbers, or text such as "[1-10]", or a plane's normal such as "(111)"; one may be "auto". A hexagonal
        crystal takes four indices, or three for a₁, a₂ and c. Unturned, it has a₁ along x and c along z.
    c_over_a: of hcp. By default the ideal one, √(8/3).
    elements: the name of each type of atom.
    composition: makes it a random alloy, as {"Ni": 0.5, "Cu": 0.5}, or by types, as {1: 0.8, 2: 0.2}. A
        site's type then follows from its place and the `seed` alone. It is kept as each type's share.

    >>> len(Lattice("fcc", spacing=1.0).neighbours(1.1))
    12
    >>> Lattice.from_constant("fcc", 4.0, orient=[[1, 1, -2], [1, 1, 1], [1, -1, 0]]).cell.round(3).tolist()
    [4.899, 6.928, 2.828]
    """

    kind: str
    spacing: float
    _: KW_ONLY
    orient: Orientation | None = None
    c_over_a: float | None = None
    elements: str | Sequence[str] = ()
    composition: Composition | None = None
    seed: int = 0
    conventional: bool = field(default=True, repr=False)
    """If False, plain numbers in `orient` are Cartesian, and a vector's count in the cell as it was given.
    The search for a named lattice's stress-free size then scans all spacings.
    """
    carried: dict[str, Any] = field(default_factory=dict, repr=False, compare=False)
    """What the given atoms had for an ASE calculator: `magmoms` for each type, and `info`."""
    motif: UnitCell | None = field(default=None, repr=False)
    """The cell, at a spacing of 1, of a lattice that has no name."""

    def __post_init__(self) -> None:
        def settle(name: str, value: Any) -> None:
            object.__setattr__(self, name, value)

        settle("kind", _OWN if self.motif is not None else one_of("lattice", self.kind, _CELLS))
        settle("spacing", number(self.spacing, "The lattice's spacing"))
        settle("elements", (self.elements,) if isinstance(self.elements, str) else tuple(self.elements))
        if self.composition is not None:
            if self.motif is not None and np.ptp(self.motif.types):
                raise InputError(
                    "composition: needs a lattice of one type of atom, and this cell has several."
                )
            shares, names = shares_of(self.composition, tuple(self.elements))
            settle("composition", shares)
            settle("elements", names)
            settle("seed", whole_number(self.seed, "The seed"))
        if self.kind == "hcp":
            settle(
                "c_over_a",
                number(_CELLS["hcp"][0][2] if self.c_over_a is None else self.c_over_a, "c_over_a"),
            )
        elif self.c_over_a is not None:
            raise InputError(f"c_over_a: is for hcp, and the lattice is {self.kind}. Remove it.")
        if self.orient is not None:
            self._axes  # noqa: B018  (refuses faulty ones)
            rows = (row if isinstance(row, str) else tuple(np.asarray(row).tolist()) for row in self.orient)
            settle("orient", tuple(rows))

    def __repr__(self) -> str:
        options = {name: getattr(self, name) for name in ("orient", "c_over_a", "elements", "composition")}
        given = "".join(f", {name}={value!r}" for name, value in options.items() if value)
        return f"Lattice(kind={self.kind!r}, spacing={self.spacing!r}{given})"

    @classmethod
    def from_constant(cls, kind: str, constant: float, **options: Any) -> "Lattice":
        """Return the lattice with this lattice constant a. The options are those of `Lattice`."""
        return cls(kind, number(constant, "The lattice constant") / cls(kind, 1.0).constant, **options)

    @classmethod
    def from_atoms(cls, atoms: Atoms, orient: Orientation | None = None) -> "Lattice":
        """Return the lattice that repeats these atoms, which fill one periodic box of any shape.

        It lies as they do, unless it is turned by `orient`. Atoms with unlike magnetic moments get unlike
        types.
        """
        if atoms.box is None or not atoms.box.periodic.all() or len(atoms) == 0:
            raise InputError(
                "A unit cell needs atoms in a box that is periodic along every axis. Give it one."
            )
        types, type_names, carried = _with_moments(atoms)
        fractions = atoms.box.fractions(atoms.positions)
        cell = UnitCell(atoms.box.edges, fractions - np.floor(fractions + 1e-12), types)
        closest = [cell.nearest_atoms(cell.offsets[k : k + 1] + 1e-9)[0][0] for k in range(len(cell))]
        if twins := [k for k, other in enumerate(closest) if other != k]:
            raise InputError(
                f"The atoms {atoms.ids[closest[twins[0]]]} and {atoms.ids[twins[0]]} of the cell are images "
                "of one another. List an atom on a face or a corner once only."
            )
        spacing = float(cell.nearest_distances.min())
        kinds = range(1, types.max() + 1)
        names = [type_names[kind] for kind in kinds] if set(kinds) <= type_names.keys() else []
        motif = cell.mapped(np.eye(atoms.dimension) / spacing)
        return cls(_OWN, spacing, orient=orient, elements=names, carried=carried, motif=motif)

    @property
    def shares(self) -> Floats:
        """The fraction of the atoms that is of each type, from 1."""
        if self.composition is not None:
            return np.array(self.composition)
        return np.bincount(self._unturned.types)[1:] / len(self._unturned)

    @property
    def is_random(self) -> bool:
        """Whether it is an alloy. Its `primitive` cell then holds only its commonest type."""
        return self.composition is not None and bool(np.count_nonzero(self.shares) > 1)

    # Sizes

    @property
    def dimension(self) -> int:
        return len(self._unturned.edges)

    @property
    def constant(self) -> float:
        """The lattice constant a: the length of the first edge of the conventional cell."""
        return float(np.linalg.norm(self._setting.edges[0]))

    @property
    def cell(self) -> Floats:
        """The lengths (d,) after which the lattice repeats along x, y and z; inf, where it never does."""
        return self._tiling.repeats.copy()

    @property
    def volume_per_atom(self) -> float:
        return self._unturned.volume_per_atom

    @cached_property
    def bond_reach(self) -> float:
        """A distance that takes in each atom's nearest neighbours, and no further shell."""
        return _FIRST_SHELL * float(self.primitive.nearest_distances.max())

    # The crystal's own axes

    @cached_property
    def rotation(self) -> Floats:
        """R (d, d). A vector v in the crystal's own axes is R v in the body's."""
        return nearest_rotation(self._turn.T) if self.orient else np.eye(self.dimension)

    @cached_property
    def primitive(self) -> UnitCell:
        """A smallest cell, in the body's axes. Each of its atoms stands for one sublattice."""
        return self._unturned_primitive.mapped(self._turn)

    @property
    def space_group(self) -> str:
        """Its symbol and number, for a crystal in 3D."""
        return self._setting.space_group

    @cached_property
    def point_group(self) -> Floats:
        """The rotations and reflections (g, d, d), in the body's axes, that leave the crystal as it is."""
        return point_group_of(self.primitive)

    def vector(self, indices: ArrayLike | str) -> Floats:
        """Return, in the body's axes, the vector (d,) with these multiples of the conventional cell's edges.

        They are numbers, or text such as "1/2[1-10]". A hexagonal crystal takes four, or three for a₁, a₂ and
        c. But in the named hexagonal lattices, plain numbers for x, y and z count in a cell a × √3 a × c.
        """
        given = indices_of(indices, "A lattice vector")
        is_own = self._is_own(given) and (self.motif is None or not self.conventional)
        return self._vector(given, is_own, "A lattice vector")

    def normal(self, plane: ArrayLike | str) -> Floats:
        """Return, in the body's axes, the unit normal (d,) of a plane such as "(111)", or [1, 1, 1]."""
        given = indices_of(plane, "normal")
        given = given if given.is_text else given._replace(is_plane=True)
        vector = vector_of(given, self._setting.edges, "normal") @ self._turn
        if not vector.any():
            raise InputError(f"normal: {given.shown} is no plane. Some index must not be 0.")
        return vector / np.linalg.norm(vector)

    def translation(self, indices: ArrayLike | str, name: str = "A lattice vector") -> Floats | None:
        """Return the lattice vector (d,) that these indices stand for, or None. They may be rounded.

        They count as in `vector`, but three numbers in hcp are for a₁, a₂ and c.
        """
        given = indices_of(indices, name)
        edges = self.primitive.edges
        is_own = self._is_own(given) and (self.kind == "triangular" or not self.conventional)
        for reading in (is_own, self._is_own(given)):
            counts = self._vector(given, reading, name) @ np.linalg.inv(edges)
            if np.abs(counts - np.rint(counts)).max() < _WHOLE and np.rint(counts).any():
                vector = np.rint(counts) @ edges
                if reading != is_own:
                    warn(
                        f"{name}: {given.shown} is no lattice vector in the conventional cell, so it is "
                        "counted "
                        f'in the cell that the lattice was given by: "{self.indices(vector)}". Write that '
                        "instead."
                    )
                return np.where(np.abs(vector) < 1e-9 * self.spacing, 0.0, vector)
        return None

    def indices(self, vector: ArrayLike, *, is_direction: bool = False) -> str:
        """Return a vector (d,) of the body's axes in Miller's notation. A direction's length is left out."""
        return written(np.asarray(vector, dtype=float), self._setting.edges @ self._turn, is_direction)

    def _is_own(self, given: Indices) -> bool:
        """Whether the indices could count in the cell that the lattice was given by."""
        return not given.is_text and len(given.values) == self.dimension

    def _vector(self, given: Indices, is_own: bool, name: str) -> Floats:
        if given.is_plane:
            raise InputError(f"{name}: {given.shown} is a plane. Write a vector in square brackets.")
        return vector_of(given, (self._unturned if is_own else self._setting).edges, name) @ self._turn

    # Sites

    def sites(
        self, lo: ArrayLike, hi: ArrayLike, *, origin: ArrayLike | None = None, periodic: ArrayLike = False
    ) -> Floats:
        """Return the sites (n, d) from `lo` to `hi` of the lattice that has a site at `origin`, or at `lo`.

        Sites on `hi` are included, except along a periodic axis. They come cell by cell, x running fastest.
        """
        lo, hi = self._point(lo, "lo"), self._point(hi, "hi")
        origin = lo if origin is None else self._point(origin, "origin")
        if np.any(hi < lo):
            raise InputError(f"The region from {place(lo)} to {place(hi)} is empty. Set hi above lo.")
        if np.shape(periodic) not in ((), lo.shape):
            raise InputError(f"periodic needs one flag, or one for each of the {self.dimension} axes.")
        return self._tiling.sites(lo, hi, origin, np.broadcast_to(np.asarray(periodic, dtype=bool), lo.shape))

    def sublattices(self, sites: Floats, origin: ArrayLike) -> Ints:
        """Return which atom (n,) of the `primitive` cell each of the sites (n, d) repeats."""
        if len(self.primitive) == 1:
            return np.zeros(len(sites), dtype=np.int64)
        return self.primitive.nearest_atoms(sites - self._point(origin, "origin"))[0]

    def types(self, sites: Floats, origin: ArrayLike) -> Ints:
        """Return the type (n,) of the atom at each of the sites (n, d)."""
        if self.is_random:
            return drawn_types(self.shares.tolist(), self._addresses(sites, origin), self.seed)
        types = self.primitive.types
        return types[self.sublattices(sites, origin)] if np.ptp(types) else np.full(len(sites), types[0])

    def _addresses(self, sites: Floats, origin: ArrayLike) -> Ints:
        """Return each site's cell and sublattice (n, d + 1). Any site may be the origin, and they stay."""
        origin = self._point(origin, "origin")
        cell, sublattices = self.primitive, self.sublattices(sites, origin)
        inverse = np.linalg.inv(cell.edges)
        cells = np.rint((sites - origin - cell.offsets[sublattices]) @ inverse)
        return np.column_stack([cells + np.floor(origin @ inverse + _OFF_THE_GRID), sublattices]).astype(int)

    def neighbours(self, reach: float) -> Floats:
        """Return the vectors (b, d) from the first site to all others within `reach`, nearest first."""
        corner = np.full(self.dimension, number(reach, "The reach"))
        vectors = self.sites(-corner, corner, origin=-self.primitive.offsets[0])
        lengths = np.linalg.norm(vectors, axis=1)
        within = (lengths > 1e-3 * self.spacing) & (lengths <= reach * (1 + 1e-12))
        return vectors[within][np.argsort(np.round(lengths[within] / self.spacing, 9), kind="stable")]

    @cached_property
    def bonds(self) -> list[Floats]:
        """For each sublattice, the vectors (b, d) to its nearest neighbours."""
        if len(self.primitive) == 1:
            return [self.neighbours(self.bond_reach)]
        return [self.primitive.around(atom, self.bond_reach) for atom in range(len(self.primitive))]

    def fit(self, box: Box) -> Box:
        """Return the box with `hi` moved, so that each period is the nearest whole number of repeats."""
        hi = box.hi.copy()
        for axis in np.flatnonzero(box.periodic).tolist():
            repeat = self._tiling.repeat(axis)
            hi[axis] = box.lo[axis] + max(np.rint(box.lengths[axis] / repeat), 1) * repeat
        return Box(box.lo, hi, box.periodic, tilt=box.tilt)

    # Changes of shape

    @property
    def free_strains(self) -> Floats:
        """The strains (k, d, d), in the crystal's own axes, that leave it a lattice of its kind."""
        unit = np.eye(self.dimension)
        if self.motif is not None:
            pairs = itertools.combinations_with_replacement(unit, 2)
            return np.array([np.outer(a, b) + np.outer(b, a) for a, b in pairs])
        return np.array([unit, np.outer(unit[2], unit[2])] if self.c_over_a else [unit])

    def strained(self, strain: Floats, shifts: Floats | None = None) -> "Lattice":
        """Return the lattice under a sum (d, d) of its `free_strains`.

        `shifts` (m, d), in the crystal's own axes, first move the sublattices of a lattice that has no name.
        """
        stretch = np.eye(self.dimension) + strain
        if self.motif is None:
            c_over_a = self.c_over_a and self.c_over_a * stretch[2, 2] / stretch[0, 0]
            return replace(self, spacing=self.spacing * stretch[0, 0], c_over_a=c_over_a)
        small = self._unturned_primitive
        if shifts is not None:
            small = replace(
                small, fractions=small.fractions + (shifts - shifts[0]) @ np.linalg.inv(small.edges)
            )
        cell = small.with_edges(self._unturned.edges).mapped(stretch)
        spacing = float(cell.nearest_distances.min())
        return replace(self, spacing=spacing, motif=cell.mapped(np.eye(self.dimension) / spacing))

    def deformed(self, gradient: ArrayLike) -> "Lattice":
        """Return the lattice in which each vector v, in the body's axes, has become F v. It has no name."""
        cell = self.primitive.mapped(np.transpose(gradient))
        spacing = float(cell.nearest_distances.min())
        motif = cell.mapped(np.eye(self.dimension) / spacing)
        return replace(self, spacing=spacing, motif=motif, orient=None, c_over_a=None)

    @cached_property
    def _unturned(self) -> UnitCell:
        """The conventional cell, in the crystal's own axes."""
        cell = self._given_cell
        if self.composition is None:
            return cell
        return replace(cell, types=np.full(len(cell), np.argmax(self.shares) + 1))

    @property
    def _given_cell(self) -> UnitCell:
        if self.motif is not None:
            return replace(self.motif, edges=self.spacing * self.motif.edges)
        lengths, fractions = _CELLS[self.kind]
        lengths = [*lengths[:2], self.c_over_a] if self.c_over_a else lengths
        edges = np.diag(self.spacing * np.array(lengths, dtype=float))
        return UnitCell(edges, np.array(fractions, dtype=float), np.ones(len(fractions), dtype=np.int64))

    @cached_property
    def _unturned_primitive(self) -> UnitCell:
        return self._unturned.primitive()

    @cached_property
    def _setting(self) -> Setting:
        edges = self._unturned.edges
        if self.motif is not None:
            return setting_of(self._unturned_primitive, edges)
        if self.kind in ("triangular", "hcp"):
            edges = np.vstack([edges[0], (edges[1] - edges[0]) / 2, *edges[2:]])
        return Setting(_SPACE_GROUPS.get(self.kind, ""), edges)

    @cached_property
    def _axes(self) -> Floats:
        """The body's axes (d, d) as rows, in the crystal's own."""
        if self.orient is None:
            return np.eye(self.dimension)
        return rotation_of(
            self.orient, self._setting.edges, self.kind == "triangular" or not self.conventional
        )

    @cached_property
    def _turn(self) -> Floats:
        """The map v → v @ turn into the body's axes. It lays the lattice's repeats exactly on them."""
        if self.orient is None and self.motif is None:
            return np.eye(self.dimension)
        axes = self._axes.copy()
        repeats = {k: self._unturned_primitive.repeat_along(axis) for k, axis in enumerate(axes)}
        exact = {k: vector / np.linalg.norm(vector) for k, vector in repeats.items() if vector is not None}
        rest = [k for k in repeats if k not in exact]
        square, signs = np.linalg.qr(np.array([*exact.values(), *axes[rest]]).T)
        axes[[*exact, *rest]] = (square * np.sign(signs.diagonal())).T
        for k, vector in exact.items():
            axes[k] = vector
        return np.asarray(np.linalg.inv(axes), dtype=float)

    @cached_property
    def _tiling(self) -> Tiling:
        name = "given cell's" if self.motif is not None else self.kind
        is_plain = self.orient is None and self.motif is None
        return Tiling(self._unturned if is_plain else self.primitive, name, is_aligned=is_plain)

    def _point(self, given: ArrayLike, name: str) -> Floats:
        point = np.array(given, dtype=float, ndmin=1)
        if point.shape != (self.dimension,) or not np.isfinite(point).all():
            raise InputError(
                f"The {self.kind} lattice is {self.dimension}D, so {name} needs {self.dimension} finite "
                f"numbers, not {point.tolist()}."
            )
        return point


def _with_moments(atoms: Atoms) -> tuple[Ints, dict[int, str], dict[str, Any]]:
    """Return the types, with one more for each further magnetic moment; their names; and what is carried."""
    types, names = atoms.types.copy(), dict(atoms.type_names)
    carried: dict[str, Any] = {"info": atoms.info} if atoms.info else {}
    if atoms.magmoms is None:
        return types, names, carried
    moments: dict[int, Any] = {}
    kinds: dict[tuple[int, bytes], int] = {}
    for row, (kind, moment) in enumerate(
        zip(atoms.types.tolist(), atoms.magmoms.round(6) + 0.0, strict=True)
    ):
        unused = max(atoms.types.max(), *moments, 0) + 1
        types[row] = own = kinds.setdefault(
            (kind, moment.tobytes()), int(unused) if kind in moments else kind
        )
        moments[own] = moment.tolist()
        names |= {own: names[kind]} if kind in names else {}
    return types, names, carried | {"magmoms": moments}
