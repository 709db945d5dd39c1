"""The core of a screw dislocation, as a map of differential displacements (Vitek, Perrin and Bowen, 1970)."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from _groundwork.arrays import Floats, Ints
from _groundwork.checks import number
from _groundwork.errors import InputError, place
from atomistic.analysis.nearest import check_atoms, checked_points, neighbour_distances
from atomistic.structure.atoms import Atoms
from atomistic.structure.box import Box
from atomistic.structure.pairs import find_pairs

# In distances between nearest sites.
_SAME_COLUMN = 0.05
_NEIGHBOURING = 1.1


class DifferentialDisplacements(NamedTuple):
    """One row for each pair of neighbouring columns of atoms."""

    first: Floats
    """The x and y (p, 2) of one column's sites."""
    second: Floats
    """Those (p, 2) of the other's, or of their periodic image beside the first."""
    difference: Floats
    """The second's displacement along z less the first's (p,), from −b/2 to b/2."""


def differential_displacements(atoms: Atoms, sites: ArrayLike, burgers: float) -> DifferentialDisplacements:
    """Return Δ − b round(Δ/b) for each pair of neighbouring columns along z, whose u_z differ by Δ.

    `sites` (n, 3) are the atoms' places in the perfect crystal, in the same box, and u = x − sites.
    `burgers` is b, whose sign plays no part. A column's u_z is the mean over its atoms. Columns are
    neighbours if in the plane xy they are within 1.1 of the distance between nearest sites.
    """
    check_atoms(atoms)
    if atoms.dimension != 3:
        raise InputError(f"A screw dislocation along z needs atoms in 3D, and these are {atoms.dimension}D.")
    sites = checked_points("sites", sites, atoms.positions.shape)
    b = abs(number(burgers, "burgers", "finite"))
    if b == 0:
        raise InputError("burgers is 0. Give the length of the Burgers vector.")
    plane = _cross_section(atoms.box)
    distances = neighbour_distances(Atoms(sites, box=atoms.box), 1)
    if len(distances) == 0:
        return DifferentialDisplacements(np.empty((0, 2)), np.empty((0, 2)), np.empty(0))
    leaders, columns = _columns(sites[:, :2], _SAME_COLUMN * distances[0], plane)

    # Atoms of one column may differ by whole Burgers vectors, which must not enter its mean.
    u = atoms.positions[:, 2] - sites[:, 2]
    ahead = _reduced(u - u[leaders][columns], b)
    means = u[leaders] + np.bincount(columns, ahead) / np.bincount(columns)

    xy = sites[leaders, :2]
    pairs = find_pairs(xy, _NEIGHBOURING * distances[0], plane)
    difference = _reduced(means[pairs.second] - means[pairs.first], b)
    return DifferentialDisplacements(xy[pairs.first], xy[pairs.second] + pairs.shifts, difference)


def _reduced(values: Floats, period: float) -> Floats:
    return values - period * np.rint(values / period)


def _cross_section(box: Box | None) -> Box | None:
    """Return the box as seen along z."""
    if box is None or not box.periodic.any():
        return None
    if box.edges[2, :2].any():
        raise InputError(
            f"The box's third edge is {place(box.edges[2])}, so its columns do not run along z. "
            "Turn the atoms and their box so that this edge and the dislocation do."
        )
    return Box.from_edges(box.edges[:2, :2], box.lo[:2], box.periodic[:2])


def _columns(xy: Floats, tolerance: float, plane: Box | None) -> tuple[Ints, Ints]:
    """Return the row of one atom of each column (c,), and each atom's column (n,)."""
    from scipy.sparse import coo_array, csgraph

    # Rounding gathers a long column at little cost. The search then joins those that it has split.
    squares = np.rint(xy / tolerance)
    _, rows, square = np.unique(squares[:, 0] + 1j * squares[:, 1], return_index=True, return_inverse=True)
    close = find_pairs(xy[rows], tolerance, plane)
    links = coo_array((np.ones(len(close.first)), (close.first, close.second)), shape=(len(rows), len(rows)))
    columns = csgraph.connected_components(links, directed=False)[1][square]
    return np.unique(columns, return_index=True)[1], columns
