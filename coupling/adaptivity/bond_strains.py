"""The displacement gradient among atoms, from those of their bonds that are whole."""

from functools import cached_property

import numpy as np

from _groundwork.arrays import Bools, Floats, Ints
from _groundwork.jit import kernel
from coupling.material.crystal import Crystal
from coupling.model.body import CoupledBody

_BROKEN = (0.35, 0.55)  # of a bond's length: how far its ends move apart or aside, when cold and when hot
_THERMAL_PEAKS = 8.5  # times √(kT / k)
_IN_A_CORE = 0.25  # of the spacing: a bond at rest that is so far from the lattice's
_SMALL_TURN = 0.1  # radians: so much passes for a strain of 0.5% only, and is not worth the cost of finding


class BondStrains:
    """H = (Σ Δu ⊗ R)(Σ R ⊗ R)⁻¹ over the whole bonds R of groups of atoms."""

    def __init__(self, body: CoupledBody) -> None:
        self._body, crystal = body, body.crystal
        pairs = body._whole_bonds
        self._ends = np.column_stack([pairs.first, pairs.second])
        self._vectors = np.ascontiguousarray(pairs.separations(body.rest_positions))
        self._spacing = crystal.lattice.spacing
        shaking = np.sqrt(crystal.thermal_energy / crystal.bond_stiffness) / self._spacing
        self._limit = (
            np.inf if crystal.has_fixed_neighbours else float(np.clip(_THERMAL_PEAKS * shaking, *_BROKEN))
        )
        counts = np.bincount(self._ends.ravel(), minlength=len(body.sites))
        self.is_exposed = counts < body.structure.neighbour_counts(body.sites)
        """Which atoms (n,) lack a neighbour, or have one in another grain, where the strain may jump."""
        if len(body.structure.crystals) > 1:
            grains = body.structure.grains(body.sites)
            self.is_exposed[self._ends[grains[pairs.first] != grains[pairs.second]]] = True

    def __call__(self, u: Floats, groups: Ints, count: int, broken: Bools | None = None) -> Floats:
        """Return H (count, d, d) of each of the `groups` (n,), for displacements (n, d) from rest."""
        return self._gradients(self._vectors, u, groups, count, self.broken(u) if broken is None else broken)

    def elastic(self, u: Floats, groups: Ints, count: int, broken: Bools) -> Floats:
        """Return H from the perfect lattice, with the strain that dislocations give the bonds at rest."""
        ideal, is_in_a_core = self._ideal
        return self._gradients(ideal, u, groups, count, broken | is_in_a_core)

    def broken_in(self, groups: Ints, count: int, broken: Bools) -> Ints:
        """Return how many ends of broken bonds (count,) each group has."""
        return np.bincount(groups[self._ends[broken]].ravel(), minlength=count)

    @cached_property
    def _ideal(self) -> tuple[Floats, Bools]:
        """The lattice's bonds (b, d) that are nearest to those at rest, and where none is near."""
        from scipy.spatial import KDTree

        def nearest(crystal: Crystal, vectors: Floats) -> Floats:
            bonds = np.vstack(crystal.lattice.bonds)
            return bonds[KDTree(bonds).query(vectors)[1]]

        body = self._body
        sites = body.sites[self._ends[:, 0]]
        ideal = body.structure.by_grain(nearest, sites, self._vectors)
        return ideal, np.linalg.norm(ideal - self._vectors, axis=1) > _IN_A_CORE * self._spacing

    def _gradients(self, vectors: Floats, u: Floats, groups: Ints, count: int, left_out: Bools) -> Floats:
        d = u.shape[1]
        moments, spreads = np.zeros((2, count, d, d))
        _sum_bonds(
            self._ends, vectors, self._vectors, np.ascontiguousarray(u), groups, left_out, moments, spreads
        )
        used = spreads.any(axis=(1, 2))
        floor = 1e-10 * self._spacing**2 * np.eye(d)
        moments[used] = np.linalg.solve(spreads[used] + floor, moments[used].mT).mT
        return moments

    def broken(self, u: Floats) -> Bools:
        """Return which bonds (b,) have changed by more than the crystal's rotation round them explains."""
        u = np.ascontiguousarray(u)
        broken = _changed(self._ends, self._vectors, u, self._limit**2)
        if not broken.any():
            return broken
        # The turn at each end is fitted to the bonds that have kept their length, and then to those that fit.
        is_suspect = np.zeros(len(u), dtype=bool)
        is_suspect[self._ends[broken]] = True
        near = np.flatnonzero(is_suspect[self._ends[:, 0]] | is_suspect[self._ends[:, 1]])
        atoms, ends = np.unique(self._ends[near], return_inverse=True)
        ends, before = ends.reshape(-1, 2), self._vectors[near]
        after = before + np.diff(u[atoms][ends], axis=1)[:, 0]
        lengths = np.linalg.norm(before, axis=1)
        is_bad = np.abs(np.linalg.norm(after, axis=1) - lengths) > self._limit * lengths
        for _ in range(2):
            moments, spreads = np.zeros((2, len(atoms), u.shape[1], u.shape[1]))
            _sum_bonds(ends, before, before, u[atoms], np.arange(len(atoms)), is_bad, moments, spreads)
            turns = _large_turns(moments + spreads)
            misfits = np.linalg.norm(after[:, None] - np.einsum("beij,bj->bei", turns[ends], before), axis=2)
            is_bad = misfits.min(axis=1) > self._limit * lengths
        broken[near] = is_bad
        return broken


