"""What bonds, angles and dihedrals have in common."""

from typing import Any, ClassVar

import numpy as np

from _groundwork.arrays import Floats, Ints
from _groundwork.errors import InputError, RunError
from _groundwork.threads import run_parts, split
from atomistic.kernels.link_loops import LinkLaw, link_loop
from atomistic.potentials.sharing import shared_equally
from atomistic.potentials.term import Interaction, Share, Term, listed
from atomistic.structure.atoms import Atoms
from atomistic.structure.box import Box


class LinkTerm(Term):
    """An energy for each of the atoms' bonds, angles or dihedrals, with parameters by the link's type."""

    link: ClassVar[str]
    """`bond`, `angle` or `dihedral`."""
    law: ClassVar[LinkLaw]
    """Takes the parameters in the order of `ranges`. See `kernels.link_loops`."""

    def bind(self, atoms: Atoms, weights: Floats, skin: float | None) -> Interaction:
        return _Links(self, atoms, weights)

    def values(self, types: Any) -> list[Floats]:
        """Return each parameter, for one type of link or an array of them."""
        return [self.per_type(key, types, self.link) for key in self.ranges]

    def fault(self, lengths: Floats, type: int) -> str:
        """Return why a link has no finite force, from the lengths of its bonds."""
        return "has two atoms that overlap."

    def size(self, types: Ints) -> float:
        """Return a length that no sound step covers, if the parameters tell one."""
        return np.inf


class _Links(Interaction):
    def __init__(self, term: LinkTerm, atoms: Atoms, weights: Floats) -> None:
        self._term, self._ids, self._box = term, atoms.ids, atoms.box
        self._links = getattr(atoms, f"{term.link}s")
        members = self._links.members
        if not len(members):
            raise InputError(f"{term.name}: the atoms have no {term.link}s. Give them some, or leave it out.")
        if atoms.dimension == 1 and term.link != "bond":
            raise InputError(f"{term.name}: there are no {term.link}s in {atoms.dimension}D. Leave it out.")
        types, kinds = np.unique(self._links.types, return_inverse=True)
        values = np.column_stack(term.values(types))
        self._parameters = np.pad(values, [(0, 0), (0, max(4 - values.shape[1], 0))])
        self._arrays = (
            members.astype(np.uint32, order="C"),
            kinds.astype(np.uint32),
            weights[members].mean(axis=1),
        )
        self._no_tally = (np.empty(0), np.empty((3, 3)))
        self._dimension = atoms.dimension
        self.set_box(atoms.box)
        self._parts: list[tuple] = []
        self.length = term.size(types)
        self.measure(atoms.positions)

    def set_box(self, box: Box | None) -> bool:
        self._box = box
        self._shared = (self._parameters, _box_rows(box))
        shape = (type(self._term).law, self._links.members.shape[1], self._dimension)
        form = (box is not None and box.is_tilted, self._parameters.shape[1] > 4)
        self._force_loop, self._measuring_loop = (link_loop(*shape, each, *form) for each in (False, True))
        return True

    def add_forces(self, positions: Floats, forces: Floats) -> None:
        spans = split(len(positions))
        if len(spans) != len(self._parts):
            self._divide(spans)
        failed = run_parts(self._force_loop, self._parts, positions, forces, *self._shared, *self._no_tally)
        if max(failed) >= 0:
            first = min(links[k] for links, k in zip(self._links_of_parts, failed, strict=True) if k >= 0)
            raise self._error(first, positions)

    def measure(self, positions: Floats) -> Share:
        energies, forces, virial = self._by_link(positions)
        members = self._links.members
        size = members.shape[1]
        sites = np.bincount(members.ravel(), np.repeat(energies / size, size), len(positions))
        return Share(np.asarray(sites, dtype=float), forces, virial)

    def add_forces_and_push(self, positions: Floats, forces: Floats) -> Floats:
        self.add_forces(positions, forces)
        return self._by_link(positions)[2].diagonal()

    def _by_link(self, positions: Floats) -> tuple[Floats, Floats, Floats]:
        """Return each link's energy, the forces and the virial."""
        count, dimension = positions.shape
        forces, energies, virial = np.zeros_like(positions), np.empty(len(self._links)), np.zeros((3, 3))
        failed = self._measuring_loop(
            (0, count), *self._arrays, positions, forces, *self._shared, energies, virial
        )
        if failed >= 0:
            raise self._error(failed, positions)
        return energies, forces, virial[:dimension, :dimension]

    def site_virials(self, positions: Floats) -> Floats:
        """Share out each link's Σ_k (x_k − x_0) ⊗ f_k, over its atoms k."""
        members, kinds, weights = self._arrays
        # With its own copies of its atoms, a link's forces are not summed with those of others.
        copies = positions[members]
        x = copies.reshape(members.size, -1)
        rows = np.arange(len(x), dtype=np.uint32).reshape(members.shape)
        forces = np.zeros_like(x)
        failed = self._force_loop(
            (0, len(x)), rows, kinds, weights, x, forces, *self._shared, *self._no_tally
        )
        if failed >= 0:
            raise self._error(failed, positions)
        steps = np.diff(copies, axis=1)
        arms = np.cumsum(steps if self._box is None else self._box.nearest(steps), axis=1)
        virials = np.einsum("lka,lkb->lab", arms, forces.reshape(copies.shape)[:, 1:])
        return shared_equally(virials, members, len(positions))

    def _divide(self, spans: list[slice]) -> None:
        """Give each thread its rows, and the links that touch them."""
        members = self._links.members
        self._links_of_parts = [
            np.flatnonzero(((members >= rows.start) & (members < rows.stop)).any(axis=1)) for rows in spans
        ]
        self._parts = [
            ((rows.start, rows.stop), *(array[links] for array in self._arrays))
            for rows, links in zip(spans, self._links_of_parts, strict=True)
        ]

    def _error(self, link: int, positions: Floats) -> RunError:
        term, members = self._term, self._links.members[link]
        vectors = np.diff(positions[members], axis=0)
        lengths = np.linalg.norm(vectors if self._box is None else self._box.nearest(vectors), axis=1)
        fault = term.fault(lengths, self._links.types[link])
        return RunError(f"{term.name}: the {term.link} of {listed(self._ids[members])} {fault}")


def _box_rows(box: Box | None) -> Floats:
    """Return the box as the loop takes it: the periods and their inverses, or a tilted one's periodicity."""
    if box is None or not box.is_tilted:
        rows = np.zeros((2, 3))
        if box is not None:
            rows[:, : box.dimension] = box.periods, box.periodic / box.lengths
        return rows
    periodicity = box.periodicity
    count, d = periodicity.basis.shape
    rows = np.zeros((7 + len(periodicity.around), 3))
    rows[:count, :d] = periodicity.basis
    rows[3 : 3 + count, :d] = periodicity.duals
    rows[6, 0] = periodicity.sure_length**2
    rows[7:, :d] = periodicity.around
    return rows
