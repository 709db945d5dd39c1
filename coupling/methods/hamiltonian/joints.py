"""Springs, masses and dashpots on gaps g = G u, where u stacks the atoms' displacements on the coefficients.

A gap vanishes when both scales move alike.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from _groundwork.arrays import Floats, Ints
from _groundwork.errors import InputError
from coupling.geometry.surface import cell_centres
from coupling.model.body import CoupledBody
from meshless import MLS


class Joint(NamedTuple):
    """Energy ½ gᵀK g + ½ ġᵀQ ġ on the gaps `G` (r, atoms + nodes), and the force −C ḣ on others, h = D u."""

    gaps: sparse.csr_array
    stiffness: Floats
    mass: Floats | None = None
    damped_gaps: sparse.csr_array | None = None
    damping: Floats | None = None
    warmth: Floats | None = None
    """The temperature of each dashpot, as a part of the bath's."""


def gaps_at_atoms(body: CoupledBody) -> tuple[Ints, sparse.csr_array]:
    """Return the overlap's atoms that no support holds, and G = [−I, N] for them."""
    free = ~body.boundary.held[body.overlap_rows].any(axis=1)
    if not free.any():
        raise InputError(
            "boundary: every atom of the overlap is held, so nothing ties the scales. Support fewer."
        )
    rows = body.overlap_rows[free]
    picks = sparse.eye_array(len(body.sites), format="csr")[rows]
    return rows, sparse.hstack([-picks, body.shapes[free]], format="csr")


def gaps_on_grid(body: CoupledBody, spacing: float) -> tuple[sparse.csr_array, Floats]:
    """Return G = [−N_atoms, N_nodes] at points of their own, and the atoms' volumes that each stands for."""
    layout, lattice = body.layout, body.crystal.lattice
    if not spacing >= 0.999 * lattice.spacing:
        raise InputError(f"coupling.point_spacing: must be at least the atoms' spacing, {lattice.spacing:g}.")
    lo, hi = (
        np.maximum(layout.atoms.lo, layout.continuum.lo),
        np.minimum(layout.atoms.hi, layout.continuum.hi),
    )
    points, sides = cell_centres(lo, hi, spacing)
    s = layout.distances(points)[0]
    points = points[(s > 0) & (s < 1)]
    if len(points) == 0:
        raise InputError(
            f"coupling.point_spacing: no point {spacing:g} apart falls in the overlap. Lower it."
        )
    rows = np.flatnonzero(~body.boundary.held.any(axis=1))
    on_atoms = MLS(body.sites[rows], periods=body.continuum.domain.periods).values(points)
    picks = sparse.eye_array(len(body.sites), format="csr")[rows]
    gaps = sparse.hstack([-on_atoms @ picks, body.continuum.mls.values(points)], format="csr")
    return gaps, np.full(len(points), np.prod(sides) / lattice.volume_per_atom)


def roughness_gaps(body: CoupledBody, nodes: Ints) -> sparse.csr_array:
    """Return the gap between these nodes' coefficients and the field there, scaled to about ½ h² ∇²u.

    MLS reproduces linear fields, so it vanishes for them on any nodes.
    """
    mls = body.continuum.mls
    picks = sparse.eye_array(len(mls.nodes), format="csr")[nodes]
    rough = picks - mls.values(mls.nodes[nodes])
    # A node between two neighbours has the share 1 − N along each axis, and the scale undoes that.
    own = np.median(1 - rough.multiply(picks).sum(axis=1)) ** (1 / mls.dimension)
    return sparse.hstack(
        [sparse.csr_array((len(nodes), len(body.sites))), rough / max(1 - own, 0.05)], format="csr"
    )
