"""Following a load through stable equilibria."""

import numpy as np

from _groundwork.arrays import Floats
from _groundwork.checks import number, whole_number
from _groundwork.clock import Clock
from _groundwork.errors import warn
from _groundwork.solvers.lbfgs import LBFGS
from _groundwork.solvers.system import LoadedSystem, NoEquilibrium

MOST_STEPS = 20_000
_TOLERANCE = 1e-6  # of the force that stretches a bond by its length
_PATIENCE = 300  # steps with no gain, after which forces that jump are taken to have stopped the descent
_STUCK, _NEARLY = 8, 30  # steps with no move, which end a descent that is within so many tolerances
_TORN = 3.0  # bonds' lengths for each unknown: what moves so far has come off, and would go on for ever
_STALLED = 3e-3  # of a bond's length: the most that those may leave


class LoadStepping:
    """Finds a system's equilibria, each from the last, by the steps downhill of a `solver` such as `LBFGS`.

    tolerance: the largest force that may be left. max_steps: downhill, for one equilibrium.
    """

    solver = LBFGS

    def __init__(
        self, system: LoadedSystem, tolerance: float | None = None, max_steps: int = MOST_STEPS
    ) -> None:
        self.system = system
        self._tolerance = tolerance and number(tolerance, "The tolerance")
        self._max_steps = whole_number(max_steps, "max_steps")
        self.iterations = 0
        """How many steps downhill the last equilibrium took."""

    def follow(self, x: Floats, clock: Clock, trend: Floats | None = None) -> tuple[Floats, float]:
        """Take the clock one step on. Return the equilibrium there, and the work done since x.

        `trend` is the rate at which x has moved beyond the system's guesses. It is used, and then renewed.
        """
        system = self.system
        earlier, later = clock.time, clock.at(clock.step + 1)
        before = system.guess(earlier)
        guessed = x + system.guess(later) - before
        start = (
            guessed if trend is None else self._better(guessed, guessed + (later - earlier) * trend, later)
        )
        found = self.settle(start, later, clock.step + 1)
        if trend is not None:
            is_smooth = system.step_length(found - guessed) < 1  # a jump does not go on
            trend[:] = is_smooth * (found - guessed) / (later - earlier)
        clock.step += 1
        return found, system.work(x, earlier, found, later)

    def _better(self, one: Floats, other: Floats, time: float) -> Floats:
        """Return the start with the smaller forces on atoms. A load may have turned back."""
        rows = slice(len(self.system.loose))
        if np.array_equal(one, other):
            return one
        return min(one, other, key=lambda x: float(np.square(self.system.residual(x, time)[rows]).sum()))

    def settle(self, start: Floats, time: float = 0.0, key: int = 0) -> Floats:
        """Return the stable equilibrium that `start` falls into, after a random nudge that the `key` decides.

        It ends when no force on an atom is over the tolerance, and all that is left would stretch a bond no
        further than that force does.
        """
        system = self.system
        length, stiffness = system.length, system.stiffness
        wanted = max(self._tolerance or _TOLERANCE * stiffness * length, 30 * system.noise) / stiffness
        system.prepare(start, time)
        descent = self.solver(system, system.perturbed(system.project(start, time), key), time)
        best, best_x, since = np.inf, descent.x, 0
        earlier = np.full(start.shape, np.inf)
        for steps in range(self._max_steps + 1):
            self.iterations = steps
            left = system.size(descent.relief)
            if max(left, np.abs(descent.forces[: len(system.loose)]).max() / stiffness) <= wanted:
                return descent.x
            # An avalanche is no stall: it raises the forces, and carries the atoms far.
            if left < 0.8 * best or np.abs(descent.x - best_x).max() > 10 * _STALLED * length:
                best, best_x, since = left, descent.x, steps
            if left < _NEARLY * wanted and steps - since > system.hovering and not self._tolerance:
                return descent.x
            if steps % _STUCK == 0 and left < _NEARLY * wanted:
                if np.abs(descent.x - earlier).max() < 0.1 * wanted:  # at a slight jump in a table's forces
                    return descent.x
                earlier = descent.x
            is_torn = steps % 64 == 0 and np.abs(descent.x - start).max() > _TORN * length * len(start)
            if is_torn or steps == self._max_steps or steps - since > _PATIENCE or not descent.step():
                break
        if not is_torn and steps < self._max_steps and best < _STALLED * length:
            warn(
                f"An equilibrium is rough: its forces could not be relieved to better than {_STALLED:g} of a "
                "spacing. The potential's forces may jump at its cutoff; for a pair potential set shift = "
                '"force".'
            )
            return best_x
        raise NoEquilibrium(
            f"No equilibrium was found at t = {time:g} in {steps} steps: the forces that are left would "
            f"still move the body by {left:.3g}. The load may be more than it bears; prescribe a "
            "displacement instead of a force, take smaller steps, or raise minimise.max_steps."
        )
