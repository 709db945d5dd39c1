"""One LAMMPS in this process that only finds forces. It takes no steps and keeps the atoms in their order."""

import math
import re
from collections.abc import Sequence

import numpy as np

from _groundwork.arrays import Floats, Ints
from _groundwork.errors import InputError, RunError, nearest_word
from _groundwork.lammps import NO_OUTPUT, Instance, explained
from atomistic.potentials.term import Share
from atomistic.structure.box import Box
from atomistic.structure.units import LAMMPS_UNITS, Units

_TENSOR = np.array([[0, 3, 4], [3, 1, 5], [4, 5, 2]])  # from LAMMPS's order xx, yy, zz, xy, xz, yz
_OFF_THE_FACES = np.array([0.0141, 0.0173, 0.0223])  # of the skin: round-off loses atoms that lie on a face
_NOTHING = "thermo_style custom step"  # so that no energy is worked out


class LammpsForces:
    """Atoms of the `types` (n,), from 1 to `type_count`, under the `commands` that set a pair style.

    `masses` has what the potential's file says of each type, or NaN.
    """

    def __init__(
        self, commands: Sequence[str], types: Ints, type_count: int, units: Units, skin: float
    ) -> None:
        self._units = units
        self._skin = skin
        self._count = len(types)
        self._lammps = lammps = self._started()
        _require_style(lammps, commands[0].split()[1])
        with explained(InputError):
            lammps.commands_list(
                [
                    f"units {LAMMPS_UNITS[units.name]}",
                    "atom_modify map yes sort 0 0",
                    "region all prism -1 1 -1 1 -1 1 0 0 0",
                    f"create_box {type_count} all",
                    "mass * 1e-300",
                    *commands,
                    f"neighbor {skin!r} bin",
                    "neigh_modify once yes one 10000",
                    *NO_OUTPUT,
                    "compute energies all pe/atom",
                    "compute virial all pressure NULL virial",
                    "compute virials all stress/atom NULL virial",
                    "compute energy all reduce sum c_energies",
                    "compute stress all reduce sum c_virials[1]",
                ]
            )
            masses = np.array(lammps.numpy.extract_atom("mass")[1 : type_count + 1])
            self.masses = np.where(masses > 1e-200, masses, np.nan)
            ids = np.arange(1, self._count + 1).tolist()
            lammps.create_atoms(self._count, ids, types.tolist(), [0.0] * 3 * self._count)
        self._ghost_depth = 0.0
        if "pod" in commands[0].split():  # it makes too little room if the first atoms have few neighbours
            self._run_dense()

    def ghost_depth(self) -> float:
        """Return how deep the style needs its ghost atoms, if that is deeper than its cutoff; or else 0."""
        self._run_dense()
        return self._ghost_depth

    def list_neighbours(self, positions: Floats, box: Box | None) -> Floats:
        """Build the lists at these positions (n, d), and return the forces (n, d) there."""
        self._run_afresh(positions, box, _NOTHING)
        return self._forces()

    def forces(self, positions: Floats) -> Floats:
        """Return the forces (n, d) at positions within half the skin of the listed ones."""
        np.add(self._upright(positions[self._rows]), self._wrapping, out=self._lammps.array("x"))
        with explained(RunError):
            self._lammps.command("run 1 pre no post no")
        return self._forces()

    def measure(self, positions: Floats, box: Box | None) -> Share:
        """Return energies, forces and virial. This replaces the lists."""
        from lammps import LMP_STYLE_GLOBAL, LMP_TYPE_VECTOR

        self._run_afresh(positions, box, "thermo_style custom pe c_energy c_virial[1]")
        energies = self._of_all(self._lammps.computed("energies"))
        energies += (self._lammps.get_thermo("pe") - energies.sum()) / self._count  # what no atom was given
        pressure = np.array(self._lammps.numpy.extract_compute("virial", LMP_STYLE_GLOBAL, LMP_TYPE_VECTOR))
        return Share(energies, self._forces(), self._tensors(pressure * self._volume))

    def site_virials(self, positions: Floats, box: Box | None) -> Floats:
        """Return each atom's virial (n, d, d). This replaces the lists."""
        self._run_afresh(positions, box, "thermo_style custom c_stress")
        return self._tensors(-self._of_all(self._lammps.computed("virials", columns=6)))

    # What differs where several processes share the atoms

    def _started(self) -> Instance:
        return Instance()

    @property
    def _rows(self) -> Ints | slice:
        """Those of this process's atoms."""
        return slice(None)

    def _share_out(self) -> None:
        """Give the atoms to the processes that own their places."""

    def _of_all(self, own: Floats) -> Floats:
        """Return the values of all the atoms, given those of this process's."""
        return own

    # Working

    def _run_afresh(self, positions: Floats, box: Box | None, output: str) -> None:
        space, turn = _around(positions, box, 2 * self._skin).upright()
        self._turn = turn[: positions.shape[1]]
        self._is_turned = not np.array_equal(self._turn, np.eye(3))
        self._corner = space.lo - _OFF_THE_FACES * self._skin
        self._volume = space.volume
        upright = self._upright(positions)
        inside = Box(0 * space.lo, space.lengths, space.periodic, tilt=space.tilt).wrap(upright)
        sizes = (f"{axis} final 0 {size!r}" for axis, size in zip("xyz", space.lengths.tolist(), strict=True))
        tilts = (
            f"{name} final {tilt!r}"
            for name, tilt in zip(("xy", "xz", "yz"), space.tilt.tolist(), strict=True)
        )
        sides = " ".join("p" if flag else "f" for flag in space.periodic)
        change = f"change_box all {' '.join(sizes)} {' '.join(tilts)} boundary {sides} units box"
        with explained(RunError):
            # change_box wraps the atoms into the old box, and both have this corner.
            self._lammps.array("x")[:] = 0.0
            self._lammps.command(change)
            self._lammps.array("x")[:] = inside[self._rows]
            self._share_out()
            self._lammps.commands_list([output, "thermo_modify norm no"])
        self._set_up()
        if not np.array_equal(self._of_all(self._lammps.array("id")), np.arange(1, self._count + 1)):
            raise RunError("LAMMPS lost atoms.")
        self._wrapping = self._lammps.array("x") - upright[self._rows]

    def _set_up(self) -> None:
        try:
            with explained(RunError):
                self._lammps.command("run 0 post no")
        except RunError as error:
            asked = re.search(r"communication cutoff of at least (\d+\.?\d*)", str(error))
            if self._ghost_depth or not asked:
                raise
            self._ghost_depth = float(asked[1]) + 0.1  # the message rounds it
            self._lammps.command(f"comm_modify cutoff {self._ghost_depth + self._skin!r}")
            self._set_up()

    def _run_dense(self) -> None:
        """Find the forces in a dense cubic crystal of the atoms."""
        side = math.ceil(self._count ** (1 / 3))
        spacing = 1.15 * self._units.atom_size
        sites: Floats = spacing * np.indices((side,) * 3, float).reshape(3, -1).T[: self._count]
        self._run_afresh(sites, Box([0.0] * 3, [side * spacing] * 3), _NOTHING)

    def _upright(self, positions: Floats) -> Floats:
        if self._is_turned:
            return (np.pad(positions, ((0, 0), (0, 3 - len(self._turn)))) - self._corner) @ self._whole_turn
        return positions - self._corner

    @property
    def _whole_turn(self) -> Floats:
        return np.vstack([self._turn, np.eye(3)[len(self._turn) :]])

    def _forces(self) -> Floats:
        forces = self._of_all(self._lammps.array("f"))
        return forces @ self._turn.T if self._is_turned else forces

    def _tensors(self, values: Floats) -> Floats:
        return self._turn @ values[..., _TENSOR] @ self._turn.T / self._units.pressure_factor


def _around(positions: Floats, box: Box | None, margin: float) -> Box:
    """Return a box in 3D with the same periods, whose open edges reach past the atoms."""
    d = positions.shape[1]
    edges = np.eye(3)
    periodic = np.zeros(3, dtype=bool)
    origin = np.zeros(3)
    if box is not None:
        edges[:d, :d], periodic[:d], origin[:d] = box.edges, box.periodic, box.lo
    fractions = (np.pad(positions, ((0, 0), (0, 3 - d))) - origin) @ np.linalg.inv(edges)
    room = margin * np.linalg.norm(np.linalg.inv(edges), axis=0)
    start = np.where(periodic, 0.0, fractions.min(axis=0) - room)
    end = np.where(periodic, 1.0, fractions.max(axis=0) + room)
    return Box.from_edges((end - start)[:, None] * edges, origin + start @ edges, periodic)


def _require_style(lammps: Instance, style: str) -> None:
    known = lammps.available_styles("pair")
    if style not in known:
        nearest = nearest_word(style, known)
        hint = f"Did you mean '{nearest}'?" if nearest else "`lmp -h` lists those that it has."
        raise InputError(f"style: this LAMMPS has no pair style '{style}'. {hint}")
