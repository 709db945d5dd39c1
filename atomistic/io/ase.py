"""To and from ASE: its `Atoms`, and a calculator. Needs the `ase` extra."""

import warnings
from collections.abc import Iterable, Sequence
from io import BytesIO, StringIO
from typing import Any, ClassVar

import numpy as np

from _groundwork.errors import InputError
from _groundwork.source import FilePath, Source, lines_of
from atomistic.io.cell import Cell, padded, solid_box
from atomistic.io.doubts import unmodelled
from atomistic.io.frame import Contents, Frame, Wishes, for_each_atom
from atomistic.io.xyz import species_of
from atomistic.potentials.eam import EAM
from atomistic.potentials.force_field import ForceField
from atomistic.potentials.term import Term
from atomistic.structure.atoms import Atoms
from atomistic.structure.box import Box
from atomistic.structure.elements import ASE_VELOCITY

try:
    import ase
    from ase.calculators import calculator
    from ase.constraints import FixAtoms, FixCartesian
    from ase.stress import full_3x3_to_voigt_6_stress
except ImportError:
    raise ImportError("atomistic.io.ase needs ASE. Run: pip install ase") from None

__all__ = ["Calculator", "from_ase", "to_ase"]


def to_ase(atoms: Atoms) -> "ase.Atoms":
    """Return the atoms, without their topology. Only `metal` velocities change, into ASE's units."""
    box = solid_box(atoms)
    result = ase.Atoms(
        species_of(atoms).tolist(), padded(atoms.positions), masses=atoms.masses, pbc=box.periodic
    )
    if atoms.box is not None:
        result.set_cell(box.edges)
        result.set_celldisp(box.lo)
    result.set_velocities(padded(atoms.velocities) / _velocity_unit(atoms.units.name))
    result.arrays |= {"id": atoms.ids.copy(), "type": atoms.types.copy(), "mol-id": atoms.molecules.copy()}
    result.info |= {"dimension": atoms.dimension, "units": atoms.units.name}
    is_whole = atoms.fixed.all(axis=1)
    constraints = [FixAtoms(mask=is_whole)] if is_whole.any() else []
    for axes in np.unique(atoms.fixed[atoms.fixed.any(axis=1) & ~is_whole], axis=0):
        constraints.append(FixCartesian(np.flatnonzero((atoms.fixed == axes).all(axis=1)), padded(axes)))
    result.set_constraint(constraints)
    return result


def from_ase(atoms: "ase.Atoms", elements: Sequence[str] | None = None) -> Atoms:
    """Return ASE's atoms in their own order, and in `metal` units unless they came from `to_ase`.

    Types follow `elements`, else the array `type`, else the order in which the elements appear.
    `FixAtoms` and `FixCartesian` become `fixed`. Magnetic moments and `info` are kept, for an ASE calculator.
    """
    result = _converted(atoms, elements)
    result.info = {key: value for key, value in atoms.info.items() if key not in ("units", "dimension")}
    if atoms.has("initial_magmoms"):
        result.magmoms = atoms.get_initial_magnetic_moments()
    for constraint in atoms.constraints:
        if isinstance(constraint, FixAtoms | FixCartesian):
            result.fixed[constraint.index] |= getattr(constraint, "mask", np.ones(3, bool))[
                : result.dimension
            ]
        else:
            _Named().warn(f"its constraints of the kind {type(constraint).__name__} are left out.")
    for clause in unmodelled(atoms.arrays):
        _Named().warn(f"its {clause}.")
    return result


def _converted(atoms: "ase.Atoms", elements: Sequence[str] | None) -> Atoms:
    units, species = str(atoms.info.get("units", "metal")), np.array(atoms.get_chemical_symbols(), object)
    contents = Contents(
        _Named(),
        range(len(atoms)),
        atoms.positions,
        Cell(atoms.get_celldisp().ravel(), atoms.cell.array, atoms.pbc),
        velocities=atoms.get_velocities() * _velocity_unit(units),
        masses=atoms.get_masses(),
        types=atoms.arrays.get("type"),
        species=species,
        molecules=atoms.arrays.get("mol-id"),
    )
    if elements is not None:
        if unknown := set(species) - set(elements):
            raise InputError(f"{min(unknown)} is not among the elements {', '.join(elements)}. Add it.")
        contents.types = (species[:, None] == np.array(elements, object)).argmax(axis=1) + 1
    result = contents.frame(Wishes(int(atoms.info.get("dimension", 3)), units)).atoms
    if len(np.unique(ids := atoms.arrays.get("id", []))) == len(atoms):  # ASE repeats them with a cell
        result.ids[:] = ids
    return result


