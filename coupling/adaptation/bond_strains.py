"""The displacement gradient among atoms, from those of their bonds that are whole."""

import numpy as np

from _groundwork.arrays import Floats, Ints
from _groundwork.jit import kernel
from atomistic import find_pairs
from coupling.body import CoupledBody
from coupling.geometry.sites import periodic_box

_BROKEN = (0.35, 0.55)  # of a bond's length: how far its ends move apart or aside, when cold and when hot
_THERMAL_PEAKS = 8.5  # times √(kT / k)


class BondStrains:
    """H = (Σ Δu ⊗ R)(Σ R ⊗ R)⁻¹ over the bonds R of groups of atoms.

    A slipped or broken bond is counted instead.
    """

    def __init__(self, body: CoupledBody) -> None:
        crystal = body.crystal
        pairs = find_pairs(body.rest_positions, crystal.lattice.bond_reach, periodic_box(body.layout))
        whole = ~body.field.are_parted(body.sites[pairs.first], body.sites[pairs.second])
        self._ends = np.column_stack([pairs.first, pairs.second])[whole]
        self._vectors = np.ascontiguousarray(pairs.separations(body.rest_positions)[whole])
        self._spacing = crystal.lattice.spacing
        shaking = np.sqrt(crystal.thermal_energy / crystal.bond_stiffness) / self._spacing
        self._limit = (
            np.inf if crystal.has_fixed_neighbours else float(np.clip(_THERMAL_PEAKS * shaking, *_BROKEN))
        )
        most = np.array([len(bonds) for bonds in crystal.lattice.bonds])
        counts = np.bincount(self._ends.ravel(), minlength=len(body.sites))
        self.is_exposed = counts < most[crystal.lattice.sublattices(body.sites, body.origin)]
        """Which atoms (n,) lack a neighbour."""

    def __call__(self, u: Floats, groups: Ints, count: int) -> tuple[Floats, Floats, Floats]:
        """Return H (count, d, d), and how many whole and broken bonds (count,) end in each of the
        `groups` (n,).
        """
        d = u.shape[1]
        moments, spreads = np.zeros((2, count, d, d))
        tallies = np.zeros((2, count))
        _sum_bonds(
            self._ends,
            self._vectors,
            np.ascontiguousarray(u),
            groups,
            self._limit**2,
            moments,
            spreads,
            tallies,
        )
        used = tallies[0] > 0
        floor = 1e-10 * self._spacing**2 * np.eye(d)
        moments[used] = np.linalg.solve(spreads[used] + floor, moments[used].mT).mT
        return moments, tallies[0], tallies[1]


@kernel
def _sum_bonds(
    ends: Ints,
    vectors: Floats,
    u: Floats,
    groups: Ints,
    limit: float,
    moments: Floats,
    spreads: Floats,
    tallies: Floats,
) -> None:
    d = u.shape[1]
    for b in range(len(ends)):
        i, j = ends[b, 0], ends[b, 1]
        change = length = 0.0
        for a in range(d):
            change += (u[j, a] - u[i, a]) ** 2
            length += vectors[b, a] ** 2
        is_broken = change > limit * length
        for group in (groups[i], groups[j]):
            tallies[int(is_broken), group] += 1
            for a in range(0 if is_broken else d):
                for c in range(d):
                    moments[group, a, c] += (u[j, a] - u[i, a]) * vectors[b, c]
                    spreads[group, a, c] += vectors[b, a] * vectors[b, c]
