"""Forwards for what earlier releases offered."""

from typing import Any

from _groundwork.arrays import Floats
from _groundwork.released import forwards
from atomistic.constraints.alone import Constraints
from atomistic.constraints.boundary import Boundary
from atomistic.dynamics.simulation import Simulation
from atomistic.statics.quasi_static import QuasiStatic


@forwards(Simulation, QuasiStatic)
class _Runs:
    gripping = property(lambda run: run.constraints)


@forwards(Constraints)
class _Constraints:
    grips = property(lambda constraints: constraints.boundary)


@forwards(Boundary)
class _Boundary:
    def aim(self: Any, displacements: Floats, velocities: Floats, targets: Floats, dt: float) -> None:
        self.impose((targets - displacements[self.rows]) / dt, on=velocities)
