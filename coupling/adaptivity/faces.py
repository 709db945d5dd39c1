"""The stretches of a crack whose faces are flat and well apart, so that a slit can stand for them."""

from dataclasses import replace

import numpy as np

from _groundwork.arrays import Bools, Floats
from coupling.defects.wakes import Wakes
from coupling.model.body import CoupledBody

_APART = 1.1  # of the forces' reach
_CLEAR = 3.0  # spacings between a slit and any other damage
_SHORTEST = 8.0  # node spacings, of a slit that joins no other


def with_open_faces(wakes: Wakes, body: CoupledBody, u: Floats, broken: Bools) -> Wakes:
    """Return the wakes with the slits that the displacements (n, d) have opened, on planes across y.

    broken: (b,), which of the body's whole bonds are.
    """
    if body.layout.mesh is not None:
        return wakes
    bonds, spacing = body._whole_bonds, body.crystal.lattice.spacing
    lost = bonds.select(broken)
    heights = body.sites[[lost.first, lost.second], 1]
    gaps = (heights[1] - heights[0] + u[lost.second, 1] - u[lost.first, 1]) * np.sign(heights[1] - heights[0])
    is_open = gaps > max(_APART * body.crystal.reach, 1.5 * spacing)
    if not is_open.any():
        return wakes
    damage = (body.sites[lost.first, :2] + body.sites[lost.second, :2]) / 2
    ends = body.sites[[bonds.first, bonds.second]]
    planes = np.unique((body.sites[:, 1] / spacing).round(4)) * spacing
    slits = wakes.slits
    for low in np.unique(np.searchsorted(planes, heights.min(axis=0)[is_open] + 1e-3 * spacing)):
        level = float(planes[low - 1 : low + 1].mean())
        is_level = (planes[low - 1] < slits[:, 2]) & (slits[:, 2] < planes[low])
        level = slits[is_level, 2][0] if is_level.any() else level
        if not is_level.any() and _is_crowded(np.array([level]), 1, slits, body).any():
            continue
        is_face = is_open & ((heights[0] > level) != (heights[1] > level))
        still_joined = ~broken & ((ends[0, :, 1] > level) != (ends[1, :, 1] > level))
        is_rough = ~is_face & (np.abs(damage[:, 1] - level) < _CLEAR * spacing)
        flaws = np.append(ends[:, still_joined, 0].mean(axis=0), damage[is_rough, 0])
        spans = _spans(damage[is_face, 0], flaws, slits[is_level, :2], body)
        ends_x = spans[~np.isin(spans, slits[is_level, :2])]
        if _is_crowded(ends_x, 0, slits[~is_level], body).any():
            continue
        slits = np.vstack([slits[~is_level], np.column_stack([spans, np.full(len(spans), level)])])
    slits = slits[np.lexsort(slits.T)]
    return wakes if np.array_equal(slits, wakes.slits) else replace(wakes, slits=slits)


def _is_crowded(places: Floats, axis: int, slits: Floats, body: CoupledBody) -> Bools:
    """Return which places (k,) along an axis lie too near to a side or a slit. Nodes line up on all those."""
    layout = body.layout
    shapes = (*layout.continuum.shapes, *(hole for hole in layout.atoms.holes if hole in layout.cuts))
    sides = [corner[axis] for shape in shapes for corner in (shape.lo, shape.hi)]
    lines = np.append(sides, slits[:, 2] if axis else slits[:, :2])
    return np.asarray((np.abs(places[:, None] - lines) < 0.9 * body.node_spacing).any(axis=1))


def _spans(faces: Floats, flaws: Floats, known: Floats, body: CoupledBody) -> Floats:
    """Return the `known` spans (m, 2) of x, and those of the open bonds at `faces`, clear of `flaws`."""
    clear = _CLEAR * body.crystal.lattice.spacing
    flaws = np.sort(np.append(flaws, [-np.inf, np.inf]))
    after = np.searchsorted(flaws, faces)
    faces = faces[np.minimum(faces - flaws[after - 1], flaws[after] - faces) > clear]
    pieces = np.vstack([known, np.column_stack([faces, faces])])
    spans: list[list[float]] = []
    for left, right in pieces[np.argsort(pieces[:, 0], kind="stable")].tolist():
        if spans and left - spans[-1][1] < clear:
            spans[-1][1] = max(spans[-1][1], right)
        else:
            spans.append([left, right])
    return np.reshape([each for each in spans if each[1] - each[0] > _SHORTEST * body.node_spacing], (-1, 2))
