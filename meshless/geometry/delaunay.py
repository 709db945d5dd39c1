"""Background cells for nodes that come without any."""

import numpy as np

from _groundwork.arrays import Bools, Floats, Ints
from _groundwork.errors import InputError
from meshless.geometry.mesh import Mesh

SIMPLICES = ("line", "triangle", "tetra")


def triangulate(points: Floats) -> Ints:
    """Return Delaunay simplices (c, d + 1) that fill the points' convex hull."""
    from scipy.spatial import Delaunay, QhullError

    count, d = points.shape
    if d == 1 and count > 1:
        order = np.argsort(points[:, 0])
        return np.column_stack([order[:-1], order[1:]])
    scaled = (points - points.mean(axis=0)) / (np.ptp(points, axis=0).max() or 1.0)
    try:
        # Points on one sphere, as on a grid, can be joined in many ways, some with flat cells.
        # A slight random weight on each point settles the choice, and moves nothing.
        simplices = Delaunay(scaled).simplices if d == 2 else _weighted_delaunay(scaled)
    except (QhullError, ValueError):
        raise InputError(
            f"The {count} nodes span no {d}-dimensional region. Add nodes off their line or plane."
        ) from None
    return simplices[~are_flat(scaled, simplices)]


def are_flat(points: Floats, simplices: Ints) -> Bools:
    """Return which simplices (c, d + 1) have no volume, to round-off."""
    edges = points[simplices[:, 1:]] - points[simplices[:, :1]]
    return np.abs(np.linalg.det(edges)) <= 1e-10 * np.linalg.norm(edges, axis=2).prod(axis=1)


def without_flat_cells(mesh: Mesh) -> Ints | None:
    """Return simplices that fill the same body as a mesh with flat ones; None if none is flat, or all are.

    Inside a body, a flat tetrahedron joins the two ways to halve a square, and leaves a crack if it goes.
    A convex body is therefore triangulated afresh.
    """
    if len(mesh.cells) > 1 or not mesh.cells[0].shape.simplex:
        return None
    points, simplices = mesh.vertices, mesh.cells[0].corners
    flat = are_flat(points, simplices)
    if flat.all() or not flat.any() or len(np.unique(simplices[~flat])) < len(points):
        return None
    hull = triangulate(points)
    same = abs(_volume(points, simplices) / _volume(points, hull) - 1) < 1e-12
    return hull if same and len(np.unique(hull)) == len(points) else simplices[~flat]


def _volume(points: Floats, simplices: Ints) -> float:
    return float(np.abs(np.linalg.det(points[simplices[:, 1:]] - points[simplices[:, :1]])).sum())


def _weighted_delaunay(points: Floats) -> Ints:
    """Return the underside of the hull of the points lifted onto a paraboloid."""
    from scipy.spatial import ConvexHull, KDTree

    nearest = KDTree(points).query(points, k=[2])[0][:, 0]
    heights = (points**2).sum(axis=1) - np.random.default_rng(0).uniform(0, 0.02, len(points)) * nearest**2
    lid = np.append(np.zeros(points.shape[1]), 2 * heights.max() + 1)
    hull = ConvexHull(np.vstack([np.column_stack([points, heights]), lid]), qhull_options="Qt Q12")
    return hull.simplices[(hull.equations[:, -2] < -1e-9) & (hull.simplices < len(points)).all(axis=1)]
