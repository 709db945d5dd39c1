"""A pair or many-body term as LAMMPS's commands, and an EAM table as its file."""

from collections.abc import Iterator
from itertools import combinations_with_replacement
from typing import Any

import numpy as np

import atomistic as md
from atomistic.io import EAMTables
from atomistic.io.lammps_data_writer import type_masses
from atomistic.structure.elements import ATOMIC_WEIGHTS
from bridging.lammps.formulas import numbers

PAIR_STYLES = {"lj": "lj/cut", "morse": "morse", "eam": "eam/fs", "lammps": ""}
TABLE_FILE = "potential.eam.fs"


def pair_commands(term: Any, atoms: md.Atoms, table: str = TABLE_FILE) -> Iterator[str]:
    """Yield the commands for a term of `PAIR_STYLES`. An EAM's `table` is the file from `as_eam_fs`."""
    masses = type_masses(atoms)
    types = range(1, len(masses) + 1)
    if term.name == "lammps":
        yield from term.commands_for(atoms)
    elif term.name == "eam":
        known = [name.lower() for name in term.tables.elements]
        elements = [known.index(name.lower()) for name in term.elements or known][: len(types)]
        yield "pair_style eam/fs"
        yield f"pair_coeff * * {table} " + " ".join(_element_names(term.tables)[k] for k in elements)
    else:
        yield from _pair_law(term, types)
        return
    # pair_coeff has just set the masses that its file has.
    yield from (f"mass {numbers(kind, masses[kind - 1])}" for kind in types)


def _pair_law(term: Any, types: range) -> Iterator[str]:
    style = PAIR_STYLES[term.name]
    style = style.removesuffix("/cut") + "/smooth/linear" if term.shift == "force" else style
    yield f"pair_style {style} {numbers(term.reach)}"
    for a, b in combinations_with_replacement(types, 2):
        values = term.parameters(a, b)
        yield f"pair_coeff {numbers(a, b, *(values[key] for key in term.ranges))}"
    if term.shift == "energy":
        yield "pair_modify shift yes"
    if getattr(term, "tail", False):
        yield "pair_modify tail yes"


def _element_names(tables: EAMTables) -> list[str]:
    names = tables.elements
    if len(set(names)) == len(names) and all(name in ATOMIC_WEIGHTS for name in names):
        return list(names)
    return [f"Element{index + 1}" for index in range(len(names))]


def as_eam_fs(tables: EAMTables) -> str:
    """Return any tables in the layout that can hold them all, whatever encoding they came in."""

    def block(values: np.ndarray) -> list[str]:
        return [numbers(*values[start : start + 5]) for start in range(0, len(values), 5)]

    names = _element_names(tables)
    lines = ["The tables of the case's EAM file, in the eam/fs layout. UNITS: metal", "", ""]
    lines.append(" ".join([str(len(names)), *names]))
    lines.append(
        numbers(tables.embedding.shape[1], tables.drho, tables.r_phi.shape[2], tables.dr, tables.cutoff)
    )
    for index, (mass, constant) in enumerate(zip(tables.masses, tables.lattice_constants, strict=True)):
        lines += [f"0 {numbers(mass, constant)} none", *block(tables.embedding[index])]
        lines += [line for density in tables.density[index] for line in block(density)]
    lines += [line for r_phi in tables.r_phi[np.tril_indices(len(names))] for line in block(r_phi)]
    return "\n".join(lines) + "\n"
