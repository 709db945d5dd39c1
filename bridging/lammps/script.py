"""A molecular case as LAMMPS's input: commands, a data file and any table.

Commands are made of this module's own words and of numbers. The only text from a case that reaches them is
the checked words of a LAMMPS potential.
"""

import copy
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

import atomistic as md
from _groundwork.errors import InputError
from atomistic.io import write
from atomistic.io.cell import bounds_around, squared
from atomistic.io.lammps_data_writer import atom_style, data_box, type_masses
from atomistic.structure.units import LAMMPS_UNITS
from bridging.lammps.boundary import BoundaryCommands
from bridging.lammps.ensemble import EnsembleCommands
from bridging.lammps.formulas import NATIVE_CURE, numbers
from bridging.lammps.lists import Lists
from bridging.lammps.pair_styles import PAIR_STYLES, TABLE_FILE, as_eam_fs, pair_commands
from bridging.molecular.setup import Setup

DATA_FILE = "atoms.data"

# For each kind: the slot that it takes, of which LAMMPS has one each; its style; and its energy's keyword.
_STYLES = {
    **{kind: ("pair", style, "epair") for kind, style in PAIR_STYLES.items()},
    "springs": ("bond", "harmonic", "ebond"),
    "bond": ("bond", "harmonic", "ebond"),
    "fene": ("bond", "fene", "ebond"),
    "angle": ("angle", "harmonic", "eangle"),
    "cosine-angle": ("angle", "cosine", "eangle"),
    "dihedral": ("dihedral", "harmonic", "edihed"),
    "smooth-dihedral": ("dihedral", "spherical", "edihed"),
    "multi-harmonic": ("dihedral", "multi/harmonic", "edihed"),
    "opls": ("dihedral", "opls", "edihed"),
}
_LARGEST_ID = 2**31 - 1


