"""The strain around each atom, from how its neighbours have moved (Shimizu, Ogata and Li, 2007)."""

import numpy as np
from numpy.typing import ArrayLike

from _groundwork.arrays import Bools, Floats, Ints
from _groundwork.checks import as_points, instance, number
from _groundwork.errors import InputError
from _groundwork.jit import kernel
from _groundwork.threads import run_parts
from atomistic.analysis.nearest import checked_points, neighbour_distances, neighbours_within
from atomistic.kernels.search import row_of
from atomistic.structure.atoms import Atoms
from atomistic.structure.box import Box

# By dimension, the fewest and most neighbours of the default cutoff: enough that a surface keeps a full rank.
_NEIGHBOURS = {1: (2, 2), 2: (5, 12), 3: (8, 20)}
_FLAT = 1e-4  # det V over that of an even spread: below it, the neighbours lie in a plane or a line


class LocalStrain:
    """The Green strain E = ½ (FᵀF − 1) of each atom, against the reference positions `sites` (n, d) in `box`.

    F = (Σ r ⊗ R) V⁻¹ with V = Σ R ⊗ R minimises Σ |r − F R|², where R leads from an atom's site to each
    site within `cutoff`, and r joins the same two atoms now. The neighbours are found once, here, so slip
    shows as a large strain. The default cutoff takes the first shell, or two in bcc, sc, diamond and the
    square lattice. An atom whose neighbours do not span the space gets zeros.

    >>> strain = LocalStrain([[0.0], [1.0], [2.0]])
    >>> strain([[0.0], [2.0], [4.0]]).ravel().tolist()
    [1.5, 1.5, 1.5]
    """

    def __init__(self, sites: ArrayLike, box: Box | None = None, cutoff: float | None = None) -> None:
        reference = Atoms(as_points("sites", sites), box=box)
        if len(reference) == 0:
            raise InputError("There are no sites. Give the atoms' positions before they were strained.")
        self.cutoff = _default_cutoff(reference) if cutoff is None else number(cutoff, "The cutoff")
        self._box = box
        self._shape = reference.positions.shape
        neighbours = neighbours_within(reference, self.cutoff)
        self._parts = neighbours.parts
        self._owners = neighbours.owners
        self._records = neighbours.records
        points = self._records[:-1, : reference.dimension].copy()
        self._shifts = points - reference.positions[self._owners]
        self._inverses, self._is_flat = _inverted(self._moments(points))

    def __repr__(self) -> str:
        return f"<LocalStrain of {self._shape[0]} atoms, from neighbours within {self.cutoff:.4g}>"

    def __call__(self, positions: ArrayLike, box: Box | None = None) -> Floats:
        """Return E (n, d, d) at the unwrapped `positions` (n, d). Give their `box` if it has changed."""
        x = checked_points("positions", positions, self._shape)
        shifts = self._shifts if box is None else self._shifts @ self._stretch_to(box)
        gradients = self._moments(x[self._owners] + shifts) @ self._inverses
        strains = 0.5 * (gradients.swapaxes(1, 2) @ gradients - np.eye(self._shape[1]))
        strains[self._is_flat] = 0.0
        return strains

    def _stretch_to(self, box: Box) -> Floats:
        """Return the matrix (d, d) that takes the periods of the sites' box, as rows, to those of `box`."""
        instance(box, Box, "The box", "Box(lo, hi)")
        d = self._shape[1]
        periodic = [False] * d if self._box is None else self._box.periodic.tolist()
        if box.periodic.tolist() != periodic:
            raise InputError(
                f"The box has periodic={box.periodic.tolist()}, and the sites had {periodic}. "
                "Give LocalStrain the sites' own box, periodic along the same axes."
            )
        return np.eye(d) if self._box is None else np.linalg.inv(self._box.edges) @ box.edges

    def _moments(self, points: Floats) -> Floats:
        count, d = self._shape
        moments = np.zeros((count, d, d))
        run_parts(_fill_moments, self._parts, self._owners, points, self._records, moments)
        return moments


def shear_strain(strains: ArrayLike) -> Floats:
    """Return the von Mises invariant √(½ E′:E′) (n,) of `strains` E (n, d, d), where E′ = E − (tr E / d) 1.

    It is γ/2 for a small simple shear γ, and zero for a change of volume alone, and so in 1D.
    """
    strains = np.asarray(strains, dtype=float)
    if strains.shape[1:] not in ((1, 1), (2, 2), (3, 3)):
        raise InputError(f"Strains need the shape (atoms, d, d), as from LocalStrain, not {strains.shape}.")
    d = strains.shape[1]
    deviators = strains - np.einsum("naa->n", strains)[:, None, None] * np.eye(d) / d
    return np.sqrt(0.5 * np.einsum("nab,nab->n", deviators, deviators))


def _default_cutoff(reference: Atoms) -> float:
    """Return the middle of the widest gap between shells, among those that leave enough neighbours."""
    fewest, most = _NEIGHBOURS[reference.dimension]
    r = neighbour_distances(reference, most + 1)
    if len(r) <= fewest:
        return 1.5 * float(r[-1]) if len(r) else 1.0
    r = r[fewest - 1 :]
    widest = np.argmax(r[1:] / r[:-1])
    return float(r[widest] + r[widest + 1]) / 2


def _inverted(spreads: Floats) -> tuple[Floats, Bools]:
    """Return the inverses of V (n, d, d), and which have none (n,)."""
    d = spreads.shape[1]
    is_flat = np.linalg.det(spreads) <= _FLAT * (np.einsum("naa->n", spreads) / d) ** d
    return np.linalg.inv(np.where(is_flat[:, None, None], np.eye(d), spreads)), is_flat


@kernel
def _fill_moments(
    centres: Ints, starts: Ints, entries: Ints, owners: Ints, x: Floats, sites: Floats, moments: Floats
) -> None:
    """Fill `moments` (n, d, d) with Σ r ⊗ R for one part of a list: its points are `x` (m, d) now, and its
    records `sites` (m + 1, 4) end in the one that pads the rows.
    """
    d = x.shape[1]
    for n, i in enumerate(centres):
        for a in range(d):
            # Three sums that stay in registers are faster than a loop over the columns.
            along_x = along_y = along_z = 0.0
            for at in row_of(starts, n):
                j = np.uintp(entries[at])
                r = x[j, a] - x[i, a] if j < len(x) else 0.0
                along_x += r * (sites[j, 0] - sites[i, 0])
                along_y += r * (sites[j, 1] - sites[i, 1])
                along_z += r * (sites[j, 2] - sites[i, 2])
            sums = (along_x, along_y, along_z)
            for b in range(d):
                moments[owners[i], a, b] = sums[b]
