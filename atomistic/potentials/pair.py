"""Pair potentials: a law φ(r), a cutoff and its form, and parameters for each pair of types."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from _groundwork.arrays import Floats, Ints
from _groundwork.checks import number, numbers, one_of, whole_number
from _groundwork.errors import InputError, suggestion
from _groundwork.threads import run_parts
from atomistic.kernels.compiling import as_rows
from atomistic.kernels.pair_loops import Form, Law, cut_off, force_loop, site_loop, verlet_loop
from atomistic.potentials.bonded_pairs import BondedPairs
from atomistic.potentials.listed import NO_TALLY, ListedInteraction
from atomistic.potentials.term import CrystalTerm, Interaction, Share, shells
from atomistic.structure.atoms import Atoms
from atomistic.structure.box import Box
from atomistic.structure.neighbours import NeighbourList, default_skin

_FEW = 3000  # atoms: with more, the calls from Python are a small part of a step


@dataclass(frozen=True, kw_only=True)
class PairTerm(CrystalTerm):
    """The energy Σ φ(r) over the pairs within a cutoff r_c. A subclass gives the law and its coefficients.

    - `shift`: `none`; `energy`, for φ(r) − φ(r_c); or `force`, for φ(r) − φ(r_c) − (r − r_c) φ′(r_c).
    - `mixing`: `geometric` or `arithmetic`, the mean of unlike types' lengths. Energies mix geometrically.
    - `bonded_scale`: factors for the pairs that are one, two and three bonds apart.
    - `pairs`: values that replace the mixed ones, as in `{(1, 2): {"epsilon": 1.5, "cutoff": 2.0}}`.
    """

    shift: str = "none"
    mixing: str = "geometric"
    bonded_scale: Sequence[float] = (0.0, 1.0, 1.0)
    pairs: Mapping[tuple[int, int], Mapping[str, Any]] = field(default_factory=dict)

    law: ClassVar[Law]
    """A `formula` (r², coefficients, table) → (φ, φ′/r)."""
    energy_keys: ClassVar[tuple[str, ...]] = ()
    """The parameters that mix as energies. The rest mix as lengths."""

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "shift", one_of("shift", self.shift, ("none", "energy", "force")))
        object.__setattr__(self, "mixing", one_of("mixing", self.mixing, ("geometric", "arithmetic")))
        scale = numbers(self.bonded_scale, f"{self.name}: bonded_scale", "zero or more")
        if scale.shape != (3,) or scale.max() > 1:
            raise InputError(f"{self.name}: bonded_scale needs three factors from 0 to 1, not {scale}.")
        by_types: dict[tuple[int, int], Mapping[str, Any]] = {}
        for types, values in self.pairs.items():
            if np.shape(types) != (2,) or not isinstance(values, Mapping):
                raise InputError(f"{self.name}: pairs needs the form {{(1, 2): {{'cutoff': 2.5}}}}.")
            a, b = sorted(whole_number(each, f"{self.name}: a type in pairs", least=1) for each in types)
            if (a, b) in by_types:
                raise InputError(f"{self.name}: the pair of types {a} and {b} is given twice. Remove one.")
            for key, value in values.items():
                self._check_pair_value(key, value, f"{self.name}: {key} between types {a} and {b}")
            by_types[a, b] = dict(values)
        object.__setattr__(self, "pairs", by_types)

    def coefficients(self, parameters: Mapping[str, Any]) -> Sequence[float]:
        """Return the four numbers that the law takes: by default, one pair's parameters in their order."""
        return [*(parameters[key] for key in self.ranges), 0.0, 0.0, 0.0][:4]

    def size(self, parameters: Mapping[str, Any]) -> float:
        """Return about how far apart neighbours of one pair of types lie."""
        return parameters["cutoff"] / 2.5

    def parameters(self, a: int = 1, b: int = 1) -> dict[str, Any]:
        """Return the parameters between two types, `cutoff` among them."""
        given = self.pairs.get((min(a, b), max(a, b)), {})
        mixed = [key for key in self.ranges if key not in given and getattr(self, key) is not None]
        return {key: self._mix(key, *self.per_type(key, [a, b]).tolist()) for key in mixed} | dict(given)

    @cached_property
    def reach(self) -> float:
        last = max([np.size(getattr(self, key)) for key in self.ranges])
        types = [(a, b) for b in range(1, last + 1) for a in range(1, b + 1)] + list(self.pairs)
        return max(self.parameters(a, b)["cutoff"] for a, b in types)

    def curve(self, r: ArrayLike, types: tuple[int, int] = (1, 1)) -> tuple[Floats, Floats]:
        """Return the energy and the force −dE/dr of a pair at the distances r, under the cutoff."""
        r = np.asarray(r, dtype=float)
        energy, pull = self.tabulate(types).evaluate(r * r, np.ones(r.shape, int))
        return energy, -pull * r

    def site_energy(self, r: Floats, multiplicity: ArrayLike = 1.0, type: int = 1) -> tuple[Floats, Floats]:
        r, counts = shells(r, multiplicity)
        if type not in self._crystals:
            self._crystals[type] = self.tabulate([type])
        table, result = self._crystals[type], (np.empty(len(r)), np.empty_like(r))
        site_loop(table.law)(r, counts, table.coefficients, table.cuts, table.rows, result)
        return result

    def bind(self, atoms: Atoms, weights: Floats, skin: float | None) -> Interaction:
        return PairInteraction(self, atoms, weights, skin)

    def tabulate(self, types: Sequence[int]) -> "PairTable":
        """Return the numbers that the loops need, for each ordered pair of `types`."""
        parameters = [self.parameters(a, b) for a in types for b in types]
        law, (coefficients, rows) = type(self).law, self._coefficients_and_rows(parameters)
        cutoffs = np.array([each["cutoff"] for each in parameters], dtype=float)
        energy, pull = law(cutoffs**2, coefficients.T, rows)
        slope = pull * cutoffs * (self.shift == "force")
        offset = (energy - slope * cutoffs) * (self.shift != "none")
        cuts = as_rows(np.column_stack([cutoffs**2, offset, slope, 0 * slope]))
        if not (np.isfinite(cuts).all() and np.isfinite(coefficients).all()):
            raise InputError(f"{self.name}: the parameters are too large or small to compute with.")
        return PairTable(law, coefficients, cuts, rows, min(map(self.size, parameters)))

    def _coefficients_and_rows(self, parameters: list[dict[str, Any]]) -> tuple[Floats, Floats]:
        return as_rows([self.coefficients(each) for each in parameters]), as_rows([])

    def _mix(self, key: str, a: float, b: float) -> float:
        if a == b:
            return a
        return (a * b) ** 0.5 if key in self.energy_keys or self.mixing == "geometric" else (a + b) / 2

    def _check_pair_value(self, key: str, value: Any, name: str) -> None:
        if key not in self.ranges:
            raise InputError(f"{name} is unknown. {suggestion(key, self.ranges)}")
        may_be_zero = key in self.energy_keys or self.ranges[key] == "positive for some type"
        number(value, name, "zero or more" if may_be_zero else self.ranges[key])

    @cached_property
    def _crystals(self) -> dict[int, "PairTable"]:
        return {}


