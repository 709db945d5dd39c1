"""Static systems that are another with something held, or with other atoms."""

from typing import cast

import numpy as np

from _groundwork.arrays import Floats, Ints
from _groundwork.solvers.system import LoadedSystem
from atomistic.potentials.force_field import Evaluation, ForceField
from atomistic.statics.systems import BondedSystem, Level


class Derived(LoadedSystem):
    """Is the `whole` system in all that a subclass does not change."""

    def __init__(self, whole: LoadedSystem) -> None:
        self.whole = whole
        self.length, self.stiffness, self.noise = whole.length, whole.stiffness, whole.noise
        self.loose, self.hovering = whole.loose, whole.hovering

    def residual(self, x: Floats, time: float) -> Floats:
        return self.whole.residual(x, time)

    def precondition(self, forces: Floats) -> Floats:
        return self.whole.precondition(forces)

    def project(self, x: Floats, time: float) -> Floats:
        return self.whole.project(x, time)

    def step_length(self, move: Floats) -> float:
        return self.whole.step_length(move)

    def prepare(self, x: Floats, time: float) -> None:
        self.whole.prepare(x, time)

    def size(self, move: Floats) -> float:
        return self.whole.size(move)

    def guess(self, time: float) -> Floats:
        return self.whole.guess(time)

    def perturbed(self, x: Floats, key: int) -> Floats:
        return self.whole.perturbed(x, key)

    def work(self, before: Floats, earlier: float, after: Floats, later: float) -> float:
        return self.whole.work(before, earlier, after, later)


class Held(Derived):
    """Only the rows of x that are `moving` (k,) do so. It goes to the nearest equilibrium, with no nudge."""

    def __init__(self, whole: LoadedSystem, moving: np.ndarray) -> None:
        super().__init__(whole)
        self._moving = 1.0 * moving[:, None]

    def residual(self, x: Floats, time: float) -> Floats:
        return self._moving * self.whole.residual(x, time)

    def precondition(self, forces: Floats) -> Floats:
        return self._moving * self.whole.precondition(forces)

    def perturbed(self, x: Floats, key: int) -> Floats:
        return x


class Altered(Derived):
    """A system with some free atoms taken out, changed or added. It shares the other's set-up.

    `force_field` has the `kept` rows (p,) of the other's, and then new atoms at the `places` (e, d).
    x stacks their displacements on the other's x, of which the rows `beside` (e,) are their neighbours.
    An atom that is taken out keeps its row, and feels nothing.
    """

    def __init__(
        self, whole: BondedSystem, force_field: ForceField, kept: Ints, places: Floats, beside: Ints
    ) -> None:
        self._field = _Exchanged(force_field, kept, places.copy())
        self._inner = whole.under(cast(ForceField, self._field))
        super().__init__(self._inner)
        self._places, self._beside, self._count = places, beside, len(places)
        self.loose = np.vstack([np.ones(places.shape), whole.loose])

    def extended(self, x: Floats) -> Floats:
        """Return the other's x with the new atoms, each displaced as its neighbour is."""
        moves = self._inner.origins[self._beside] + x[self._beside] - self._inner.sites[self._beside]
        return np.vstack([moves, x])

    def inner(self, x: Floats) -> Floats:
        """Put the new atoms in their places, and return the other's part of x."""
        self._field.added[:] = self._places + x[: self._count]
        return x[self._count :]

    def positions(self, x: Floats, time: float) -> Floats:
        """Return those (p + e, d) of the force field's atoms."""
        return self._field.own(self._inner.positions(self.inner(x), time))

    def level(self, x: Floats, time: float) -> Level:
        return self._inner.level(self.inner(x), time)

    def residual(self, x: Floats, time: float) -> Floats:
        forces = self.whole.residual(self.inner(x), time)
        return np.vstack([self._field.on_added, forces])

    def precondition(self, forces: Floats) -> Floats:
        """A new atom hangs on its neighbour by a stiff spring."""
        on_new, on_old = forces[: self._count], forces[self._count :].copy()
        np.add.at(on_old, self._beside, on_new)
        moves = self.whole.precondition(on_old)
        return np.vstack([moves[self._beside] + on_new / (4 * self.stiffness), moves])

    def project(self, x: Floats, time: float) -> Floats:
        return np.vstack([x[: self._count], self.whole.project(self.inner(x), time)])

    def step_length(self, move: Floats) -> float:
        own = np.abs(move[: self._count]).max(initial=0.0) / (0.1 * self.length)
        return max(self.whole.step_length(move[self._count :]), own)

    def prepare(self, x: Floats, time: float) -> None:
        self.whole.prepare(self.inner(x), time)

    def size(self, move: Floats) -> float:
        return max(self.whole.size(move[self._count :]), np.abs(move[: self._count]).max(initial=0.0))

    def guess(self, time: float) -> Floats:
        return self.extended(self._inner.unrelaxed(time))

    def perturbed(self, x: Floats, key: int) -> Floats:
        return np.vstack([x[: self._count], self.whole.perturbed(self.inner(x), key)])


class _Exchanged:
    """Stands for the force field of the atoms as they were, and works out that of the altered ones."""

    def __init__(self, field: ForceField, kept: Ints, added: Floats) -> None:
        self._field, self._kept = field, kept
        self.added, self.on_added = added, np.zeros(added.shape)

    def own(self, positions: Floats) -> Floats:
        return np.vstack([positions.take(self._kept, axis=0), self.added])

    def forces(self, positions: Floats, out: Floats | None = None, *, needed: int | None = None) -> Floats:
        out = np.empty(positions.shape) if out is None else out
        out[:] = 0.0
        out[self._kept], self.on_added = np.split(self._field.forces(self.own(positions)), [len(self._kept)])
        return out

    def evaluate(self, positions: Floats) -> Evaluation:
        """Only its sums belong to the atoms as they were."""
        return self._field.evaluate(self.own(positions))
