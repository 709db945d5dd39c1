"""The embedded-atom method, from the tables that LAMMPS reads."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import accumulate
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from _groundwork.arrays import Floats, Ints
from _groundwork.errors import InputError, suggestion
from _groundwork.lanes import WIDTH
from _groundwork.memory import require_memory
from _groundwork.threads import run_parts
from atomistic.kernels import eam_loops
from atomistic.kernels.compiling import aligned_rows, as_rows
from atomistic.kernels.splines import hermite_pieces
from atomistic.potentials.eam_elements import match_elements, warn_of_other_masses
from atomistic.potentials.listed import NO_TALLY, ListedInteraction
from atomistic.potentials.term import CrystalTerm, Interaction, Species, shells
from atomistic.structure.atoms import Atoms
from atomistic.structure.neighbours import NeighbourList, default_skin

if TYPE_CHECKING:
    from atomistic.potentials.eam_tables import EAMTables

_SIZE = 2.0  # Å, about a metal atom's diameter


@dataclass(frozen=True)
class EAM(CrystalTerm):
    """E_i = F(Σ_j ρ(r_ij)) + ½ Σ_j φ(r_ij), in `metal` units.

    `file` is an `eam`, `eam/alloy` or `eam/fs` table, or a list of `eam` tables; its content tells the
    `style`. `elements` names the element of each type. By default a type is the element of its name in
    the atoms' `type_names`, or else of its mass. With neither, the types follow the file's order.
    A file is looked for in the working folder, in `LAMMPS_POTENTIALS` and in the `lammps` package.
    """

    file: str | os.PathLike[str] | Sequence[str | os.PathLike[str]]
    elements: str | Sequence[str] | None = None
    style: str | None = None

    name: ClassVar[str] = "eam"

    def __post_init__(self) -> None:
        self._columns  # noqa: B018  (reads the file, so that a fault shows here)

    @cached_property
    def tables(self) -> "EAMTables":
        from atomistic.potentials.eam_tables import read_eam
        from atomistic.potentials.potential_files import look_for_potential

        names = [self.file] if isinstance(self.file, str | os.PathLike) else self.file
        return read_eam([look_for_potential(name) or name for name in names], self.style)

    @property
    def masses(self) -> Floats:
        """The mass of each type, as the file gives it."""
        return self.tables.masses[self._columns]

    @property
    def reach(self) -> float:
        return self.tables.cutoff

    def curve(self, r: ArrayLike, types: tuple[int, int] = (1, 1)) -> tuple[Floats, Floats]:
        """Return the energy and the force −dE/dr of two lone atoms at the distances r."""
        r = np.asarray(r, dtype=float)
        embedding, density, r_phi, grid = self._splines(self._elements_of(np.array(types)))
        piece, t = eam_loops.locate_r(grid, r)
        energy, slope = eam_loops.pair_part(r_phi, grid, 1, piece, t, 1 / r)
        for receiver, pair in ((0, 1), (1, 2)):
            rho, rho_slope = eam_loops.along_r(density, grid, pair, piece, t)
            embedded, tension = eam_loops.embed(embedding, grid, receiver, rho)
            energy, slope = energy + embedded, slope + tension * rho_slope
        return energy, -slope

    def site_energy(self, r: Floats, multiplicity: ArrayLike = 1.0, type: int = 1) -> tuple[Floats, Floats]:
        r, counts = shells(r, multiplicity)
        energies, slopes = np.empty(len(r)), np.empty_like(r)
        eam_loops.eam_sites(r, counts, self._splines(self._elements_of(np.array([type]))), energies, slopes)
        return energies, slopes

    def for_atoms(self, atoms: Atoms) -> "EAM":
        """Return the term with the elements that these atoms' names or masses tell, unless it has its own."""
        if self.elements is not None:
            return self
        places = match_elements(atoms, self.tables)
        if all(place == kind - 1 for kind, place in places.items()):
            return self
        self._elements_of(np.array([kind for kind in places if places[kind] >= len(self._columns)], int))
        unused = min(places.values())
        names = [self.tables.elements[places.get(kind, unused)] for kind in range(1, max(places) + 1)]
        return self._with_elements(tuple(names))

    def species(self, atoms: Atoms) -> dict[int, Species]:
        matched = self.for_atoms(atoms)
        names = [matched.tables.elements[column] for column in matched._columns]
        return dict(enumerate(map(Species, names, matched.masses.tolist()), 1))

    def _with_elements(self, names: tuple[str, ...]) -> "EAM":
        if names not in self._kept:
            self._kept[names] = replace(self, elements=list(names))
        return self._kept[names]

    def check_masses(self, atoms: Atoms) -> None:
        """Warn if the atoms' masses are those of other elements of the table than their types'."""
        kinds = np.unique(atoms.types)
        places = dict(zip(kinds.tolist(), self._elements_of(kinds).tolist(), strict=True))
        warn_of_other_masses(atoms, self.tables, places)

    def bind(self, atoms: Atoms, weights: Floats, skin: float | None) -> Interaction:
        if atoms.units.name != "metal":
            raise InputError(
                f"eam: the tables are in eV and Å, and the atoms in {atoms.units.name} units. "
                'Set units = "metal".'
            )
        if (matched := self.for_atoms(atoms)) is not self:
            return matched.bind(atoms, weights, skin)
        self.check_masses(atoms)
        elements, kinds = np.unique(self._elements_of(atoms.types), return_inverse=True)
        neighbours = NeighbourList(
            atoms, self.reach, skin or default_skin(_SIZE, self.reach, len(atoms)), weights, kinds
        )
        interaction = _Embedding(neighbours, self._splines(elements), bool(np.any(weights != 1)))
        interaction.refuse_overlap(atoms, self.name, *neighbours.closest())
        return interaction

    @cached_property
    def _columns(self) -> Ints:
        """The place in the file of each type's element."""
        known = self.tables.elements
        if self.elements is None:
            return np.arange(len(known))
        names = [self.elements] if isinstance(self.elements, str) else list(self.elements)
        places = {name.lower(): column for column, name in reversed(list(enumerate(known)))}
        for name in names:
            if str(name).lower() not in places:
                raise InputError(f"eam: {self.file} has no element '{name}'. {suggestion(str(name), known)}")
        return np.array([places[name.lower()] for name in names], dtype=int)

    @cached_property
    def _kept(self) -> dict[Any, Any]:
        """Splines and matched terms, which take longer to make than a small cell's forces do."""
        return {}

    def _elements_of(self, types: Ints) -> Ints:
        missing = types[(types < 1) | (types > len(self._columns))]
        if missing.size:
            raise InputError(
                f"eam: atom type {missing.min()} has no element. In elements, name one for each type, "
                f"from {', '.join(self.tables.elements)}."
            )
        return self._columns[types - 1]

    def _splines(self, elements: Ints) -> eam_loops.Tables:
        if (key := elements.tobytes()) not in self._kept:
            self._kept[key] = self._new_splines(elements)
        return self._kept[key]

    def _new_splines(self, elements: Ints) -> eam_loops.Tables:
        tables, pairs = self.tables, np.ix_(elements, elements)
        embedding = as_rows(hermite_pieces(tables.embedding[elements]))
        density, r_phi = (
            as_rows(np.pad(hermite_pieces(values), [(0, 0), (0, 0), (0, 1), (0, 0)]))
            for values in (tables.density[pairs].swapaxes(0, 1), tables.r_phi[pairs])
        )
        grid = eam_loops.Grid(
            per_r=1 / tables.dr,
            r_pieces=tables.r_phi.shape[-1],
            per_rho=1 / tables.drho,
            rho_pieces=tables.embedding.shape[-1] - 1,
            rho_max=tables.rho_max,
            cutoff=tables.cutoff,
            kinds=len(elements),
        )
        return embedding, density, r_phi, grid


