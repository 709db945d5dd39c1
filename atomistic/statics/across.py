"""The static problem of one image of a path."""

import numpy as np

from _groundwork.arrays import Floats
from _groundwork.products import dot
from _groundwork.solvers.lbfgs import LBFGS
from atomistic.statics.derived import Derived
from atomistic.statics.landscape import Landscape


class Across(Derived):
    """The states in a plane with this `normal`, under the forces f − κ L (x − `anchor`) − μ normal.

    μ keeps the preconditioned force in the plane, and −μ is the energy's `slope` across it. κ is the
    `stiffening`, and L the landscape's metric. No move is longer than the `reach`.
    """

    def __init__(
        self, land: Landscape, normal: Floats, anchor: Floats, stiffening: float, reach: float
    ) -> None:
        super().__init__(land.system)
        self._land, self._normal, self._anchor, self._stiffening = land, normal, anchor, stiffening
        give = self.whole.precondition(normal)
        self._give = give / dot(give, normal)
        self.slope, self.reach = 0.0, reach

    def step_length(self, move: Floats) -> float:
        return max(self.whole.step_length(move), self._land.length(move) / self.reach)

    def residual(self, x: Floats, time: float) -> Floats:
        forces = self.whole.residual(x, time)
        if self._stiffening:
            forces = forces - self._stiffening * self._land.metric(x - self._anchor)
        self.slope = -dot(self._give, forces)
        return forces + self.slope * self._normal

    def left(self, descent: LBFGS) -> float:
        """Return the largest force on an atom, or that which would move it as far as is left to go."""
        on_atoms = np.abs(descent.forces[: len(self.loose)]).max()
        return max(on_atoms, self.stiffness * self.size(descent.relief))
