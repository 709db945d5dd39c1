"""A run's step and time, and the choice of a time step that nobody gave."""

import math
from collections.abc import Sequence

import numpy as np

from _groundwork.arrays import Snapshot
from _groundwork.errors import InputError

_MOST_STEPS = 1e15


class Clock:
    """Counts steps. The time is a product and not a sum, so that round-off cannot add up."""

    def __init__(self, dt: float) -> None:
        self.step = 0
        self.dt = dt
        self._since = (0, 0.0)  # the step and the time from which dt has been what it is

    @property
    def time(self) -> float:
        return self.at(self.step)

    def at(self, step: int) -> float:
        """Return the time of a step."""
        first, start = self._since
        return start + (step - first) * self.dt

    def change_step(self, dt: float) -> None:
        """Go on from the present time with another dt."""
        if not 0 < dt < math.inf:
            raise InputError(f"The time step dt must be a positive number, not {dt}.")
        if dt != self.dt:
            self.set_time(self.time)
            self.dt = float(dt)

    def set_time(self, time: float) -> None:
        self._since = (self.step, time)

    def rewind(self) -> None:
        self.step = 0
        self.set_time(0.0)

    def snapshot(self) -> Snapshot:
        return {"step": np.array(self.step), "epoch": np.array([*self._since, self.dt])}

    def restore(self, snapshot: Snapshot) -> None:
        """Go to the snapshot's step and time. The step dt stays as it is."""
        wanted = self.dt
        first, start, self.dt = snapshot["epoch"].tolist() if "epoch" in snapshot else (0, 0.0, wanted)
        self.step = int(snapshot["step"])
        self._since = (int(first), start)
        self.change_step(wanted)


def rounded_down(step: float, ladder: Sequence[float]) -> float:
    """Return the largest number up to `step` that is a rung of the `ladder`, from 1 to 10, times 10ⁿ."""
    most = step * (1 + 1e-6)  # round-off must not cost a rung
    power = math.floor(math.log10(most))
    return max(value for rung in ladder if (value := float(f"{rung}e{power}")) <= most)


def steps_in(time: float, dt: float) -> int:
    """Return the fewest steps that last this long."""
    steps = time / dt
    if steps > _MOST_STEPS:
        raise InputError(f"run.time: would take {steps:.3g} steps of {dt:g}. Check it and run.dt.")
    return round(steps) if math.isclose(steps, round(steps), rel_tol=1e-10) else math.ceil(steps)


def fitted(dt: float, time: float) -> float:
    """Return the longest step, up to `dt`, of which `time` is a whole number."""
    steps = steps_in(time, dt)
    return time / steps if steps and not math.isclose(steps * dt, time) else dt