def unturned(gradients: Floats) -> Floats:
    """Return the gradients H (k, d, d) with large rotations taken out, so that H + Hᵀ measures strain."""
    unit = np.eye(gradients.shape[1])
    rows = np.flatnonzero(np.abs(gradients).max(axis=(1, 2), initial=0.0) > _SMALL_TURN / 2)
    gradients = gradients.copy()
    gradients[rows] = _large_turns(unit + gradients[rows]).mT @ (unit + gradients[rows]) - unit
    return gradients


def _large_turns(deformations: Floats) -> Floats:
    """Return the polar decompositions' rotations (k, d, d), each less up to `_SMALL_TURN` of its angle."""
    from scipy.spatial.transform import Rotation

    count, d = deformations.shape[:2]
    turns = np.tile(np.eye(3), (count, 1, 1))
    skew, whole = (
        np.einsum("kij,kij->k", each, each) for each in (deformations - deformations.mT, deformations)
    )
    is_reversed = (np.einsum("kii->ki", deformations) < 0).any(axis=1)  # a half turn has no skew part
    rows = np.flatnonzero((skew > 2 * _SMALL_TURN**2 * whole) | is_reversed)
    if d > 1 and len(rows):
        left, _, right = np.linalg.svd(deformations[rows])
        left[np.linalg.det(left @ right) < 0, :, -1] *= -1  # a flat set of bonds leaves that sign open
        turns[rows, :d, :d] = left @ right
        axes = Rotation.from_matrix(turns[rows]).as_rotvec()
        kept = 1 - _SMALL_TURN / np.maximum(np.linalg.norm(axes, axis=1, keepdims=True), _SMALL_TURN)
        turns[rows] = Rotation.from_rotvec(kept * axes).as_matrix()
    return turns[:, :d, :d]


@kernel
def _changed(ends: Ints, vectors: Floats, u: Floats, limit: float) -> Bools:
    """Return for which bonds |Δu|² > limit |R|²."""
    changed = np.empty(len(ends), dtype=np.bool_)
    for b in range(len(ends)):
        change = length = 0.0
        for a in range(u.shape[1]):
            change += (u[ends[b, 1], a] - u[ends[b, 0], a]) ** 2
            length += vectors[b, a] ** 2
        changed[b] = change > limit * length
    return changed


@kernel
def _sum_bonds(
    ends: Ints,
    vectors: Floats,
    at_rest: Floats,
    u: Floats,
    groups: Ints,
    broken: Bools,
    moments: Floats,
    spreads: Floats,
) -> None:
    """Each bond R of the `vectors` has become that `at_rest`, and Δu more."""
    d = u.shape[1]
    for b in range(len(ends)):
        i, j = ends[b, 0], ends[b, 1]
        for group in (groups[i], groups[j]):
            for a in range(0 if broken[b] else d):
                for c in range(d):
                    moments[group, a, c] += (u[j, a] - u[i, a] + (at_rest[b, a] - vectors[b, a])) * vectors[
                        b, c
                    ]
                    spreads[group, a, c] += vectors[b, a] * vectors[b, c]
