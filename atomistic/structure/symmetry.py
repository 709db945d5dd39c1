"""A crystal's space group and its conventional cell, from any of its cells."""

import itertools
import warnings
from typing import Any, NamedTuple

import numpy as np

from _groundwork.arrays import Floats
from _groundwork.errors import InputError
from atomistic.structure.miller import is_hexagonal
from atomistic.structure.unit_cell import UnitCell

_SAME_PLACE = 2e-3  # of an atom's size: files round their coordinates
_LAST_ORTHORHOMBIC = 74  # of the space groups. Up to there, a, b and c may be named in any order.


class Setting(NamedTuple):
    """The space group, and the conventional cell's `edges` (d, d) as rows."""

    space_group: str
    edges: Floats


def setting_of(primitive: UnitCell, given: Floats) -> Setting:
    """Return the conventional cell, in the axes of a `primitive` one.

    Of the cells that would do, it is one whose edges run along the `given` (d, d), or else along the axes,
    or else the one that is nearest to the axes.
    """
    d = len(given)
    if d == 1:
        return Setting("", np.abs(primitive.edges))
    found = _symmetry_of(primitive)
    steps = np.linalg.inv(found.transformation_matrix).T
    own = steps @ np.swapaxes(found.rotations, 1, 2) @ _solid(primitive.edges)
    own = np.array([each[~each[:, d:].any(axis=1), :d] for each in own])
    is_low = d == 3 and found.number <= _LAST_ORTHORHOMBIC
    alike = _bases_like(own[0], any_order=is_low or d == 2)
    name = f"{found.international} ({found.number})" if d == 3 else ""
    upright = np.eye(d)
    if is_hexagonal(own[0]):
        upright[1, :2] = -0.5, 0.75**0.5
    for wanted, among in ((given, alike), (upright, _bases_like(own[0], any_order=False))):
        misfits = np.abs(_directions(among) - _directions(wanted)).max(axis=(1, 2))
        if misfits.min() < 1e-3:
            return Setting(name, among[misfits.argmin()])
    own = own * np.where(np.linalg.det(own) > 0, 1, -1)[:, None, None] if d == 3 else alike
    own = own[np.linalg.det(own) > 0]
    return Setting(name, own[np.einsum("kij,ij->k", _directions(own), upright).round(6).argmax()])


def _symmetry_of(cell: UnitCell) -> Any:
    import spglib

    d = len(cell.edges)
    fractions = np.pad(cell.fractions, ((0, 0), (0, 3 - d)))
    solid: Any = (_solid(cell.edges), fractions, cell.types)
    with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
        found = spglib.get_symmetry_dataset(solid, symprec=_SAME_PLACE * cell.nearest_distances.min())
    if found is None:
        raise InputError("spglib finds no symmetry of this cell. Check that no two of its atoms coincide.")
    return found


def _solid(edges: Floats) -> Floats:
    """Return the edges (3, 3). A plane crystal gains a third that is too long to be mistaken for another."""
    solid = np.eye(3) * 7.3 * np.abs(edges).sum()
    solid[: len(edges), : len(edges)] = edges
    return solid


def _bases_like(edges: Floats, any_order: bool) -> Floats:
    """Return all bases (k, d, d) of these edges' lattice that have the same lengths and angles."""
    d = len(edges)
    steps = np.array(list(itertools.product((-1, 0, 1), repeat=d)))
    lengths = np.linalg.norm(steps @ edges, axis=1)
    choices = [steps[np.isclose(lengths, np.linalg.norm(edge), rtol=5e-3)] for edge in edges]
    bases = np.array(list(itertools.product(*choices))) @ edges
    cosines = _directions(bases) @ _directions(bases).mT
    bases = bases[np.abs(cosines - _directions(edges) @ _directions(edges).T).max(axis=(1, 2)) < 1e-2]
    orders = itertools.permutations(range(d)) if any_order else [range(d)]
    return np.concatenate([bases[:, list(order)] for order in orders])


def _directions(edges: Floats) -> Floats:
    return edges / np.linalg.norm(edges, axis=-1, keepdims=True)


def point_group_of(cell: UnitCell) -> Floats:
    """Return the rotations and reflections (g, d, d) that leave the crystal as it is, in Cartesian axes."""
    d = len(cell.edges)
    edges = _solid(cell.edges).T
    return (edges @ _symmetry_of(cell).rotations @ np.linalg.inv(edges))[:, :d, :d]
