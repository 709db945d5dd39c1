"""Chemical potentials: what an atom's energy is where it comes from, or where it goes."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from _groundwork.checks import number
from _groundwork.errors import InputError, RunError
from atomistic import Atoms, Box, Lattice
from atomistic.structure.elements import NEIGHBOUR_DISTANCES, STRUCTURES, element_of
from coupling.material.crystal import Crystal

Potentials = Mapping[str, float] | Mapping[int, float] | None
"""By element, or by the number of a type."""

_KINDS = {1: ("chain",), 2: ("triangular", "square"), 3: ("fcc", "hcp", "bcc", "diamond")}
_SPACINGS = np.geomspace(0.5, 2.0, 57)  # times the first guess


def chemical_potentials(crystal: Crystal, kinds: Mapping[int, str], given: Potentials) -> dict[str, float]:
    """Return one for each of the `kinds`, which are the names of some types, under `name_of` it.

    One that is not `given` is the energy of an atom in its own crystal.
    """
    own = {
        str(key): number(value, f"The chemical potential of {key}", "finite")
        for key, value in (given or {}).items()
    }
    known = {
        word for kind, name in (crystal.matter.names | dict(kinds)).items() for word in (name, str(kind))
    }
    for key in own.keys() - known - {"1"}:
        raise InputError(
            f"chemical_potentials: the body has no '{key}'. Name an element of the crystal or of a defect, "
            "or give the number of its type."
        )
    found = {}
    for kind, name in kinds.items():
        value = own.get(name, own.get(str(kind)))
        found[name_of(kind, name)] = _in_its_crystal(crystal, kind, name) if value is None else value
    return found


def name_of(kind: int, name: str) -> str:
    return name or str(kind)


def _in_its_crystal(crystal: Crystal, kind: int, name: str) -> float:
    """That is the body's, or the element's usual one, or else the simple one with the least energy."""
    is_pure = crystal.has_lattice and not crystal.lattice.is_random
    if is_pure and set(crystal.lattice.primitive.types.tolist()) == {kind}:
        return crystal.rest_energy
    element = element_of(name) if crystal.units == "metal" else ""
    usual = STRUCTURES.get(element) if crystal.dimension == 3 else None
    guess = NEIGHBOUR_DISTANCES.get(element, crystal.lattice.spacing)
    try:
        kinds = [usual] if usual else _KINDS[crystal.dimension]
        return min(_least_energy(Lattice(each, guess), crystal, kind, name) for each in kinds)
    except (InputError, RunError) as error:
        raise InputError(
            f"chemical_potentials: no crystal of {name or f'type {kind}'} alone was found, so give its own. "
            f"{error}"
        ) from None


def _least_energy(lattice: Lattice, crystal: Crystal, kind: int, name: str) -> float:
    """Return an atom's energy in the nearest well. Fitted potentials have holes further in."""
    from scipy.optimize import minimize

    def energy(sizes: np.ndarray) -> float:
        shape = {"c_over_a": lattice.c_over_a * sizes[1]} if lattice.c_over_a else {}
        cell = replace(lattice, spacing=lattice.spacing * sizes[0], **shape).primitive
        box, names = Box.from_edges(cell.edges), {kind: name} if name else {}
        atoms = Atoms(cell.offsets, box=box, types=kind, type_names=names, units=crystal.units)
        return sum(
            float(term.measure_cell(atoms).site_energies.mean()) for term in crystal.matter.given_terms
        )

    k = len(_SPACINGS) // 2
    here, wider = (energy(np.array([size, 1.0])) for size in _SPACINGS[k : k + 2])
    way = 1 if wider < here else -1
    while 0 < k < len(_SPACINGS) - 1 and (there := energy(np.array([_SPACINGS[k + way], 1.0]))) <= here:
        k, here = k + way, there
    start = np.array([_SPACINGS[k], 1.0])[: 1 + bool(lattice.c_over_a)]
    simplex = np.vstack([start, start + 0.01 * np.eye(len(start))])
    options = {"initial_simplex": simplex, "xatol": 1e-5, "fatol": np.inf}
    return float(minimize(energy, start, method="Nelder-Mead", options=options).fun)
