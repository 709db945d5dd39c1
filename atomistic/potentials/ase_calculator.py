"""Any ASE calculator as a term."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from _groundwork.arrays import Floats
from _groundwork.errors import InputError
from atomistic.potentials.term import Interaction, OutsideTerm, Share, Species
from atomistic.structure.atoms import Atoms

_SAME_MASS = 0.002  # relative: cobalt and nickel differ by twice this
_VACUUM = 15.0  # Å round the atoms along an open axis
_STRAIN = 1e-5
_VOIGT = np.array([[0, 5, 4], [5, 1, 3], [4, 3, 2]])


@dataclass(frozen=True)
class AseCalculator(OutsideTerm):
    """The forces of an ASE calculator, such as a machine-learned potential, in `metal` units.

    `elements` names the element of each type. By default it is told by the type's name, or else by its mass.
    Wherever terms are asked for, a bare calculator stands for this.
    """

    calculator: Any
    elements: str | Sequence[str] | None = None

    name: ClassVar[str] = "ase"

    def __post_init__(self) -> None:
        if not is_calculator(self.calculator):
            raise InputError(f"{self.calculator!r} is no ASE calculator, such as ase.calculators.emt.EMT().")

    def species(self, atoms: Atoms) -> dict[int, Species]:
        from atomistic.structure.elements import ATOMIC_WEIGHTS

        listed = [self.elements] if isinstance(self.elements, str) else list(self.elements or ())
        names = dict(enumerate(listed, 1))
        for kind, row in zip(*np.unique(atoms.types, return_index=True), strict=True):
            weighed = [
                name
                for name, mass in ATOMIC_WEIGHTS.items()
                if abs(atoms.masses[row] / mass - 1) < _SAME_MASS
            ]
            names.setdefault(
                int(kind), atoms.type_names.get(kind) or (weighed[0] if len(weighed) == 1 else "")
            )
        for kind, name in names.items():
            if name not in ATOMIC_WEIGHTS:
                raise InputError(
                    "ase: "
                    f"{f'{name!r} is no element' if name else f'nothing tells the element of type {kind}'}. "
                    'Name one for each type, as in AseCalculator(calculator, ["Ni", "Al"]).'
                )
        return {kind: Species(name, ATOMIC_WEIGHTS[name]) for kind, name in names.items()}

    def bind(self, atoms: Atoms, weights: Floats, skin: float | None) -> Interaction:
        self.refuse_weights(weights)
        interaction = self._calculated(atoms)
        interaction.find_noise(atoms.positions)
        return interaction

    def measure_cell(self, atoms: Atoms) -> Share:
        return self._calculated(atoms).measure(atoms.positions)

    def _calculated(self, atoms: Atoms) -> "_Calculated":
        if atoms.units.name != "metal":
            raise InputError(
                f"ase: calculators work in eV and Å, and the atoms in {atoms.units.name} units. Set units = "
                '"metal".'
            )
        species = self.species(atoms)
        return _Calculated(self.calculator, atoms, [species[kind].name for kind in atoms.types.tolist()])


def is_calculator(thing: Any) -> bool:
    return all(callable(getattr(thing, name, None)) for name in ("get_forces", "get_potential_energy"))


class _Calculated(Interaction):
    def __init__(self, calculator: Any, atoms: Atoms, symbols: list[str]) -> None:
        import ase

        self.length = atoms.units.atom_size
        self._dimension = d = atoms.dimension
        self._offered = set(getattr(calculator, "implemented_properties", ()))
        self.has_site_energies = "energies" in self._offered
        self._edges = np.eye(3)
        self._periodic = np.zeros(3, dtype=bool)
        if atoms.box is not None:
            self._edges[:d, :d] = atoms.box.edges
            self._periodic[:d] = atoms.box.periodic
        self._atoms = ase.Atoms(symbols, pbc=self._periodic, calculator=calculator)

        # An open edge is made to hold the atoms, since some calculators need a cell with a volume.
        across = np.linalg.inv(self._edges)
        fractions = self._padded(atoms.positions) @ across
        room = _VACUUM * np.linalg.norm(across, axis=0)
        self._corner = np.where(self._periodic, 0.0, fractions.min(axis=0) - room) @ self._edges
        self._edges *= np.where(self._periodic, 1.0, np.ptp(fractions, axis=0) + 2 * room)[:, None]

    def find_noise(self, positions: Floats) -> None:
        """Moving all the atoms alike changes the forces by their round-off alone."""
        self.noise = float(
            np.abs(self._at(positions + 0.0123).get_forces() - self._at(positions).get_forces()).max()
        )

    def add_forces(self, positions: Floats, forces: Floats) -> None:
        forces += self._at(positions).get_forces()[:, : self._dimension]

    def measure(self, positions: Floats) -> Share:
        atoms = self._at(positions)
        d = self._dimension
        energies = (
            np.array(atoms.get_potential_energies(), float)
            if self.has_site_energies
            else np.zeros(len(atoms))
        )
        energies += (atoms.get_potential_energy() - energies.sum()) / len(atoms)
        forces = np.array(atoms.get_forces()[:, :d], dtype=float)
        if not self._periodic.any():
            virial = (positions - positions.mean(axis=0)).T @ forces
        elif "stress" in self._offered:
            virial = -atoms.get_volume() * np.array(atoms.get_stress(), dtype=float)[_VOIGT][:d, :d]
        else:
            virial = self._virial_by_differences(positions)
        return Share(energies, forces, virial)

    def site_virials(self, positions: Floats) -> Floats | None:
        if "stresses" not in self._offered:
            return None
        atoms = self._at(positions)
        d = self._dimension
        return -atoms.get_volume() * atoms.get_stresses(voigt=False)[:, :d, :d]

    def _virial_by_differences(self, positions: Floats) -> Floats:
        virial = np.zeros((self._dimension,) * 2)
        for a, b in zip(*np.triu_indices(self._dimension), strict=True):
            strain = np.zeros((3, 3))
            strain[a, b] = _STRAIN
            strain = (strain + strain.T) / 2
            ahead, behind = (self._at(positions, sign * strain).get_potential_energy() for sign in (1, -1))
            virial[a, b] = virial[b, a] = (behind - ahead) / (2 * _STRAIN)
        return virial

    def _at(self, positions: Floats, strain: Floats | float = 0.0) -> Any:
        stretch = np.eye(3) + strain
        self._atoms.set_cell(self._edges @ stretch)
        self._atoms.set_positions((self._padded(positions) - self._corner) @ stretch)
        return self._atoms

    def _padded(self, positions: Floats) -> Floats:
        return np.pad(positions, ((0, 0), (0, 3 - self._dimension)))
