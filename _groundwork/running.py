"""What every kind of run has: a clock, observers, a progress bar, and its energies."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from _groundwork.arrays import Floats, Snapshot
from _groundwork.checks import one_or_more, whole_number
from _groundwork.clock import Clock, fitted, steps_in
from _groundwork.errors import InputError, suggestion
from _groundwork.progress import Pace, progress_bar

_USUAL_COLUMNS = ("step", "time", "kinetic", "potential", "total", "temperature", "pressure")


class Readings(dict[str, float]):
    """Numbers by name. `readings.total` is `readings["total"]`."""

    def __getattr__(self, name: str) -> float:
        if name not in self:
            raise AttributeError(f"There is no reading '{name}'. {suggestion(name, self)}")
        return self[name]

    def _asdict(self) -> dict[str, float]:
        return dict(self)


@dataclass
class Observer:
    """Calls `action(run)` at step 0 and at each multiple of `every`."""

    every: int
    action: Callable[[Any], object]

    def __post_init__(self) -> None:
        whole_number(self.every, "An observer's every", least=1)
        if not callable(self.action):
            raise InputError(f"An observer's action must be a function of a simulation, not {self.action!r}.")


class History(Observer):
    """An observer that keeps a run's measurements. `history["total"]` is one of them over time.

    >>> import atomistic as md
    >>> pair = md.Simulation(md.Atoms([[0.0], [1.2]]), md.LennardJones(), md.VelocityVerlet(0.005))
    >>> history = md.History(every=50)
    >>> pair.run(100, history)
    >>> history["time"].tolist()
    [0.0, 0.25, 0.5]
    """

    def __init__(self, every: int) -> None:
        self.rows: list[Any] = []
        super().__init__(every, lambda run: self.rows.append(run.measure()))

    def __repr__(self) -> str:
        columns = f": {', '.join(self.columns)}" if self.rows else ""
        return f"<History of {len(self.rows)} rows, one every {self.every} steps{columns}>"

    @property
    def columns(self) -> list[str]:
        return list(self.rows[0]._asdict() | self.rows[-1]._asdict() if self.rows else _USUAL_COLUMNS)

    def __getitem__(self, name: str) -> Floats:
        if name not in self.columns:
            hint = "" if self.rows else " The terms' energies follow once a run has been observed."
            raise InputError(f"A history has no column {name!r}. {suggestion(str(name), self.columns)}{hint}")
        return np.array([row[name] for row in self.rows])


class Run(ABC):
    """Anything that takes time steps. `is_default` says that it chose `dt` itself."""

    def __init__(self, dt: float, is_default: bool = False) -> None:
        self.clock = Clock(dt)
        self._default_dt = dt if is_default else None
        self._is_fresh = True  # no observer has had the chance to see step 0

    @property
    def step(self) -> int:
        return self.clock.step

    @step.setter
    def step(self, step: int) -> None:
        self.clock.step = step

    @property
    def time(self) -> float:
        return self.clock.time

    @time.setter
    def time(self, time: float) -> None:
        self.clock.set_time(time)

    @property
    def dt(self) -> float:
        """The time step. It may be changed between runs, and the time then goes on from where it is."""
        return self.clock.dt

    @dt.setter
    def dt(self, dt: float) -> None:
        self._change_step(dt)
        self._default_dt = None

    @property
    def stride(self) -> int:
        """The steps that are taken as one."""
        return 1

    def fit_step(self, time: float) -> None:
        """Shorten a default step so that a whole number of them last this long. A given one stays."""
        if self._default_dt is not None:
            self._change_step(fitted(self._default_dt, time))

    def run(
        self,
        steps: int | None = None,
        observers: Observer | Iterable[Observer] = (),
        *,
        time: float | None = None,
        progress: bool = False,
    ) -> None:
        """Take `steps` more steps, or go on for a `time`. Observing a run does not change it.

        With `progress`, a bar shows in the terminal or the notebook.
        """
        end = self.step + self._count(steps, time)
        observers = one_or_more(
            observers, Observer, "An observer", "Observer(every, action) or History(every)"
        )
        self._prepare(end - self.step)
        if self._is_fresh:
            self._is_fresh = False
            for observer in observers:
                observer.action(self)
        if progress:
            self._run_with_a_bar(end, observers)
        else:
            self._run_to(end, observers)

    @abstractmethod
    def energies(self) -> Any:
        """Return the energies now: `kinetic`, `potential`, `total`, and those of this kind of run."""

    def measure(self) -> Any:
        """Return what a `History` keeps: the step, the time and the energies."""
        return Readings(step=self.step, time=self.time, **self.energies()._asdict())

    @abstractmethod
    def snapshot(self) -> Snapshot:
        """Return all that a run made alike needs to go on from here, bit for bit."""

    @abstractmethod
    def restore(self, snapshot: Snapshot) -> None:
        """Go back, or on, to a snapshot."""

    @abstractmethod
    def _advance(self, steps: int) -> None: ...

    def _prepare(self, steps: int) -> None:  # noqa: B027 (optional)
        """Get ready to take this many steps, or refuse."""

    def _rewind(self) -> None:
        """Go back to step 0, which the observers are to see again."""
        self.clock.rewind()
        self._is_fresh = True

    def _change_step(self, dt: float) -> None:
        self.clock.change_step(dt)

    @property
    def _moment(self) -> str:
        return f"at step {self.step}, t = {self.time:g}"

    def _count(self, steps: int | None, time: float | None) -> int:
        if (steps is None) == (time is None):
            raise InputError("Say how long to run: give the number of steps, or time=, and not both.")
        if time is None:
            is_whole = isinstance(steps, float) and steps.is_integer()
            return whole_number(int(steps or 0) if is_whole else steps, "The number of steps")
        if not 0 <= time < math.inf:
            raise InputError(f"The time to run must be a number from 0 up, not {time}.")
        self.fit_step(time)
        return steps_in(time, self.dt)

    def _run_with_a_bar(self, end: int, observers: list[Observer]) -> None:
        first = self.step
        pace = Pace(self.stride)
        with progress_bar("running") as report:
            while self.step < end:
                with pace.burst(end - self.step) as count:
                    self._run_to(self.step + count, observers)
                report(self.step - first, end - first)

    def _run_to(self, end: int, observers: list[Observer]) -> None:
        seen = self.step
        while seen < end:
            seen = min([end, *((seen // each.every + 1) * each.every for each in observers)])
            due = [each for each in observers if seen % each.every == 0]
            rest = 0 if seen == end else (seen - self.step) % self.stride
            self._advance(seen - self.step - rest)
            # A stride that is cut short would change the run, so that is done on the side.
            way_back = self.snapshot() if rest else None
            if rest:
                self._advance(rest)
            for observer in due:
                observer.action(self)
            if way_back:
                self.restore(way_back)
