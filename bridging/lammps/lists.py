"""LAMMPS's neighbour lists, bins and ghost atoms, sized for a case.

LAMMPS sizes none of them by itself, and a run can outgrow two: its bonds may stretch past the ghost atoms,
and an open box may swell until it is mostly empty bins. Then a `fix halt` pauses the run, to `refit` them.
"""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

import atomistic as md
from atomistic.io.lammps_data_writer import data_box
from bridging.lammps.worker import OUTGROWN, WATCH_EVERY
from bridging.molecular.ensemble import hottest
from bridging.molecular.setup import Setup

_DEFAULT_ROW = 2000  # neighbours of one atom
_BINS_PER_ATOM = 300  # clearing this many costs about as much as listing the atom's neighbours
_RARE_ENERGY = 25  # in k_B T: hardly any bond ever has so much
_GHOST_MARGIN = 1.25  # for what a bond grows between two looks


class Lists:
    """For `atoms` as LAMMPS gets them, each about `length` across, with pairs up to `cutoff` apart."""

    def __init__(self, setup: Setup, atoms: md.Atoms, length: float, cutoff: float) -> None:
        self._setup = setup
        self._atoms = atoms
        self._length = length
        self._skin = 0.3 * length
        self._reach = cutoff + self._skin
        self._box = data_box(atoms)
        self._bond: Any = next(
            (term for term in setup.terms if term.name in ("bond", "fene", "springs")), None
        )
        self._bonds_can_grow = self._bond is not None and self._bond.name != "fene"
        self._is_open = not self._box.periodic[: atoms.dimension].all()
        self._bonds_seen = 1 + bool(len(atoms.dihedrals))  # from the atom that holds a link to its last

    def commands(self) -> Iterator[str]:
        yield f"neighbor {self._skin:.3g} bin"
        yield "neigh_modify every 1 delay 0 check yes"
        if (row := self._longest_row()) > _DEFAULT_ROW:
            yield f"neigh_modify one {row} page {max(10 * row, 100_000)}"
        ghosts = self._reach
        tests = []
        if len(self._atoms.bonds):
            room = self._bond_room()
            ghosts = self._bonds_seen * _GHOST_MARGIN * room + self._skin
            yield f"comm_modify cutoff {ghosts:.3g}"
            if self._bonds_can_grow:
                yield f"variable bond_room equal {room:.3g}"
                yield "compute bonds all bond/local dist"
                yield "compute longest_bond all reduce max c_bonds inputs local"
                tests.append("(c_longest_bond>v_bond_room)")
        yield from self._bin_commands(2 * max(ghosts, self._reach))
        if tests := tests + ["v_too_many_bins"] * self._is_open:
            yield f"variable {OUTGROWN} equal {'||'.join(tests)}"
            yield f"fix refit all halt {WATCH_EVERY} v_{OUTGROWN} > 0 error continue message no"

    def refit(self) -> list[str]:
        """Return the commands that let a paused run go on. With none, it never pauses."""
        commands = []
        if self._bonds_can_grow:
            growth = "(c_longest_bond>v_bond_room)*(1.5*c_longest_bond-v_bond_room)"
            commands.append(f"variable bond_room equal $(v_bond_room+{growth})")
            commands.append(
                f"comm_modify cutoff $({self._bonds_seen * _GHOST_MARGIN}*v_bond_room+{self._skin:.3g})"
            )
        if self._is_open:
            commands.append("variable bin equal $(v_bin*(1+v_too_many_bins))")
            commands += ["neigh_modify binsize ${bin}", "atom_modify sort 1000 ${bin}"]
        return commands

    def _bin_commands(self, margin: float) -> Iterator[str]:
        d = self._atoms.dimension
        most = min(max(_BINS_PER_ATOM * len(self._atoms), 30_000), 10**8)
        lengths = self._box.lengths[:d]
        size = self._reach / 2  # LAMMPS's own
        if (needed := (math.prod(lengths + margin) / most) ** (1 / d)) > size:
            size = max(size, min(1.5 * needed, 50 * lengths.min()))  # it refuses bins far wider than the box
            yield f"neigh_modify binsize {size:.3g}"
            yield f"atom_modify sort 1000 {size:.3g}"
        if self._is_open:
            space = "*".join(f"(l{axis}+{margin:.3g})" for axis in "xyz"[:d])
            fits = "&&".join(f"(v_bin<25*l{axis})" for axis in "xyz"[:d])
            yield f"variable bin equal {size:.3g}"
            yield f"variable too_many_bins equal ({space}>{most}*v_bin^{d})&&{fits}"

    def _longest_row(self) -> int:
        """Return how many neighbours an atom has at twice the closest packing, or twice the mean density."""
        atoms = self._atoms
        d = atoms.dimension
        box = self._box
        density = max(1.5 / self._length**d, len(atoms) / math.prod(box.lengths[:d]))
        within = 2 * density * (math.pi if d == 2 else 4.2) * self._reach**d
        periodic = box.periodic[:d]
        copies = math.prod(
            2 + 2 * self._reach * np.linalg.norm(np.linalg.inv(box.edges), axis=0)[:d][periodic]
        )
        return int(min(within, copies * len(atoms), 2e7))

    def _bond_room(self) -> float:
        """Return a length that the bonds are not expected to pass."""
        atoms = self._atoms
        vectors = np.diff(atoms.positions[atoms.bonds.members], axis=1)
        longest = np.linalg.norm(atoms.box.nearest(vectors) if atoms.box else vectors, axis=2).max()
        room = 1.28 * max(longest, self._length / 1.5)
        term = self._bond
        if term is None:  # nothing holds these atoms together, and LAMMPS must find them for their angles
            is_needed = any(getattr(each, "link", "") in ("angle", "dihedral") for each in self._setup.terms)
            return max(room, self._farthest()) if is_needed else room
        if term.name == "fene":
            return max(room, np.max(term.max_length) / _GHOST_MARGIN)
        thermal = atoms.units.boltzmann * max(md.temperature(atoms), hottest(self._setup.case))
        stiffness = np.min(term.stiffness) / (2 if term.name == "springs" else 1)
        stretch = math.sqrt(_RARE_ENERGY * thermal / stiffness) if stiffness else 0.0
        return max(room, min(np.max(term.length) + stretch, self._farthest()))

    def _farthest(self) -> float:
        """Return about the longest that a nearest image can be."""
        d = self._atoms.dimension
        spans = np.linalg.norm(self._box.edges, axis=1) * np.where(self._box.periodic, 0.5, 1.0)
        return float(np.linalg.norm(spans[:d]))
