"""Liang and Liu's own time stepping, for comparison."""

from atomistic import drift
from coupling.methods.hamiltonian.respa import Respa


class PaperScheme(Respa):
    """Their equation (3); see `PaperDynamics`."""

    _LONGEST_CYCLE = 0.4  # the nodes' whole step feels the joint's springs
    keeps_balance = False

    def _split(self, count: int) -> None:
        overlap = self._overlap
        nodes = self.nodes
        dt = self._clock.dt
        duration = count * dt
        velocity = self.node_velocities
        on_near = self.near.forces + self.tie.inertial_forces[overlap.atoms :]
        acceleration = self.continuum.mass.velocity(nodes.forces + overlap.on_nodes(on_near))
        self._coasting = velocity[overlap.near]
        self._speeding = acceleration[overlap.near]
        nodes.coefficients += duration * velocity + duration**2 / 2 * acceleration

        # The trapezoidal rule meets the old internal force in its first half step only.
        self._slow_kick(dt / 2)
        self._find_slow_forces(self._clock.time + duration)
        for substep in range(count):
            self._substeps(1)
            self._slow_kick(dt if substep < count - 1 else dt / 2)
        nodes.coefficients[overlap.near] = self.near.coefficients
        self._bank_impulse()

    def _drift_near_nodes(self) -> None:
        dt = self._clock.dt
        drift(self.near.coefficients, self._coasting + dt / 2 * self._speeding, dt)
        drift(self._coasting, self._speeding, dt)
