"""A static problem, as any solver sees it."""

from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np

from _groundwork.arrays import Floats
from _groundwork.errors import RunError

Map = Callable[[Floats], Floats]


class NoEquilibrium(RunError):
    """A solver has given up."""


class System(ABC):
    """Unknown displacements x (k, d), for which residual(x, t) = 0. The time only measures the load."""

    length: float
    stiffness: float
    """Both of a bond. They set the solvers' tolerances."""
    noise: float
    """The round-off in the forces."""
    loose: Floats
    """(a, d): the first rows of x are atoms, and this is 1 for their components that are not held."""

    @abstractmethod
    def residual(self, x: Floats, time: float) -> Floats:
        """Return the unbalanced forces (k, d), with 0 for what is held."""

    @abstractmethod
    def precondition(self, forces: Floats) -> Floats:
        """Return roughly the move that relieves these forces. It is symmetric, and keeps what is held."""

    @abstractmethod
    def project(self, x: Floats, time: float) -> Floats:
        """Return x, changed least to meet what is prescribed at this time."""

    @abstractmethod
    def step_length(self, move: Floats) -> float:
        """Return the size of a move, over the largest that is safe in one step."""


class LoadedSystem(System):
    """A system that can follow its load in steps."""

    hovering: float = np.inf
    """How many steps with no gain end a descent that is nearly done, where no tolerance is given."""

    def prepare(self, x: Floats, time: float) -> None:
        """Make ready to descend from x."""

    def size(self, move: Floats) -> float:
        """Return the largest entry of a move, in terms of an atom's."""
        return float(np.abs(move).max())

    @abstractmethod
    def guess(self, time: float) -> Floats:
        """Return an x that spreads what is prescribed at this time smoothly over the body."""

    @abstractmethod
    def perturbed(self, x: Floats, key: int) -> Floats:
        """Return x with its atoms nudged at random, so that symmetry cannot hold them on a saddle."""

    @abstractmethod
    def work(self, before: Floats, earlier: float, after: Floats, later: float) -> float:
        """Return the work of the supports and the loads between two states, by the trapezoidal rule."""


def slope_of(forces: Map, x: Floats, nudge: float) -> Map:
    """Return v → (∂f/∂x) v at x, by a difference over the length `nudge`."""
    here = forces(x)

    def product(v: Floats) -> Floats:
        step = nudge / (np.abs(v).max() or 1.0)
        return (forces(x + step * v) - here) / step

    return product


def roughness(values: Floats) -> float:
    """Return the round-off in a smooth function's values (k, ...) at even steps, by fourth differences."""
    return float(np.abs(np.diff(values, 4, axis=0)).max()) / 8
