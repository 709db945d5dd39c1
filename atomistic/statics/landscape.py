"""The states of a body under one load, and their energies."""

from collections.abc import Callable
from copy import deepcopy
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from _groundwork.arrays import Bools, Floats
from _groundwork.errors import InputError, place, warn
from _groundwork.products import dot
from _groundwork.solvers.load_stepping import LoadStepping
from _groundwork.solvers.system import LoadedSystem
from atomistic.statics.derived import Held
from atomistic.statics.systems import BondedSystem, Level
from atomistic.structure.atoms import Atoms

_DOUBTFUL = 0.01  # of a result
_SLIGHT = 3e-6  # of a bond's stiffness times its length squared: 0.1 meV in a metal


@dataclass(frozen=True, eq=False)
class Landscape:
    """A load path's `system` at one `time`, with the equilibrium `x` that it is in.

    atoms: all that its force field holds, at their sites. The first `count` are no pads.
    limits: the tolerance and the most steps of an equilibrium.
    show: puts the run in another state and time.
    """

    system: BondedSystem
    x: Floats
    time: float
    atoms: Atoms
    count: int
    limits: tuple[float | None, int]
    show: Callable[[Floats, float], None]

    def settled(self, x: Floats, system: LoadedSystem | None = None) -> Floats:
        """Return the stable equilibrium that x falls into, in this system or in one derived from it."""
        return LoadStepping(system or self.system, *self.limits).settle(x, self.time)

    def around(self, positions: Floats, near: Floats) -> Floats:
        """Return the state with its free atoms at the positions (a, d), and any continuum relaxed.

        It starts from the state that is `near`.
        """
        x, a = near.copy(), len(self.system.free)
        x[:a] = positions - self.system.origins
        x = self.system.project(x, self.time)
        return self.settled(x, Held(self.system, np.arange(len(x)) >= a)) if len(x) > a else x

    def level(self, x: Floats) -> Level:
        return self.system.level(x, self.time)

    def rise(self, start: Floats, end: Floats) -> float:
        """Return the energy of one state over another that may be far away, by Simpson's rule."""
        first, middle, last = map(self.level, (start, (start + end) / 2, end))
        return (4 * (last.over(middle) + middle.over(first)) - last.over(first)) / 3

    def to_atoms(self, x: Floats) -> Atoms:
        """Return the atoms in this state, without the pads."""
        atoms = chosen(self.atoms, np.arange(self.count))
        atoms.positions[:] = self.system.positions(x, self.time)[: self.count]
        return atoms

    def metric(self, move: Floats) -> Floats:
        """Return L times a move of x, with L the `springs` over an atom's stiffness."""
        product, own = np.zeros(move.shape), move[: len(self.system.free)]
        is_lone = self.springs.diagonal()[:, None] == 0
        product[: len(own)] = (self.springs @ own / self.atom_stiffness + is_lone * own) * self.system.loose
        return product

    def length(self, move: Floats) -> float:
        """Return how much a move changes the bonds. For one atom alone, that is how far it goes."""
        return float(np.sqrt(max(dot(move, self.metric(move)), 0.0)))

    def error(self, first: Level, second: Level) -> float:
        """Return about how much the overlap adds to the energy between two states: Σ Δr² / 2k.

        r are the true forces that are left on its atoms, and k is an atom's stiffness.
        """
        return float(np.sum((second.left - first.left) ** 2) / (2 * self.atom_stiffness))

    def doubt(self, what: str, size: float, first: Level, second: Level, slight: float = _SLIGHT) -> bool:
        """Warn if the overlap spoils an energy of this size, and return whether it does."""
        error = self.error(first, second)
        if error <= max(_DOUBTFUL * abs(size), slight * self.system.stiffness * self.system.length**2):
            return False
        tied = np.delete(self.atoms.positions[: self.count], self.system.free, axis=0)
        worst = tied[np.abs(second.left - first.left).max(axis=1).argmax()]
        warn(
            f"{what} disturbs the overlap at {place(worst)}, so its energy of {size:.4g} may be too high by "
            f"{error:.2g} or more. Extend atoms.region past that place."
        )
        return True

    @cached_property
    def springs(self) -> sparse.csr_array:
        """The Laplacian (a, a) of the bonds among the free atoms."""
        whole = self.system.bonds.laplacian()[self.system.free][:, self.system.free]
        return sparse.csr_array(whole - sparse.diags_array(whole.sum(axis=1)))

    @cached_property
    def atom_stiffness(self) -> float:
        return float(np.median(self.springs.diagonal())) or self.system.stiffness

    @cached_property
    def is_held(self) -> Bools:
        """Which components (a, d) of the free atoms a support holds."""
        return self.system.loose == 0


def landscape_of(run: Any, name: str = "The run") -> Landscape:
    """Return that of a `QuasiStatic` run, of atoms alone or coupled."""
    if not hasattr(run, "_landscape"):
        raise InputError(f"{name} must be a QuasiStatic run, as in QuasiStatic(body), not {run!r}.")
    return run._landscape()


def chosen(atoms: Atoms, rows: np.ndarray) -> Atoms:
    """Return a copy of these rows of the atoms, at rest. Only a copy of all of them keeps any bonds."""
    if np.array_equal(rows, np.arange(len(atoms))):
        return deepcopy(atoms)
    return Atoms(
        atoms.positions[rows],
        box=atoms.box,
        masses=atoms.masses[rows],
        types=atoms.types[rows],
        type_names=atoms.type_names,
        units=atoms.units.name,
    )