class _Embedding(ListedInteraction):
    def __init__(self, neighbours: NeighbourList, tables: eam_loops.Tables, is_weighted: bool) -> None:
        super().__init__(neighbours, _SIZE)
        self._tables = tables
        self._is_weighted = is_weighted
        self._kinds_differ = tables[3].kinds > 1
        self._embedded = np.zeros((2, len(neighbours.reference)))
        self._memory = np.empty(0)

    def accumulate(
        self, neighbours: NeighbourList, positions: Floats, forces: Floats, tally: Floats, needed: int
    ) -> None:
        records, owners = neighbours.records, neighbours.owners
        variant = (self._kinds_differ, tally is not NO_TALLY)
        tensed, *slopes = self._room(neighbours)
        parts = [(*part, own) for part, own in zip(neighbours.parts, slopes, strict=True)]
        run_parts(
            eam_loops.density_loop(*variant, self._is_weighted),
            [(*part, *eam_loops.scratch()) for part in parts],
            *(records, owners, neighbours.kinds, self._tables),
            *(neighbours.leading(needed, with_neighbours=True), self._embedded, forces, tally),
        )
        eam_loops.fill_tensions(records, owners, self._embedded, tensed)
        wanted = neighbours.leading(needed)
        run_parts(eam_loops.embedding_loop(*variant), parts, tensed, owners, wanted, forces, tally)
        if tally is not NO_TALLY:
            tally[0] += self._embedded[0]

    def _room(self, neighbours: NeighbourList) -> list[Floats]:
        """Return arrays for the tensed records and for each part's slopes. Fresh memory would be slow."""
        shapes = [(1 + self._kinds_differ, int(part.starts[-1])) for part in neighbours.parts]
        shapes.insert(0, neighbours.records.shape)
        sizes = [-(-a * b // WIDTH) * WIDTH for a, b in shapes]
        if sum(sizes) > self._memory.size:
            count = int(1.1 * sum(sizes))  # with room for the next list to be longer
            require_memory(8 * count, "eam: the slopes of the listed pairs", "Use fewer atoms.")
            self._memory = aligned_rows(count // 4 + 1).ravel()
        starts = accumulate(sizes, initial=0)
        return [
            self._memory[at : at + a * b].reshape(a, b) for at, (a, b) in zip(starts, shapes, strict=False)
        ]
