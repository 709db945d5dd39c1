"""A load path's forces from LAMMPS on all the processes. The first has the solver."""

import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

import atomistic as md
from _groundwork.arrays import Floats, Ints
from _groundwork.errors import InputError
from _groundwork.lammps import Instance
from atomistic.potentials.lammps_forces import LammpsForces
from atomistic.potentials.lammps_pair import ListedForces
from atomistic.potentials.term import Interaction, OutsideTerm
from atomistic.structure.units import Units
from bridging.lammps.formulas import NATIVE_CURE
from bridging.lammps.pair_styles import PAIR_STYLES, TABLE_FILE, as_eam_fs, pair_commands
from bridging.lammps.ranks import workers


def on_all_ranks(terms: Sequence[md.Term]) -> list[md.Term]:
    """Return the terms, with the pair and many-body ones handed to LAMMPS."""
    if not any(term.name in PAIR_STYLES for term in terms):
        raise InputError(
            f"potential: LAMMPS gives a load path the forces of the kinds {', '.join(PAIR_STYLES)}. "
            + NATIVE_CURE
        )
    return [_OnAllRanks(term) if term.name in PAIR_STYLES else term for term in terms]


def about_the_engine() -> dict[str, int]:
    """Return what a summary says of it."""
    return {"lammps_version": Instance().version(), "processes": workers().size}


class _OnAllRanks(OutsideTerm):
    def __init__(self, term: Any) -> None:
        self._term = term
        self.name = term.name  # type: ignore[misc]

    def __repr__(self) -> str:
        return f"<{self._term!r} in LAMMPS>"

    def bind(self, atoms: md.Atoms, weights: Floats, skin: float | None) -> Interaction:
        term = self._term
        if len(atoms.bonds):
            raise InputError(f"{term.name}: on a load path, LAMMPS knows of no bonds. {NATIVE_CURE}")
        skin = skin or ListedForces.SKIN * atoms.units.atom_size
        with tempfile.TemporaryDirectory() as folder:
            if isinstance(term, md.Lammps):
                term.species(atoms)  # which tries its files out, where a fault cannot hang the processes
                commands, types = term.commands, term.types_of(atoms, atoms.types)
                count = term.type_count(atoms)
            else:
                table = Path(folder, TABLE_FILE)
                if term.name == "eam":
                    table.write_text(as_eam_fs(term.tables))
                commands = list(pair_commands(term, atoms, f'"{table}"'))
                types, count = atoms.types, int(atoms.types.max())
            extents = np.ptp(atoms.positions, axis=0)
            engine = workers().make(_SharedForces, extents, commands, types, count, atoms.units, skin)
        return ListedForces(engine, atoms, skin)


class _SharedForces(LammpsForces):
    """Each process is given all the positions, and owns a part of the atoms. Each gets the whole result."""

    def __init__(
        self,
        communicator: Any,
        extents: Floats,
        commands: Sequence[str],
        types: Ints,
        type_count: int,
        units: Units,
        skin: float,
    ) -> None:
        self._communicator = communicator
        self._grid = process_grid(communicator.size, extents)
        super().__init__(commands, types, type_count, units, skin)

    def close(self) -> None:
        self._lammps.close()

    def _started(self) -> Instance:
        lammps = Instance(self._communicator)
        lammps.command(f"processors {' '.join(map(str, self._grid))}")
        return lammps

    @property
    def _rows(self) -> Ints:
        return self._lammps.array("id") - 1

    def _share_out(self) -> None:
        axes = "".join(axis for axis, count in zip("xyz", self._grid, strict=True) if count > 1)
        if axes:  # a move of nothing sends each atom to its owner
            self._lammps.commands_list(["displace_atoms all move 0 0 0", f"balance 1.0 shift {axes} 10 1.01"])

    def _of_all(self, own: Floats) -> Floats:
        values = np.zeros((self._count, *own.shape[1:]))
        values[self._rows] = own
        summed = np.empty_like(values)
        self._communicator.Allreduce(values, summed)
        return summed


def process_grid(size: int, extents: Floats) -> list[int]:
    """Return how many of `size` processes lie along each axis, so that their parts are close to cubes."""
    grid = [1, 1, 1]
    while size > 1:
        factor = next(each for each in range(2, size + 1) if size % each == 0)
        grid[int(np.argmax(extents / grid[: len(extents)]))] *= factor
        size //= factor
    return grid
