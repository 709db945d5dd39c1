"""Refusing a mesh whose cells touch without being joined, which would cut the body unseen."""

from collections.abc import Mapping

import numpy as np

from _groundwork.arrays import Floats, Ints
from _groundwork.errors import InputError, place
from meshless.geometry.facets import Facets
from meshless.geometry.mesh import Cells, Mesh
from meshless.geometry.unstructured import duplicates, refuse_duplicates

_CURE = "or set slits = true if the body is meant to be cut there."
_STEP = 1e-5  # beyond a facet, over the depth of its cell's centre
_STEP_TO_PART = 1e-3  # parts are placed with few digits


def refuse_cuts(mesh: Mesh, facets: Facets, spacings: Floats, parts: Mapping[str, Ints]) -> None:
    """`parts` has the vertices of each piece that was meshed on its own."""
    behind = mesh.centres[facets.cell]
    outward = np.einsum("fj,fj->f", facets.centres - behind, facets.normals)[:, None] * facets.normals
    if len(parts) > 1:
        beyond = facets.centres + _STEP_TO_PART * outward
        for facet in np.flatnonzero(mesh.contains(beyond, slack=1e-12))[:1]:
            _refuse_parts(mesh, parts, np.array([facets.centres[facet], beyond[facet], behind[facet]]))
        for twin in duplicates(mesh.vertices, spacings)[:1]:
            _refuse_parts(mesh, parts, mesh.vertices[[twin]])
    refuse_duplicates(mesh.vertices, spacings, f"Merge them in the mesher, {_CURE}")
    buried = mesh.contains(facets.centres + _STEP * outward, slack=1e-12)
    if buried.any():
        raise InputError(
            f"Cells touch or overlap at {place(facets.centres[np.argmax(buried)])} without sharing "
            f"a face. Make the mesh conform, {_CURE}"
        )


def _refuse_parts(mesh: Mesh, parts: Mapping[str, Ints], points: Floats) -> None:
    """Raise if these points, all at one place, lie in more than one part."""
    names = []
    for name, vertices in parts.items():
        blocks = [Cells(shape, cells[np.isin(cells, vertices).all(axis=1)]) for shape, cells in mesh.cells]
        piece = Mesh(mesh.vertices, [block for block in blocks if len(block.corners)], [])
        if piece.contains(points).any():
            names.append(name)
    if len(names) > 1:
        raise InputError(
            f"The parts {' and '.join(names)} touch or overlap at {place(points[0])} without sharing their "
            "nodes, so no force would pass between them. Merge them in the mesher, or tie surfaces that "
            f"are meshed alike; {_CURE}"
        )
