"""From a case's `[atoms]` and `[[potential]]` tables to atoms and terms."""

import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple, cast

import numpy as np
from numpy.typing import ArrayLike

import atomistic as md
from _groundwork.arrays import Floats
from _groundwork.errors import InputError, InputWarning, prefixed, warn
from _groundwork.regions import Block, Region
from atomistic import builders
from atomistic.io import Frame
from atomistic.io.formats import read_frame
from atomistic.io.frame import NoMasses, Wishes, for_each_atom
from bridging.defects import line_defects_of, point_defects_of
from bridging.molecular.grains import crystal_on, grains_of
from bridging.molecular.lattices import Masses, fitted, lattice_of
from bridging.molecular.placing import placed
from bridging.molecular.potentials import check_types, terms_of, under
from bridging.output.frames import FINAL_ATOMS
from bridging.schema.case import Case
from bridging.schema.common import region_of
from bridging.schema.molecular import AtomsTable

LINKS_OF = {
    **dict.fromkeys(("bond", "fene"), "bonds"),
    **dict.fromkeys(("angle", "cosine-angle"), "angles"),
    **dict.fromkeys(("dihedral", "smooth-dihedral", "multi-harmonic", "opls"), "dihedrals"),
}


class Built(NamedTuple):
    """A case with the defaults of its atoms and potentials filled in, its atoms as read, and its terms."""

    case: Case
    frame: Frame
    terms: list[md.Term]
    lattice: md.Lattice | None
    masses: Masses
    """The lattice's, unless they are the potential's."""
    perfect: md.Atoms | None = None
    """The atoms before any point defects were put in."""
    grains: tuple = ()
    """Each `coupling.Grain`."""
    polycrystal: Any = None
    field: Any = None
    """The `coupling.DefectField` of any dislocations, loops and cracks."""


def atoms_and_terms(case: Case, before: Built | None = None) -> Built:
    """A stage takes the atoms and the lattice of the one `before`."""
    assert case.atoms is not None
    if before:
        lattice, masses = before.lattice, before.masses
    else:
        lattice, masses = lattice_of(case) if case.atoms.is_crystal else (None, case.atoms.mass)
    case = fitted(case, lattice) if lattice else case
    table = case.atoms
    assert table is not None
    if table.is_stress_free and not lattice:
        raise InputError('atoms.spacing: "stress-free" is for a lattice. Give the length of a bond.')
    spacing = lattice.spacing if lattice else cast(float | None, table.spacing)
    tabulated = masses is None and any(
        each.kind in ("eam", "lammps") and each.active for each in case.potential
    )
    grains, polycrystal = (
        (before.grains, before.polycrystal) if before else _polycrystal(case, lattice, masses)
    )
    field = _field_of(case, lattice, masses, polycrystal)
    if before:
        frame, tabulated = before.frame, tabulated and not polycrystal
    elif field and field.changes_atoms:
        frame, tabulated = (
            Frame(field.atoms(_region_to_fill(table, _box_of(case)))),
            tabulated and not polycrystal,
        )
    elif polycrystal:
        frame, tabulated = Frame(polycrystal.atoms()), False  # each grain has its own masses
    else:
        frame = _atoms(case, table.filled(mass=masses), lattice or spacing or 0.0, tabulated)
    potentials = [_completed(potential, frame.atoms, table.file) for potential in case.potential]
    terms = terms_of(case.filled(potential=potentials), spacing)
    if table.file:
        with under("potential"):
            check_types(terms, frame.atoms, table.file)
    perfect = None
    if (defects := point_defects_of(case)) and not before:
        _name_elements(frame.atoms, list(terms), potentials, tabulated, case)
        perfect = frame.atoms
        frame = Frame(md.with_point_defects(perfect, defects, terms, seed=case.run.seed))
    potentials = _name_elements(frame.atoms, terms, potentials, tabulated and not defects, case)
    case = case.filled(potential=potentials)
    if masses is None and table.file is None and not (tabulated or polycrystal):
        case = case.filled(atoms=table.filled(mass=_default_mass(case)))
    return Built(case, frame, terms, lattice, masses, perfect, grains, polycrystal, field)


def _field_of(case: Case, lattice: md.Lattice | None, masses: Masses, polycrystal: Any) -> Any:
    if not (defects := line_defects_of(case)):
        return None
    import coupling

    assert case.atoms is not None and lattice is not None
    box = _box_of(case)
    origin = case.atoms.origin or _region_to_fill(case.atoms, box).lo
    with under("potential"):
        crystal = polycrystal or crystal_on(lattice, masses, case)
    return coupling.DefectField(crystal, defects, box=box, origin=origin)


