"""The size and stiffness of molecules."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from _groundwork.arrays import Floats, Ints
from _groundwork.checks import number
from _groundwork.errors import InputError
from atomistic.structure.atoms import Atoms

_FIT_DOWN_TO = 0.2  # below this the correlation is mostly noise


class Molecules:
    """The groups of bonded atoms, in order of their first row. Methods measure the atoms as they are now.

    Molecules are followed along their bonds, so they are whole even if a file had no image flags.
    `linear` (molecules,) tells the chains from the rings and the branched.
    """

    def __init__(self, atoms: Atoms) -> None:
        from scipy.sparse import coo_array, csgraph

        if len(atoms.bonds) == 0:
            raise InputError("The atoms have no bonds, so there are no molecules to measure.")
        self._atoms = atoms
        self._rows, ends = np.unique(atoms.bonds.members, return_inverse=True)
        count, (first, second) = len(self._rows), ends.reshape(-1, 2).T
        graph = coo_array((np.ones(len(first)), (first, second)), shape=(count, count))
        degree = np.diff((graph + graph.T).tocsr().indptr)
        _, self._molecule = csgraph.connected_components(graph, directed=False)

        # Search outwards from each molecule's least connected atom: for a chain, an end.
        by_degree = np.lexsort((degree, self._molecule))
        sizes = np.bincount(self._molecule)
        last = np.cumsum(sizes) - 1
        roots = by_degree[last - sizes + 1]
        depth, parents, _ = csgraph.dijkstra(
            graph, directed=False, indices=roots, unweighted=True, min_only=True, return_predecessors=True
        )
        self._parents = np.where(parents < 0, np.arange(count), parents)
        self.linear = (degree[roots] == 1) & (degree[by_degree[last]] <= 2)
        outwards = np.lexsort((depth, self._molecule))
        self._far_ends = outwards[last][self.linear]
        self._along_chains = outwards[self.linear[self._molecule[outwards]] & (depth[outwards] > 0)]

    def __repr__(self) -> str:
        return f"<{len(self.linear)} Molecules of {len(self._rows)} atoms; {self.linear.sum()} are chains>"

    def __len__(self) -> int:
        return len(self.linear)

    def radius_of_gyration(self) -> Floats:
        """Return √(Σ m |x − x_cm|² / Σ m) for each molecule."""
        x, masses = self._from_roots(), self._atoms.masses[self._rows]
        total = np.bincount(self._molecule, masses)
        centres = np.column_stack([np.bincount(self._molecule, masses * part) / total for part in x.T])
        squares = ((x - centres[self._molecule]) ** 2).sum(axis=1)
        return np.sqrt(np.bincount(self._molecule, masses * squares) / total)

    def end_to_end(self) -> Floats:
        """Return the distance between the two ends of each linear chain."""
        return np.linalg.norm(self._from_roots()[self._far_ends], axis=1)

    def bond_length(self) -> float:
        """Return the mean length of the linear chains' bonds."""
        return float(np.linalg.norm(self._chain_bonds(), axis=1).mean())

    def bond_correlation(self, most: int = 100) -> Floats:
        """Return C(s) = ⟨bᵢ·bᵢ₊ₛ⟩ of the unit bond vectors along the linear chains, from s = 0 up to `most`.

        C(1) is −⟨cos θ⟩, with θ = 180° for a straight chain.
        """
        bonds, chain = self._chain_bonds(), self._molecule[self._along_chains]
        bonds = bonds / np.linalg.norm(bonds, axis=1)[:, None]
        lags = range(1, min(most + 1, np.bincount(chain).max()))
        products = (np.einsum("ba,ba->b", bonds[s:], bonds[:-s])[chain[s:] == chain[:-s]] for s in lags)
        return np.array([1.0, *(each.mean() for each in products)])

    def _chain_bonds(self) -> Floats:
        if not self.linear.any():
            raise InputError("No molecule is a linear chain: each is a ring or has branches.")
        return self._from_parents()[self._along_chains]

    def _from_parents(self) -> Floats:
        x, box = self._atoms.positions[self._rows], self._atoms.box
        return x - x[self._parents] if box is None else box.nearest(x - x[self._parents])

    def _from_roots(self) -> Floats:
        """Sum the bonds on each atom's way to its root, in strides that double."""
        x = self._from_parents()
        ancestors: Ints = self._parents
        while not np.array_equal(further := ancestors[ancestors], ancestors):
            x, ancestors = x + x[ancestors], further
        return x


def persistence_length(correlation: ArrayLike, bond_length: float) -> float:
    """Return the ℓ of C(s) = exp(−s b/ℓ) that fits a mean `bond_correlation` until that falls below 0.2.

    It is 0 for a chain that forgets its direction in one bond, and infinite for a straight one.

    In a zigzag, bonds an even number apart are better aligned than those an odd number apart. There the fit
    is A exp(−s b/ℓ) to the mean of the two, so that ℓ tells how the chain's axis bends.
    """
    c = np.asarray(correlation, dtype=float)
    bond_length = number(bond_length, "The bond length")
    if c.ndim != 1 or len(c) < 2:
        raise InputError("A persistence length needs C(0), C(1) and on, from chains of three beads or more.")
    if zigzag := fit_zigzag(c):
        decay = zigzag.decay
    elif c[1] <= 0:
        return 0.0
    else:
        s = np.arange(1, max(_count_above(c, _FIT_DOWN_TO), 2))
        weights = c[s] ** 2 * s  # the error of ln C grows as 1/C
        decay = -(weights @ np.log(c[s])) / (weights @ s)
    return float(bond_length / decay) if decay > 1e-14 else np.inf


class Zigzag(NamedTuple):
    """The correlation along a zigzag's `axis`, from s = 1, and its fit by amplitude × exp(−decay s)."""

    axis: Floats
    amplitude: float
    decay: float


def fit_zigzag(c: Floats) -> Zigzag | None:
    """Return the fit to a bond correlation that alternates, and None for any other.

    The mean of two successive bonds lies along the axis. Its correlation is [C(s−1) + 2 C(s) + C(s+1)] / 4,
    in which an alternating part cancels and an exponential keeps its rate.
    """
    bends = np.diff(c[:4], 2)
    if len(bends) < 2 or not bends[0] > 0 > bends[1]:
        return None
    axis = (c[:-2] + 2 * c[1:-1] + c[2:]) / 4
    kept = axis[: _count_above(axis, _FIT_DOWN_TO * axis[0])]
    if len(kept) < 2 or axis[0] <= 0:
        return None
    slope, intercept = np.polyfit(np.arange(1, len(kept) + 1), np.log(kept), 1, w=kept)
    return Zigzag(axis, float(np.exp(intercept)), float(-slope))


def _count_above(values: Floats, floor: float) -> int:
    """Return how many values come before the first that is below the floor."""
    return int(np.append(values < floor, True).argmax())
