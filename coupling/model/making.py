"""From what a coupled body is given to its region of atoms, its layout and the source of its sites."""

from copy import copy
from functools import partial
from typing import Any

import numpy as np

from _groundwork.arrays import Bools, Floats
from _groundwork.errors import InputError, place, prefixed
from _groundwork.regions import Block, Region, Shape
from atomistic import Atoms, Box
from atomistic.io.formats import as_atoms
from coupling.geometry.layout import Layout
from coupling.geometry.nodes import is_a_box, thin_axes
from coupling.geometry.sites import first_gap, periodic_box, sites_near
from coupling.material.crystal import Crystal
from coupling.model.refusals import require_stable
from coupling.structure.fits import strained, with_periods
from coupling.structure.given import GivenAtoms, region_within
from coupling.structure.grain_map import Grain, GrainMap
from coupling.structure.polycrystal import Polycrystal
from coupling.structure.sites import CLEAR, Structure
from meshless import Domain

_STATIC_OVERLAP = (2, 4)  # at least so many spacings of the nodes, and of the atoms


class BeyondTheAtoms(InputError):
    """A region needs atoms where none were given."""


def atoms_and_region(
    atoms: Any,
    region: Region | Shape | None,
    continuum: Region | Domain,
    box: Box | None,
    crystals: list[Crystal],
) -> tuple[Atoms | None, Region, Box | None]:
    """Return any given atoms, the region that is atoms, and the box. Given atoms may bring their own."""
    if isinstance(atoms, Region | Shape):
        if region is not None or not crystals[0].has_lattice:
            raise InputError(
                "A region of its own, or amorphous matter, needs given atoms in place of the atoms' region."
            )
        return None, atoms if isinstance(atoms, Region) else Region(atoms), box
    given, crystal = as_atoms(atoms), crystals[0]
    if (given.dimension, given.units.name) != (crystal.dimension, crystal.units):
        raise InputError(
            f"The atoms must be in {crystal.dimension}D and in {crystal.units} units, as the crystal is."
        )
    if len(given.bonds) or given.fixed.any():
        raise InputError(
            "atoms.file: has bonds or fixed atoms, which a coupled body cannot take. Remove them; a "
            "[[boundary]] holds atoms."
        )
    own, lengths = given.box, continuum.hi - continuum.lo
    if box is None and own and not own.is_tilted:
        spans = own.periodic & np.isclose(own.lengths, lengths, rtol=1e-6, atol=0)
        box = Box(continuum.lo, continuum.hi, spans) if spans.any() else None
    if region is None:
        inside = copy(given)
        inside.positions = box.wrap(given.positions) if box else given.positions
        depth = max(each.pad_depth for each in crystals)
        region = region_within(inside, Block(continuum.lo, continuum.hi), box, depth, crystal.lattice.spacing)
    return given, region if isinstance(region, Region) else Region(region), box


def for_splines(
    layout_of: "partial[Layout]",
    regions: tuple[Region, Region | Domain],
    spacings: tuple[float, float],
    static: bool,
    thin: bool,
    is_asked: bool,
) -> tuple["partial[Layout]", bool]:
    """Return what lays the body out for B-splines, if it can have them, and whether it can.

    spacings: of the nodes, and of the atoms.
    """
    own = partial(
        layout_of, usual_overlap=max(np.multiply(_STATIC_OVERLAP, spacings).tolist()) if static else None
    )
    layout = own(*regions)
    if is_a_box(layout, thin_axes(layout, spacings[0]) & thin):
        return own, True
    if is_asked:
        raise InputError(
            'continuum.basis: "b-spline" needs one block in 2D or 3D, which no void or crack reaches and '
            'which is no thin slab. Choose "linear".'
        )
    return layout_of, False


