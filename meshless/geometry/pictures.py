"""The cells as viewers want them: over the nodes, and none inside out."""

import numpy as np

from _groundwork.arrays import Floats, Ints
from meshless.geometry.mesh import Mesh
from meshless.geometry.unstructured import KINDS


def picture_cells(mesh: Mesh, nodes: Floats, node_of: Ints) -> list[tuple[str, Ints]]:
    """Return the cells whose vertices all have a node (`node_of`, or −1), each with a positive volume."""
    names = {shape: kind for kind, (shape, _) in reversed(KINDS.items())}
    blocks: list[tuple[str, Ints]] = []
    for shape, corners in mesh.cells:
        cells = node_of[corners]
        cells = cells[(cells >= 0).all(axis=1)]
        slopes = shape.map(shape.corners.mean(axis=0, keepdims=True))[1][0]
        tangents = slopes.T @ (nodes[cells] - nodes[cells[:, :1]])
        volumes = np.linalg.det(tangents)
        # Swapping two corners mirrors a simplex, and swapping two opposite sides a box.
        order = np.arange(cells.shape[1])
        mirrored = [1, 0, *order[2:]] if shape.simplex else np.roll(order, len(order) // 2)
        cells = np.where(volumes[:, None] < 0, cells[:, mirrored], cells)
        # Beyond a slit's tip, both sides of a thin cell have the same nodes.
        cells = cells[np.abs(volumes) > 1e-12 * np.abs(tangents).max(axis=(1, 2)) ** shape.dimension]
        if len(cells):
            blocks.append((names[shape], cells[:, np.argsort(KINDS[names[shape]][1])]))
    return blocks or [("vertex", np.arange(len(nodes))[:, None])]
