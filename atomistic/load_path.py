"""Following a load through stable equilibria: what atoms alone and coupled bodies share."""

import warnings
from abc import ABC, abstractmethod

import numpy as np
from scipy import sparse

from _groundwork.arrays import Floats
from _groundwork.clock import Clock
from _groundwork.errors import InputWarning, RunError
from _groundwork.linear_systems import rough_inverse
from _groundwork.products import Operator
from atomistic.box import Box
from atomistic.descent import Descent, Map
from atomistic.force_field import ForceField
from atomistic.grips import Grips
from atomistic.indenters import Contacts
from atomistic.noise import gaussian_noise
from atomistic.pairs import find_pairs

MOST_STEPS = 20_000

_TOLERANCE = 1e-6  # of the force that stretches a bond by its length
_NUDGE = 1e-3  # of the spacing
_LONGEST_STRETCH = 0.1  # of a bond, in one move
_LONGEST_MOVE = 0.5  # of the spacing
_PATIENCE = 300  # steps with no gain, after which forces that jump are taken to have stopped the descent
_STALLED = 3e-3  # of the spacing: the most that those may leave
_FLOOR = 1e-9  # of the usual diagonal entry, which settles what nothing holds


class Bonds:
    """Springs of one `stiffness` between the atoms within `reach` of each other: a rough model of
    a crystal.
    """

    def __init__(
        self, positions: Floats, spacing: float, reach: float, box: Box | None, stiffness: float
    ) -> None:
        pairs = find_pairs(positions, reach, box)
        unit = sparse.eye_array(len(positions), format="csr")
        self._first = pairs.first
        self._second = pairs.second
        self._dimension = positions.shape[1]
        self.spacing = spacing
        self.stiffness = stiffness
        self.differences = Operator(unit[pairs.first] - unit[pairs.second])

    def laplacian(self, shares: Floats | None = None) -> sparse.csr_array:
        """Return the scalar stiffness (n, n), averaged over directions, for atoms with these
        `shares` (n,).
        """
        means = (
            np.ones(len(self._first)) if shares is None else (shares[self._first] + shares[self._second]) / 2
        )
        differences = self.differences.matrix
        return sparse.csr_array(
            differences.T @ sparse.diags_array(self.stiffness / self._dimension * means) @ differences
        )


def by_component(matrices: list[sparse.csr_array]) -> Map:
    """Return the map that applies a rough inverse of each scalar matrix (n, n) to its own column
    of (n, d).
    """
    groups: list[tuple[sparse.csr_array, list[int]]] = []
    for axis, matrix in enumerate(matrices):
        same = [columns for other, columns in groups if (other != matrix).nnz == 0]
        if same:
            same[0].append(axis)
        else:
            groups.append((matrix, [axis]))
    solvers = []
    for matrix, columns in groups:
        diagonal = matrix.diagonal()
        usual = np.median(diagonal[diagonal > 0]) if diagonal.any() else 1.0
        floor = sparse.diags_array(np.where(diagonal > 0, _FLOOR, 1.0) * usual)
        solvers.append((rough_inverse(sparse.csr_array(matrix + floor)), columns))

    def solve(forces: Floats) -> Floats:
        moves = np.empty(forces.shape)
        for solver, columns in solvers:
            moves[:, columns] = solver(forces[:, columns])
        return moves

    return solve


