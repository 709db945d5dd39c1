"""From a case's `[atoms]` and `[[potential]]` tables to atoms and terms."""

import contextlib
import warnings
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

import atomistic as md
from _groundwork.arrays import Floats
from _groundwork.errors import InputError, InputWarning, prefixed
from _groundwork.regions import Block, Region
from atomistic import builders
from atomistic.io import Frame
from atomistic.io.formats import read_frame
from atomistic.io.frame import NoMasses, Wishes, for_each_atom
from bridging.molecular.schema import AtomsTable
from bridging.schema.case import Case
from bridging.schema.common import region_of

LINKS_OF = {"bond": "bonds", "fene": "bonds", "angle": "angles", "dihedral": "dihedrals"}


def under(key: str) -> contextlib.AbstractContextManager[None]:
    """Start what a library refuses with the case's key."""
    return prefixed(key, unless=(key.partition("[")[0],))


def terms_of(case: Case, spacing: float | None = None) -> list[md.Term]:
    terms = []
    for index, table in enumerate(case.potential):
        with under(f"potential[{index}]"):
            terms += [_for_the_lattice(table.term(spacing), case)] if table.active else []
    return terms


def _for_the_lattice(term: md.Term, case: Case) -> md.Term:
    """A lattice's mass chooses its element before there are atoms: the spacing and a continuum need it."""
    if isinstance(term, md.EAM) and case.atoms and case.atoms.lattice and case.atoms.mass:
        return term.for_atoms(md.Atoms([[0.0]], masses=np.ravel(case.atoms.mass)[0]))
    return term


def atoms_and_terms(case: Case) -> tuple[Case, Frame, list[md.Term]]:
    """Return the case with the defaults of these tables filled in, its atoms as read, and its terms."""
    table = case.atoms
    assert table is not None
    spacing = _stress_free_spacing(case, table) if table.spacing == "stress-free" else table.spacing
    tabulated = table.mass is None and any(each.kind == "eam" and each.active for each in case.potential)
    frame = _atoms(case, table, spacing or 0.0, tabulated)
    atoms = frame.atoms
    potentials = [_completed(potential, atoms) for potential in case.potential]
    terms = terms_of(case.filled(potential=potentials), spacing)
    for place, index in enumerate(index for index, each in enumerate(potentials) if each.active):
        if isinstance(term := terms[place], md.EAM):
            with under(f"potential[{index}]"):
                terms[place] = term = _with_elements(term, atoms, tabulated)
            potentials[index] = potentials[index].filled(elements=term.elements)
    case = case.filled(potential=potentials)
    if table.mass is None and table.file is None and not tabulated:
        if case.units != "reduced":
            raise InputError(f"atoms.mass: is missing, and {case.units} units have no default. Add it.")
        case = case.filled(atoms=table.filled(mass=1.0))
    return case, frame, terms


def _with_elements(term: md.EAM, atoms: md.Atoms, tabulated: bool) -> md.EAM:
    """Match the types to the table, and give the atoms its names and, if `tabulated`, its masses."""
    term = term.for_atoms(atoms)
    if tabulated:  # as in LAMMPS, the table's masses replace a file's
        term.check_masses(atoms)
        atoms.masses = for_each_atom(term.masses, atoms.types, "EAM table's elements")
    atoms.type_names = dict(enumerate(term.elements or term.tables.elements, 1))
    return term


def _completed(potential: Any, atoms: md.Atoms) -> Any:
    """Leave out a bonded term with nothing to act on."""
    links = LINKS_OF.get(potential.kind)
    if potential.active and links and len(atoms.bonds) and not len(getattr(atoms, links)):
        message = f"potential: '{potential.kind}' is left out, for the atoms have no {links}."
        warnings.warn(message, InputWarning, stacklevel=2)
        return potential.filled(active=False)
    return potential


def _stress_free_spacing(case: Case, table: AtomsTable) -> float:
    if table.lattice is None:
        raise InputError('atoms.spacing: "stress-free" is for a lattice. Give the length of a bond.')
    from coupling import stress_free_spacing

    crystal = [term for term in terms_of(case) if isinstance(term, md.CrystalTerm)]
    with under("atoms.spacing"):
        return stress_free_spacing(table.lattice, crystal)


def _atoms(case: Case, table: AtomsTable, spacing: float, tabulated: bool) -> Frame:
    """Return the atoms as built or read. If their masses are `tabulated`, a file need not have any."""
    given = case.box
    box = md.Box(given.lo, given.hi, given.flags, tilt=given.tilt) if given and given.lo else None
    if table.file is not None:
        with under("atoms.file"):
            return _from_file(case, table, box, tabulated)
    if table.density is not None:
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


def _built(case: Case, table: AtomsTable, box: md.Box | None, spacing: float) -> md.Atoms:
    if table.positions is not None:
        used = slice(int(np.sum(table.count or len(table.positions))))
        return md.Atoms(
            table.positions[used],
            box=box,
            velocities=table.velocities[used] if table.velocities else None,
            types=table.types[used] if table.types else 1,
            units=case.units,
        )
    with prefixed("box.tilt"):
        builders.require_orthogonal(box)
    if table.region is None and box is None:
        options = [
            key
            for key, unfit in (("atoms.region", table.chains), ("atoms.density", table.lattice))
            if not unfit
        ]
        raise InputError(f"atoms: have no space to fill. Give [box] or {' or '.join(options)}.")
    region = region_of(table.region) if table.region else Region(Block(box.lo, box.hi))  # type: ignore[union-attr]
    if table.lattice is not None:
        return md.Atoms(
            lattice_sites(md.Lattice(table.lattice, spacing), region, box, table.origin),
            box=box,
            units=case.units,
        )
    space, distance = box or md.Box(region.lo, region.hi, False), table.min_distance or 0.0
    if table.chains is not None:
        return builders.chains(
            table.chains,
            table.beads or 0,
            spacing,
            space,
            shape=table.shape or "straight",
            angle=table.angle or 180.0,
            min_distance=distance,  # type: ignore[arg-type]
            seed=case.run.seed,
            units=case.units,
        )
    atoms = builders.random_atoms(
        table.count or 0, space, distance, where=region.contains, seed=case.run.seed, units=case.units
    )
    atoms.box = box
    return atoms


def lattice_sites(
    lattice: md.Lattice, region: Region, box: md.Box | None, origin: ArrayLike | None
) -> Floats:
    """Return the sites in the region. Along a periodic axis, those on its upper face are left out."""
    if lattice.dimension != len(region.lo):
        raise InputError(
            f"atoms.lattice: {lattice.kind} is {lattice.dimension}D, and the case {len(region.lo)}D."
        )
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
        frame.assumed["masses"] = "those of the EAM table"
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