class Translation:
    """Making one refuses, by name, what LAMMPS cannot run. `energies` has each term's thermo keywords.

    `box` is that of the data file. LAMMPS turns it upright about its corner: a vector v becomes v @ `turn`.
    """

    def __init__(self, setup: Setup) -> None:
        self.setup, self.case = setup, setup.case
        self._terms: list[Any] = setup.terms
        self._keys = [
            f"potential[{index}]" for index, table in enumerate(self.case.potential) if table.active
        ]
        self._refuse()
        self.ensemble = EnsembleCommands(setup)
        self._template = copy.copy(setup.atoms)
        self._template.type_names = {}
        if any(term.name == "springs" for term in self._terms):
            self._template.bonds = self._springs_as_bonds()
        self._types = range(1, len(type_masses(setup.atoms)) + 1)
        self._follow_the_atoms()
        d = self.case.dimension
        self.turn = self.box.upright()[1][:d, :d]
        self._refuse_turned_walls()
        wall_groups = len(self._types) * any(term.name == "walls" for term in self._terms)
        self.boundary = (
            BoundaryCommands(setup, self.turn, wall_groups) if setup.simulation.constraints else None
        )
        self.energies = [
            [_STYLES[term.name][2]] if term.name in _STYLES else [f"f_{name}" for name in self._walls(index)]
            for index, term in enumerate(self._terms)
        ]

    def _refuse(self) -> None:
        case = self.case
        atoms = self.setup.atoms
        for key, fault, cause in (
            ("dimension", case.dimension == 1, "LAMMPS has two or three dimensions"),
            ("run.integrator", case.run.integrator == "rk4", "LAMMPS has no rk4"),
            ("run.kind", case.run.kind == "static", "a static run takes no steps for LAMMPS to take"),
            ("run.kind", case.run.kind == "quasi-static", "a load path takes no steps for LAMMPS to take"),
            ("indenter", bool(case.indenter), "indenters are not handed over to LAMMPS"),
            (
                "defect",
                bool(self.setup.field and case.boundary),
                "LAMMPS's boundary conditions know nothing of a defect's field",
            ),
            ("atoms.file", atoms.ids.min() < 1, "LAMMPS's ids begin at 1"),
            (
                "atoms.file",
                max(atoms.ids.max(), atoms.molecules.max()) > _LARGEST_ID,
                "LAMMPS's ids end at 2^31",
            ),
        ):
            if fault:
                raise InputError(f"{key}: {cause}. {NATIVE_CURE}")
        taken: set[str] = set()
        for index, term in enumerate(self._terms):
            if term.name == "walls":
                continue
            if term.name not in _STYLES:
                raise InputError(
                    f"{self._keys[index]}: LAMMPS has no style for the kind '{term.name}'. {NATIVE_CURE}"
                )
            slot = _STYLES[term.name][0]
            if slot in taken:
                raise InputError(
                    f"{self._keys[index]}: '{term.name}' would be LAMMPS's second {slot} style. {NATIVE_CURE}"
                )
            taken.add(slot)
            if getattr(term, "tail", False) and case.dimension == 2:
                raise InputError(
                    f"{self._keys[index]}.tail: LAMMPS has no tail correction in 2D. {NATIVE_CURE}"
                )
            scales = term.bonded_scale if term.name == "lj" and len(self.setup.atoms.bonds) else ()
            if any(0 < scale < 1 for scale in scales) and term.shift == "force":
                raise InputError(
                    f'{self._keys[index]}.bonded_scale: with shift = "force", LAMMPS\'s lj/smooth/linear '
                    "scales the force but not the energy. It needs factors of 0 and 1, or another shift. "
                    + NATIVE_CURE
                )

    def _refuse_turned_walls(self) -> None:
        for key, term in zip(self._keys, self._terms, strict=True):
            axes = (
                ["xyz".index(face[0]) for face in term.faces_of(self.setup.atoms)]
                if term.name == "walls"
                else []
            )
            if np.any(self.turn.diagonal()[axes] < 1 - 1e-14):
                raise InputError(f"{key}: LAMMPS turns this box, and its walls off their axes. {NATIVE_CURE}")

    def _follow_the_atoms(self) -> None:
        """Take the atoms as they are now, in a box that LAMMPS can shrink-wrap along its open axes."""
        atoms = self._template
        own = self.setup.atoms
        atoms.positions = own.positions
        atoms.velocities = own.velocities
        box = squared(own.box, own.positions) if own.box else bounds_around(own.positions)
        is_thin = ~box.periodic & (box.lengths < self._cutoff / 20)  # LAMMPS could not cut it into bins
        # LAMMPS turns its output back about the box's present corner, so that had better stay where it is.
        is_cramped = ~box.periodic & box.is_turned
        if (is_thin | is_cramped).any():
            lengths = np.where(is_cramped, box.lengths + 4 * self._cutoff, self._cutoff)
            growth = np.where(is_thin | is_cramped, lengths / box.lengths, 1.0)
            origin = box.lo + (1 - growth) @ box.edges / 2
            box = md.Box.from_edges(box.edges * growth[:, None], origin, box.periodic)
        atoms.box = box
        self.box = data_box(atoms)
        self.lists = Lists(self.setup, atoms, self._length, self._cutoff)

    def _springs_as_bonds(self) -> md.Links:
        atoms = self.setup.atoms
        index, term = next((k, term) for k, term in enumerate(self._terms) if term.name == "springs")
        if len(atoms.bonds) or np.size(term.stiffness) > 1 or np.size(term.length) > 1:
            raise InputError(
                f"{self._keys[index]}: springs become LAMMPS's only bonds, all of one type. {NATIVE_CURE}"
            )
        if atoms.box and 2 * atoms.box.periodicity.sure_length <= 2.5 * term.reach:
            raise InputError(
                f"{self._keys[index]}: springs need a period of three spacings in LAMMPS. {NATIVE_CURE}"
            )
        pairs = md.find_pairs(self.setup.unmoved, term.reach, self.setup.built_box)
        return md.Links(np.column_stack([pairs.first, pairs.second]))

    def write_files(self, path_of: Callable[[str], Path], atoms: bool = True) -> None:
        """Write the `atoms` as they are now, the grips' atoms and any table, each to `path_of(name)`."""
        self._follow_the_atoms()
        if atoms:
            write(path_of(DATA_FILE), self._template)
        if self.boundary:
            self.boundary.write_files(path_of)
        for term in self._terms:
            if term.name == "eam":
                path_of(TABLE_FILE).write_text(as_eam_fs(term.tables))

    def commands(
        self,
        steps: range,
        folder: Path | None = None,
        keep_forces: bool = False,
        noisy_steps: int = 0,
        data: str = "",
    ) -> Iterator[str]:
        """Yield all that comes before the `run` of these steps, for the files in `folder`.

        The atoms have had so many `noisy_steps`. They may be read from another run's `data` file.
        """
        atoms, case = self._template, self.case
        periodic = [*self.box.periodic[: atoms.dimension], True][:3]

        def file(name: str) -> str:
            return name if folder is None else f'"{folder / name}"'

        yield f"units {LAMMPS_UNITS[case.units]}"
        yield f"dimension {case.dimension}"
        yield "boundary " + " ".join("p" if flag else "m" for flag in periodic)
        yield f"atom_style {atom_style(atoms)}"
        if self.boundary:
            yield "atom_modify map yes"
        yield f"read_data {data or file(DATA_FILE)}"
        yield ""
        yield from self._pair_commands(file(TABLE_FILE))
        yield from self._link_commands()
        for index, term in enumerate(self._terms):
            if term.name == "walls":
                yield from self._wall_commands(index)
        yield ""
        yield from self.lists.commands()
        yield ""
        if keep_forces:  # before the thermostat adds its own
            yield "fix conservative all store/force"
        if self.boundary:
            yield from self.boundary.commands(file)
        yield from self.ensemble.commands(steps.start, steps.stop, noisy_steps, is_read=bool(data))
        if case.dimension == 2:
            yield "fix plane all enforce2d"
        # Under grips this compute gives the kinetic energy alone, which it would not with no freedom left.
        conserved = 0 if self.boundary else atoms.positions.size - self.setup.simulation.degrees_of_freedom
        yield f"compute_modify thermo_temp extra/dof {conserved}"
        if case.run.dt:
            yield f"timestep {numbers(case.run.dt)}"
        if steps.start:
            yield f"reset_timestep {steps.start}"

    def _pair_commands(self, table: str) -> Iterator[str]:
        term = next((term for term in self._terms if _STYLES.get(term.name, " ")[0] == "pair"), None)
        scale = (1.0, 1.0, 1.0)
        if term is None:
            yield from (f"pair_style zero {numbers(self._length)}", "pair_coeff * *")
        else:
            yield from pair_commands(term, self.setup.atoms, table)
            scale = getattr(term, "bonded_scale", scale) if len(self.setup.atoms.bonds) else scale
        if len(self._template.bonds):
            yield f"special_bonds lj/coul {numbers(*scale)}"

    def _link_commands(self) -> Iterator[str]:
        for term in self._terms:
            slot, style, _ = _STYLES.get(term.name, ("pair", "", ""))
            if slot == "pair":
                continue
            yield f"{slot}_style {style}"
            for kind in range(1, getattr(self._template, f"{slot}s").types.max() + 1):
                values = [float(term.per_type(key, kind, slot)) for key in term.ranges]
                if term.name == "springs":
                    values[0] /= 2
                if term.name == "smooth-dihedral":
                    values = _as_spherical(*values)
                yield f"{slot}_coeff {numbers(kind, *values)}"
            if term.name == "fene":  # LAMMPS would only warn, and go on with another force
                limit = numbers(np.max(term.max_length))
                yield f"fix fene_bond_past_max_length all halt 10 bondmax >= {limit} error hard"

    def _walls(self, index: int) -> dict[str, int | None]:
        """Return the fixes of a term of walls, each with its type: None, where all are alike."""
        term = self._terms[index]
        if all(np.ndim(getattr(term, key)) == 0 for key in term.ranges):
            return {f"walls{index}": None}
        return {f"walls{index}_type{kind}": kind for kind in np.unique(self._template.types).tolist()}

    def _wall_commands(self, index: int) -> Iterator[str]:
        term = self._terms[index]
        box = self.setup.atoms.box
        for name, kind in self._walls(index).items():
            if kind:
                yield f"group type{kind} type {kind}"
            epsilon, sigma = (term.per_type(key, kind or 1) for key in ("epsilon", "sigma"))
            cutoff = 2 ** (1 / 6) * sigma if term.cutoff is None else term.per_type("cutoff", kind or 1)
            faces = " ".join(
                f"{face} {numbers(getattr(box, face[1:])['xyz'.index(face[0])], epsilon, sigma, cutoff)}"
                for face in term.faces_of(self.setup.atoms)
            )
            yield f"fix {name} {f'type{kind}' if kind else 'all'} wall/lj126 {faces} units box"
            yield f"fix_modify {name} energy yes virial yes"

    @property
    def _length(self) -> float:
        """About one atom's size."""
        length, box = self.setup.simulation.force_field.length, self.setup.atoms.box
        return length if np.isfinite(length) else box.lengths.min() / 10 if box else 1.0

    @property
    def _cutoff(self) -> float:
        pairs = (
            getattr(term, "reach", 3 * self._length)
            for term in self._terms
            if _STYLES.get(term.name, " ")[0] == "pair"
        )
        return float(next(pairs, self._length))


def _as_spherical(stiffness: float, sign: float, multiplicity: float) -> list[float]:
    """Return one term C (u − cos K(φ − a)) (v − cos L(θ₁ − b)) (w − cos M(θ₂ − c)), as C K a u L b v M c w.

    It follows from sin²θ = (1 − cos 2θ) / 2.
    """
    twist = [-sign * stiffness / 4, multiplicity, 0, -sign]
    return [1, *twist, 2, 0, 1, 2, 0, 1]
