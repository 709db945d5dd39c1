"""Letting some atoms settle while the others hold them."""

import numpy as np
from scipy import sparse

from _groundwork.arrays import Bools, Floats
from _groundwork.solvers.lbfgs import LBFGS
from _groundwork.solvers.system import System
from atomistic import ForceField
from atomistic.statics.bonds import Bonds, laplacian_inverse
from coupling.material.crystal import Crystal

_LONGEST_MOVE = 0.06  # of the spacing


class Tethered(System):
    """f(X + u) − k u = 0 in the `loose` components (n, d) of the atoms at the `sites` X (n, d).

    The `tether` k, in bond stiffnesses, leaves long waves alone. So u depends only on what lies near.
    """

    def __init__(
        self, crystal: Crystal, field: ForceField, sites: Floats, loose: Bools, tether: float
    ) -> None:
        self.length, self.stiffness = crystal.lattice.spacing, crystal.bond_stiffness
        self._field, self._sites, self._loose = field, sites, loose
        self._tether = tether * self.stiffness

    def residual(self, x: Floats, time: float) -> Floats:
        return (self._field.forces(self._sites + x) - self._tether * x) * self._loose

    def precondition(self, forces: Floats) -> Floats:
        return forces / (4 * self.stiffness)

    def project(self, x: Floats, time: float) -> Floats:
        return x

    def step_length(self, move: Floats) -> float:
        return float(np.abs(move).max()) / (_LONGEST_MOVE * self.length)


class BetweenBlocks(System):
    """A slab's atoms, of which a `lower` block (n,) is held and an `upper` one moves as a whole.

    x lists the moves of those between, and then the upper block's, which keeps to the `ways` (d, d), a
    projection. `load` (n, d) is a constant force.
    """

    def __init__(
        self,
        field: ForceField,
        sites: Floats,
        bonds: Bonds,
        blocks: tuple[Bools, Bools],
        ways: Floats,
        load: Floats,
    ) -> None:
        self.length, self.stiffness = bonds.spacing, bonds.stiffness
        self._field, self._sites, self._bonds, self._ways, self._load = field, sites, bonds, ways, load
        lower, upper = blocks
        unit = sparse.eye_array(len(sites), format="csc")
        self.to_atoms = sparse.hstack(
            [unit[:, ~lower & ~upper], sparse.csc_array(1.0 * upper[:, None])], "csr"
        )
        self._from_atoms = self.to_atoms.T.tocsr()
        springs = bonds.laplacian() + 1e-4 * bonds.stiffness * unit  # the grains may not touch at first
        self._inverse = laplacian_inverse(springs, np.zeros(sites.shape, dtype=bool), self.to_atoms)

    def residual(self, x: Floats, time: float) -> Floats:
        forces = self._field.forces(self._sites + self.to_atoms @ x) + self._load
        return self.project(self._from_atoms @ forces, time)

    def precondition(self, forces: Floats) -> Floats:
        return self.project(self._inverse(forces), 0.0)

    def project(self, x: Floats, time: float) -> Floats:
        return np.vstack([x[:-1], x[-1] @ self._ways])

    def step_length(self, move: Floats) -> float:
        return self._bonds.step_length(self.to_atoms @ move)


def descend(descent: LBFGS, force: float, steps: int, patience: float = np.inf) -> Floats:
    """Go on until no force is over this one, for so many steps, or until `patience` steps gain nothing.

    That happens where a table's force jumps at its cutoff. Return x.
    """
    least, gained = np.inf, 0
    for step in range(steps):
        if (size := float(np.linalg.norm(descent.forces))) < 0.95 * least:
            least, gained = size, step
        if np.abs(descent.forces).max() < force or step - gained > patience or not descent.step():
            break
    return descent.x