def structure_of(
    crystal: Crystal, origin: Floats, grains: list[Grain], given: Atoms | None, layout: Layout
) -> Structure:
    if not grains and given is None:
        return Structure(crystal, origin)
    if grains and not all(each.has_lattice for each in (crystal, *(grain.crystal for grain in grains))):
        raise InputError(
            "grain: needs a lattice in the body and in each grain, and a [material] has none. Remove one."
        )
    whole, box = Block(layout.lo, layout.hi), periodic_box(layout)
    if given is not None and box is not None:
        crystal = _in_the_periods_of(given, box, crystal, grains, layout)
    crystals = Polycrystal(crystal, grains, whole, box, origin=origin, _focus=layout.atoms)
    for label, each in zip(crystals.labels[1:], crystals.crystals[1:], strict=True):
        with prefixed(label):
            require_stable(each)
    if given is None:
        return crystals

    def in_shell(points: Floats) -> Bools:
        inside = _in_the_shell(layout, points, crystals.pad_depth)
        buried = inside.copy()
        buried[inside] = layout.is_buried(points[inside], CLEAR * crystal.lattice.spacing)
        return buried if buried.any() else inside  # a surface relaxes, and tells nothing of the lattice

    structure = GivenAtoms(given, crystals, layout.in_body, layout.has_atom, in_shell)
    require_a_full_shell(structure, layout)
    return structure


def _in_the_periods_of(
    given: Atoms, box: Box, crystal: Crystal, grains: list[Grain], layout: Layout
) -> Crystal:
    """Return the crystal strained to fit the given atoms' periods, which another program has rounded."""
    spacing, own = crystal.lattice.spacing, given.box
    fills = box.periodic & (np.ptp(box.wrap(given.positions), axis=0) > box.lengths - 2 * spacing)
    if own and (is_off := fills & (np.abs(own.lengths - box.lengths) > 1e-2 * spacing)).any():
        axis = is_off.argmax()
        raise InputError(
            f"box.hi: the period along {'xyz'[axis]} is {box.lengths[axis]:.8g}, and the given atoms' is "
            f"{own.lengths[axis]:.8g}. Make them the same."
        )
    if not crystal.has_lattice:
        return crystal
    wraps = GrainMap(grains, box, layout.atoms, spacing).wraps[0]
    gradient = with_periods(crystal.lattice, np.eye(crystal.dimension), box.periods * wraps, "atoms")
    return strained(crystal, gradient, None)[0]


def _in_the_shell(layout: Layout, points: Floats, depth: float) -> Bools:
    return (layout.distances(points)[0] > 0) & (layout.distance_from_atoms(points) <= depth)


def require_a_full_shell(structure: Structure, layout: Layout) -> None:
    """Refuse an overlap or its pads where the given atoms leave a hole, or have ended."""
    if not structure.has_given_atoms:
        return
    depth, spacing = structure.pad_depth, structure.crystal.lattice.spacing
    sites = np.vstack(sites_near(layout, structure, depth))
    gap = first_gap(layout, sites, spacing, lambda points: _in_the_shell(layout, points, depth - spacing))
    if gap is not None:
        raise BeyondTheAtoms(
            f"atoms.file: has no atoms at {place(gap)}, in the overlap or its pads, where the continuum has "
            f"matter. The file must fill atoms.region and {depth:.3g} beyond it: give a smaller region, or "
            "a hole in it."
        )


def require_atoms_all_over(structure: Structure, layout: Layout, sites: Floats) -> None:
    """Refuse a fully atomistic body, with these sites (n, d), that the given atoms do not fill."""
    if structure.has_given_atoms:
        gap = first_gap(
            layout, sites, structure.crystal.lattice.spacing, lambda points: layout.weight(points) > 0
        )
        if gap is not None:
            raise BeyondTheAtoms(
                f"atoms.file: has no atoms at {place(gap)}, and they lie on no lattice that could go on "
                "there. A fully atomistic run needs a file that fills the body; atoms.region then says "
                "which stay atoms."
            )
