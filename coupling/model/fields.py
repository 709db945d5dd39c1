"""Fields laid on both scales, and the uniform strain that a field holds."""

from typing import NamedTuple

import numpy as np

from _groundwork.arrays import Field, Floats
from _groundwork.conditions import Prescribed, Traction
from _groundwork.errors import InputError, place
from atomistic.statics.bonds import Bonds
from coupling.geometry.sites import periodic_box
from coupling.model.body import CoupledBody
from coupling.model.interpolation import uniform_shifts

Start = Field | Floats | None
"""A field at t = 0: a function of the points, values for the atoms alone, or nothing."""

_MOST_SAMPLES = 5000


class Both(NamedTuple):
    """One field on both scales: its values at the atoms (n, d), and its coefficients (nodes, d)."""

    atoms: Floats
    nodes: Floats


def sampled(field: Start, points: Floats, name: str) -> Floats:
    """Return a field's vectors (n, d) at the points."""
    values = np.zeros(points.shape)
    if field is not None:
        given = np.asarray(field(points) if callable(field) else field, dtype=float)
        if given.shape != points.shape and not (points.shape[1] == 1 and given.shape == (len(points),)):
            raise InputError(f"The initial {name} has the shape {given.shape}. It needs {points.shape}.")
        values[:] = given.reshape(points.shape)
    if not (finite := np.isfinite(values).all(axis=1)).all():
        raise InputError(f"The initial {name} is not finite at {place(points[np.argmin(finite)])}.")
    return values


def on_both(body: CoupledBody, field: Start, name: str) -> Both:
    """Lay a field on the atoms and the nodes. MLS does not interpolate, so the coefficients are fitted."""
    on_atoms = sampled(field, body.sites, name)
    if not callable(field):
        return Both(on_atoms, np.zeros(body.continuum.shape))
    return Both(on_atoms, body.continuum.fit(lambda points: sampled(field, points, name)))


def strained(body: CoupledBody, gradient: Floats) -> Both:
    """Return the displacements under a uniform gradient (d, d)."""
    on_atoms = body.sites @ gradient.T + uniform_shifts(body, body.sites, gradient)
    return Both(on_atoms, body.continuum.domain.nodes @ gradient.T)


def with_defects(body: CoupledBody) -> Both:
    """Return the defects' elastic fields at t = 0. The coefficients leave the dislocations' out."""
    if not body.field.cracks:
        return Both(body.field(body.sites), np.zeros(body.continuum.shape))
    return Both(body.field(body.sites), body.continuum.fit(lambda points: body.field.opening.on(points)(0.0)))


def uniform_part(body: CoupledBody, displacement: Start) -> Floats:
    """Return the gradient (d, d) that most of the body shares, or else zeros: a strain, not a wave.

    Where supports or loads hold the body stretched at t = 0, a larger wave may lie on top of it.
    """
    none = np.zeros((body.crystal.dimension,) * 2)
    if not callable(displacement):
        return none
    places = (body.sites, body.continuum.domain.nodes)
    samples = np.concatenate([_gradients(body, displacement, points) for points in places])
    median = np.median(samples, axis=0)
    spread = np.median(np.abs(samples - median).max(axis=(1, 2)))
    is_uniform = spread < (1.0 if _starts_loaded(body) else 0.1) * np.abs(median).max()
    return median.round(11) + 0.0 if is_uniform else none


def _gradients(body: CoupledBody, field: Field, points: Floats) -> Floats:
    """Return the field's gradients (k, d, d) at some of the points."""
    points = points[:: len(points) // _MOST_SAMPLES + 1]
    step = 1e-3 * body.crystal.lattice.spacing
    centre = (body.layout.lo + body.layout.hi) / 2
    inward = np.where(points < centre, step, -step)  # the field may end with the body
    here = sampled(field, points, "displacement")
    slopes = [
        (sampled(field, points + inward * axis, "displacement") - here) / (inward @ axis)[:, None]
        for axis in np.eye(points.shape[1])
    ]
    return np.stack(slopes, axis=2)


def _starts_loaded(body: CoupledBody) -> bool:
    layout = body.layout
    holders = [each for each in body.conditions if isinstance(each, Prescribed | Traction)]
    if not holders:
        return False
    surface = layout.surface(float(np.max(layout.hi - layout.lo)) / 20).points
    return any(
        each.at(surface[np.asarray(each.on(surface), dtype=bool)], 0.0, surface.shape[1]).any()
        for each in holders
        if callable(each.on)
    )


def bonds_between(body: CoupledBody, positions: Floats) -> Bonds:
    """Return the crystal's nearest-neighbour springs among atoms at these positions (n, d)."""
    crystal = body.crystal
    box = periodic_box(body.layout)
    known = body._bonds if positions is body.rest_positions else None
    return Bonds(
        positions, crystal.lattice.spacing, body.structure.bond_reach, box, crystal.bond_stiffness, known
    )
