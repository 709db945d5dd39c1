"""Passing a force whole from the atoms to the continuum."""

import numpy as np
from scipy import sparse

from _groundwork.arrays import Floats, Ints


class Ramps:
    """The connected zones in which the continuum's share β rises from 0 to 1.

    The force-based equations match strains there. Where the two scales carry unlike forces at one strain, as
    beside a surface, a ramp makes the difference

        F = −Σ β f − ∫ ∇β · P,

    summed over its atoms and pads. In statics it gives that back, so that the reactions balance the loads.

    rows: (k,), of the atoms and pads in the continuum's cells. shares, shapes: β (k,) and N (k, nodes) there.
    """

    def __init__(self, nodes: Floats, rows: Ints, shares: Floats, shapes: sparse.csr_array) -> None:
        from scipy.sparse.csgraph import connected_components
        from scipy.spatial import KDTree

        inside = shares > 0
        self._rows, shares, shapes = rows[inside], shares[inside], shapes[inside]
        reached = np.unique(shapes.indices)
        starts = shapes.indices[shapes.indptr[:-1]]
        links = (np.ones(shapes.nnz), (np.repeat(starts, np.diff(shapes.indptr)), shapes.indices))
        parts = connected_components(sparse.coo_array(links, shape=(len(nodes),) * 2), directed=False)[1]
        labels = np.unique(parts[reached], return_inverse=True)[1][KDTree(nodes[reached]).query(nodes)[1]]
        self._of_nodes = sparse.csr_array((np.ones(len(nodes)), (labels, np.arange(len(nodes)))))
        self._of_atoms = sparse.csr_array(self._of_nodes[:, starts] * shares)
        spread = self._of_nodes * (shapes.T @ (shares * (1 - shares)))
        self._spread = sparse.csr_array(spread.T / spread.sum(axis=1).clip(1e-300))

    def given_back(self, forces: Floats, from_slope: Floats) -> Floats:
        """Return −F on the nodes (nodes, d), given f (n + pads, d) and −∫ N ∇β · P (nodes, d)."""
        return self._spread @ (self._of_atoms @ forces[self._rows] - self._of_nodes @ from_slope)
