"""An elastic skin on a body's boundary, after Gurtin and Murdoch."""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from _groundwork.arrays import Floats, Ints
from _groundwork.products import Operator, dot
from meshless.approximation.mass import Masses
from meshless.approximation.quadrature import group_means
from meshless.bodies.space import Space

_RIM = ((0, 1), (1, 3), (3, 2), (2, 0))  # a facet's edges, by its corners
_GAUSS = (0.5 + np.sqrt(0.15) * np.array([-1.0, 0.0, 1.0]), np.array([5.0, 8.0, 5.0]) / 18)


class SurfaceLaw(NamedTuple):
    """For each unit of area, the energy γ₀ + τ : E + ½ E : S : E in Green's strain E, and a mass.

    τ (d, d) and S (d, d, d, d) lie in the surface. Each part may have a first axis that counts facets.
    """

    energy: Floats
    tension: Floats
    moduli: Floats
    mass: Floats


def facet_measures(space: Space) -> tuple[Floats, Floats, Floats]:
    """Return the centres (f, d), the outward normals (f, d) and the areas (f,) of the boundary's facets."""
    boundary = space.rule.boundary
    means = group_means(boundary.face, np.linalg.norm(boundary.areas, axis=1))
    vectors = means.sign() @ boundary.areas
    areas = np.linalg.norm(vectors, axis=1)
    return means @ boundary.points, vectors / areas[:, None], areas


class Membrane:
    """The `law` on some `facets` (f,), with its balance of forces tested by β N, as in `TaperedBody`.

    τ acts on a facet's own mean strain, so on a flat face it pulls only at the edges. S acts on the mean
    strain of the cell behind. It is often negative, and on the surface itself it would make the shortest
    waves unstable.

    prestrain: as for `Body`. linear: take the strain to first order.
    """

    def __init__(
        self,
        space: Space,
        facets: Ints,
        law: SurfaceLaw,
        weight: Callable[[Floats], Floats],
        prestrain: Callable[[Floats], Floats] | None,
        linear: bool,
    ) -> None:
        rule = space.rule
        d = space.domain.dimension
        f = len(facets)
        centres, normals, areas = (part[facets] for part in facet_measures(space))
        self._rule = rule
        self._law = law._replace(moduli=law.moduli.reshape(f, d * d, d * d))
        self._is_linear = linear
        self._shape = (len(space.domain.nodes), d)
        self._areas = areas
        shares = weight(centres)
        self._weights = areas * shares
        self._base = np.tile(prestrain(centres), (2, 1, 1)) if prestrain else 0.0

        patches = np.empty(len(space.domain.facets), dtype=int)
        patches[rule.boundary.face] = rule.boundary_patch
        self._patches = patches[facets]
        in_cells = rule.mean_gradients(self._patches)
        points, values, rim = _rim_rule(space, facets, centres, normals, areas)
        on_facets = rim @ values
        self._gradients = Operator(sparse.vstack([on_facets, in_cells], format="csr"))
        slopes = rim @ (values * weight(points)[:, None]) - on_facets * np.tile(shares, d)[:, None]
        slopes = sparse.csr_array(slopes)
        slopes.data[np.abs(slopes.data) < 1e-12 / space.domain.spacings.min()] = 0.0
        slopes.eliminate_zeros()
        self._slopes = Operator(slopes)

    def energy(self, u: Floats) -> float:
        """Return ∫ β γ."""
        _, on_facets, in_cells = self._strains(u)
        densities = self._law.energy + np.einsum("fij,fij->f", self._law.tension, on_facets)
        return dot(self._weights, densities + np.einsum("fij,fij->f", self._elastic(in_cells), in_cells) / 2)

    def both_forces(self, u: Floats) -> tuple[Floats, Floats]:
        """Return −∫ β ∇N · P and −∫ N ∇β · P, both (m, d), for the surface's first Piola stress P."""
        gradients, _, in_cells = self._strains(u)
        stress = np.stack([self._law.tension, self._elastic(in_cells)])
        if not self._is_linear:
            stress += gradients @ stress
        d = self._shape[1]
        rows = -stress.transpose(0, 3, 1, 2)
        own, from_slope = np.zeros((2, *self._shape))
        self._gradients.add_transposed((self._weights[:, None] * rows).reshape(-1, d), own)
        self._slopes.add_transposed((self._areas[:, None] * rows.sum(axis=0)).reshape(-1, d), from_slope)
        return own, from_slope

    @cached_property
    def masses(self) -> Masses:
        """Its mass, spread over the cells behind it."""
        rule = self._rule
        masses = group_means(rule.patch, rule.weights)[self._patches].T @ (self._weights * self._law.mass)
        rows = np.flatnonzero(masses)
        return rule.field_at(rows), masses[rows]

    def _strains(self, u: Floats) -> tuple[Floats, Floats, Floats]:
        """Return H (2, f, d, d), and E (f, d, d) on the facets and in the cells."""
        d = self._shape[1]
        gradients = self._gradients(u).reshape(2, d, -1, d).transpose(0, 2, 3, 1)
        gradients = (gradients.reshape(-1, d, d) + self._base).reshape(2, -1, d, d)
        strains = gradients + gradients.mT
        if not self._is_linear:
            strains += gradients.mT @ gradients
        return gradients, strains[0] / 2, strains[1] / 2

    def _elastic(self, strains: Floats) -> Floats:
        return (self._law.moduli @ strains.reshape(len(strains), -1, 1)).reshape(strains.shape)


def _rim_rule(
    space: Space, facets: Ints, centres: Floats, normals: Floats, areas: Floats
) -> tuple[Floats, sparse.csr_array, sparse.csr_array]:
    """Return points (p, d) on the facets' rims, N there, and the map (d f, p) from φ to ∮ φ ν / A.

    That is the mean of φ's gradient along each facet.
    """
    domain = space.domain
    corners = domain.mesh.vertices[domain.facets.corners[facets]]
    if domain.resolved_axes < 3:
        points = corners
        outward = corners - corners.mean(axis=1, keepdims=True)
        factors = outward / (2 * np.sum(outward**2, axis=2, keepdims=True)).clip(1e-300)
    else:
        starts, ends = (corners[:, list(side)] for side in zip(*_RIM, strict=True))
        outward = np.cross(ends - starts, normals[:, None])
        outward *= np.sign(np.sum(outward * (starts - centres[:, None]), axis=2, keepdims=True))
        points = starts[:, :, None] + _GAUSS[0][:, None] * (ends - starts)[:, :, None]
        factors = outward[:, :, None] * _GAUSS[1][:, None] / areas[:, None, None, None]
    f, d = centres.shape
    points, factors = points.reshape(-1, d), factors.reshape(-1, d)
    owner = np.repeat(np.arange(f), len(points) // f)
    inward = domain.mesh.centres[domain.facets.cell[facets]][owner] - points
    values = space.mls.tabulate(points, viewpoints=points + 1e-5 * inward)[0]
    rim = [sparse.csr_array((part, (owner, np.arange(len(points))))) for part in factors.T]
    return points, values, sparse.vstack(rim, format="csr")
