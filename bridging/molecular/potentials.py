"""From a case's `[[potential]]` tables to terms."""

import contextlib
from pathlib import Path

import numpy as np

import atomistic as md
from _groundwork.errors import prefixed
from atomistic.io.formats import numbers_types
from bridging.schema.case import Case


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
    table = case.atoms
    if (
        table is None or table.file or table.shares or case.defect or case.grain
    ):  # there may be other elements
        return term
    if isinstance(term, md.EAM) and table.lattice and table.mass:
        return term.for_atoms(md.Atoms([[0.0]], masses=np.ravel(table.mass)[0]))
    return term


def check_types(terms: list[md.Term], atoms: md.Atoms, file: Path) -> None:
    """Refuse or warn if a LAMMPS potential may take the types of a file's atoms for the wrong elements."""
    for term in (term for term in terms if isinstance(term, md.Lammps)):
        term.check_masses(atoms)
        if not numbers_types(file):
            term.refuse_guesses(atoms)
