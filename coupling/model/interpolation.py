"""Where the continuum has the crystal's sites."""

import numpy as np

from _groundwork.arrays import Floats
from coupling.geometry.sites import rows_among, sites_near
from coupling.model.body import CoupledBody
from coupling.structure.sites import Shifts


class Interpolation:
    """The displacement N c + u₀ + F s(H) of some `sites` (k, d).

    u₀ is the dislocations' field, which the nodes leave out, and s the shift of each site's sublattice. In a
    glass, s = S : E for Green's strain E, with the sites' `non_affine` moves S (k, d, d, d).
    """

    def __init__(self, body: CoupledBody, sites: Floats, non_affine: Floats | None = None) -> None:
        self.shapes = body._table_at(sites)
        self._slip = body.field.slip(sites) if body.field._slips else None
        self._non_affine = non_affine
        self._has_shifts = (body.structure.has_shifts or non_affine is not None) and len(sites) > 0
        if self._has_shifts:
            self._sublattices = Shifts(body.structure, sites)
            self._gradients = body.continuum.mls.slopes_at(sites)
            self._slip_gradients = body.field.slip_gradient(sites) if body.field._slips else 0.0

    def at(self, coefficients: Floats) -> Floats:
        """Return the displacements (k, d)."""
        moved = self.shapes(coefficients)
        if self._slip is not None:
            moved += self._slip
        return moved + self._shifts(coefficients) if self._has_shifts else moved

    def rates(self, coefficients: Floats, velocities: Floats, duration: float) -> Floats:
        """Return the mean velocities (k, d) while the coefficients drift for so long."""
        rates = self.shapes(velocities)
        if self._has_shifts:
            rates += (
                self._shifts(coefficients + duration * velocities) - self._shifts(coefficients)
            ) / duration
        return rates

    def add_transposed(self, forces: Floats, on_nodes: Floats) -> None:
        """Add forces (k, d) on the sites to the nodes (m, d). A glass's moves are too large to omit."""
        self.shapes.add_transposed(forces, on_nodes)
        if self._non_affine is not None:
            stress = np.einsum("ka,kaij->jki", forces, self._non_affine, order="C")
            for slopes, part in zip(self._gradients, stress, strict=True):
                slopes.add_transposed(part, on_nodes)

    def _shifts(self, coefficients: Floats) -> Floats:
        gradients = np.stack([each(coefficients) for each in self._gradients], axis=2) + self._slip_gradients
        if self._non_affine is None:
            return self._sublattices(gradients)
        strains = gradients + gradients.mT @ gradients / 2  # S is symmetric
        shifts = np.einsum("kaij,kij->ka", self._non_affine, strains)
        return shifts + np.einsum("kab,kb->ka", gradients, shifts)


def uniform_shifts(body: CoupledBody, sites: Floats, gradient: Floats) -> Floats:
    """Return the shifts (k, d) of the sites' sublattices under one displacement gradient (d, d)."""
    if not (gradient.any() and body.structure.has_shifts):
        return np.zeros(sites.shape)
    return Shifts(body.structure, sites)(np.repeat(gradient[None], len(sites), axis=0))


def pads_of(body: CoupledBody, depth: float) -> Floats:
    """Return the continuum's sites (pads, d) within this depth of the atoms, on either side of a wake too."""
    from scipy.spatial import KDTree

    field, layout = body.field, body.layout
    pads = sites_near(layout, body.structure, depth)[1]
    if not field._has_moved:
        return pads
    edge = body.sites[body.position > 0.5]
    bonds = body._bonds.select(body.position[body._bonds.first] > 0.5)
    moves = body.rest_positions - body.sites
    jumps = np.linalg.norm((moves[bonds.second] - moves[bonds.first])[:, :2], axis=1)
    further = sites_near(layout, body.structure, depth + jumps.max(initial=0.0))[1]
    further = further[rows_among(further, pads) < 0]
    tree = KDTree(edge + moves[body.position > 0.5], balanced_tree=False)
    is_near = tree.query(further + field.slip(further), distance_upper_bound=0.95 * depth)[0] < depth
    return np.vstack([pads, further[is_near]])