def _polycrystal(case: Case, lattice: md.Lattice | None, masses: Masses) -> tuple[tuple, Any]:
    """Return the case's grains and their `coupling.Polycrystal`, if it has any."""
    if not (case.grain and lattice and case.atoms):
        return (), None
    import coupling

    box = _box_of(case)
    region = _region_to_fill(case.atoms, box)
    with prefixed("potential", unless=("potential", "atoms.")):
        host = crystal_on(lattice, masses, case)
    grains = grains_of(case)
    return tuple(grains), coupling.Polycrystal(host, grains, region, box, origin=case.atoms.origin)


def _box_of(case: Case) -> md.Box | None:
    given = case.box
    return md.Box(given.lo, given.hi, given.flags, tilt=given.tilt) if given and given.lo else None


def _region_to_fill(table: AtomsTable, box: md.Box | None) -> Region:
    with prefixed("box.tilt"):
        builders.require_orthogonal(box)
    if table.region is None and box is None:
        options = ["atoms.region"] * (not table.chains)
        options.append("atoms.cells" if table.is_crystal else "atoms.density")
        raise InputError(f"atoms: have no space to fill. Give [box] or {' or '.join(options)}.")
    return region_of(table.region) if table.region else Region(Block(box.lo, box.hi))  # type: ignore[union-attr]


def _name_elements(
    atoms: md.Atoms, terms: list[md.Term], potentials: list[Any], tabulated: bool, case: Case
) -> list[Any]:
    """Match the terms to the atoms, in place. Return the potentials' tables with their elements."""
    potentials = list(potentials)
    for place, index in enumerate(index for index, each in enumerate(potentials) if each.active):
        with under(f"potential[{index}]"):
            if isinstance(term := terms[place], md.EAM):
                terms[place] = term = _with_elements(term, atoms, tabulated)
                potentials[index] = potentials[index].filled(elements=term.elements)
            species = term.species(atoms) if isinstance(term, md.Lammps) else {}
        atoms.type_names |= {kind: each.name for kind, each in species.items() if each.name}
        for kind, each in species.items() if tabulated else ():
            is_read = case.atoms and case.atoms.file and np.any(atoms.masses != 1)
            if (each.mass or not is_read) and (rows := atoms.types == kind).any():
                atoms.masses[rows] = each.mass or _default_mass(case)
    return potentials


def _default_mass(case: Case) -> float:
    if case.units != "reduced":
        raise InputError(f"atoms.mass: is missing, and {case.units} units have no default. Add it.")
    return 1.0


def _with_elements(term: md.EAM, atoms: md.Atoms, tabulated: bool) -> md.EAM:
    """Match the types to the table, and give the atoms its names and, if `tabulated`, its masses."""
    term = term.for_atoms(atoms)
    if tabulated:  # as in LAMMPS, the table's masses replace a file's
        term.check_masses(atoms)
        atoms.masses = for_each_atom(term.masses, atoms.types, "EAM table's elements")
    atoms.type_names = dict(enumerate(term.elements or term.tables.elements, 1))
    return term


def _completed(potential: Any, atoms: md.Atoms, file: Path | None) -> Any:
    """Leave out a bonded term with nothing to act on."""
    links = LINKS_OF.get(potential.kind)
    if potential.active and links and file and not len(atoms.bonds) and _has_data_beside(file):
        raise InputError(
            f"atoms.file: {file.name} has no bonds for the potential '{potential.kind}'. "
            f"Read {file.with_suffix('.data').name} beside it instead."
        )
    if potential.active and links and len(atoms.bonds) and not len(getattr(atoms, links)):
        warn(f"potential: '{potential.kind}' is left out, for the atoms have no {links}.")
        return potential.filled(active=False)
    return potential


def _has_data_beside(file: Path) -> bool:
    return file.name == FINAL_ATOMS and file.with_suffix(".data").is_file()


