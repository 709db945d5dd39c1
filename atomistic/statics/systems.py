"""The static problem of atoms alone, and what a coupled body's shares with it."""

from abc import abstractmethod
from copy import copy
from typing import NamedTuple, Self

import numpy as np

from _groundwork.arrays import Floats, Ints
from _groundwork.products import dot
from _groundwork.solvers.system import LoadedSystem, System
from atomistic.constraints.loaded import LoadedAtoms
from atomistic.kernels.noise import gaussian_noise
from atomistic.potentials.force_field import ForceField
from atomistic.statics.bonds import Bonds, laplacian_inverse

_NUDGE = 1e-3  # of the spacing
_SOFTNESS = 1e100  # where nothing tells the stiffness, a first move is the longest that is allowed


class Level(NamedTuple):
    """What tells a state's energy from another's, though a continuum's forces have no energy.

    The atoms with their pads have the `energy` V. The other `forces` g (k, d) act at the `places` y (k, d),
    far from any defect, and are nearly linear in them. So their work is that of the trapezoidal rule:

        E − E₀ = V − V₀ − ½ (g + g₀) · (y − y₀).

    left: the true forces on the overlap's atoms, which the continuum cannot relieve.
    """

    energy: float
    places: Floats
    forces: Floats
    left: Floats

    def over(self, other: "Level") -> float:
        return self.energy - other.energy - dot(self.forces + other.forces, self.places - other.places) / 2


class AtomSystem(System):
    """f(x, t) = 0 for the components that are not held. No coordinate moves by over `max_step` at once."""

    def __init__(self, atoms: LoadedAtoms, max_step: float = np.inf) -> None:
        self.atoms = atoms
        self.noise = atoms.force_field.noise
        self.loose = np.where(atoms.boundary.held, 0.0, 1.0)
        self._max_step = max_step

    def residual(self, x: Floats, time: float) -> Floats:
        forces = self.atoms.forces(x, time)
        self.atoms.boundary.withhold(forces)
        return forces

    def precondition(self, forces: Floats) -> Floats:
        return _SOFTNESS * forces

    def project(self, x: Floats, time: float) -> Floats:
        x = x.copy()
        self.atoms.hold(x, time)
        return x

    def step_length(self, move: Floats) -> float:
        return float(np.abs(move).max()) / self._max_step


class BondedSystem(LoadedSystem):
    """A system whose atoms make a solid, which `bonds` stand for.

    The first rows of x are the atoms that are `free` (a,) of any continuum. They lie at `origins` + x.
    """

    free: Ints
    origins: Floats

    def __init__(self, atoms: LoadedAtoms, bonds: Bonds) -> None:
        self.atoms = atoms
        self.bonds = bonds
        self.length, self.stiffness, self.noise = bonds.spacing, bonds.stiffness, atoms.force_field.noise
        self._field = atoms.boundary.field.on(atoms.sites) if atoms.boundary.field else None

    @property
    def sites(self) -> Floats:
        """Those (a, d) of the free atoms."""
        return self.atoms.sites[self.free]

    @abstractmethod
    def positions(self, x: Floats, time: float) -> Floats:
        """Return those (n + pads, d) of all that the force field holds."""

    @abstractmethod
    def level(self, x: Floats, time: float) -> Level: ...

    def unrelaxed(self, time: float) -> Floats:
        """Return the x that `guess` stands for. That one is a displacement, though x may be the positions."""
        x = self.guess(time)
        x[: len(self.free)] += self.sites - self.origins
        return x

    def under(self, force_field: ForceField) -> Self:
        """Return the same system with other forces between its atoms."""
        system = copy(self)
        system.atoms = copy(self.atoms)
        system.atoms.force_field = force_field
        return system

    def perturbed(self, x: Floats, key: int) -> Floats:
        nudges = np.empty(self.loose.shape)
        gaussian_noise(0, key, np.arange(len(nudges)), nudges)
        x = x.copy()
        x[: len(nudges)] += _NUDGE * self.length * self.loose * (nudges - nudges.mean(axis=0))
        return x

    def _prescribed(self, time: float) -> tuple[Floats, Floats]:
        """Return the defects' elastic field (n, d), and what the supports impose on top of it."""
        boundary = self.atoms.boundary
        field = self._field(time) if self._field else np.zeros(self.atoms.sites.shape)
        return field, (boundary.on_all_atoms(boundary.targets(time)) - field) * boundary.held


class SolidSystem(BondedSystem, AtomSystem):
    """A solid that is atoms all through."""

    def __init__(self, atoms: LoadedAtoms, bonds: Bonds) -> None:
        AtomSystem.__init__(self, atoms)
        BondedSystem.__init__(self, atoms, bonds)
        self._laplacian = bonds.laplacian()
        self._inverse = laplacian_inverse(self._laplacian, atoms.boundary.held)
        self._is_adrift = ~atoms.boundary.held.any(axis=0)
        self.free = np.arange(len(atoms.sites))
        self.origins = atoms.positions(np.zeros(atoms.sites.shape)).copy()

    def positions(self, x: Floats, time: float) -> Floats:
        return self.origins + x

    def level(self, x: Floats, time: float) -> Level:
        return Level(self.atoms.energy(x, time), x[:0], x[:0], x[:0])

    def precondition(self, forces: Floats) -> Floats:
        # Along an axis that nothing holds, the body as a whole is moved as if on one bond for each atom.
        drift = forces.mean(axis=0) * self._is_adrift
        moves = self._inverse(forces - drift)
        return self.loose * (moves - moves.mean(axis=0) * self._is_adrift + drift / self.stiffness)

    def step_length(self, move: Floats) -> float:
        return self.bonds.step_length(move)

    def guess(self, time: float) -> Floats:
        field, imposed = self._prescribed(time)
        return field + self.spread(imposed)

    def spread(self, imposed: Floats) -> Floats:
        """Return the smoothest move (n, d) that has these values on the held components."""
        return imposed - self.loose * self._inverse(self.loose * (self._laplacian @ imposed))

    def work(self, before: Floats, earlier: float, after: Floats, later: float) -> float:
        atoms = self.atoms
        first, last = (
            atoms.applied(x, atoms.forces(x, t), t) for x, t in ((before, earlier), (after, later))
        )
        return atoms.work(first, last, np.zeros(len(first.places)))