class PairTable(NamedTuple):
    """A law with its numbers, as `kernels.pair_loops` describes them, and the smallest atom's size."""

    law: Law
    coefficients: Floats
    cuts: Floats
    rows: Floats
    size: float

    def evaluate(self, r2: Floats, pair: Ints) -> tuple[Floats, Floats]:
        """Return φ and φ′/r in plain NumPy, each r² under the row `pair` of the table."""
        coefficients, cut = (np.moveaxis(table[pair], -1, 0) for table in (self.coefficients, self.cuts))
        with np.errstate(divide="ignore", over="ignore", invalid="ignore"):
            return cut_off(r2, *self.law(r2, coefficients, self.rows), cut, bool(self.cuts[:, 2].any()))


class PairInteraction(ListedInteraction):
    """The compiled loop over the neighbour list, and the few bonded pairs that it leaves out."""

    def __init__(self, term: PairTerm, atoms: Atoms, weights: Floats, skin: float | None) -> None:
        types, kinds = np.unique(atoms.types, return_inverse=True)
        table = term.tabulate(types.tolist())
        cutoff = float(np.sqrt(table.cuts[:, 0].max()))
        if not np.isfinite(table.size):  # none of these types has a size
            table = table._replace(size=cutoff / 2.5)
        self._bonded = BondedPairs(atoms, term.bonded_scale, cutoff, weights, kinds, table.evaluate)
        skin = skin or default_skin(table.size, cutoff, len(atoms))
        super().__init__(NeighbourList(atoms, cutoff, skin, weights, kinds, self._bonded.rows), table.size)
        self.refuse_overlap(atoms, term.name, *self.neighbours.closest())
        if self._bonded.count:
            self.refuse_overlap(atoms, term.name, *self._bonded.closest(atoms.positions))
        self._numbers = (table.coefficients, table.cuts, table.rows)
        kinds_differ = any(np.any(rows != rows[0]) for rows in (table.coefficients, table.cuts))
        form = Form(kinds_differ, bool(table.cuts[:, 2].any()))
        self._measuring_loop = force_loop(table.law, form, True)
        form = form._replace(flat=atoms.dimension < 3, weighted=bool(np.any(weights != 1)))
        self._force_loop = force_loop(table.law, form, False)
        self._verlet_loop = verlet_loop(table.law, form)
        self._tensions = np.empty((0, atoms.dimension))

    def verlet(self, motion: tuple[Floats, ...], dt: float) -> Callable[[int], int] | None:
        neighbours = self.neighbours
        count = len(motion[0])
        if self._bonded.count or count > _FEW:
            return None

        def take_steps(steps: int) -> int:
            points = (neighbours.records, neighbours.owners, neighbours.kinds, neighbours.leading(count))
            part = tuple(neighbours.parts[0])
            return self._verlet_loop(steps, dt, motion, neighbours.placing, part, points, self._numbers)

        return take_steps

    def accumulate(
        self, neighbours: NeighbourList, positions: Floats, forces: Floats, tally: Floats, needed: int
    ) -> None:
        run_parts(
            self._force_loop if tally is NO_TALLY else self._measuring_loop,
            neighbours.parts,
            neighbours.records,
            neighbours.owners,
            neighbours.kinds,
            neighbours.leading(needed),
            *self._numbers,
            (forces, tally, self._tensions),
        )
        if self._bonded.count and tally is NO_TALLY:
            forces += self._bonded.measure(positions).forces

    def add_forces_and_push(self, positions: Floats, forces: Floats) -> Floats:
        idle, self._tensions = self._tensions, np.zeros_like(forces)
        try:
            self.add_forces(positions, forces)
            push = -np.einsum("na->a", self._tensions) / 2
        finally:
            self._tensions = idle
        return push + self._bonded.measure(positions).virial.diagonal() if self._bonded.count else push

    def set_box(self, box: Box) -> bool:
        self._bonded.set_box(box)
        return super().set_box(box)

    def measure(self, positions: Floats) -> Share:
        share = super().measure(positions)
        return share.plus(self._bonded.measure(positions)) if self._bonded.count else share

    def site_virials(self, positions: Floats) -> Floats:
        virials = super().site_virials(positions)
        return virials + self._bonded.site_virials(positions) if self._bonded.count else virials