def _atoms(case: Case, table: AtomsTable, spacing: float | md.Lattice, tabulated: bool) -> Frame:
    """Return the atoms as built or read. If their masses are `tabulated`, a file need not have any."""
    box = _box_of(case)
    if table.file is not None:
        with under("atoms.file"):
            return _from_file(case, table, box, tabulated)
    if table.density is not None and not table.is_crystal:
        if box is not None:
            raise InputError("atoms.density: makes a box of its own. Remove it, or [box].")
        count = np.sum(table.count or (table.chains or 0) * (table.beads or 0), dtype=float)
        box = md.Box(
            [0.0] * case.dimension, [(max(count, 1) / table.density) ** (1 / case.dimension)] * case.dimension
        )
    with under("atoms"):
        atoms = _built(case, table, box, spacing)
    with under("atoms.mass"):
        atoms.masses = for_each_atom(table.mass or 1.0, atoms.types, "masses")
    return Frame(atoms)


def _built(case: Case, table: AtomsTable, box: md.Box | None, spacing: float | md.Lattice) -> md.Atoms:
    if table.positions is not None:
        used = slice(int(np.sum(table.count or len(table.positions))))
        return md.Atoms(
            table.positions[used],
            box=box,
            velocities=table.velocities[used] if table.velocities else None,
            types=table.types[used] if table.types else 1,
            units=case.units,
        )
    region = _region_to_fill(table, box)
    if isinstance(spacing, md.Lattice):
        lattice = spacing
        region = region.in_slab(box.lo, box.hi, box.periodic) if box else region
        origin = region.lo if table.origin is None else table.origin
        sites = lattice_sites(lattice, region, box, origin)
        names = dict(enumerate(lattice.elements, 1))
        return md.Atoms(
            sites, box=box, types=lattice.types(sites, origin), type_names=names, units=case.units
        )
    return placed(case, table, box, region, spacing)


def lattice_sites(
    lattice: md.Lattice, region: Region, box: md.Box | None, origin: ArrayLike | None
) -> Floats:
    """Return the sites in the region. Along a periodic axis, those on its upper face are left out."""
    periodic = np.zeros(lattice.dimension, bool) if box is None else box.periodic
    spans = periodic
    if box is not None:
        excess = (region.hi - region.lo - box.lengths) / box.lengths
        if np.any(periodic & (excess > 1e-9)):
            raise InputError("atoms.region: is longer than the box along a periodic axis. Shorten it.")
        spans = periodic & (excess > -1e-9)
    sites = lattice.sites(region.lo, region.hi, origin=origin, periodic=spans)
    on_upper_face = (periodic & (sites > region.hi - region.tolerance)).any(axis=1)
    region = Region(*region.shapes, holes=region.holes, periodic=spans)
    sites = sites[region.contains(sites) & ~on_upper_face]
    if len(sites) == 0:
        raise InputError("atoms.region: holds no site of the lattice. Make it larger, or move atoms.origin.")
    return sites


def _from_file(case: Case, table: AtomsTable, box: md.Box | None, tabulated: bool) -> Frame:
    assert table.file is not None
    index = -1 if table.frame is None else table.frame
    # A box with corners replaces the file's, whose boundary then matters only to its image flags.
    periodic = case.box.periodic if case.box and box is None else None
    wishes = Wishes(case.dimension, case.units, table.mass, table.style, periodic)
    with warnings.catch_warnings():
        if tabulated:
            warnings.filterwarnings("ignore", ".*has no Masses section", InputWarning)
        if box is not None:
            warnings.filterwarnings("ignore", ".*atoms clash across it", InputWarning)
        try:
            frame = read_frame(table.file, index, wishes)
        except NoMasses:
            if not tabulated:
                raise
            frame = read_frame(table.file, index, replace(wishes, masses=1.0))
    if tabulated:
        frame.assumed["masses"] = (
            "those of the EAM table"
            if any(each.kind == "eam" for each in case.potential)
            else "the potential's"
        )
    if box is not None:
        _replace_box(frame.atoms, box)
        frame.assumed.pop("boundary", None)
    return frame


def _replace_box(atoms: md.Atoms, box: md.Box) -> None:
    """Image flags count the file's periods, and mean nothing in others."""
    if (old := atoms.box) is not None:
        before, after = (each.edges * each.periodic[:, None] for each in (old, box))
        changed = ~np.isclose(before, after, rtol=1e-9, atol=0).all(axis=1)
        on_upper_face = np.isclose(old.fractions(atoms.positions), 1, rtol=0, atol=1e-9) & ~box.periodic
        atoms.positions -= old.shifts(old.images(atoms.positions) * (changed & ~on_upper_face))
    atoms.box = box
