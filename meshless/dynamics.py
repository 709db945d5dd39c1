"""Explicit dynamics of a body on its own."""

import numpy as np
from numpy.typing import ArrayLike

from _groundwork.arrays import Field, Snapshot
from _groundwork.errors import InputError, RunError
from _groundwork.products import dot
from meshless._checks import positive
from meshless.body import Body

_SAFE_SHARE = 0.6  # of the stable step
_COURANT = (
    0.4  # of the time that sound takes from node to node: Verlet then errs by 0.4% at eight nodes a wave
)


class Dynamics:
    """Velocity Verlet on the coefficients `u` and their momenta `p` (m, c): kick, drift, kick.

    `displacement` and `velocity` are the initial fields, as `Body.fit` takes them; `u` gives the
    coefficients instead. `kinetic + potential − work` is constant to second order in `dt`.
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
        self.steps, self.work = 0, 0.0
        self._forces = body.forces(self.u)
        if not np.isfinite(self._forces).all():
            raise InputError("The initial displacement turns the material inside out. Make it smaller.")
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
        body, dt = self.body, self.dt
        with np.errstate(over="ignore", invalid="ignore"):
            for _ in range(steps):
                time = (self.steps + 1) * dt
                halfway = self.p + dt / 2 * self._forces
                u = self.u + dt * body.mass.velocity(halfway)
                forces = body.forces(u, time)
                if not np.isfinite(dot(forces, forces)):
                    raise RunError(
                        f"The run blew up at step {self.steps + 1}: the forces are not finite. "
                        "Lower the time step or the loads."
                    )
                self.work += body.work(self.u, self.time, u, time)
                self.u, self.p, self._forces = u, halfway + dt / 2 * forces, forces
                self.steps += 1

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
    speed = np.sqrt(np.abs(body.material.tangent).max() / body.material.density)
    return min(_SAFE_SHARE * stable_step, float(_COURANT * body.domain.spacings.min() / speed))
