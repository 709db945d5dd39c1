"""The boundary's facets, and choosing among them."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from _groundwork.arrays import Bools, Floats
from _groundwork.checks import sampled
from meshless.geometry.mesh import Mesh

Predicate = Callable[[Floats], ArrayLike]

_SHARP = 0.6  # the cosine between normals, below which facets meet at an edge and not along a curve


class Facets:
    """A mesh's boundary: `centres` and outward `normals` (f, d), `cell` (f,), and vertices `corners`.

    In `corners` (f, 2^(d−1)) a triangle repeats its last vertex.
    """

    def __init__(self, mesh: Mesh) -> None:
        self.vertices = mesh.vertices
        width = 2 ** (mesh.vertices.shape[1] - 1)
        blocks = [block.corners for block in mesh.boundary]
        self.corners = np.vstack([b[:, np.minimum(np.arange(width), b.shape[1] - 1)] for b in blocks])
        self.centres = np.vstack([mesh.vertices[block].mean(axis=1) for block in blocks])
        middles = mesh.face_points(mesh.boundary, 1)
        first = np.unique(middles.face, return_index=True)[1]
        self.normals = middles.areas[first] / np.linalg.norm(middles.areas[first], axis=1, keepdims=True)
        self.cell = middles.inner[first]

    def __len__(self) -> int:
        return len(self.centres)

    def where(self, predicate: Predicate) -> Bools:
        """Return the facets at whose centre the predicate holds.

        On a curved boundary only the vertices lie on the curve, so there it may hold at all of those instead.
        """
        corners = self.vertices[self.corners].reshape(-1, self.vertices.shape[1])
        points = np.vstack([self.centres, corners])
        holds = sampled("A boundary's condition", predicate(points), points) != 0
        at_centre, at_corners = holds[: len(self)], holds[len(self) :].reshape(self.corners.shape).all(axis=1)
        return at_centre | (at_corners & self._curved) if (at_corners & ~at_centre).any() else at_centre

    def simplices(self) -> tuple[Floats, np.ndarray]:
        """Return the facets cut into simplices (s, d, d), and the facet of each."""
        facet = np.arange(len(self))
        if self.corners.shape[1] < 4:
            return self.vertices[self.corners], facet
        quads = np.flatnonzero(self.corners[:, 2] != self.corners[:, 3])
        return self.vertices[np.vstack([self.corners[:, :3], self.corners[quads, 1:]])], np.append(
            facet, quads
        )

    @cached_property
    def _curved(self) -> Bools:
        facet = np.repeat(np.arange(len(self)), self.corners.shape[1])
        touches = sparse.csr_array((np.ones(len(facet)), (facet, self.corners.ravel())))
        one, other = (touches @ touches.T).nonzero()
        cosines = np.einsum("pj,pj->p", self.normals[one], self.normals[other])
        return np.isin(np.arange(len(self)), one[(cosines > _SHARP) & (cosines < 1 - 1e-10)])
