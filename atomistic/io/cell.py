"""The way between a file's box, which has three axes, and the atoms' box, which has one, two or three."""

from dataclasses import dataclass

import numpy as np

from _groundwork.arrays import Bools, Floats
from _groundwork.errors import InputError
from atomistic.structure.atoms import Atoms
from atomistic.structure.box import Box


@dataclass
class Cell:
    """A box as files hold it: a corner (3,), edge vectors (3, 3) and flags (3,). `row` is where it stands.

    Where the file does not say which edges are periodic, the flags are `assumed`.
    """

    origin: Floats
    edges: Floats
    periodic: Bools
    row: int = 0
    assumed: bool = False

    def box(self, positions: Floats) -> Box | None:
        """Return the box of these positions (n, d), or None if the cell has no edges."""
        d = positions.shape[1]
        edges = self.edges[:d, :d].copy()
        periodic = self.periodic[:d]
        origin = self.origin[:d].copy()
        if np.abs(self.edges[:d, d:][periodic]).max(initial=0.0) > 1e-9 * np.abs(self.edges).max():
            raise InputError(f"a periodic edge of the box leaves the {d}D space. Set the dimension to 3.")
        unset = ~edges.any(axis=1) & ~periodic  # ASE's way to say that an open axis has no bounds
        if unset.all():
            return None
        for axis, direction in zip(np.flatnonzero(unset), _across(edges, unset), strict=True):
            edges[axis] = direction
        if unset.any():
            along = positions @ edges.T / np.linalg.norm(edges, axis=1).clip(1e-300)
            around = bounds_around(along)
            origin += (around.lo - edges @ origin)[unset] @ edges[unset]
            edges[unset] *= around.lengths[unset, None]
        return Box.from_edges(edges, origin, periodic)


def _across(edges: Floats, replaced: Bools) -> list[Floats]:
    """Return a unit vector for each replaced edge, at right angles to the other edges and to one another."""
    known = edges[~replaced]
    found: list[Floats] = []
    for axis in np.flatnonzero(replaced):
        if not known[:, axis].any():
            direction = np.eye(len(edges))[axis]
        else:
            rest = np.eye(len(edges)) - np.linalg.pinv(known) @ known
            direction = rest[rest.diagonal().argmax()]
        found.append(direction / np.linalg.norm(direction))
        known = np.vstack([known, found[-1]])
    return found


def padded(vectors: np.ndarray) -> np.ndarray:
    """Return vectors (..., d) with three components."""
    missing = 3 - vectors.shape[-1]
    return np.pad(vectors, [(0, 0)] * (vectors.ndim - 1) + [(0, missing)]) if missing else vectors


def bounds_around(positions: Floats) -> Box:
    """Return an open box that holds the positions, with a margin."""
    lo, hi = (
        (positions.min(axis=0), positions.max(axis=0))
        if len(positions)
        else np.zeros((2, positions.shape[1]))
    )
    margin = 0.05 * ((hi - lo).max() or np.abs(hi).max() or 1.0)
    return Box(lo - margin, hi + margin, False)


def solid_box(atoms: Atoms, enclosing: bool = False) -> Box:
    """Return the atoms' box with three axes. With `enclosing`, open axes grow to hold the atoms that left."""
    box = atoms.box or bounds_around(atoms.positions)
    if enclosing:
        box = _enclosing(box, atoms.positions)
    # Half a unit each way is LAMMPS's habit, but in metres it would dwarf the system.
    half = np.full(3 - box.dimension, min(0.5, 0.5 * box.lengths.min()))
    lo = np.append(box.lo, -half)
    if not box.is_turned:
        tilt = np.pad(box.tilt, (0, 3 - len(box.tilt)))
        return Box(lo, np.append(box.hi, half), padded(box.periodic), tilt=tilt)
    edges = np.diag(np.append(box.lengths, 2 * half))
    edges[: box.dimension, : box.dimension] = box.edges
    return Box.from_edges(edges, lo, padded(box.periodic))


def right_handed(box: Box) -> Box:
    """Return the same space with its edges in right-handed order, as LAMMPS and GSD need them."""
    edges = box.edges
    if np.linalg.det(edges / box.lengths.max()) > 0:
        return box
    # In two dimensions the third edge must stay as it is.
    flipped = 0 if edges[2, 2] > 0 else 2
    origin = box.lo + edges[flipped]
    edges[flipped] *= -1
    return Box.from_edges(edges, origin, box.periodic)


def squared(box: Box, positions: Floats) -> Box:
    """Return a box of the same periodicity whose open edges are at right angles to all others."""
    if not box.is_tilted or box.periodic.all():
        return box
    edges = box.edges
    is_square = np.count_nonzero(edges, axis=0) + np.count_nonzero(edges, axis=1) == 2
    edges[~box.periodic & ~(is_square & (edges.diagonal() > 0))] = 0.0
    return Cell(box.lo, edges, box.periodic).box(positions) or bounds_around(positions)


def _enclosing(box: Box, positions: Floats) -> Box:
    if not box.is_tilted:
        around = bounds_around(positions)
        lo = np.where(~box.periodic & (positions < box.lo).any(axis=0), around.lo, box.lo)
        hi = np.where(~box.periodic & (positions >= box.hi).any(axis=0), around.hi, box.hi)
        return Box(lo, hi, box.periodic)
    fractions = box.fractions(positions) * ~box.periodic
    least = fractions.min(axis=0, initial=0.0)
    most = fractions.max(axis=0, initial=0.0)
    if least.min() >= 0 and most.max() < 1:
        return box
    start = np.where(least < 0, least - 0.05, 0.0)
    end = np.where(most >= 1, most + 0.05, 1.0)
    return Box.from_edges(box.edges * (end - start)[:, None], box.lo + start @ box.edges, box.periodic)
