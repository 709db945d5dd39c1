"""Velocity Verlet for atoms under grips and loads: a coupled run's sub-step, and all of its twin's step."""

from abc import ABC, abstractmethod

import numpy as np

from _groundwork.arrays import Field, Floats, Snapshot
from _groundwork.errors import InputError, RunError, place
from _groundwork.products import dot
from atomistic import ForceField, drift, kick
from coupling.drive import Drive

Start = Field | Floats | None
"""A field at t = 0: a function of the points, values for the atoms alone, or nothing."""


def sampled(field: Start, points: Floats, name: str) -> Floats:
    """Return a field's vectors (n, d) at the points."""
    values = np.zeros(points.shape)
    if field is not None:
        given = np.asarray(field(points) if callable(field) else field, dtype=float)
        if given.shape != points.shape and not (points.shape[1] == 1 and given.shape == (len(points),)):
            raise InputError(f"The initial {name} has the shape {given.shape}. It needs {points.shape}.")
        values[:] = given.reshape(points.shape)
    if not (finite := np.isfinite(values).all(axis=1)).all():
        raise InputError(f"The initial {name} is not finite at {place(points[np.argmin(finite)])}.")
    return values


class Motion(ABC):
    """The state of n atoms in the first rows of `_u`, `_v` and `_f`. Further rows are a subclass's own."""

    def __init__(
        self, force_field: ForceField, drive: Drive, inertia: Floats, shape: tuple[int, int]
    ) -> None:
        self.step = 0
        self.dt = 0.0
        self._force_field, self._drive, self._inertia, self._n = force_field, drive, inertia, len(inertia)
        self._u, self._v, self._f, self._dead_load = np.zeros((4, *shape))
        self._inverse_inertia = np.concatenate([1 / inertia, np.ones(shape[0] - self._n)])
        self._held = drive.held[drive.rows]
        self._driven = len(drive.rows) > 0
        self._work = 0.0
        self._held_energy = 0.0
        self._has_started = False

    @property
    def time(self) -> float:
        return self.step * self.dt

    @property
    def displacements(self) -> Floats:
        """The atoms' displacements (n, d) from their sites."""
        return self._u[: self._n]

    @property
    def velocities(self) -> Floats:
        """The atoms' velocities (n, d)."""
        return self._v[: self._n]

    @property
    def work(self) -> float:
        """The work that loads and moving supports have done."""
        return self._work + self._held_energy

    def run(self, steps: int) -> None:
        """Take this many of the atoms' steps."""
        if steps < 0 or steps != int(steps):
            raise InputError(f"steps must be a whole number from 0 up, not {steps}.")
        if not self._has_started:
            self.start()
        try:
            with np.errstate(over="ignore", invalid="ignore"):
                self._run(int(steps))
        except RunError as error:
            raise RunError(f"The run blew up at step {self.step}. {error} Try a smaller run.dt.") from None

    def snapshot(self) -> Snapshot:
        """Return all that `restore` needs to go on bit for bit."""
        lists = {f"lists.{name}": array for name, array in self._force_field.snapshot().items()}
        numbers = {name: np.array(getattr(self, name)) for name in self._numbers()}
        return lists | numbers | {name: array.copy() for name, array in self._arrays().items()}

    def restore(self, snapshot: Snapshot) -> None:
        self._force_field.restore(
            {n.removeprefix("lists."): a for n, a in snapshot.items() if n.startswith("lists.")}
        )
        for name in self._numbers():
            setattr(self, name, snapshot[name].item())
        for name, array in self._arrays().items():
            array[...] = snapshot[name]

    def _numbers(self) -> list[str]:
        return ["step", "_work", "_held_energy", "_has_started"]

    def _arrays(self) -> dict[str, Floats]:
        return {"u": self._u, "v": self._v, "f": self._f, "dead_load": self._dead_load}

    @abstractmethod
    def start(self) -> None:
        """Set the state at t = 0."""

    def _rewind(self) -> None:
        self.step, self._work, self._has_started = 0, 0.0, True

    @abstractmethod
    def _run(self, steps: int) -> None: ...

    @abstractmethod
    def _find_forces(self) -> None:
        """Fill `_f` for the present displacements, loads included."""

    def _drift_nodes(self) -> None:  # noqa: B027 (atoms alone have none)
        """Move the further rows through one step."""

    def _verlet(self) -> None:
        """Kick, drift, kick."""
        kick(self._v, self._f, self._inverse_inertia, self.dt / 2)
        before = self._steer() if self._driven else None
        drift(self.displacements, self.velocities, self.dt)
        self._drift_nodes()
        self.step += 1
        self._find_forces()
        if before is not None:  # the trapezoidal rule
            self._work += self.dt * dot(before + self._applied(), self._v[self._drive.rows]) / 2
        kick(self._v, self._f, self._inverse_inertia, self.dt / 2)

    def _steer(self) -> Floats:
        """Aim the held components at their next places, and return the applied forces."""
        rows = self._drive.rows
        aimed = (self._drive.targets(self.time + self.dt) - self._u[rows]) / self.dt
        self._v[rows] = np.where(self._held, aimed, self._v[rows])
        return self._applied()

    def _applied(self) -> Floats:
        """Return the loads, and on held components the reactions too, without those to their inertia."""
        return self._drive.loads(self.time) - self._held * self._f[self._drive.rows]

    def _add_loads(self) -> None:
        self._f += self._dead_load
        if self._drive.is_loaded:
            self._f[self._drive.rows] += self._drive.loads(self.time)

    def _hold(self) -> None:
        """Put the held components where they belong."""
        rows = self._drive.rows
        self._u[rows] = np.where(self._held, self._drive.targets(self.time), self._u[rows])

    def _settle_grips(self) -> None:
        """Give the held components their present velocity. Their kinetic energy is the grips' work."""
        drive, now = self._drive, self._drive.targets(self.time)
        ahead = (drive.targets(self.time + self.dt) - now) / self.dt
        behind = (now - drive.targets(self.time - self.dt)) / self.dt if self.step else ahead
        # A jump in the prescribed motion is no velocity: there, take the calmer side.
        calmer = np.where(np.abs(ahead) < np.abs(behind), ahead, behind)
        rate = np.where(np.abs(ahead - behind) > np.abs(calmer), calmer, (ahead + behind) / 2)
        self._v[drive.rows] = np.where(self._held, rate, self._v[drive.rows])
        self._held_energy = dot(self._inertia[drive.rows, None] * rate, rate) / 2
        if self.step == 0:
            self._work = -self._held_energy

    def _kinetic_energy(self) -> float:
        return dot(self._inertia[:, None] * self.velocities, self.velocities) / 2
