"""Explicit dynamics of a body on its own."""

import numpy as np
from numpy.typing import ArrayLike

from _groundwork.arrays import Field, Floats, Snapshot
from _groundwork.checks import positive
from _groundwork.clock import rounded_down
from _groundwork.errors import InputError, RunError
from _groundwork.products import dot
from _groundwork.running import Readings, Run
from meshless.bodies.body import Body

_SAFE_SHARE = 0.6  # of the stable step
_COURANT = 0.4  # of the crossing time: Verlet then errs by 0.4% at eight nodes a wave
_TWO_DIGITS = [tenths / 10 for tenths in range(10, 100)]


class Dynamics(Run):
    """Velocity Verlet on the coefficients `u` and their momenta `p` (m, c): kick, drift, kick.

    With each kick the supports add the impulses that keep the held nodes on their paths (RATTLE).

    `displacement` and `velocity` are the initial fields, as `Body.fit` takes them; `u` gives the
    coefficients instead. Where they contradict the supports, they give way; see `Body.meet_conditions`.
    `kinetic + potential − work` is constant to second order in `dt`.

    >>> from meshless import Body, Domain, Elastic, History
    >>> bar = Body(Domain.grid([0], [10], 0.1), Elastic.isotropic(1, young=1.0))
    >>> motion = Dynamics(bar, velocity=lambda x: np.exp(-((x - 5) ** 2)))
    >>> history = History(every=25)
    >>> motion.run(time=2.0, observers=history)
    >>> print(history["potential"].round(2))
    [0.   0.27 0.31]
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
        self.work = 0.0
        self._forces = body.forces(self.u)
        self._forces_at = (0.0, self.u.copy())
        if not np.isfinite(self._forces).all():
            raise InputError(
                "The initial displacement, with what is prescribed at t = 0, turns the material inside out. "
                "Make it smaller, or let the supports move gradually."
            )
        self.stable_step = body.stable_step(self.u)
        step = default_step(body, self.stable_step) if dt is None else float(positive("dt", dt))
        super().__init__(step, is_default=dt is None)
        if self.dt >= self.stable_step:
            raise InputError(
                f"The time step {self.dt:g} is unstable: the limit is {self.stable_step:.4g}. Lower it."
            )

    def __repr__(self) -> str:
        return f"<Dynamics of {self.body.shape[0]} nodes {self._moment}, dt = {self.dt:g}>"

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

    def energies(self) -> Readings:
        """Return `kinetic`, `potential`, `total`, and the `work` of the loads and supports."""
        kinetic = self.kinetic
        potential = self.potential
        return Readings(kinetic=kinetic, potential=potential, total=kinetic + potential, work=self.work)

    def _advance(self, steps: int) -> None:
        body = self.body
        clock = self.clock
        pins = body.pins
        dt = clock.dt
        if clock.time != self._forces_at[0] or not np.array_equal(self.u, self._forces_at[1]):
            self._forces = body.forces(self.u, clock.time)
        with np.errstate(over="ignore", invalid="ignore"):
            for _ in range(steps):
                time = clock.at(clock.step + 1)
                # Aimed from where the nodes are, so that round-off cannot add up.
                drift = pins.way_to(self.u, time) / dt
                halfway, first = self._kick(self.p, self._forces, self._rates(clock.step), drift)
                u = self.u + dt * body.mass.velocity(halfway)
                forces = body.forces(u, time)
                if not np.isfinite(dot(forces, forces)):
                    raise RunError(
                        f"The run blew up at step {clock.step + 1}: the forces are not finite. "
                        "Lower the time step or the loads."
                    )
                p, second = self._kick(halfway, forces, drift, self._rates(clock.step + 1))
                self.work += body.work(self.u, clock.time, u, time) + first + second
                self.u = u
                self.p = p
                self._forces = forces
                clock.step += 1
        self._forces_at = (clock.time, self.u.copy())

    def _kick(self, p: Floats, forces: Floats, before: Floats, after: Floats) -> tuple[Floats, float]:
        """Return the momenta half a step on, and the work of taking the pins from one rate to the other."""
        p = p + self.dt / 2 * forces
        return self.body.impulses.steer(p, before, after) if after.size else (p, 0.0)

    def _rates(self, step: int) -> Floats:
        """Return dū/dt (n, c) at the pins."""
        pins = self.body.pins
        if step == 0 and pins.varies:
            return pins.values @ self.v
        return pins.rates(*map(self.clock.at, (step - 1, step, step + 1)))

    def snapshot(self) -> Snapshot:
        return {
            "u": self.u.copy(),
            "p": self.p.copy(),
            **self.clock.snapshot(),
            "work": np.array(self.work),
        }

    def restore(self, snapshot: Snapshot) -> None:
        self.u = np.array(snapshot["u"])
        self.p = np.array(snapshot["p"])
        self.work = float(snapshot["work"])
        self.clock.restore({"step": snapshot["steps"]} if "steps" in snapshot else snapshot)  # as in format 1
        self._is_fresh = False


def default_step(body: Body, stable_step: float) -> float:
    """Return a step that is safe, and that spoils no wave which the nodes resolve."""
    return rounded_down(min(_SAFE_SHARE * stable_step, _COURANT * body.crossing_time), _TWO_DIGITS)