def _velocity_unit(units: str) -> float:
    return ASE_VELOCITY if units == "metal" else 1.0


class _Named(Source):
    """Stands for the file in messages."""

    def __init__(self) -> None:
        super().__init__("ase.Atoms", [])

    def error(self, row: int, message: str) -> InputError:
        return InputError(f"{self.name}: {message}")


class Calculator(calculator.Calculator):
    """Energies, forces and stress from `terms`, for ASE's optimisers and integrators.

    Types follow `elements`, else those of an EAM term, else as in `from_ase`. Bonds, angles, dihedrals and
    types are those of `topology`, if it is given: the same atoms, in the same order.
    """

    implemented_properties: ClassVar[list[str]] = ["energy", "free_energy", "energies", "forces", "stress"]

    def __init__(
        self,
        terms: Term | Iterable[Term],
        elements: Sequence[str] | None = None,
        topology: Atoms | None = None,
    ) -> None:
        super().__init__()
        self._terms = [terms] if isinstance(terms, Term) else list(terms)
        for term in self._terms:
            if isinstance(term, EAM) and elements is None and topology is None:
                elements = term.elements or term.tables.elements
        self._elements = [elements] if isinstance(elements, str) else elements
        self._topology = topology
        self._force_field: ForceField | None = None

    def __repr__(self) -> str:
        return f"<Calculator for ASE: {self._terms}>"

    def calculate(
        self,
        atoms: Any = None,
        properties: Sequence[str] = (),
        system_changes: Sequence[str] = calculator.all_changes,
    ) -> None:
        super().calculate(atoms, properties, system_changes)
        own = _converted(self.atoms, self._elements)
        if self._force_field is None or set(system_changes) - {"positions"}:
            if (linked := self._topology) is not None:
                if len(linked) != len(own):
                    raise InputError(f"The topology has {len(linked)} atoms, and ASE gives {len(own)}.")
                own.types, own.bonds = linked.types, linked.bonds
                own.angles, own.dihedrals = linked.angles, linked.dihedrals
            self._force_field = ForceField(own, self._terms)
        result = self._force_field.evaluate(own.positions)
        self.results = {
            "energy": result.energy,
            "free_energy": result.energy,
            "energies": result.site_energies,
            "forces": padded(result.forces),
        }
        if own.box is not None and self.atoms.cell.rank == 3:
            virial = padded(padded(result.virial).T).T
            self.results["stress"] = full_3x3_to_voigt_6_stress(-virial / self.atoms.get_volume())


def parse_structure(path: FilePath, format_: str, wishes: Wishes) -> Frame:
    """Return the last structure of a file in one of ASE's formats."""
    from ase.io import read

    text = "".join(line.rstrip("\r\n") + "\n" for line in lines_of(path))
    try:
        with warnings.catch_warnings(action="ignore"):
            found = read(BytesIO(text.encode()) if format_ == "cif" else StringIO(text), -1, format_)
    except Exception as error:  # ASE's readers raise whatever their parsing meets
        cause = " ".join(str(error).split()) or type(error).__name__
        raise InputError(
            f"{path}: ASE cannot read it as {format_} ({cause}). Check that it is whole."
        ) from None
    assert isinstance(found, ase.Atoms)
    if any(len(site) > 1 or min(site.values()) < 0.999 for site in found.info.get("occupancy", {}).values()):
        raise InputError(
            f"{path}: has sites that are partly occupied. Give a cell with one atom on each site."
        )
    if wishes.dimension not in (None, 3) or wishes.units not in (None, "metal"):
        raise InputError(f'{path}: is in 3D and in Å. Set dimension = 3 and units = "metal".')
    found.info.clear()
    found.arrays.pop("initial_magmoms", None)
    atoms = from_ase(found)
    if wishes.masses is not None:
        atoms.masses = for_each_atom(wishes.masses, atoms.types, "masses")
    if wishes.periodic is not None and atoms.box is not None:
        atoms.box = Box.from_edges(atoms.box.edges, atoms.box.lo, wishes.periodic)
    return Frame(atoms)
