"""From a case's `[atoms]` table to its lattice, and the box that fits that. Coupled cases use them too."""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np

import atomistic as md
from _groundwork.errors import InputError, InputWarning
from atomistic.io.formats import read_frame
from atomistic.io.frame import NoMasses, Wishes
from bridging.molecular.potentials import terms_of, under
from bridging.schema.case import Case
from bridging.schema.common import ShapeTable
from bridging.schema.molecular import AtomsTable

Masses = float | list[float] | None


def lattice_of(case: Case, temperature: float = 0.0) -> tuple[md.Lattice, Masses]:
    """Return the lattice, and its masses if the case or its cell's file tells them rather than the
    potential.
    """
    table = case.atoms
    assert table is not None
    lattice, masses = _from_cell(case, table) if table.cell else (_named(case, table), table.mass)
    if table.is_stress_free:
        terms = [term for term in terms_of(case) if isinstance(term, md.CrystalTerm) or term.name == "lammps"]
        with under("atoms.spacing"):
            return _stress_free(lattice, terms, masses, case.units, temperature), masses
    size = table.spacing or (table.constant and table.constant * lattice.spacing / lattice.constant)  # type: ignore[operator]
    return replace(lattice, spacing=size or lattice.spacing), masses  # type: ignore[arg-type]


def lattice_facts(table: AtomsTable, lattice: md.Lattice) -> dict[str, float]:
    """Return the sizes that were derived, and not given."""
    if not table.is_stress_free:
        return {}
    facts = {"spacing": lattice.spacing, "lattice_constant": lattice.constant}
    return facts | ({"c_over_a": lattice.c_over_a} if lattice.c_over_a else {})


def fitted(case: Case, lattice: md.Lattice) -> Case:
    """Return the case with its periods fitted to the lattice, if it asks for that, and what spanned them."""
    table = case.box
    if table is None or not table.fit:
        return case
    before = md.Box(table.lo, table.hi, table.flags)
    with under("box.fit"):
        after = lattice.fit(before)

    def moved(shape: ShapeTable) -> Any:
        holes = {"holes": list(map(moved, shape.holes))} if hasattr(shape, "holes") else {}
        if shape.lo is None or shape.hi is None:
            return shape.filled(**holes)
        margin = 1e-9 * before.lengths
        spans = before.periodic & (shape.lo <= before.lo + margin) & (shape.hi >= before.hi - margin)
        return shape.filled(hi=np.where(spans, after.hi, shape.hi).tolist(), **holes)

    sections = {name: getattr(case, name) for name in ("atoms", "continuum")}
    return case.filled(
        box=table.filled(hi=after.hi.tolist()),
        **{
            name: each.filled(region=list(map(moved, each.region)))
            for name, each in sections.items()
            if each and each.region
        },
    )


def _named(case: Case, table: AtomsTable) -> md.Lattice:
    assert table.lattice is not None
    if md.Lattice(table.lattice, 1.0).dimension != case.dimension:
        dimension = md.Lattice(table.lattice, 1.0).dimension
        raise InputError(
            f"atoms.lattice: {table.lattice} is {dimension}D, and no lattice in {case.dimension}D. Choose "
            "another."
        )
    try:
        return md.Lattice(table.lattice, 1.0, orient=table.orient, c_over_a=table.c_over_a)
    except InputError as error:  # it names the key
        raise InputError(f"atoms.{error}") from None


def _from_cell(case: Case, table: AtomsTable) -> tuple[md.Lattice, Masses]:
    assert table.cell is not None
    wishes = Wishes(case.dimension, case.units, table.mass, table.style, True)
    with under("atoms.cell"), warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*has no Masses section", InputWarning)
        try:
            atoms = read_frame(table.cell, -1, wishes).atoms
        except NoMasses:
            atoms = read_frame(table.cell, -1, replace(wishes, masses=1.0)).atoms
    kinds, rows = np.unique(atoms.types, return_index=True)
    with under("potential"):
        told = {kind: each for term in terms_of(case, 1.0) for kind, each in term.species(atoms).items()}
    atoms.type_names |= {kind: each.name for kind, each in told.items() if each.name}
    masses: Masses = table.mass
    if (
        masses is None
        and np.any(atoms.masses != 1)
        and not all(kind in told and told[kind].mass for kind in kinds)
    ):
        masses = atoms.masses[rows][np.searchsorted(kinds, np.arange(1, kinds.max() + 1))].tolist()
    with under("atoms.cell"):
        lattice = md.Lattice.from_atoms(atoms)
    try:
        return replace(lattice, orient=table.orient), masses
    except InputError as error:
        raise InputError(f"atoms.{error}") from None


def _stress_free(
    lattice: md.Lattice, terms: list[md.Term], masses: Masses, units: str, temperature: float
) -> md.Lattice:
    import coupling

    if len(lattice.primitive) == 1 and lattice.motif is None and all(term.name != "lammps" for term in terms):
        return replace(lattice, spacing=coupling.stress_free_spacing(lattice.kind, terms, temperature, units))
    return coupling.Crystal.stress_free(
        lattice, terms, mass=masses or 1.0, units=units, temperature=temperature
    ).lattice
