"""Vacancies, substitutions and interstitials."""

from collections.abc import Iterable
from dataclasses import KW_ONLY, dataclass

import numpy as np
from numpy.typing import ArrayLike

from _groundwork.arrays import Bools, Field, Floats, Ints
from _groundwork.checks import as_points, number, sampled, whole_number
from _groundwork.errors import InputError, place
from atomistic.potentials.force_field import as_terms
from atomistic.potentials.lammps_pair import Lammps
from atomistic.potentials.term import Term
from atomistic.structure.atoms import Atoms
from atomistic.structure.elements import ATOMIC_WEIGHTS, element_of

_CROWDED = 0.35  # of the spacing: an interstitial nearer than this to an atom is on top of it


@dataclass(frozen=True, eq=False)
class _OnSites:
    at: ArrayLike | None = None
    _: KW_ONLY
    where: Field | None = None
    fraction: float = 1.0
    name: str = ""

    def __post_init__(self) -> None:
        if (self.at is None) == (self.where is None):
            raise InputError(
                f"{_label(self)}: needs at, a point, or where, a test of the sites; and not both."
            )
        if not 0 <= self.fraction <= 1:
            raise InputError(f"{_label(self)}: the fraction must be from 0 to 1, not {self.fraction}.")


class Vacancy(_OnSites):
    """No atom at the site nearest to `at`; or at a random `fraction` of the sites `where` a test is true."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Substitution(_OnSites):
    """Another kind of atom at the sites that are chosen as for a `Vacancy`.

    It is named by its `element`, or by its `type` for a potential that has no elements. Its `mass` is by
    default the potential's, or else the element's.
    """

    element: str | None = None
    type: int | None = None
    mass: float | None = None


@dataclass(frozen=True, eq=False)
class Interstitial:
    """One more atom, `at` a point. It is named as a `Substitution` is, and by default of type 1."""

    at: ArrayLike
    _: KW_ONLY
    element: str | None = None
    type: int | None = None
    mass: float | None = None
    name: str = ""


PointDefect = Vacancy | Substitution | Interstitial


def with_point_defects(
    atoms: Atoms,
    defects: Iterable[PointDefect],
    terms: Term | Iterable[Term] = (),
    *,
    seed: int = 0,
    allowed: Field | None = None,
) -> Atoms:
    """Return a crystal's atoms with the defects put in, one after the other. Interstitials come last.

    terms: the potential, which knows the elements.
    allowed: a test of the places that may change.

    >>> import atomistic as md
    >>> row = md.Atoms([[0.0], [1.0], [2.0], [3.0]])
    >>> changed = with_point_defects(row, [Vacancy([1.1]), Substitution([3.0], type=2, mass=4.0)])
    >>> changed.positions.ravel().tolist(), changed.types.tolist()
    ([0.0, 2.0, 3.0], [1, 1, 2])
    """
    crystal = _Changing(atoms, as_terms(terms), allowed)
    random = np.random.default_rng([whole_number(seed, "The seed"), 2])
    for defect in defects:
        if isinstance(defect, Interstitial):
            crystal.add(defect)
        elif isinstance(defect, Substitution):
            crystal.substitute(defect, crystal.chosen(defect, random))
        else:
            crystal.is_there[crystal.chosen(defect, random)] = False
    return crystal.atoms()


class _Changing:
    def __init__(self, atoms: Atoms, terms: tuple[Term, ...], allowed: Field | None) -> None:
        from scipy.spatial import KDTree

        self._start = atoms
        self._terms = terms
        self._test = allowed
        self._positions = atoms.positions.copy()
        self._types = atoms.types.copy()
        self._masses = atoms.masses.copy()
        self.is_there = np.ones(len(atoms), dtype=bool)
        self._listed = {kind: each for term in terms for kind, each in term.species(atoms).items()}
        present = np.unique(atoms.types).tolist()
        self._names = {
            kind: self._listed[kind].name for kind in present if kind in self._listed
        } | atoms.type_names
        some = atoms.positions[:: len(atoms) // 100 + 1]
        self._spacing = float(np.median(KDTree(atoms.positions).query(some, k=2)[0][:, 1]))

    def atoms(self) -> Atoms:
        kept = self.is_there
        return Atoms(
            self._positions[kept],
            box=self._start.box,
            masses=self._masses[kept],
            types=self._types[kept],
            type_names={kind: name for kind, name in self._names.items() if name},
            units=self._start.units.name,
        )

    def chosen(self, defect: _OnSites, random: np.random.Generator) -> Ints:
        if defect.where is None:
            row, distance = self._nearest(defect)
            if distance > self._spacing:
                raise InputError(
                    f"{_label(defect)}: no atom is near {place(np.ravel(np.array(defect.at)))}. Move it "
                    "among them."
                )
            self._require_allowed(defect, self._positions[row])
            return np.array([row])
        is_true: Bools = sampled(_label(defect), defect.where(self._positions), self._positions) != 0
        rows = np.flatnonzero(is_true & self.is_there & self._allowed(self._positions))
        if len(rows) == 0:
            raise InputError(f"{_label(defect)}: takes no free atom. Widen its test.")
        return random.permutation(rows)[: round(defect.fraction * len(rows))]

    def substitute(self, defect: Substitution, rows: Ints) -> None:
        if defect.element is None and defect.type is None:
            raise InputError(f"{_label(defect)}: needs the new atoms' element, or their type. Add one.")
        self._types[rows], self._masses[rows] = self._kind(defect)

    def add(self, defect: Interstitial) -> None:
        point = as_points("interstitials", defect.at, self._start.dimension)
        distance = self._nearest(defect)[1]
        if not _CROWDED * self._spacing < distance < self._spacing * 1.5:
            fault = "is on top of an atom" if distance < self._spacing else "is far from all the atoms"
            raise InputError(f"{_label(defect)}: {place(point[0])} {fault}. Put it between sites.")
        self._require_allowed(defect, point[0])
        kind, mass = self._kind(defect)
        self._positions = np.vstack([self._positions, point[:1]])
        self._types = np.append(self._types, kind)
        self._masses = np.append(self._masses, mass)
        self.is_there = np.append(self.is_there, True)

    def _nearest(self, defect: _OnSites | Interstitial) -> tuple[int, float]:
        points = as_points("defects", np.array(defect.at), self._start.dimension)
        if len(points) != 1:
            raise InputError(f"{_label(defect)}: at must be one point. Give each its own defect.")
        separations = self._positions - points
        if self._start.box is not None:
            separations = self._start.box.nearest(separations)
        distances = np.where(self.is_there, np.linalg.norm(separations, axis=1), np.inf)
        return int(distances.argmin()), float(distances.min())

    def _allowed(self, points: Floats) -> Bools:
        return np.asarray(self._test(points), dtype=bool) if self._test else np.ones(len(points), dtype=bool)

    def _require_allowed(self, defect: _OnSites | Interstitial, point: np.ndarray) -> None:
        if not self._allowed(point[None])[0]:
            raise InputError(
                f"{_label(defect)}: {place(point)} is not among the free atoms, clear of the overlap. "
                "Move it, extend atoms.region, or narrow coupling.overlap."
            )

    def _kind(self, defect: Substitution | Interstitial) -> tuple[int, float]:
        """Return the new atom's type and mass."""
        kind = whole_number(defect.type, f"{_label(defect)}: the type", 1) if defect.type is not None else 1
        if defect.element is not None:
            known = {name: each for each, name in self._names.items()}
            listed = {each.name: number for number, each in self._listed.items() if number not in self._names}
            unused = max([*self._types.tolist(), *self._listed]) + 1
            kind = defect.type or known.get(defect.element) or listed.get(defect.element) or unused
            self._names[kind] = defect.element
        name = self._names.get(kind, "")
        lone = Atoms(
            np.zeros((1, 1)),
            types=kind,
            type_names={kind: name} if name else {},
            units=self._start.units.name,
        )
        if defect.type is None:  # its number is then a matter of the defects' order
            for term in (term for term in self._terms if isinstance(term, Lammps)):
                term.refuse_guesses(lone)
        told = [each for term in self._terms if (each := term.species(lone).get(kind))]
        if (
            name
            and told
            and told[0].name
            and told[0].name.lower() not in (name.lower(), element_of(name).lower())
        ):
            raise InputError(
                f"{_label(defect)}: the potential takes type {kind} as {told[0].name}, not as {name}."
            )
        if told and told[0].name:
            self._names[kind] = told[0].name
        usual = ATOMIC_WEIGHTS.get(name) if lone.units.name == "metal" else None
        masses = [*self._masses[self._types == kind][:1], *(each.mass for each in told), usual]
        mass = defect.mass or next(filter(None, masses), None)
        if mass is None and lone.units.name != "reduced":
            raise InputError(f"{_label(defect)}: nothing tells the mass of type {kind}. Give its mass.")
        return kind, number(mass or 1.0, f"{_label(defect)}: the mass")


def _label(defect: _OnSites | Interstitial) -> str:
    return defect.name or type(defect).__name__
