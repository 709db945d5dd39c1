"""Where slip has left whole crystal behind, and where a crack has left flat faces."""

from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from _groundwork.arrays import Bools, Floats, Ints
from atomistic.kernels.periodicity import Periodicity
from coupling.adaptivity.faces import with_open_faces
from coupling.defects.wakes import Wakes
from coupling.model.body import CoupledBody

# In spacings:
_NEIGHBOUR = 0.4  # from its place. Across a stacking fault the nearest atom is 0.58 away.
_WHOLE = 0.3  # from a lattice vector, for a jump to count as one
_LONGEST_EDGE = 2.1  # of a triangle of columns. A longer one spans a void.
_OLD_CORE = 2.0
_LONGEST_JUMP = 0.3  # of the overlap's width. More would set its two sides too far apart.


class Survey(NamedTuple):
    """The `wakes` as they are now, and what they cannot stand for.

    scars: (n,), the atoms that have lost neighbours. places: (k, 2), in the plane xy, where cuts and slits
    end, or where a jump is no lattice vector or too long.
    """

    wakes: Wakes
    scars: Bools
    places: Floats


def can_heal(body: CoupledBody) -> bool:
    """Whether the continuum can carry its wakes: they run along z, and do not wrap round."""
    crystal, periodic = body.crystal, body.layout.periodic
    is_plane = crystal.dimension == 2 or (crystal.dimension == 3 and periodic[2])
    return bool(is_plane and not (periodic[:2].any() or body.field._loops) and crystal.has_lattice)


class Healing:
    """Joins the columns of sites into triangles, and finds by which lattice vector each edge has slipped.

    A cut crosses each such edge, from one triangle's middle to the next. So the cuts take the path that the
    slip really took, whatever made it, and end where the crystal is not whole.
    """

    def __init__(self, body: CoupledBody) -> None:
        self._body = body
        self._wakes = body.field._wakes
        self._spacing = body.crystal.lattice.spacing

    def __call__(self, u: Floats, broken: Bools) -> Survey:
        """Look at the displacements (n, d), under which some (b,) of the body's whole bonds are `broken`."""
        body, bonds = self._body, self._body._whole_bonds
        wakes = with_open_faces(self._wakes, body, u, broken)
        lost = bonds.select(broken)
        lost = lost.select(~wakes.are_parted(body.sites[lost.first], body.sites[lost.second]))
        is_torn = np.zeros(len(u), dtype=bool)
        is_torn[lost.first] = is_torn[lost.second] = True
        if not (is_torn.any() or body.field._has_moved):
            return Survey(wakes, is_torn, self._ends_of(wakes))
        is_torn |= self._in_old_cores
        scars = self._lack_neighbours(u, is_torn) | (is_torn & self._are_crooked(u))
        cuts, odd = self._new_cuts(u, wakes, is_torn, scars)
        if len(cuts):
            wakes = replace(wakes, cuts=np.vstack([wakes.cuts, self._links, cuts]))
        return Survey(wakes, scars, np.vstack([self._ends_of(wakes), odd]))

    def _ends_of(self, wakes: Wakes) -> Floats:
        layout, slits = self._body.layout, wakes.slits
        ends = np.vstack([wakes.ends[0], slits[:, [0, 2]], slits[:, [1, 2]]])
        margin = self._spacing
        return ends[((ends > layout.lo[:2] - margin) & (ends < layout.hi[:2] + margin)).all(axis=1)]

    def _lack_neighbours(self, u: Floats, among: Bools) -> Bools:
        """Return which atoms (n,) have none where their lattice has a nearest neighbour."""
        from scipy.spatial import KDTree

        body, layout = self._body, self._body.layout
        chosen = np.flatnonzero(among)
        rows, bonds = body.structure.bonds(body.sites[chosen])
        positions, periods = body.sites + u, (layout.hi - layout.lo) * layout.periodic
        if layout.periodic.any():
            positions[:, 2] = positions[:, 2] % periods[2] % periods[2]
        tree = KDTree(positions, boxsize=periods if periods.any() else None, balanced_tree=False)
        distances = tree.query(
            positions[chosen[rows]] + bonds, distance_upper_bound=_NEIGHBOUR * self._spacing
        )[0]
        lacks = np.zeros(len(u), dtype=bool)
        lacks[chosen[rows[np.isinf(distances)]]] = True
        return lacks

    def _are_crooked(self, u: Floats) -> Bools:
        """Return which atoms (n,) are in a column that has not moved as one, or is not all there."""
        firsts, columns = self._columns
        is_astray = np.linalg.norm(u - u[firsts[columns]], axis=1) > self._spacing / 2
        layout = self._body.layout
        periods = 1 if u.shape[1] == 2 else (layout.hi[2] - layout.lo[2]) / self._body.crystal.lattice.cell[2]
        return ((np.bincount(columns, is_astray) > 0) | (np.bincount(columns) < periods - 0.5))[columns]

    def _new_cuts(self, u: Floats, wakes: Wakes, is_torn: Bools, scars: Bools) -> tuple[Floats, Floats]:
        """Return the cuts (k, 4 + d) of the new slip, and the places (m, 2) of any that needs atoms."""
        body, mesh, columns = self._body, self._mesh, self._columns[1]
        is_torn, is_scarred = ((np.bincount(columns, each) > 0)[columns] for each in (is_torn, scars))
        edges = np.flatnonzero(
            (is_torn[mesh.first] | is_torn[mesh.second]) & ~is_scarred[mesh.first] & ~is_scarred[mesh.second]
        )
        first, second = mesh.first[edges], mesh.second[edges]
        has_slipped = (
            np.linalg.norm(u[second] - u[first] - mesh.jumps[edges], axis=1) > _WHOLE * self._spacing
        )
        edges = edges[has_slipped & ~wakes.are_parted(body.sites[first], body.sites[second])]
        jumps = u[mesh.second[edges]] - u[mesh.first[edges]]
        misses = body.structure.by_grain(
            lambda crystal, vectors: Periodicity.of(crystal.lattice.primitive.edges).nearest(vectors),
            body.sites[mesh.first[edges]],
            jumps,
        )
        is_whole = np.linalg.norm(misses, axis=1) < _WHOLE * self._spacing
        whole, gains = edges[is_whole], (jumps - misses - mesh.jumps[edges])[is_whole]
        is_odd = self._are_too_long.copy()
        is_odd[edges] = ~is_whole | self._too_long(jumps - misses)
        is_new = np.linalg.norm(gains, axis=1) > 1e-2 * self._spacing
        return np.hstack([mesh.left[whole], mesh.right[whole], gains])[is_new], mesh.left[is_odd]

    def _too_long(self, jumps: Floats) -> Bools:
        longest = max(_LONGEST_JUMP * self._body.overlap_width, 1.5 * self._spacing)
        return np.linalg.norm(jumps[:, :2], axis=1) > longest

    @cached_property
    def _are_too_long(self) -> Bools:
        return self._too_long(self._mesh.jumps)

    @cached_property
    def _columns(self) -> tuple[Ints, Ints]:
        """The lowest atom (c,) of each column along z, and each atom's column (n,)."""
        sites = self._body.sites
        order = np.argsort(sites[:, -1], kind="stable")
        keys = np.rint(sites[:, :2] / (1e-3 * self._spacing) + 0.2371) @ [1, 1j]
        firsts, columns = np.unique(keys[order], return_index=True, return_inverse=True)[1:]
        return order[firsts], columns[np.argsort(order)]

    @cached_property
    def _mesh(self) -> "_Mesh":
        return _Mesh(self._body, self._columns[0])

    @cached_property
    def _in_old_cores(self) -> Bools:
        """There the bonds at rest are half slipped already, so that none need break as the core moves on."""
        from scipy.spatial import KDTree

        reach = _OLD_CORE * self._spacing
        return (
            KDTree(self._wakes.ends[0]).query(self._body.sites[:, :2], distance_upper_bound=reach)[0] < reach
        )

    @cached_property
    def _links(self) -> Floats:
        """Cuts that take each old dislocation to the middle of its triangle, where a new cut can undo it."""
        places, burgers = self._wakes.ends
        middles = self._mesh.middle_round(places)
        return np.hstack([places, middles, burgers])[
            np.linalg.norm(middles - places, axis=1) > 1e-9 * self._spacing
        ]


