"""The error along a path of equilibria."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from _groundwork.arrays import Floats
from coupling.estimates.boundary import BoundaryError
from coupling.estimates.chance import chance_error
from coupling.estimates.overlap import OverlapError
from coupling.estimates.part import Part
from coupling.methods.force_based.equations import ForceBasedEquations
from coupling.model.fields import Both

_GROWTH = 1.25  # of the largest force left, after which the atoms are freed again


@dataclass
class Holding:
    """The most that the overlap has held a defect back, and the largest force at which that was tried."""

    place: Floats
    size: float = 0.0
    force: float = 0.0


class PathError:
    """An elastic error is that of the present state. A defect that was held back leaves a lasting one."""

    def __init__(self, equations: ForceBasedEquations) -> None:
        self._body = equations.body
        self._overlap = OverlapError(equations)

    def held(
        self, worst: Holding, state: Both, forces: Floats, time: float, growth: float = _GROWTH
    ) -> Holding:
        """Return the `worst` so far, with this equilibrium taken in."""
        left = self._overlap.left_over(forces)
        if not self._overlap.may_hold(left, than=growth * worst.force):
            return worst
        _, size, where = self._overlap.of_holding(state, left, time)
        force = float(np.abs(left).max())
        return (
            Holding(where.copy(), size, force)
            if size > worst.size
            else Holding(worst.place, worst.size, force)
        )

    def parts(self, worst: Holding, state: Both, forces: Floats, time: float) -> list[Part]:
        energy = self._overlap.strain_energy(state)
        worst = self.held(worst, state, forces, time, growth=1.0)
        return [
            Part("holding", worst.size, worst.place),
            self._overlap.of_stiffness(self._overlap.left_over(forces), energy),
            self._boundary(state.nodes, time, energy),
            chance_error(self._body, state.nodes, energy),
        ]

    @cached_property
    def _boundary(self) -> BoundaryError:
        return BoundaryError(self._body)
