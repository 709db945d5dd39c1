"""A coupled case's `atoms.file`, and the `[material]` that may stand for its continuum."""

import numpy as np

import atomistic as md
import coupling
from _groundwork.errors import InputError, prefixed
from bridging.continuum.setup import material_of
from bridging.molecular.atoms import atoms_and_terms
from bridging.molecular.potentials import terms_of
from bridging.schema.case import Case
from bridging.schema.common import BoxTable
from bridging.schema.molecular import AtomsTable

_OTHER_DENSITY = 0.03


def read_atoms(case: Case) -> tuple[Case, md.Atoms]:
    """Return the file's atoms, and the case with what they tell: its box's corners, and a lone element."""
    table = case.atoms
    assert table is not None and table.file is not None
    own = AtomsTable.model_construct(file=table.file, frame=table.frame, style=table.style, mass=table.mass)
    flags = BoxTable.model_construct(periodic=case.box.periodic if case.box else False)
    atoms = atoms_and_terms(case.filled(atoms=own, box=flags, grain=[], defect=[])).frame.atoms
    if case.box is None:
        atoms.box = None
    elif not case.box.lo:
        if atoms.box is None or atoms.box.is_tilted:
            raise InputError("box.lo: is missing, and atoms.file has no orthogonal box. Give lo and hi.")
        case = case.filled(box=case.box.filled(lo=atoms.box.lo.tolist(), hi=atoms.box.hi.tolist()))
    if table.lattice and not (table.element or table.composition) and np.ptp(atoms.types) == 0:
        kind = int(atoms.types[0])
        table = table.filled(element=atoms.type_names.get(kind) or kind)
    if table.mass is None and case.units == "reduced":
        table = table.filled(mass=_masses_of(atoms))
    return case.filled(atoms=table), atoms


def _masses_of(atoms: md.Atoms) -> float | list[float]:
    counts = np.bincount(atoms.types)[1:]
    masses = np.where(counts, np.bincount(atoms.types, atoms.masses)[1:] / counts.clip(1), 1.0)
    return masses.tolist() if np.ptp(masses) else float(masses[0])


def amorphous_of(case: Case, atoms: md.Atoms, temperature: float) -> coupling.Amorphous:
    table = case.material
    assert table is not None
    if table.kind == "poisson":
        raise InputError('material.kind: beside atoms it must be a solid. Choose "elastic".')
    material = material_of(table, case.dimension, case.units)
    with prefixed("potential", unless=("potential", "atoms.", "material")):
        matter = coupling.Amorphous(atoms, terms_of(case), material, temperature)
    if table.density and abs(material.density / matter.density - 1) > _OTHER_DENSITY:
        raise InputError(
            f"material.density: is {table.density:g}, and the atoms have "
            f"{table.density * matter.density / material.density:.4g}. Remove it: the continuum takes theirs."
        )
    return matter
