"""From a case's `[[grain]]` tables to grains, and what is said of them. Coupled cases use them too."""

import contextlib
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

import atomistic as md
from _groundwork.errors import InputError
from bridging.molecular.lattices import Masses, lattice_of
from bridging.molecular.potentials import terms_of
from bridging.schema.case import Case
from bridging.schema.common import region_of

_MILLIJOULES = 16021.77  # on a square metre, in one eV/Å²


def crystal_on(lattice: md.Lattice, masses: Masses, case: Case, temperature: float = 0.0) -> Any:
    """Return the `coupling.Crystal` of a lattice, under those of the case's terms that make one."""
    import coupling

    terms = terms_of(case, lattice.spacing)
    if case.kind == "molecular":
        terms = [term for term in terms if isinstance(term, md.CrystalTerm | md.Lammps)]
    assert case.atoms is not None
    return coupling.Crystal(lattice, terms, masses, case.units, temperature, measured=case.atoms._is_current)


def grains_of(case: Case, temperature: float = 0.0, before: Sequence[Any] = ()) -> list[Any]:
    """Return each `coupling.Grain`. A stage keeps the lattices of the crystals `before`."""
    import coupling

    assert case.atoms is not None
    grains = []
    for index, table in enumerate(case.grain):
        own = table.over(case.atoms, case.units)
        with _said_of(name := f"grain[{index}]"):
            if before:
                lattice, masses = before[index].lattice, before[index].matter.masses.tolist()
            else:
                lattice, masses = lattice_of(case.filled(atoms=own), temperature)
            crystal = crystal_on(lattice, masses, case, temperature)
        where = table.where.holds if table.where else region_of(table.region or [])
        keys = {"origin": own.origin, "coherent": table.coherent, "search": table.search, "name": name}
        grains.append(coupling.Grain(crystal, where, **keys))  # type: ignore[arg-type]
    return grains


@contextlib.contextmanager
def _said_of(name: str) -> Iterator[None]:
    """A grain's crystal is built as that of [atoms] is, and its faults are its own."""
    try:
        yield
    except InputError as error:
        text = str(error)
        raise InputError(
            name + text.removeprefix("atoms") if text.startswith("atoms.") else f"{name}: {text}"
        ) from None


def grain_facts(structure: Any, grains: Sequence[Any]) -> dict[str, Any]:
    """Return the grains' crystals as they lie in a `coupling.Polycrystal`, and its flat interfaces."""
    facts = []
    for grain, crystal in zip(grains, structure.crystals[1:], strict=True):
        own = {
            "spacing": grain.crystal.lattice.spacing,
            "density": crystal.mass / crystal.lattice.volume_per_atom,
            "wave_speed": crystal.wave_speed,
            "elastic_constants": crystal.elastic_constants.tolist(),
        }
        if crystal is not grain.crystal:
            own["strain"] = (structure.stretches[grain.name] - np.eye(crystal.dimension)).round(8).tolist()
        facts.append(own)
    interfaces = []
    for each in structure.interfaces:
        found = {
            "between": [structure.labels[each.below], structure.labels[each.above]],
            "normal": each.normal.round(9).tolist(),
            "level": round(each.level, 7 - int(np.log10(structure.crystal.lattice.spacing))) + 0.0,
            "offset": each.offset.tolist(),
        }
        if np.isfinite(each.energy):
            found["energy"] = each.energy
            found |= {"energy_in_mJ_per_m2": each.energy * _MILLIJOULES} if _is_in_metal(structure) else {}
        interfaces.append(found | ({"merged_atoms_per_area": each.merged} if each.merged > 0 else {}))
    return ({"grains": facts} if facts else {}) | ({"interfaces": interfaces} if interfaces else {})


def composition_facts(atoms: md.Atoms) -> dict[str, Any]:
    """Return the shares that the atoms really have, which scatter round an alloy's."""
    kinds, counts = np.unique(atoms.types, return_counts=True)
    names = [atoms.type_names.get(kind, str(kind)) for kind in kinds.tolist()]
    return {"composition": dict(zip(names, (counts / len(atoms)).tolist(), strict=True))}


def _is_in_metal(structure: Any) -> bool:
    return structure.crystal.units == "metal" and structure.crystal.dimension == 3
