"""The surface that gripped atoms stand for, where there is no continuum to give the body one."""

import math

import numpy as np

from _groundwork.arrays import Floats, Ints
from _groundwork.tractions import Rim
from atomistic.structure.box import Box
from atomistic.structure.pairs import find_pairs

_WINDOW = 2.2  # spacings
_EXPOSED = 0.1  # of an atom's cross-section: less comes of disorder, and not of a surface
_SPANS = 0.25  # by so much a slab's side may seem to miss its box's cross-section


def rim_of(rows: Ints, sites: Floats, box: Box | None, spacing: float, volume: float | None) -> Rim:
    """Return the surface at the atoms in `rows`, among all the `sites` (n, d).

    Under a window W, an atom's missing neighbours give it the area a = 2 V Σ W′ r̂ / ⟨Σ W′ r / d⟩, with the
    mean of the bulk. V is the `volume` of an atom, which is counted if it is not given.
    """
    from scipy.spatial import KDTree

    d, radius = sites.shape[1], _WINDOW * spacing
    distances = KDTree(sites[rows]).query(sites, distance_upper_bound=3 * radius)[0]
    points, distances = sites[np.isfinite(distances)], distances[np.isfinite(distances)]
    pairs = find_pairs(points, radius, box)
    arms = pairs.separations(points) / radius
    squares = np.sum(arms**2, axis=1)
    counts = 1 + 2 * pairs.share((1 - squares) ** 2, len(points))
    is_buried = counts > 0.95 * np.quantile(counts, 0.8)
    stiffness = 2 * pairs.share((1 - squares) * squares, len(points))[is_buried].mean() / d
    window = 2 * np.pi ** (d / 2) / math.gamma(d / 2 + 3) * radius**d
    volume = volume or window / counts[is_buried].mean()
    pulls = np.zeros(points.shape)
    np.add.at(pulls, pairs.first, -(1 - squares)[:, None] * arms)
    np.add.at(pulls, pairs.second, (1 - squares)[:, None] * arms)
    areas = 2 * volume / radius * pulls / (stiffness or 1.0) * (distances < radius)[:, None]
    edges = box.edges[box.periodic] if box else np.zeros((0, d))
    if len(edges) == d - 1:
        section, net = np.sqrt(np.linalg.det(edges @ edges.T)), areas.sum(axis=0)
        if abs(np.linalg.norm(net) / section - 1) < _SPANS:
            return Rim(points[:1], section * net[None] / np.linalg.norm(net))
    is_exposed = np.linalg.norm(areas, axis=1) > _EXPOSED * volume / spacing
    return Rim(points, areas * (is_exposed.sum() > 0.02 * len(rows)))
