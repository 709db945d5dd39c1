"""What a coupled body refuses, or warns of, as it is made. `position` is each atom's s in the overlap."""

from collections.abc import Callable, Sequence

import numpy as np

from _groundwork.arrays import Floats
from _groundwork.errors import InputError, place, warn
from atomistic import ForceField, Term
from coupling.defects.fields import DefectField
from coupling.geometry.layout import Layout
from coupling.geometry.sites import PointChanges, periodic_box
from coupling.material.crystal import Crystal
from coupling.structure.sites import Structure

_THINNEST = (7.0, 13.0)  # in spacings: of a film, and of a wire
_MANY = 20  # point defects
_MISFIT = 1e-3


def require_free_defects(field: DefectField, sites: Floats, position: Floats, layout: Layout) -> None:
    free = sites[position == 0]
    for label, at in zip(field.labels, field.places, strict=True):
        distances = np.linalg.norm(sites[:, :2] - at, axis=1)
        core = distances < 2 * field.crystal.lattice.spacing
        if not core.any() or position[core].any():
            raise InputError(
                f"{label}: {place(at)} is not among the free atoms all along z. Those lie from "
                f"{place(free.min(axis=0))} to {place(free.max(axis=0))}: move it there, or extend "
                "atoms.region."
            )
    for label, loop in field._loops.items():
        rim = layout.wrap(loop.rim)
        if (is_near := layout.near_overlap(rim, 2 * field.crystal.lattice.spacing)).any():
            raise InputError(
                f"{label}: its line at {place(rim[is_near][0])} is not well among the free atoms. Those lie "
                f"from {place(free.min(axis=0))} to {place(free.max(axis=0))}: extend atoms.region."
            )
    field.require_room(sites, periodic_box(layout))


def warn_of_narrow_voids(layout: Layout, crystal: Crystal, sites: Floats) -> None:
    for hole in (hole for hole in layout.atoms.holes if hole in layout.cuts):
        width = float(np.min(np.where(hole.hi - hole.lo >= layout.hi - layout.lo, np.inf, hole.hi - hole.lo)))
        is_among_atoms = hole.depth(sites).max() > -crystal.lattice.spacing
        if is_among_atoms and width < crystal.reach - crystal.lattice.spacing:
            warn(
                f"The slit from {place(hole.lo)} to {place(hole.hi)} is {width:.3g} wide. It parts the "
                f"continuum, but the atoms feel each other across it, up to {crystal.reach:.3g}. "
                "Widen it, or make it a crack: a [[defect]]."
            )


def warn_of_unready_interfaces(structure: Structure, overlap: Floats) -> None:
    """`overlap` are the sites (n, d) there."""
    if not structure.has_given_atoms and not (is_ready := structure.is_ready(overlap)).all():
        warn(
            f"grain: an interface crosses the overlap at {place(overlap[is_ready.argmin()])}, and it is "
            "curved or has no short period. So its atoms were only merged, and the continuum beyond is "
            "bonded rigidly. Keep it among the free atoms or in the continuum, or check the run with "
            "--reference."
        )


def require_both_zones(position: Floats) -> None:
    if not np.any((position > 0) & (position < 1)):
        raise InputError(
            "There is no atom inside the overlap. Extend atoms.region into continuum.region, by about "
            "8 node spacings."
        )
    if not np.any(position == 0):
        raise InputError(
            "The overlap leaves no purely atomistic zone. Widen atoms.region, or narrow coupling.overlap."
        )


def require_stable(crystal: Crystal) -> None:
    d = crystal.dimension
    softest = crystal.softest_wave(np.zeros((1, d, d)))[0]
    if softest < 0 or not crystal.tangent[0, 0, 0, 0] > 0:
        raise InputError(
            f"atoms.lattice: the {crystal.lattice.kind} lattice at spacing {crystal.lattice.spacing:.6g} is "
            f"elastically unstable under this potential: its softest wave has {softest:.3g} of the stiffest "
            "modulus. The spacing is that of nearest neighbours. "
            'Try "stress-free", or a close-packed lattice.'
        )


def warn_of_a_thin_body(layout: Layout, crystal: Crystal, has_stressed_faces: Callable[[], bool]) -> None:
    widths = np.where(layout.periodic, np.inf, layout.hi - layout.lo)
    film, wire = (count * crystal.lattice.spacing for count in _THINNEST)
    least = wire if np.count_nonzero(widths < 2 * wire) > 1 else film
    if widths.min() < least and has_stressed_faces():
        warn(
            f"continuum.region: is only {widths.min():.3g} wide along {'xyz'[widths.argmin()]}. Under "
            f"{least:.3g} a body is mostly faces and edges, and its forces and strains may be over 10% off. "
            "Check it with --reference, or run it with atoms alone."
        )


def warn_of_an_alloy(layout: Layout, crystal: Crystal, changes: PointChanges, terms: Sequence[Term]) -> None:
    """Warn if point defects fill the free atoms as an alloy would, and strain them against the continuum."""
    places = changes.places
    if len(places) < _MANY or not layout.near_overlap(places, 3 * crystal.lattice.spacing).any():
        return
    changed, perfect = (
        np.trace(ForceField(atoms, terms).evaluate(atoms.positions).virial)
        for atoms in (changes.atoms, changes.perfect)
    )
    volume = np.sum(layout.distances(changes.perfect.positions)[0] == 0) * crystal.lattice.volume_per_atom
    misfit = (changed - perfect) / volume / np.einsum("iijj", crystal.tangent)
    if abs(misfit) > _MISFIT:
        warn(
            f"defect: the point defects make the free atoms an alloy, whose lattice is {misfit:+.2%} off the "
            "pure crystal's. The continuum stays pure, so they are an inclusion under stress. For an "
            "alloy throughout, give atoms.composition."
        )
