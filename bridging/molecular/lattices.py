"""From a case's `[atoms]` table to its lattice, and the box that fits that. Coupled cases use them too."""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

import atomistic as md
from _groundwork.arrays import Floats
from _groundwork.errors import InputError, InputWarning, prefixed, warn
from atomistic.builders import in_the_order_of
from atomistic.io.formats import read_frame
from atomistic.io.frame import NoMasses, Wishes
from atomistic.structure.orientation import read_axes
from bridging.defects import line_defects_of
from bridging.molecular.potentials import check_types, terms_of, under
from bridging.schema.case import Case
from bridging.schema.common import BoxTable, ShapeTable
from bridging.schema.molecular import AtomsTable

Masses = float | list[float] | None


def lattice_of(case: Case, temperature: float = 0.0) -> tuple[md.Lattice, Masses]:
    """Return the lattice, and its masses unless they are the potential's."""
    table = case.atoms
    assert table is not None
    lattice, masses = _from_cell(case, table) if table.cell else (_named(case, table), table.mass)
    with prefixed("atoms", joint="."):
        lattice = replace(lattice, conventional=table._is_current)
        if table.shares is not None:
            lattice = replace(lattice, composition=table.shares, seed=case.run.seed)
        if table.orient is not None:
            read_axes(table.orient, case.dimension)
    if table.shares is not None:
        lattice = in_the_order_of(terms_of(case, 1.0), lattice)
    if table.is_stress_free:
        terms = terms_of(case.filled(grain=[]))
        terms = [term for term in terms if isinstance(term, md.CrystalTerm) or term.name == "lammps"]
        with under("atoms.spacing"):
            lattice = _stress_free(lattice, terms, masses, case.units, temperature)
    elif table.density:
        scale = (table.density * lattice.volume_per_atom) ** (-1 / case.dimension)
        lattice = replace(lattice, spacing=scale * lattice.spacing)
    elif size := table.spacing or (table.constant and _spacing_for(lattice, table.constant)):  # type: ignore[arg-type]
        lattice = replace(lattice, spacing=size)  # type: ignore[arg-type]
    with prefixed("atoms", joint="."):  # whether the axes are orthogonal depends on the lattice's shape
        return replace(lattice, orient=table.orient), masses


def _spacing_for(lattice: md.Lattice, constant: float) -> float:
    """Return the spacing at this lattice constant. Of a `cell`, it may be the first edge instead."""
    own = lattice.constant
    if lattice.motif is not None:
        first = lattice.spacing * float(np.linalg.norm(lattice.motif.edges[0]))
        if not lattice.conventional or not abs(np.log(constant / own)) < min(
            abs(np.log(constant / first)), 0.07
        ):
            if not np.isclose(own, first, rtol=1e-3):
                warn(
                    f"atoms.constant: is taken as the first edge of the cell, now {first:.5g}. The lattice "
                    f"constant a is then {constant * own / first:.6g}: give that instead."
                )
            own = first
    return constant * lattice.spacing / own


def lattice_reading(lattice: md.Lattice, burgers: Sequence[Floats]) -> dict[str, str]:
    """Return how the crystal, its axes and its dislocations were understood."""
    d = lattice.dimension
    axes = (
        f"{name} = {lattice.indices(axis, is_direction=True)}"
        for name, axis in zip("xyz", np.eye(d), strict=False)
    )
    vectors = (f"{lattice.indices(vector)}, {np.linalg.norm(vector):.6g} long" for vector in burgers)
    reading = {
        "space_group": lattice.space_group,
        "axes": ", ".join(axes) * (d > 1),
        "burgers": "; ".join(vectors),
    }
    if lattice.motif is not None:
        edges = np.linalg.norm(
            [lattice.vector(f"[{' '.join(map(str, row))} ]") for row in np.eye(d, dtype=int)], axis=1
        )
        reading["conventional_cell"] = " × ".join(f"{length:.6g}" for length in edges)
    return {name: words for name, words in reading.items() if words}


