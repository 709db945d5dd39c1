"""What all terms of a force field have in common.

A `Term` is a description that holds parameters only. Bound to a set of atoms it gives an `Interaction`,
which holds the lists and does the work.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import ClassVar, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from _groundwork.arrays import Bools, Floats, Ints, Snapshot
from _groundwork.checks import Range, numbers
from _groundwork.errors import InputError
from atomistic.structure.atoms import Atoms
from atomistic.structure.box import Box

PerType = float | Sequence[float]
"""One number for all types, or a list with one for each."""


class Share(NamedTuple):
    """One term's part in an evaluation. `site_energies` (n,) are not weighted; forces and virial are."""

    site_energies: Floats
    forces: Floats
    virial: Floats

    def plus(self, other: "Share") -> "Share":
        return Share(*(mine + theirs for mine, theirs in zip(self, other, strict=True)))


class Species(NamedTuple):
    """What a potential takes a type of atom for. It may know no name, and no mass."""

    name: str
    mass: float | None


class Interaction(ABC):
    """A term at work on a set of atoms."""

    length: float = np.inf
    """A distance over which the force changes beyond recognition: no sound step moves an atom so far."""
    noise: float = 0.0
    """The round-off in its forces, if that is more than double precision leaves."""
    has_site_energies: bool = True
    """Whether it can tell each atom's energy. If not, `measure` shares the total out equally."""

    @abstractmethod
    def add_forces(self, positions: Floats, forces: Floats) -> None:
        """Add this term's forces (n, d). The positions are finite."""

    def add_leading_forces(self, positions: Floats, forces: Floats, needed: int) -> None:
        """Add the forces on the first `needed` atoms. The others may get anything."""
        self.add_forces(positions, forces)

    def verlet(self, motion: tuple[Floats, ...], dt: float) -> Callable[[int], int] | None:
        """Return what takes many steps of velocity Verlet under this term alone in one call, if it has that.

        `motion` is x, v, f and 1 / m. Asked for some steps, it returns how many it took. If those are fewer,
        it has also begun the next, up to where that needs new forces.
        """
        return None

    @abstractmethod
    def measure(self, positions: Floats) -> Share:
        """Return energies, forces and virial, leaving no trace on later calls."""

    def add_forces_and_push(self, positions: Floats, forces: Floats) -> Floats:
        """Do as `add_forces`, and return the virial's diagonal (d,), which a barostat needs now and then."""
        self.add_forces(positions, forces)
        return self.measure(positions).virial.diagonal()

    def set_box(self, box: Box) -> bool:
        """Go on in another box with the same periodic axes. If it returns False, the term is bound anew."""
        return False

    def site_virials(self, positions: Floats) -> Floats | None:
        """Return each atom's share (n, d, d) of the virial, if the term can tell, leaving no trace."""
        return None

    def nearest(self, row: int, positions: Floats) -> tuple[int, float]:
        """Return the row and distance of an atom's nearest partner, if the term can tell."""
        return row, np.inf

    def snapshot(self) -> Snapshot:
        """Return whatever depends on the positions that `add_forces` has seen."""
        return {}

    def restore(self, snapshot: Snapshot) -> None:  # noqa: B027  (most terms have no state)
        """Go back to a snapshot."""


class Term(ABC):
    """A kind of energy with its parameters."""

    name: ClassVar[str]
    ranges: ClassVar[dict[str, Range]] = {}
    """The parameters that may be given for each type, and the values that they may take."""
    is_kinked: ClassVar[bool] = False
    """Whether its curvature has no bound at a straight joint, so that it tells nothing of a stable step."""

    def __post_init__(self) -> None:
        for key, allowed in self.ranges.items():
            if getattr(self, key) is not None or getattr(type(self), key, 0) is not None:  # unless left out
                numbers(getattr(self, key), f"{self.name}: {key}", allowed)

    @abstractmethod
    def bind(self, atoms: Atoms, weights: Floats, skin: float | None) -> Interaction:
        """Set the term to work on `atoms`, for the energy Σ weights_i E_i. `skin` is for neighbour lists."""

    def measure_cell(self, atoms: Atoms) -> Share:
        """Return the energies, forces and virial of a few atoms, in a box that differs from call to call."""
        return self.bind(atoms, np.ones(len(atoms)), 0.01 * atoms.units.atom_size).measure(atoms.positions)

    def species(self, atoms: Atoms) -> dict[int, Species]:
        """Return what the term takes the atoms' types for, and any further types that it lists."""
        return {}

    def confines(self, atoms: Atoms) -> Bools:
        """Return the axes (d,) along which the term changes the total momentum."""
        return np.zeros(atoms.dimension, dtype=bool)

    def per_type(self, key: str, types: ArrayLike, of: str = "atom") -> Floats:
        """Return the parameter `key` for each of `types`, or name a type that has none."""
        values, types = np.asarray(getattr(self, key), dtype=float), np.asarray(types)
        if values.ndim == 0:
            return np.full(types.shape, values)
        missing = types[(types < 1) | (types > len(values))]
        if missing.size:
            raise InputError(
                f"{self.name}: {of} type {missing.min()} has no {key}, since the list given ends at type "
                f"{len(values)}. Give one value for each type, or one number for all."
            )
        return values[types - 1]


class CrystalTerm(Term):
    """A term that can hold a crystal together, and so can tell a continuum its energy."""

    fixed_neighbours: ClassVar[bool] = False
    """Whether an atom keeps its first neighbours however far they go, rather than those within reach."""

    @property
    @abstractmethod
    def reach(self) -> float:
        """The distance beyond which atoms are no neighbours."""

    @abstractmethod
    def site_energy(self, r: Floats, multiplicity: ArrayLike = 1.0, type: int = 1) -> tuple[Floats, Floats]:
        """Return the energy (p,) of an atom among others of its type at distances r (p, b), and dE/dr (p, b).

        Each distance counts `multiplicity` times: one number, or one for each column.
        """


class OutsideTerm(Term):
    """A potential that another program works out. It gives plain forces, and tells nothing of its form."""

    @property
    def identity(self) -> str:
        """What tells it from other potentials, as far as anything does."""
        return self.name

    def refuse_weights(self, weights: Floats) -> None:
        if np.any(weights != 1):
            raise InputError(
                f"{self.name}: an outside potential cannot weight its atoms' energies. "
                'Couple it by the force-based method: coupling.method = "force-based".'
            )


def shells(r: Floats, multiplicity: ArrayLike) -> tuple[Floats, Floats]:
    """Return the arguments of `site_energy` as its kernels take them: (p, b) and (b,)."""
    r = np.ascontiguousarray(r, dtype=float)
    if r.size >= 2**31:
        raise InputError("site_energy takes fewer than 2³¹ distances at once. Pass the points in batches.")
    if r.ndim != 2 or np.shape(multiplicity) not in ((), r.shape[1:]):
        raise InputError(
            "site_energy needs distances of the shape (p, b) and one multiplicity or b of them, "
            f"not {r.shape} and {np.shape(multiplicity)}."
        )
    return r, np.full(r.shape[1], multiplicity, dtype=float)


def listed(ids: Ints) -> str:
    """Return atoms' ids as a message names them."""
    *others, last = (str(number) for number in ids)
    return f"atoms {', '.join(others)} and {last}" if others else f"atom {last}"
