"""The error that comes of the layers of atoms at a body's surface, which the continuum has not."""

import numpy as np

from _groundwork.arrays import Floats
from _groundwork.conditions import Prescribed
from coupling.estimates.part import Part
from coupling.model.body import CoupledBody

_EDGE = 0.35  # of τ a: an edge's tension, fitted to small indented blocks against all atoms


class BoundaryError:
    """Three energies that the continuum misses, each within a spacing a of its surface.

    A support holds whole layers of atoms, at a depth δ. Moving it there would add ½ δ t · ∂(u − ū)/∂n to each
    unit of area, with t the traction. A free face's stiffness should act on the strain at the surface. It
    acts on that of the cell behind, or without surface stress not at all. An edge has a tension of its own.
    """

    def __init__(self, body: CoupledBody) -> None:
        self._body = body
        self._facets = facets = body._surfaces.flat_facets()
        domain = body.continuum.domain
        self._cells = domain.facets.cell[facets.numbers]
        depths = np.einsum("fa,fa->f", facets.centres - domain.mesh.centres[self._cells], facets.normals)
        points = np.vstack([facets.centres - share * depths[:, None] * facets.normals for share in (1e-3, 1)])
        self._gradients = body.continuum.mls.slopes_at(points) if len(points) else None

    def __call__(self, coefficients: Floats, time: float, energy: float) -> Part:
        """Return what is missed, over the body's strain `energy`."""
        body, facets = self._body, self._facets
        d = coefficients.shape[1]
        if self._gradients is None:
            return Part("boundary", 0.0, body.layout.lo)
        gradients = (
            np.array([each(coefficients) for each in self._gradients])
            .reshape(d, 2, -1, d)
            .transpose(1, 2, 3, 0)
        )
        strains = (gradients + gradients.mT) / 2
        at_surface, in_cells = np.einsum("sfij,fijkl,sfkl->sf", strains, facets.moduli, strains) / 2
        missed = body.layout.weight(facets.centres) * [
            facets.areas * self._of_supports(gradients[1], time),
            facets.areas * (at_surface - in_cells * body.surface_stress),
            self._of_edges(strains[1]),
        ]
        worst = np.abs(missed).sum(axis=0).argmax()
        return Part("boundary", float(np.abs(missed.sum(axis=1)).sum()) / energy, facets.centres[worst])

    def _of_supports(self, gradients: Floats, time: float) -> Floats:
        """Return the energy (f,) for each unit of area, given H (f, d, d)."""
        continuum, facets = self._body.continuum, self._facets
        d = continuum.components
        inward = facets.depths[:, None] * facets.normals
        gaps = np.zeros(inward.shape)
        for hold in (each for each in continuum.conditions if isinstance(each, Prescribed)):
            on = continuum.domain.select(hold.on)[facets.numbers]
            asked = hold.at(facets.centres[on], time, d) - hold.at((facets.centres - inward)[on], time, d)
            found = np.einsum("fij,fj->fi", gradients[on], inward[on])
            gaps[on] = np.where(hold.given(d), found - asked, gaps[on])
        stress = np.tensordot(gradients, self._body.crystal.tangent, 2)
        return np.einsum("fij,fj,fi->f", stress, facets.normals, gaps) / 2

    def _of_edges(self, strains: Floats) -> Floats:
        """Return the energy (f,) of the edges in which a cell's free facets meet, given ε (f, d, d)."""
        body, facets = self._body, self._facets
        energies = np.zeros(len(strains))
        if body.surface_stress and body.continuum.domain.resolved_axes == 3:
            free = np.flatnonzero(facets.tensions)
            free = free[np.argsort(self._cells[free], kind="stable")]
            one, other = np.array([free[:-1], free[1:]])[:, np.diff(self._cells[free]) == 0]
            along = np.cross(facets.normals[one], facets.normals[other])
            forces = _EDGE * facets.tensions[one] * body.crystal.lattice.spacing
            stretches = np.einsum("ei,eij,ej->e", along, strains[one], along)
            energies[one] = forces * stretches * np.sqrt(facets.areas[one])
        return energies
