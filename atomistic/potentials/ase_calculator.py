"""Any ASE calculator as a term."""

import contextlib
import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from _groundwork.arrays import Floats
from _groundwork.errors import InputError, warn
from _groundwork.solvers.system import roughness
from atomistic.potentials.term import Interaction, OutsideTerm, Share, Species
from atomistic.structure.atoms import Atoms
from atomistic.structure.box import Box

_SAME_MASS = 0.002  # relative: cobalt and nickel differ by twice this
_VACUUM = 15.0  # Å round the atoms along an open axis
_STRAIN = 1e-5
_ROUGH_STRAIN = 5e-3
_TRIAL = np.diag([0.02, 0.015, 0.01])  # a strain at which no crystal is free of stress
_VOIGT = np.array([[0, 5, 4], [5, 1, 3], [4, 3, 2]])


@dataclass(frozen=True)
class AseCalculator(OutsideTerm):
    """The forces of an ASE calculator, such as a machine-learned potential, in `metal` units.

    `elements` names the element of each type. By default it is told by the type's name, or else by its mass.
    Wherever terms are asked for, a bare calculator stands for this.
    """

    calculator: Any
    elements: str | Sequence[str] | None = None

    magmoms: Mapping[int, Any] | None = None
    """The magnetic moment of each type, for atoms that have none of their own."""
    info: Mapping[str, Any] | None = None
    """For the `info` of the atoms that the calculator gets, such as their charge and spin."""
    name: ClassVar[str] = "ase"

    def __post_init__(self) -> None:
        if not is_calculator(self.calculator):
            raise InputError(f"{self.calculator!r} is no ASE calculator, such as ase.calculators.emt.EMT().")

    @property
    def identity(self) -> str:
        kind = type(self.calculator)
        return f"{kind.__module__}.{kind.__qualname__} {self.elements} {self.magmoms} {self.info}"

    @cached_property
    def _found(self) -> dict[str, Any]:
        """What trials have shown of the calculator."""
        return {}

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
        interaction.try_out(atoms.positions)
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
        return _Calculated(self, atoms, [species[kind].name for kind in atoms.types.tolist()])


def is_calculator(thing: Any) -> bool:
    return all(callable(getattr(thing, name, None)) for name in ("get_forces", "get_potential_energy"))


