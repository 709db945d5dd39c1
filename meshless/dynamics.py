"""Explicit dynamics of a body on its own."""

import numpy as np
from numpy.typing import ArrayLike

from _groundwork.arrays import Field, Floats, Snapshot
from _groundwork.errors import InputError, RunError
from _groundwork.products import dot
from meshless._checks import positive
from meshless.body import Body

_SAFE_SHARE = 0.6  # of the stable step
_COURANT = 0.4  # of the crossing time: Verlet then errs by 0.4% at eight nodes a wave


class Dynamics:
    """Velocity Verlet on the coefficients `u` and their momenta `p` (m, c): kick, drift, kick.

    With each kick the supports add the impulses that keep the held nodes on their paths (RATTLE).

    `displacement` and `velocity` are the initial fields, as `Body.fit` takes them; `u` gives the
    coefficients instead. Where they contradict the supports, they give way; see `Body.meet_conditions`.
    `kinetic + potential − work` is constant to second order in `dt`.
    """

    def __init__(
        self,
        body: Body,
        dt: float | None = None,
        *,
        displacement: Field | ArrayLike | None = None,
        velocity: Field | ArrayLike | None = None,
        u: ArrayLike | None = None,
    ) -> None:
        self.body = body
        self.u = np.zeros(body.shape) if displacement is None else body.fit(displacement)
        if u is not None:
            self.u += np.reshape(u, body.shape)
        self.p = np.zeros(body.shape) if velocity is None else body.mass.momentum(body.fit(velocity))
        self.u, self.p = body.meet_conditions(self.u, self.p)
        self.steps, self.work = 0, 0.0
        self._forces = body.forces(self.u)
        if not np.isfinite(self._forces).all():
            raise InputError(
                "The initial displacement, with what is prescribed at t = 0, turns the material inside out. "
                "Make it smaller, or let the supports move gradually."
            )
        self.stable_step = body.stable_step(self.u)
        self.dt = default_step(body, self.stable_step) if dt is None else float(positive("dt", dt))
        if self.dt >= self.stable_step:
            raise InputError(
                f"The time step {self.dt:g} is unstable: the limit is {self.stable_step:.4g}. Lower it."
            )

    @property
    def time(self) -> float:
        return self.steps * self.dt

    @property
    def v(self) -> np.ndarray:
        """The coefficients (m, c) of the velocity."""
        return self.body.mass.velocity(self.p)

    @property
    def kinetic(self) -> float:
        return dot(self.p, self.v) / 2

    @property
    def potential(self) -> float:
        return self.body.energy(self.u, self.time)

    def run(self, steps: int) -> None:
        """Take this many steps."""
        body, dt, pins = self.body, self.dt, self.body.pins
        with np.errstate(over="ignore", invalid="ignore"):
            for _ in range(steps):
                time = (self.steps + 1) * dt
                # Aimed from where the nodes are, so that round-off cannot add up.
                drift = pins.misfit(self.u, pins.targets(time if pins.varies else 0.0)) / dt
                halfway, first = self._kick(self.p, self._forces, self._rates(self.steps), drift)
                u = self.u + dt * body.mass.velocity(halfway)
                forces = body.forces(u, time)
                if not np.isfinite(dot(forces, forces)):
                    raise RunError(
                        f"The run blew up at step {self.steps + 1}: the forces are not finite. "
                        "Lower the time step or the loads."
                    )
                p, second = self._kick(halfway, forces, drift, self._rates(self.steps + 1))
                self.work += body.work(self.u, self.time, u, time) + first + second
                self.u, self.p, self._forces = u, p, forces
                self.steps += 1

    def _kick(self, p: Floats, forces: Floats, before: Floats, after: Floats) -> tuple[Floats, float]:
        """Return the momenta half a step on, and the work of taking the pins from one rate to the other."""
        p, pins = p + self.dt / 2 * forces, self.body.pins
        if len(pins.points) == 0:
            return p, 0.0
        impulses = self.body.impulses.imposing(after, p)
        return p + pins.spread @ impulses, dot(impulses, before + after) / 2 if pins.varies else 0.0

    def _rates(self, step: int) -> Floats:
        """Return dū/dt (n, c) at the pins, by the central difference that Verlet's velocities obey."""
        pins, dt = self.body.pins, self.dt
        if not pins.varies:
            return np.zeros(pins.held.shape)
        if step == 0:
            return pins.values @ self.v
        before = pins.targets((step - 1) * dt)
        try:
            return (pins.targets((step + 1) * dt) - before) / (2 * dt)
        except InputError:  # ū need not exist after the run's end
            return (pins.targets(step * dt) - before) / dt

    def snapshot(self) -> Snapshot:
        return {
            "u": self.u.copy(),
            "p": self.p.copy(),
            "steps": np.array(self.steps),
            "work": np.array(self.work),
        }

    def restore(self, snapshot: Snapshot) -> None:
        self.u, self.p = np.array(snapshot["u"]), np.array(snapshot["p"])
        self.steps, self.work = int(snapshot["steps"]), float(snapshot["work"])
        self._forces = self.body.forces(self.u, self.time)


def default_step(body: Body, stable_step: float) -> float:
    """Return a step that is safe, and that spoils no wave which the nodes resolve."""
    return min(_SAFE_SHARE * stable_step, _COURANT * body.crossing_time)
