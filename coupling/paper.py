"""Liang and Liu's own time stepping, for comparison."""

from atomistic import drift
from coupling.dynamics import CoupledDynamics


class PaperDynamics(CoupledDynamics):
    """Equation (3) as printed: the nodes take one whole step first, and the new internal force acts in all
    the sub-steps. That is Newmark's method with γ = 1 − 1 / (2N), so for N > 1 it damps the continuum.

    The paper does not say where the nodes are during the sub-steps. Here they follow their own parabola.
    """

    _LONGEST_CYCLE = 0.4  # the nodes' whole step feels the tie's springs

    def _cycle(self, count: int) -> None:
        overlap, n, duration = self._overlap, self._n, count * self.dt
        velocity = self.node_velocities
        on_near = self._f[n:] + self._slow_inertia[n:]
        acceleration = self.body.continuum.mass.velocity(self._slow + overlap.on_nodes(on_near))
        self._coasting, self._speeding = velocity[overlap.near], acceleration[overlap.near]
        self.coefficients += duration * velocity + duration**2 / 2 * acceleration

        # The trapezoidal rule meets the old internal force in its first half step only.
        self._slow_kick(self.dt / 2)
        self._find_slow_forces(self.coefficients, self.time + duration)
        for substep in range(count):
            self._verlet()
            self._slow_kick(self.dt if substep < count - 1 else self.dt / 2)
        self.coefficients[overlap.near] = self._u[n:]
        self._bank_impulse()

    def _drift_nodes(self) -> None:
        drift(self._u[self._n :], self._coasting + self.dt / 2 * self._speeding, self.dt)
        drift(self._coasting, self._speeding, self.dt)
