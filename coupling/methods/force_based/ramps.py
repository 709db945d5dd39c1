"""Passing a force whole from the atoms to the continuum."""

import numpy as np
from scipy import sparse

from _groundwork.arrays import Floats, Ints
from coupling.model.body import CoupledBody


class Ramps:
    """The connected zones in which the continuum's share β rises from 0 to 1.

    The force-based equations match strains there. Where the two scales carry unlike forces at one strain, as
    beside a surface, a ramp makes the difference

        F = −Σ β f − ∫ ∇β · P,

    summed over its atoms and pads. In statics it gives that back, so that the reactions balance the loads.

    rows: (k,), of those atoms and pads among the `sites` whose `shares` β (k,) are not 0.
    rising: Σ N β (1 − β) (nodes,), by which the nodes share what is given back.
    """

    def __init__(self, body: CoupledBody, sites: Floats, rows: Ints, shares: Floats, rising: Floats) -> None:
        from scipy.sparse.csgraph import connected_components
        from scipy.spatial import KDTree

        nodes = body.continuum.domain.nodes
        # One site in each node spacing tells what hangs together.
        voxels = ((sites[rows] - sites.min(axis=0)) / body.node_spacing).astype(np.int64)
        keys = np.ravel_multi_index(tuple(voxels.T), voxels.max(axis=0) + 1)
        _, firsts, voxel = np.unique(keys, return_index=True, return_inverse=True)
        shapes = body.shapes_at(sites[rows[firsts]])
        starts = shapes.indices[shapes.indptr[:-1]]
        links = (np.ones(shapes.nnz), (np.repeat(starts, np.diff(shapes.indptr)), shapes.indices))
        parts = connected_components(sparse.coo_array(links, shape=(len(nodes),) * 2), directed=False)[1]
        kinds, zones = np.unique(parts[starts], return_inverse=True)
        nearest = KDTree(sites[rows[firsts]]).query(nodes)[1] if len(kinds) > 1 else np.zeros(len(nodes), int)
        self._rows = rows
        self._of_nodes = sparse.csr_array((np.ones(len(nodes)), (zones[nearest], np.arange(len(nodes)))))
        self._of_atoms = sparse.csr_array((shares, (zones[voxel], np.arange(len(rows)))))
        spread = self._of_nodes * rising
        self._spread = sparse.csr_array(spread.T / spread.sum(axis=1).clip(1e-300))

    def given_back(self, forces: Floats, from_slope: Floats) -> Floats:
        """Return −F on the nodes (nodes, d), given f (n + pads, d) and −∫ N ∇β · P (nodes, d)."""
        return self._spread @ (self._of_atoms @ forces[self._rows] - self._of_nodes @ from_slope)