class LoadPath(ABC):
    """Unknown displacements x (k, d), whose first rows are those of atoms, under loads that follow a time."""

    bonds: Bonds
    force_field: ForceField

    @abstractmethod
    def forces(self, x: Floats, time: float) -> Floats:
        """Return the unbalanced forces (k, d), with 0 for what is held."""

    @abstractmethod
    def smooth(self, forces: Floats) -> Floats:
        """Return roughly the move that would relieve these forces, and that keeps what is held."""

    @abstractmethod
    def guess(self, time: float) -> Floats:
        """Return an x that meets what is prescribed at this time, and spreads it smoothly over the body."""

    @abstractmethod
    def on_atoms(self, move: Floats) -> Floats:
        """Return how a move (k, d) moves the atoms (n, d)."""

    @abstractmethod
    def loose(self) -> Floats:
        """Return 1 for each component (a, d) of the first rows that is an atom's and is not held,
        and else 0.
        """

    def settle(
        self,
        start: Floats,
        time: float,
        key: int,
        tolerance: float | None = None,
        max_steps: int = MOST_STEPS,
    ) -> tuple[Floats, int]:
        """Return the stable equilibrium that `start` falls into, and the number of steps that it took.

        The atoms are first nudged at random, by the `key`, so that symmetry cannot hold them on a saddle.
        It ends when no force on an atom is over `tolerance`, and all that is left would stretch a bond no
        further than that force does.
        """
        spacing = self.bonds.spacing
        loose = self.loose()
        nudges = np.empty(loose.shape)
        gaussian_noise(0, key, np.arange(len(loose)), nudges)
        x = start.copy()
        x[: len(loose)] += _NUDGE * spacing * loose * (nudges - nudges.mean(axis=0))
        descent = Descent(lambda x: self.forces(x, time), x, self.smooth, self._boldness)
        stiffness = self.bonds.stiffness
        wanted = max(tolerance or _TOLERANCE * stiffness * spacing, 30 * self.force_field.noise) / stiffness
        best, best_x, since = np.inf, x, 0
        for steps in range(max_steps + 1):
            left = float(np.abs(descent.smoothed).max())
            if max(left, np.abs(descent.forces[: len(loose)]).max() / stiffness) <= wanted:
                return descent.x, steps
            # An avalanche is no stall: it raises the forces, and carries the atoms far.
            if left < 0.8 * best or np.abs(descent.x - best_x).max() > 10 * _STALLED * spacing:
                best, best_x, since = left, descent.x, steps
            if steps == max_steps or steps - since > _PATIENCE or not descent.step():
                break
        if steps < max_steps and best < _STALLED * spacing:
            warnings.warn(
                f"An equilibrium is rough: its forces could not be relieved to better than {_STALLED:g} of a "
                "spacing. The potential's forces may jump at its cutoff; for a pair potential set shift = "
                '"force".',
                InputWarning,
                stacklevel=2,
            )
            return best_x, steps
        raise RunError(
            f"No equilibrium was found at t = {time:g} in {steps} steps: the forces that are left would "
            f"still move the body by {left:.3g}. The load may be more than it bears; prescribe a "
            "displacement instead of a force, take smaller steps, or raise minimise.max_steps."
        )

    def _boldness(self, move: Floats) -> float:
        atoms = self.on_atoms(move)
        stretch = np.abs(self.bonds.differences(atoms)).max(initial=0.0)
        return float(
            max(stretch / _LONGEST_STRETCH, np.abs(atoms).max() / _LONGEST_MOVE) / self.bonds.spacing
        )


class AtomsAlone(LoadPath):
    """x is every atom's displacement from its site."""

    def __init__(
        self,
        force_field: ForceField,
        sites: Floats,
        grips: Grips,
        contacts: Contacts,
        bonds: Bonds,
        dead_load: Floats | float = 0.0,
    ) -> None:
        self.force_field = force_field
        self.bonds = bonds
        self._sites = sites
        self._grips = grips
        self._contacts = contacts
        self._dead_load = dead_load
        self._free = np.where(grips.held, 0.0, 1.0)
        self._laplacian = bonds.laplacian()
        masks = map(sparse.diags_array, self._free.T)
        self._inverse = by_component([mask @ self._laplacian @ mask for mask in masks])
        self._field = grips.field.on(sites) if grips.field else None
        self._is_adrift = ~grips.held.any(axis=0)

    def all_forces(self, x: Floats, time: float) -> Floats:
        """Return the forces (n, d) on all the atoms, but for the holds' reactions."""
        positions = self._sites + x
        forces = self.force_field.forces(positions) + self._dead_load
        forces[self._grips.rows] += self._grips.loads(time)
        self._contacts.add_forces(positions, time, forces)
        return forces

    def forces(self, x: Floats, time: float) -> Floats:
        return self._free * self.all_forces(x, time)

    def smooth(self, forces: Floats) -> Floats:
        # Along an axis that nothing holds, the body as a whole is moved as if on one bond for each atom.
        drift = forces.mean(axis=0) * self._is_adrift
        moves = self._inverse(forces - drift)
        return self._free * (moves - moves.mean(axis=0) * self._is_adrift + drift / self.bonds.stiffness)

    def guess(self, time: float) -> Floats:
        field = self._field(time) if self._field else np.zeros(self._sites.shape)
        return field + self.spread(
            (self._grips.on_all_atoms(self._grips.targets(time)) - field) * self._grips.held
        )

    def spread(self, imposed: Floats) -> Floats:
        """Return the smoothest move (n, d) that has these values on the held components."""
        return imposed - self._free * self._inverse(self._free * (self._laplacian @ imposed))

    def follow(
        self, x: Floats, clock: Clock, tolerance: float | None, max_steps: int
    ) -> tuple[Floats, float, int]:
        """Take the clock one step on. Return the equilibrium there, the work done, and the steps downhill."""
        earlier, later = clock.time, clock.at(clock.step + 1)
        start = x + self.guess(later) - self.guess(earlier)
        found, steps = self.settle(start, later, clock.step + 1, tolerance, max_steps)
        clock.step += 1
        return found, self._work(x, earlier, found, later), steps

    def _work(self, before: Floats, earlier: float, after: Floats, later: float) -> float:
        """Return the work of the grips, the loads and the indenters between two states, by the
        trapezoidal rule.
        """
        grips = self._grips
        states = ((before, earlier), (after, later))
        applied = sum(grips.applied(self.all_forces(x, time), time) for x, time in states)
        first, last = (self._contacts.measure(self._sites + x, time).forces for x, time in states)
        gripping = float(np.sum(applied * (after - before)[grips.rows])) / 2
        return gripping + self._contacts.work(first, last, earlier, later)

    def on_atoms(self, move: Floats) -> Floats:
        return move

    def loose(self) -> Floats:
        return self._free
