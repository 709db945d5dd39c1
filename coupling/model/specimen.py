"""All of a coupled body that stays as it is when its atoms move to another region."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from _groundwork.arrays import Bools, Field, Floats
from _groundwork.conditions import Condition
from atomistic import Atoms, Term, with_point_defects
from atomistic.constraints.boundary import Boundary
from atomistic.constraints.indenters import Contacts
from atomistic.point_defects import PointDefect
from coupling.defects.fields import DefectField
from coupling.defects.wakes import Wakes
from coupling.geometry.layout import Layout
from coupling.geometry.nodes import Grading, slits_in
from coupling.geometry.selection import boundary_on, off_new_faces
from coupling.geometry.sites import PointChanges, periodic_box, sites_near
from coupling.material.crystal import Crystal
from coupling.material.slab import Faces
from coupling.structure.sites import Structure
from meshless import Material


@dataclass(frozen=True, eq=False)
class Specimen:
    """A crystal with its defects and its loads, and how any region of atoms in it is to be laid out."""

    structure: Structure
    field: DefectField
    point_defects: list[PointDefect]
    contacts: Contacts
    conditions: list[Condition]
    load_names: list[str]
    material: Material
    options: dict[str, Any]
    thin_axes: Bools
    sizes: tuple[float | Field, float | None, Grading]
    """The nodes' spacing in the overlap, the coarsest, and the way between them."""
    layout_of: Callable[..., Layout]
    """Given the atoms' region and the continuum's."""
    faces: list[Faces]
    """Of each grain."""
    balanced: bool
    has_splines: bool
    surface_stress: bool = False

    @property
    def crystal(self) -> Crystal:
        return self.structure.crystal

    @property
    def terms(self) -> tuple[Term, ...]:
        return self.crystal.matter.given_terms if self.point_defects else self.structure.terms

    def after(self, wakes: Wakes, layout: Layout) -> "Specimen":
        """Return the specimen whose continuum carries these wakes, given its first layout."""
        slits = slits_in(layout.continuum, wakes.slits, self.sizes[1] or self.sizes[0])
        conditions = off_new_faces(self.conditions, slits, layout) if slits else self.conditions
        layout_of = partial(self.layout_of, slits=slits)
        return replace(self, field=self.field._after(wakes), layout_of=layout_of, conditions=conditions)

    def atoms_at(self, sites: Floats, layout: Layout) -> Atoms:
        """Return the atoms at these sites (n, d), with no point defect."""
        return self.structure.atoms_at(sites, periodic_box(layout))

    def perfect_atoms(self, layout: Layout) -> Atoms:
        """Return those that fill the atoms' region."""
        depth = weighted_pad_depth(self.crystal)  # it decides their order, which checkpoints rely on
        return self.atoms_at(sites_near(layout, self.structure, depth)[0], layout)

    def point_changes(self, layout: Layout, seed: int) -> PointChanges:
        """Put the point defects, and the loops' atoms, among the free atoms."""
        perfect = self.perfect_atoms(layout)

        def is_free(points: Floats) -> Bools:
            return ~layout.near_overlap(points, self.crystal.lattice.bond_reach)

        if not self.point_defects:
            return PointChanges(perfect, self.field._with_loops(perfect))
        looped = self.field._with_loops(self.perfect_atoms(layout))
        changed = with_point_defects(looped, self.point_defects, self.terms, seed=seed, allowed=is_free)
        return PointChanges(perfect, changed)

    def boundary_on(self, layout: Layout, sites: Floats) -> Boundary:
        return boundary_on(self.conditions, layout, self.structure, sites, self.field, self.surface_stress)


def weighted_pad_depth(crystal: Crystal) -> float:
    """As deep as a weighted atom's energy reaches, in a crystal that is squeezed by a tenth."""
    return crystal.reach * (1.0 if crystal.has_fixed_neighbours else 1.1) if crystal.is_simple else 0.0
