"""Which scale takes each of a coupled body's conditions, and the refusal of one that would be lost."""

from collections.abc import Sequence

import numpy as np

from _groundwork.arrays import Floats
from _groundwork.conditions import AtomForce, Condition, Prescribed
from _groundwork.errors import InputError, place, refuse, warn
from atomistic.constraints.boundary import Boundary
from coupling.geometry.layout import Layout
from coupling.geometry.sites import sites_near
from coupling.model.specimen import Specimen
from meshless import BodyForce, Domain


def on_continuum(conditions: Sequence[Condition], layout: Layout, domain: Domain) -> list[Condition]:
    """Return those that reach the continuum."""
    return [
        each
        for each in conditions
        if isinstance(each, BodyForce)
        or (not isinstance(each, AtomForce) and domain.selects(each.on, layout.weight))
    ]


def require_each_to_act(
    specimen: Specimen, layout: Layout, domain: Domain, on_atoms: Boundary, on_nodes: Sequence[Condition]
) -> None:
    """Refuse a condition that reaches nothing, and a force on atoms where the surface has none."""

    def beyond_atoms(points: Floats) -> Floats:
        return 1.0 * (layout.atoms.depth(points) < -specimen.crystal.lattice.spacing) * layout.weight(points)

    for condition in specimen.conditions:
        if isinstance(condition, AtomForce) and domain.selects(condition.on, beyond_atoms):
            raise InputError(
                f"{condition.label}: selects surface that has no atoms to push. "
                "Give the continuum a traction."
            )
        if condition not in on_nodes and condition not in on_atoms.conditions:
            what = "no atom" if isinstance(condition, AtomForce) else "no part of the body's surface"
            raise InputError(
                f"{condition.label}: selects {what}. The body runs from {place(layout.lo)} to "
                f"{place(layout.hi)}; allow for round-off, as in x < 1e-9. "
                "The continuum is held by whole facets, not at points."
            )


def require_whole_conditions(
    specimen: Specimen, layout: Layout, on_atoms: Boundary, on_nodes: Sequence[Condition], position: Floats
) -> None:
    """Refuse a condition on atoms that goes on where the continuum has the matter, and cannot take it.

    `position` (n,) is each atom's s in the overlap.
    """
    own = [each for each in on_atoms.conditions if each not in on_nodes]
    if not own:
        return
    beyond = sites_near(layout, specimen.structure, 2 * specimen.crystal.lattice.spacing)[1]
    for condition in (each for each in own if isinstance(each, Prescribed | AtomForce)):
        taken = beyond[np.asarray(condition.on(beyond), dtype=bool)]  # type: ignore[operator]
        if len(taken):
            refuse(
                f"{condition.label}: reaches past the atoms to {place(taken[0])}, and the continuum "
                "takes conditions only on its surface, so that part would be lost. Narrow it, or extend "
                "atoms.region."
            )
        elif isinstance(condition, AtomForce) and position[on_atoms.rows_of([condition])].any():
            warn(
                f"{condition.label}: pushes atoms of the overlap, where the continuum carries the body "
                "and feels only a part of it. Narrow it, or extend atoms.region."
            )
