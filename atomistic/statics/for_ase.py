"""A body's free atoms as ASE's, with a calculator that relaxes all the rest."""

from collections import deque
from collections.abc import Sequence
from copy import copy
from typing import Any, ClassVar, NamedTuple

import numpy as np

from _groundwork.arrays import Floats
from _groundwork.errors import InputError
from atomistic.io.ase import calculator, to_ase
from atomistic.io.cell import padded
from atomistic.statics.landscape import Landscape, chosen

_SLIGHT = 1e-4  # of a bond's stiffness times its length squared: an optimiser's trials may err so much
_ALIKE = 1e-3  # of the spacing
_REMEMBERED = 24  # states, since one calculator may serve all the images of a band


class _State(NamedTuple):
    positions: Floats
    x: Floats
    energy: float
    forces: Floats


def free_atoms(land: Landscape) -> Any:
    atoms = chosen(land.to_atoms(land.x), land.system.free)
    atoms.fixed[:] = land.is_held
    own = to_ase(atoms)
    own.calc = RelaxingCalculator(land, own.numbers.copy())
    return own


class RelaxingCalculator(calculator.Calculator):
    """The energy counts from that of the state in which the atoms were handed over."""

    implemented_properties: ClassVar[list[str]] = ["energy", "free_energy", "forces"]

    def __init__(self, land: Landscape, numbers: np.ndarray) -> None:
        super().__init__()
        self._land, self._numbers = land, numbers
        self._first = land.level(land.x)
        self._recent: deque[_State] = deque(maxlen=_REMEMBERED)
        self._doubted = [False]  # shared with its copies

    def __repr__(self) -> str:
        return f"<Calculator for ASE of {len(self._numbers)} free atoms, with the rest of their body relaxed>"

    def __deepcopy__(self, memo: dict) -> "RelaxingCalculator":
        return copy(self)

    def calculate(
        self, atoms: Any = None, properties: Sequence[str] = (), system_changes: Sequence[str] = ()
    ) -> None:
        super().calculate(atoms, properties, system_changes)
        land, system = self._land, self._land.system
        if not np.array_equal(self.atoms.numbers, self._numbers):
            raise InputError(
                f"This calculator is for its body's {len(self._numbers)} free atoms, in their order. To add, "
                "remove or change one, give the body that defect, and call to_ase again."
            )
        a, d = system.origins.shape
        start = system.origins + land.x[:a]
        moves = self.atoms.positions[:, :d] - start
        positions = start + (land.atoms.box.nearest(moves) if land.atoms.box else moves)  # ASE may wrap them
        known = (each for each in self._recent if np.array_equal(each.positions, positions))
        state = next(known, None) or self._relaxed(positions)
        self.results = {"energy": state.energy, "free_energy": state.energy, "forces": state.forces.copy()}

    def _relaxed(self, positions: Floats) -> "_State":
        land = self._land
        x = land.around(positions, self._near(positions - land.system.origins))
        level = land.level(x)
        energy = level.over(self._first)
        if not self._doubted[0]:
            self._doubted[0] = land.doubt("A state from ASE", energy, self._first, level, _SLIGHT)
        forces = padded(land.system.residual(x, land.time)[: len(positions)])
        self._recent.append(_State(positions, x, energy, forces))
        return self._recent[-1]

    def _near(self, wanted: Floats) -> Floats:
        """Return the mix of recent states whose free atoms are nearest to these (a, d)."""
        a, states = len(wanted), [self._land.x, *(each.x for each in self._recent)]
        nearest = min(states, key=lambda x: float(np.square(x[:a] - wanted).sum()))
        if len(nearest) == a:
            return nearest
        changes = np.array(states) - nearest
        moves = changes[:, :a].reshape(len(changes), -1)
        # States that differ by less tell nothing but their own tolerance.
        floor = (_ALIKE * self._land.system.length) ** 2 * np.eye(len(moves))
        shares = np.linalg.solve(moves @ moves.T + floor, moves @ (wanted - nearest[:a]).ravel())
        return nearest + np.tensordot(shares, changes, 1)