class _Calculated(Interaction):
    def __init__(self, term: AseCalculator, atoms: Atoms, symbols: list[str]) -> None:
        import ase

        self.length = atoms.units.atom_size
        self._term = term
        self._dimension = d = atoms.dimension
        self._offered = set(getattr(term.calculator, "implemented_properties", ()))
        self.has_site_energies = "energies" in self._offered
        self._edges = np.eye(3)
        self._periodic = np.zeros(3, dtype=bool)
        if atoms.box is not None:
            self._edges[:d, :d] = atoms.box.edges
            self._periodic[:d] = atoms.box.periodic
        moments = atoms.magmoms
        if moments is None and term.magmoms:
            none = np.zeros(np.shape(next(iter(term.magmoms.values()))))
            moments = np.array([term.magmoms.get(kind, none) for kind in atoms.types.tolist()])
        info = atoms.info | dict(term.info or {})
        self._atoms = ase.Atoms(
            symbols, pbc=self._periodic, magmoms=moments, info=info, calculator=term.calculator
        )
        # An open edge is made to hold the atoms, since some calculators need a cell with a volume.
        across = np.linalg.inv(self._edges)
        fractions = self._padded(atoms.positions) @ across
        room = _VACUUM * np.linalg.norm(across, axis=0)
        self._corner = np.where(self._periodic, 0.0, fractions.min(axis=0) - room) @ self._edges
        self._edges *= np.where(self._periodic, 1.0, np.ptp(fractions, axis=0) + 2 * room)[:, None]

    def set_box(self, box: Box) -> bool:
        self._edges[self._periodic, : self._dimension] = box.edges[box.periodic]
        return True

    def try_out(self, positions: Floats) -> None:
        """Measure the round-off in the forces, and see whether the atoms' energies add up to the total."""
        forces, sums = [], []
        for moved, strain in ((positions, 0.0), (positions + 0.0123, 0.0), (_jiggled(positions), _TRIAL)):
            atoms = self._at(moved, strain)
            forces.append(np.asarray(atoms.get_forces(), dtype=float))
            if self.has_site_energies:
                sums.append([np.sum(atoms.get_potential_energies(), dtype=float), self._energy(atoms)])
        # Moving all the atoms alike changes the forces by their round-off alone.
        self.noise = max(float(np.abs(forces[1] - forces[0]).max()), _single_precision(forces[2]))
        if sums:
            parts, whole = np.subtract(sums[2], sums[0])
            self.has_site_energies = abs(parts - whole) <= 0.05 * abs(whole) + 1e-6 * abs(sums[0][1])
            if not self.has_site_energies:
                warn(
                    "ase: the calculator's energies of the atoms do not add up to its total, and are left "
                    "out."
                )

    def add_forces(self, positions: Floats, forces: Floats) -> None:
        forces += self._at(positions).get_forces()[:, : self._dimension]

    def measure(self, positions: Floats) -> Share:
        atoms = self._at(positions)
        energies = np.zeros(len(atoms))
        if self.has_site_energies:
            energies += np.ravel(atoms.get_potential_energies())
        energies += (self._energy(atoms) - energies.sum()) / len(atoms)
        forces = np.array(atoms.get_forces()[:, : self._dimension], dtype=float)
        return Share(energies, forces, self._virial(positions))

    def site_virials(self, positions: Floats) -> Floats | None:
        if "stresses" not in self._offered:
            return None
        if "factor" not in self._term._found:
            self._term._found["factor"] = self._factor_of_stresses(_jiggled(positions))
        volume_power, factor = self._term._found["factor"]
        atoms = self._at(positions)
        return factor * atoms.get_volume() ** volume_power * self._stresses(atoms) if factor else None

    def _stresses(self, atoms: Any) -> Floats:
        """Return the calculator's `stresses` as tensors (n, d, d), whichever way it lays them out."""
        given = np.array(self._term.calculator.get_property("stresses", atoms), float).reshape(len(atoms), -1)
        tensors = given[:, _VOIGT] if given.shape[1] == 6 else given.reshape(-1, 3, 3)
        return (tensors + tensors.mT)[:, : self._dimension, : self._dimension] / 2

    def _factor_of_stresses(self, positions: Floats) -> tuple[int, float]:
        """Return p and c, such that c Vᵖ times the `stresses` add up to the virial. If none do, c is 0."""
        virial = self._virial(positions, _TRIAL)
        atoms = self._at(positions, _TRIAL)
        total = self._stresses(atoms).sum(axis=0)
        for power, sign in itertools.product((1, 0), (-1.0, 1.0)):
            if (
                np.abs(sign * atoms.get_volume() ** power * total - virial).max()
                <= 0.02 * np.abs(virial).max()
            ):
                return power, sign
        warn("ase: the calculator's stresses of the atoms do not add up to its total, and are left out.")
        return 0, 0.0

    def _energy(self, atoms: Any) -> float:
        """Return the energy whose gradient the forces are."""
        if "free_energy" in self._offered:
            with contextlib.suppress(NotImplementedError):
                return float(atoms.get_potential_energy(force_consistent=True))
        return float(atoms.get_potential_energy())

    def _virial(self, positions: Floats, strain: Floats | float = 0.0) -> Floats:
        d = self._dimension
        atoms = self._at(positions, strain)
        if not self._periodic.any():
            return (atoms.positions - atoms.positions.mean(axis=0))[:, :d].T @ atoms.get_forces()[:, :d]
        if "stress" in self._offered:
            return -atoms.get_volume() * np.array(atoms.get_stress(), dtype=float)[_VOIGT][:d, :d]
        virial = np.zeros((d, d))
        step, weights = self._stencil(positions)
        unit = np.eye(3)
        for a, b in zip(*np.triu_indices(d), strict=True):
            way = (np.outer(unit[a], unit[b]) + np.outer(unit[b], unit[a])) / 2
            for k, weight in weights.items():
                further = (unit + strain) @ (unit + k * step * way) - unit
                virial[a, b] -= weight * self._energy(self._at(positions, further)) / step
            virial[b, a] = virial[a, b]
        return virial

    def _stencil(self, positions: Floats) -> tuple[float, dict[int, float]]:
        """Return the strain over which to take the energy's differences, and their weights.

        Where the energy is rough, as in single precision, they are long, and so of a higher order.
        """
        if "is_rough" not in self._term._found:
            energies = [self._energy(self._at(positions, (1 + 1e-3 * k) * _TRIAL)) for k in range(9)]
            self._term._found["is_rough"] = roughness(np.array(energies)) > 1e-10 * len(positions)
        if self._term._found["is_rough"]:
            return _ROUGH_STRAIN, {-2: 1 / 12, -1: -2 / 3, 1: 2 / 3, 2: -1 / 12}
        return _STRAIN, {-1: -0.5, 1: 0.5}

    def _at(self, positions: Floats, strain: Floats | float = 0.0) -> Any:
        stretch = np.eye(3) + strain
        self._atoms.set_cell(self._edges @ stretch)
        self._atoms.set_positions((self._padded(positions) - self._corner) @ stretch)
        return self._atoms

    def _padded(self, positions: Floats) -> Floats:
        return np.pad(positions, ((0, 0), (0, 3 - self._dimension)))


def _jiggled(positions: Floats) -> Floats:
    return positions + np.random.default_rng(0).uniform(-0.02, 0.02, positions.shape)


def _single_precision(values: Floats) -> float:
    """Return the round-off in values that are all single-precision numbers, or else 0."""
    return float(
        np.abs(values).max() * np.finfo(np.float32).eps * np.array_equal(values, values.astype(np.float32))
    )
