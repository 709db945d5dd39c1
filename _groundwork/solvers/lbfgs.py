"""Going downhill to a stable balance of forces, by L-BFGS with bounded moves.

Its line search looks at forces alone. So it is not stopped by the jump in energy at a plain cutoff, nor by
the round-off of a large sum, and it serves for forces that are only nearly the gradient of an energy.
"""

from collections import deque
from functools import partial
from typing import NamedTuple

import numpy as np

from _groundwork.arrays import Floats
from _groundwork.errors import RunError
from _groundwork.jit import compiled
from _groundwork.products import dot
from _groundwork.solvers.system import System

_MEMORY = 12  # past steps that shape the next
_MOST_TRIALS = 30


class LBFGS:
    """x moves towards the system's equilibrium at one time, a `step` at a time."""

    def __init__(self, system: System, start: Floats, time: float) -> None:
        self._system = system
        self._time = time
        self._history: deque[_Past] = deque(maxlen=_MEMORY)
        self.x = start
        self.forces = system.residual(start, time)
        self.relief = system.precondition(self.forces)
        """The move that would roughly relieve the forces."""

    def step(self) -> bool:
        """Take one step. Return False if there is no way down."""
        history = self._history
        found = self._search_line(self._quasi_newton() if history else self.relief)
        if found is None:
            had_history = bool(history)
            history.clear()
            return had_history
        move, forces = found
        relief = self._system.precondition(forces)
        change = self.forces - forces
        curvature = dot(move, change)
        relief_change = self.relief - relief
        if curvature > 0 and dot(change, relief_change) != 0:  # at a table's kink, it may round to 0
            history.append(_Past(move, change, relief_change, curvature))
        else:
            history.clear()
        self.x = self.x + move
        self.forces = forces
        self.relief = relief
        return True

    def _quasi_newton(self) -> Floats:
        """Return H⁻¹ f by Nocedal's two loops, with the preconditioner, scaled, as the first guess of H⁻¹."""
        left = self.forces.copy()
        move = self.relief.copy()
        shares = []
        for past in reversed(self._history):
            shares.append(dot(past.move, left) / past.curvature)
            _add(left, -shares[-1], past.change)
            _add(move, -shares[-1], past.relief_change)
        last = self._history[-1]
        move *= last.curvature / dot(last.change, last.relief_change)
        for past in self._history:
            _add(move, shares.pop() - dot(past.change, move) / past.curvature, past.move)
        return move

    def _search_line(self, move: Floats) -> tuple[Floats, Floats] | None:
        """Scale a move until it ends near the lowest point, or is the longest. Return it with the forces."""
        length = self._system.step_length(move)
        if not 0 < length < np.inf or dot(self.forces, move) <= 0:
            return None
        longest = 1 / length
        scale = min(1.0, longest)
        for _ in range(_MOST_TRIALS):
            trial = scale * move
            slope = dot(self.forces, trial)
            try:
                forces = self._system.residual(self.x + trial, self._time)
                left = dot(forces, trial) / slope
            except RunError:  # through a wall, or past a bond's limit
                left = np.nan
            if left > 0.9 and scale < longest:  # the way is as steep as before, as it is beside a saddle
                scale = min(4 * scale, longest)
            elif left > -0.8:
                return trial, forces
            else:
                scale = longest = scale * (max(1 / (1 - left), 0.1) if left < 0 else 0.5)
        return None


def _add(to: Floats, factor: float, values: Floats) -> None:
    """to += factor × values, with no array between."""
    _add_flat(to.reshape(-1), factor, np.ascontiguousarray(values).reshape(-1))


@partial(compiled, fastmath=False)
def _add_flat(to: Floats, factor: float, values: Floats) -> None:
    for k in range(len(to)):
        to[k] += factor * values[k]


class _Past(NamedTuple):
    """A move s, the fall y in the forces that it brought, that fall preconditioned, and s · y."""

    move: Floats
    change: Floats
    relief_change: Floats
    curvature: float
