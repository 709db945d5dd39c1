"""What a coupled body was asked to be, and the specimen and first layout that follow from that."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from _groundwork.arrays import Field
from _groundwork.conditions import Prescribed, load_names
from _groundwork.errors import InputError
from _groundwork.regions import Block, Region, Shape
from atomistic import Atoms, Box, Indenter
from atomistic.constraints.indenters import Contacts
from atomistic.point_defects import PointDefect
from coupling.defects.fields import DefectField
from coupling.defects.kinds import Crack, Dislocation, Loop
from coupling.geometry.blending import Blend
from coupling.geometry.layout import Layout
from coupling.geometry.nodes import AT_REST, FOR_WAVES, finest_spacing, slits_in, thin_axes
from coupling.geometry.selection import with_predicates
from coupling.geometry.sites import periodic_box
from coupling.material.crystal import Crystal, LinearisedCrystal
from coupling.material.slab import Faces
from coupling.model.making import atoms_and_region, for_splines, structure_of
from coupling.model.refusals import require_stable
from coupling.model.specimen import Specimen
from coupling.model.surfaces import is_stressed_by_default
from coupling.structure.grain_map import Grain
from meshless import Condition, Domain

SPLINES = "b-spline"
_USUAL_OPTIONS = {"support": None, "spline": "cubic", "mass": "corrected"}

Defect = Dislocation | Loop | Crack | PointDefect


@dataclass(frozen=True, eq=False)
class Request:
    """The arguments of `CoupledBody`, which says what each means."""

    crystal: Crystal
    atoms: Region | Shape | Atoms
    continuum: Region | Domain
    spacing: float | Field | None
    grains: list[Grain]
    region: Region | Shape | None
    coarsest: float | None
    overlap: float | None
    blend: Blend
    box: Box | None
    conditions: list[Condition]
    linear: bool | None
    origin: ArrayLike | None
    defects: list[Defect]
    indenters: list[Indenter]
    seed: int
    thin: bool
    surface_stress: bool | None
    balanced: bool
    static: bool
    basis: str | None
    options: dict[str, Any]

    def laid_out(self) -> tuple[Specimen, Layout]:
        crystal, continuum = self.crystal, self.continuum
        require_stable(crystal)
        if self.box is not None and self.box.is_tilted:
            raise InputError("A coupled body needs an orthogonal box. Remove the tilt.")
        crystals = [crystal, *(grain.crystal for grain in self.grains)]
        own_atoms, atoms, box = atoms_and_region(self.atoms, self.region, continuum, self.box, crystals)
        origin = atoms.lo if self.origin is None else np.array(self.origin, dtype=float)
        lines = [each for each in self.defects if not isinstance(each, PointDefect)]
        cracks = DefectField(crystal, [each for each in lines if isinstance(each, Crack)])
        if slots := cracks._slots(Block(continuum.lo, continuum.hi)):
            atoms = Region(*atoms.shapes, holes=[*atoms.holes, *slots])
        contacts = Contacts(self.indenters, crystal.dimension, box)
        conditions = [*self.conditions]
        if cracks and not any(isinstance(each, Prescribed) for each in conditions):
            conditions.append(Prescribed("outer", name="outer"))  # it is the boundary that loads a crack
        names = load_names(conditions)

        finest = finest_spacing(atoms, continuum, self.spacing, self.coarsest, crystal.lattice.spacing)
        layout_of, has_splines = self._layout_of(atoms, box, cracks, finest)
        layout = layout_of(atoms, continuum)
        structure = structure_of(crystal, origin, self.grains, own_atoms, layout)
        field = DefectField(structure, lines, box=periodic_box(layout))
        structure = field._structure
        specimen = Specimen(
            structure=structure,
            field=field,
            point_defects=[each for each in self.defects if isinstance(each, PointDefect)],
            contacts=contacts,
            conditions=with_predicates(conditions, layout),
            load_names=names,
            material=structure.material(LinearisedCrystal if self._is_linear else lambda each: each),
            options=self.options if self.basis in (None, SPLINES) else self.options | {"basis": self.basis},
            has_splines=has_splines,
            thin_axes=thin_axes(layout, finest) & self.thin,
            sizes=(
                self.spacing or finest,
                self.coarsest,
                AT_REST if has_splines and self._is_a_still_solid else FOR_WAVES,
            ),
            layout_of=layout_of,
            faces=[Faces(each, layout.periodic) for each in structure.crystals],
            balanced=self.balanced,
        )
        return replace(specimen, surface_stress=self._has_surface_stress(specimen, layout)), layout

    @property
    def _is_linear(self) -> bool:
        if self.linear is None:
            return self.crystal.temperature > 0 and not (self.defects or self.indenters)
        return self.linear

    @property
    def _is_a_still_solid(self) -> bool:
        return self.static and self.crystal.dimension == 3

    def _layout_of(
        self, atoms: Region, box: Box | None, cracks: DefectField, finest: float
    ) -> tuple["partial[Layout]", bool]:
        """Return what lays out a region of atoms in the continuum, and whether that has B-splines."""
        atom_spacing = self.crystal.lattice.spacing
        layout_of = partial(
            Layout,
            box=box,
            overlap=self.overlap,
            blend=self.blend,
            atom_spacing=atom_spacing,
            node_spacing=finest,
            slits=slits_in(self.continuum, cracks._slits, self.coarsest or self.spacing or finest),
        )
        is_plain = not callable(self.spacing) and self.options.items() <= _USUAL_OPTIONS.items()
        would_pay = self.crystal.dimension == 3 or bool(self.coarsest)
        if not (self.basis == SPLINES if self.basis else is_plain and would_pay):
            return layout_of, False
        regions, spacings = (atoms, self.continuum), (finest, atom_spacing)
        return for_splines(layout_of, regions, spacings, self._is_a_still_solid, self.thin, bool(self.basis))

    def _has_surface_stress(self, specimen: Specimen, layout: Layout) -> bool:
        if self.surface_stress and not self.crystal.has_lattice:
            raise InputError(
                "continuum.surface_stress: follows from a lattice, and a [material] has none. Remove it."
            )
        asked = self.surface_stress
        is_stressed = is_stressed_by_default(specimen, layout) if asked is None else asked
        return is_stressed and self.crystal.dimension > 1
