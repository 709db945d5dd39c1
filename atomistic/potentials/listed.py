"""What the terms that run over a neighbour list have in common."""

from abc import abstractmethod

import numpy as np

from _groundwork.arrays import Floats, Snapshot
from _groundwork.errors import InputError
from atomistic.potentials.term import Interaction, Share, listed
from atomistic.structure.atoms import Atoms
from atomistic.structure.box import Box
from atomistic.structure.neighbours import NeighbourList

NO_TALLY = np.empty((7, 0))
"""Stands for the tally where only forces are wanted."""

_COINCIDENT = 1e-3  # in the term's length: not even a minimiser should be handed atoms so close
_VIRIAL_ROWS = np.array([[1, 4, 5], [4, 2, 6], [5, 6, 3]])


class ListedInteraction(Interaction):
    """Keeps a neighbour list in step with the positions, and turns the loops' tally into a `Share`."""

    def __init__(self, neighbours: NeighbourList, length: float) -> None:
        self.neighbours, self.length = neighbours, length

    @abstractmethod
    def accumulate(
        self, neighbours: NeighbourList, positions: Floats, forces: Floats, tally: Floats, needed: int
    ) -> None:
        """Add forces and, unless it is `NO_TALLY`, each atom's energy and virial to `tally` (7, n).

        Only the first `needed` atoms need be right.
        """

    def add_forces(self, positions: Floats, forces: Floats) -> None:
        self.add_leading_forces(positions, forces, len(positions))

    def add_leading_forces(self, positions: Floats, forces: Floats, needed: int) -> None:
        self.neighbours.follow(positions)
        self.accumulate(self.neighbours, positions, forces, NO_TALLY, needed)

    def measure(self, positions: Floats) -> Share:
        count, dimension = positions.shape
        forces, tally = np.zeros((count, dimension)), np.zeros((7, count))
        self.accumulate(self.neighbours.at(positions), positions, forces, tally, count)
        return Share(tally[0], forces, tally.sum(axis=1)[_VIRIAL_ROWS[:dimension, :dimension]])

    def site_virials(self, positions: Floats) -> Floats:
        count, dimension = positions.shape
        tally = np.zeros((7, count))
        self.accumulate(self.neighbours.at(positions), positions, np.zeros((count, dimension)), tally, count)
        return tally.T[:, _VIRIAL_ROWS[:dimension, :dimension]]

    def set_box(self, box: Box) -> bool:
        self.neighbours.set_box(box)
        return True

    def nearest(self, row: int, positions: Floats) -> tuple[int, float]:
        return self.neighbours.at(positions).nearest(row)

    def snapshot(self) -> Snapshot:
        return self.neighbours.snapshot()

    def restore(self, snapshot: Snapshot) -> None:
        self.neighbours.restore(snapshot)

    def refuse_overlap(self, atoms: Atoms, name: str, rows: list[int], distance: float) -> None:
        """Raise if the two atoms in `rows` are so close as to be at one place."""
        if distance < _COINCIDENT * self.length:
            periodic = bool(atoms.box and atoms.box.periodic.any())
            raise InputError(
                f"{name}: {listed(np.sort(atoms.ids[rows]))} overlap: they are {distance:.3g} apart. "
                "Move or remove one." + periodic * " Opposite faces of a periodic box are the same place."
            )