class _Mesh:
    """Edges from the atoms `first` (e,) to the atoms `second`, with the middles (e, 2) of the triangles on
    their `left` and `right`, and the `jumps` (e, d) that the body's wakes give them.
    """

    def __init__(self, body: CoupledBody, atoms: Ints) -> None:
        from scipy.spatial import Delaunay

        spacing, points = body.crystal.lattice.spacing, body.sites[atoms, :2]
        self._delaunay = mesh = Delaunay(points)
        corners = mesh.simplices  # anticlockwise, so each triangle lies left of its edges
        first, second = np.roll(corners, -1, axis=1), np.roll(corners, -2, axis=1)
        self._is_solid = (
            np.linalg.norm(points[second] - points[first], axis=2).max(axis=1) < _LONGEST_EDGE * spacing
        )
        self._is_solid &= np.ptp(body.structure.grains(body.sites[atoms])[corners], axis=1) == 0
        aside = 1e-4 * spacing * np.array([0.37, 0.61])  # no site may lie level with a cut's end
        self._middles = points[corners].mean(axis=1) + aside
        is_inner = (mesh.neighbors >= 0) & self._is_solid[mesh.neighbors]
        own, side = np.nonzero(self._is_solid[:, None] & (~is_inner | (first < second)))
        first, second = first[own, side], second[own, side]
        self.left = self._middles[own]
        middles = (points[first] + points[second]) / 2 + aside
        beyond = middles + 0.1 * (middles - self.left)
        self.right = np.where(is_inner[own, side, None], self._middles[mesh.neighbors[own, side]], beyond)
        self.first, self.second = atoms[first], atoms[second]
        self.jumps = body.field._wakes.jumps(body.sites[self.first], body.sites[self.second])

    def middle_round(self, places: Floats) -> Floats:
        """Return the middles (k, 2) of the triangles that hold these places, or the places if none does."""
        found = self._delaunay.find_simplex(places)
        return np.where(((found >= 0) & self._is_solid[found])[:, None], self._middles[found], places)
