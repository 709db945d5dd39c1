"""Going downhill to a stable balance of forces, by L-BFGS with bounded moves.

Its line search looks at forces alone. So it is not stopped by the jump in energy at a plain cutoff, nor by
the round-off of a large sum, and it serves for forces that are only nearly the gradient of an energy.
"""

from collections import deque
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from _groundwork.arrays import Floats
from _groundwork.errors import RunError
from _groundwork.products import dot

Map = Callable[[Floats], Floats]

_MEMORY = 12  # past steps that shape the next
_MOST_TRIALS = 30


class Descent:
    """x moves towards forces(x) = 0, one `step` at a time.

    smooth: turns forces into roughly the move that would relieve them. It must be symmetric and positive.
    boldness: how large a move is. None that is taken exceeds 1.
    """

    def __init__(self, forces: Map, start: Floats, smooth: Map, boldness: Callable[[Floats], float]) -> None:
        self._forces_at = forces
        self._smooth = smooth
        self._boldness = boldness
        self._history: deque[_Past] = deque(maxlen=_MEMORY)
        self.x = start
        self.forces = forces(start)
        self.smoothed = smooth(self.forces)

    def step(self) -> bool:
        """Take one step. Return False if there is no way down."""
        history = self._history
        found = self._search_line(self._quasi_newton() if history else self.smoothed)
        if found is None:
            had_history = bool(history)
            history.clear()
            return had_history
        move, forces = found
        smoothed = self._smooth(forces)
        change = self.forces - forces
        curvature = dot(move, change)
        if curvature > 0:
            history.append(_Past(move, change, self.smoothed - smoothed, curvature))
        else:
            history.clear()
        self.x = self.x + move
        self.forces = forces
        self.smoothed = smoothed
        return True

    def _quasi_newton(self) -> Floats:
        """Return H⁻¹ f by Nocedal's two loops, with `smooth`, scaled, as the first guess of H⁻¹."""
        left = self.forces.copy()
        move = self.smoothed.copy()
        shares = []
        for past in reversed(self._history):
            shares.append(dot(past.move, left) / past.curvature)
            left -= shares[-1] * past.change
            move -= shares[-1] * past.smoothed_change
        last = self._history[-1]
        move *= last.curvature / dot(last.change, last.smoothed_change)
        for past in self._history:
            move += (shares.pop() - dot(past.change, move) / past.curvature) * past.move
        return move

    def _search_line(self, move: Floats) -> tuple[Floats, Floats] | None:
        """Scale a move until it ends near the lowest point, or is as bold as may be.

        Return it with the forces.
        """
        boldness = self._boldness(move)
        if not 0 < boldness < np.inf or dot(self.forces, move) <= 0:
            return None
        scale = min(1.0, 1 / boldness)
        longest = 1 / boldness
        for _ in range(_MOST_TRIALS):
            trial = scale * move
            slope = dot(self.forces, trial)
            try:
                forces = self._forces_at(self.x + trial)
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


class _Past(NamedTuple):
    """A move s, the fall y in the forces that it brought, that fall smoothed, and s · y."""

    move: Floats
    change: Floats
    smoothed_change: Floats
    curvature: float
