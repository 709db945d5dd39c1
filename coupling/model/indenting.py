"""Where an indenter meets a coupled body."""

import numpy as np

from _groundwork.arrays import Floats
from _groundwork.regions import Ball, Block
from coupling.geometry.surface import patches_of
from coupling.model.body import CoupledBody


def on_the_continuum(
    body: CoupledBody, number: int, coefficients: Floats, time: float, margin: float = 0.0
) -> Floats:
    """Return the continuum's undeformed points (k, d) that lie `margin` outside an indenter."""
    layout = body.layout
    points = layout.wrap(_around(body, number, time, margin))
    points = points[(layout.distances(points)[0] >= 1) & layout.in_body(points)]
    if len(points):
        points = layout.wrap(
            points - body.continuum.displacement(coefficients, points) - body.field.slip(points)
        )
    return points[layout.in_body(points)]


def touched_points(body: CoupledBody, u: Floats, coefficients: Floats, time: float, margin: float) -> Floats:
    """Return the undeformed points (k, d), on either scale, that lie within `margin` of any indenter."""
    contacts = body.contacts
    found = [body.sites[:0]]
    for number, (indenter, centre) in enumerate(zip(contacts.indenters, contacts.centres(time), strict=True)):
        arms = body.sites + u - centre
        arms = (arms if body.layout.box is None else body.layout.box.nearest(arms)) * contacts.round_axes[
            number
        ]
        found.append(body.sites[np.einsum("na,na->n", arms, arms) < (indenter.radius + margin) ** 2])
        found.append(on_the_continuum(body, number, coefficients, time, margin))
    return np.vstack(found)


def _around(body: CoupledBody, number: int, time: float, margin: float) -> Floats:
    """Return points (k, d) all round an indenter. A cylinder's lie in the middle of the body."""
    contacts = body.contacts
    is_round = contacts.round_axes[number] > 0
    radius = contacts.indenters[number].radius + margin
    size = max(body.crystal.lattice.spacing, radius / 40 if is_round.sum() == 3 else 0.0)
    centre = contacts.centres(time)[number, is_round]
    lo, hi = body.layout.lo[is_round], body.layout.hi[is_round]
    if radius < np.max(hi - lo):
        around = patches_of(Ball(centre, radius), size).points
    else:  # only the part that faces the body is taken, so that the cost does not grow with the radius
        arms = (
            patches_of(
                Block(lo, hi), max(body.crystal.lattice.spacing, np.max(hi - lo) / 60 * (len(lo) == 3))
            ).points
            - centre
        )
        around = centre + radius * arms / np.linalg.norm(arms, axis=1, keepdims=True)
    points = np.tile((body.layout.lo + body.layout.hi) / 2, (len(around), 1))
    points[:, is_round] = around
    return points