def lattice_facts(table: AtomsTable, lattice: md.Lattice) -> dict[str, float]:
    """Return the sizes that were derived, and not given."""
    if not (table.is_stress_free or table.density):
        return {}
    facts = {"spacing": lattice.spacing, "lattice_constant": lattice.constant}
    return facts | ({"c_over_a": lattice.c_over_a} if lattice.c_over_a else {})


def fitted(case: Case, lattice: md.Lattice) -> Case:
    """Return the case with its periods fitted to the lattice, if it asks for that, and what spanned them."""
    table = case.box
    if case.atoms and case.atoms.counts_cells:
        hi = (_cells(case.atoms, lattice) * lattice.cell).tolist()
        box = (table or BoxTable.model_construct()).filled(lo=[0.0] * case.dimension, hi=hi)
        return case.filled(box=box, atoms=case.atoms.filled(cells=None, count=None))
    if table is None or not table.fit:
        return case
    before = md.Box(table.lo, table.hi, table.flags)
    with under("box.fit"):
        after = lattice.fit(before)
    if before.periodic[0] and (defects := line_defects_of(case)):
        import coupling

        with prefixed("defect"):
            after = coupling.fitted_box(lattice, before, defects)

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
        grain=[each.filled(region=each.region and list(map(moved, each.region))) for each in case.grain],
        **{
            name: each.filled(region=list(map(moved, each.region)))
            for name, each in sections.items()
            if each and each.region
        },
    )


def _cells(table: AtomsTable, lattice: md.Lattice) -> Floats:
    """Return the repeats (d,) along the axes. A `count` of atoms gets the box that is nearest to a cube."""
    repeat, d = lattice.cell, lattice.dimension
    if not np.isfinite(repeat).all():
        raise InputError("atoms.orient: the lattice never repeats along these axes. Give box.lo and box.hi.")
    if table.cells:
        if np.size(table.cells) not in (1, d):
            raise InputError(f"atoms.cells: needs one number, or {d}: one for each axis.")
        return np.ones(d) * table.cells
    count = float(np.sum(table.count or 0))
    middle = np.floor((count * lattice.volume_per_atom) ** (1 / d) / repeat)
    choices = np.maximum(middle + np.indices([4] * d).reshape(d, -1).T - 1, 1)
    counts = np.rint(np.prod(choices * repeat, axis=1) / lattice.volume_per_atom)
    if not (fitting := choices[counts == count]).size:
        near = [counts[counts < count].max(initial=0), counts[counts > count].min()]
        raise InputError(
            f"atoms.count: no box near a cube holds {count:.0f} sites of this lattice. "
            f"Choose {' or '.join(f'{each:.0f}' for each in near if each)}, or give atoms.cells."
        )
    return fitting[np.ptp(fitting * repeat, axis=1).argmin()]


def _named(case: Case, table: AtomsTable) -> md.Lattice:
    assert table.lattice is not None
    if md.Lattice(table.lattice, 1.0).dimension != case.dimension:
        dimension = md.Lattice(table.lattice, 1.0).dimension
        raise InputError(
            f"atoms.lattice: {table.lattice} is {dimension}D, and no lattice in {case.dimension}D. Choose "
            "another."
        )
    with prefixed("atoms", joint="."):
        return md.Lattice(table.lattice, 1.0, c_over_a=table.c_over_a)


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
        check_types(terms_of(case, 1.0), atoms, table.cell)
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
        return md.Lattice.from_atoms(atoms), masses


def _stress_free(
    lattice: md.Lattice, terms: list[md.Term], masses: Masses, units: str, temperature: float
) -> md.Lattice:
    import coupling

    is_plain = (
        len(lattice.primitive) == 1 and lattice.motif is None and all(term.name != "lammps" for term in terms)
    )
    if is_plain and not (temperature or lattice.composition):
        return replace(lattice, spacing=coupling.stress_free_spacing(lattice.kind, terms, temperature, units))
    return coupling.Crystal.stress_free(
        lattice,
        terms,
        mass=masses or 1.0,
        units=units,
        temperature=temperature,
        measured=lattice.conventional,
    ).lattice
