"""Bicrystals for our own solvers, and LAMMPS's answers on all their atoms."""

import ctypes
import itertools
from functools import cache

import numpy as np
from lammps_oracle import Oracle, potential_file, start_lammps

import atomistic as md
import coupling
from coupling import Block

CUBE = ((1, 0, 0), (0, 1, 0), (0, 0, 1))
COPPER = ("Cu_mishin1.eam.alloy", "fcc")
# The potential and the lattice, and the axes and any element of the upper grain and of the lower.
PAIRS = {
    "Al twin": (
        "Al_mm.eam.fs",
        "fcc",
        ((1, 1, -2), (1, 1, 1), (1, -1, 0)),
        ((-1, -1, 2), (1, 1, 1), (-1, 1, 0)),
    ),
    "Cu 310": (*COPPER, ((1, -3, 0), (3, 1, 0), (0, 0, 1)), ((-1, -3, 0), (3, -1, 0), (0, 0, 1))),
    "Cu 113": (*COPPER, ((3, 3, -2), (1, 1, 3), (1, -1, 0)), ((-3, -3, -2), (1, 1, -3), (1, -1, 0))),
    "Fe 210": (
        "Fe_mm.eam.fs",
        "bcc",
        ((1, -2, 0), (2, 1, 0), (0, 0, 1)),
        ((-1, -2, 0), (2, -1, 0), (0, 0, 1)),
    ),
    "Cu on Ni": ("CuNi.eam.alloy", "fcc", CUBE, CUBE, "Cu", "Ni"),
}


@cache
def crystals(name, temperature=0.0):
    """Return the upper crystal and the lower."""
    file, kind, *keys = PAIRS[name]
    eam = md.EAM(potential_file(file))
    lattices = (
        md.Lattice(kind, 2.6, orient=axes, composition=element and {element: 1})
        for axes, element in itertools.zip_longest(keys[:2], keys[2:])
    )
    return tuple(coupling.Crystal.stress_free(each, eam, temperature=temperature) for each in lattices)


def slab(name, lo, hi, level=0.0, periodic_x=False, temperature=0.0):
    """Return the host, the grain under `level`, and a box from `lo` to `hi` that is one repeat thick."""
    upper, lower = crystals(name, temperature)
    box = upper.lattice.fit(md.Box([*lo, 0], [*hi, 1], [periodic_x, False, True]))
    return upper, coupling.Grain(lower, lambda x: x[:, 1] < level), box


def within(box, lo, hi):
    """Return the block of a slab between these corners in the plane."""
    return Block([*np.maximum(lo, box.lo[:2]), 0], [*np.minimum(hi, box.hi[:2]), box.hi[2]])


def all_atoms(body):
    """Return a body's atoms all over, with its own first, in a box with room round its open sides."""
    atoms = coupling.AtomisticTwin(body, 1e-3).to_atoms()
    layout = body.layout
    atoms.box = md.Box(layout.lo - 30 * ~layout.periodic, layout.hi + 30 * ~layout.periodic, layout.periodic)
    return atoms


class Statics(Oracle):
    """LAMMPS's equilibria of some atoms, with groups of them held."""

    def __init__(self, atoms, terms):
        super().__init__(atoms, terms)
        self.command("unfix move", "min_modify norm inf")

    def hold(self, name, chosen):
        self.command(f"group {name} id " + " ".join(map(str, np.flatnonzero(chosen) + 1)))
        self.command(f"fix {name} {name} setforce 0 0 0")

    def move(self, by):
        x = np.array(self.lmp.gather_atoms("x", 1, 3)) + np.ravel(by)
        self.lmp.scatter_atoms("x", 1, 3, (ctypes.c_double * len(x))(*x))

    def press(self, centre, radius, stiffness, shape="cylinder z"):
        self.command(
            f"fix tip all indent {stiffness} {shape} {' '.join(map(str, centre))} {radius} units box"
        )
        self.command("fix_modify tip energy yes")

    def relaxed(self, tolerance=1e-5):
        """Return the positions at rest."""
        self.command(f"minimize 0 {tolerance} 20000 100000")
        return self.evaluate().positions

    def force_on(self, name):
        return np.array([self.lmp.eval(f"f_{name}[{axis}]") for axis in (1, 2, 3)])


def lammps_bicrystal(name, lo, hi, offset=(0, 0), nearest=0.7):
    """Return LAMMPS with a slab that it has built on its own lattice, and the bulk's energy per atom.

    The slab is periodic along x and z, where `hi` counts repeats. Along y, `lo` and `hi` are in Å.
    """
    file, kind, *axes = PAIRS[name][:4]
    style = f"pair_style eam/{file.rpartition('.')[2]}", f'pair_coeff * * "{potential_file(file)}" {name[:2]}'
    constant, bulk = _lammps_crystal(kind, style)
    rows = np.array(axes[0])
    is_halved = (rows % 2).all(axis=1) if kind == "bcc" else rows.sum(axis=1) % 2 == 0
    x, _, z = constant * np.linalg.norm(rows, axis=1) / np.where(is_halved, 2, 1) * [hi[0], 1, hi[2]]
    lmp = start_lammps()
    lmp.commands_list(["units metal", "boundary p s p", "atom_modify map array"])
    lmp.commands_list(
        [f"region all block -0.01 {x - 0.01} {lo} {hi[1]} -0.01 {z - 0.01}", "create_box 1 all", *style]
    )
    for side, own, ends in zip(("upper", "lower"), axes, (f"-0.01 {hi[1]}", f"{lo} -0.01"), strict=True):
        orient = " ".join(
            f"orient {axis} {' '.join(map(str, row))}" for axis, row in zip("xyz", own, strict=True)
        )
        lmp.command(f"lattice {kind} {constant} {orient}")
        lmp.command(f"region {side} block INF INF {ends} INF INF units box")
        lmp.commands_list([f"create_atoms 1 region {side}", f"group {side} region {side}"])
    spacing = constant * (0.5**0.5 if kind == "fcc" else 0.75**0.5)
    lmp.command(f"displace_atoms lower move {offset[0] * x} 0 {offset[1] * z} units box")
    lmp.command(f"delete_atoms overlap {nearest * spacing} lower upper")
    return lmp, bulk


@cache
def _lammps_crystal(kind, style):
    lmp = start_lammps()
    lmp.commands_list(
        ["units metal", f"lattice {kind} {3.8 if kind == 'fcc' else 2.9}", "region all block 0 3 0 3 0 3"]
    )
    lmp.commands_list(
        ["create_box 1 all", "create_atoms 1 box", *style, "fix box all box/relax iso 0 vmax 0.001"]
    )
    lmp.command("minimize 0 1e-10 2000 20000")
    found = lmp.eval("lx") / 3, lmp.eval("pe/atoms")
    lmp.close()
    return found


@cache
def lammps_boundary_energy(name, counts=(4, 2)):
    """Return the least energy for each unit of area, over a grid of offsets and two distances of merging."""
    energies = []
    for *steps, nearest in itertools.product(*map(range, counts), (0.45, 0.75)):
        lmp, bulk = lammps_bicrystal(name, -40, (1, 40, 1), np.divide(steps, counts), nearest)
        lmp.commands_list(["displace_atoms all random 0.01 0.01 0.01 1 units box", "compute e all pe/atom"])
        lmp.commands_list(
            [f'variable excess atom "(c_e-({bulk}))*(abs(y)<22)"', "compute sum all reduce sum v_excess"]
        )
        lmp.commands_list(["thermo_style custom c_sum", "minimize 0 1e-5 3000 20000", "run 0"])
        energies.append(lmp.eval("c_sum/lx/lz"))
        lmp.close()
    return min(energies)


def write_lammps_glass(path, cells=(14, 14, 6), repeats=(4, 3)):
    """Have LAMMPS quench Cu₅₀Zr₅₀, and write a relaxed slab of it, repeated. Return its Voigt moduli."""
    lmp = start_lammps()
    lmp.commands_list(
        [
            "units metal",
            "lattice bcc 3.28",
            "region all block 0 {} 0 {} 0 {}".format(*cells),
            "create_box 2 all",
        ]
    )
    lmp.commands_list(["create_atoms 1 box", "set group all type/ratio 2 0.5 1", "pair_style eam/fs"])
    lmp.command(f'pair_coeff * * "{potential_file("CuZr_mm.eam.fs")}" Cu Zr')
    lmp.commands_list(
        ["timestep 0.004", "velocity all create 5000 1", "fix heat all nvt temp 2500 2500 0.1", "run 300"]
    )
    lmp.commands_list(
        ["unfix heat", "fix heat all npt temp 1500 300 0.1 iso 0 0 1", "run 2500", "unfix heat"]
    )
    lmp.commands_list(["velocity all set 0 0 0", "fix box all box/relax aniso 0 vmax 0.001"])
    lmp.commands_list(["minimize 0 1e-6 2000 20000"] * 3 + ["unfix box", "minimize 0 1e-8 4000 20000"])
    atoms = md.Atoms(
        lmp.numpy.extract_atom("x")[: lmp.get_natoms()] - lmp.extract_box()[0],
        box=md.Box([0] * 3, [lmp.eval(f"l{axis}") for axis in "xyz"]),
        types=lmp.numpy.extract_atom("type")[: lmp.get_natoms()],
        units="metal",
    )
    lmp.commands_list(
        [
            "set group all image 0 0 0",
            f"replicate 1 {repeats[1]} 1",
            "change_box all y delta -15 15 units box",
            "minimize 0 1e-4 4000 20000",
            "set group all image 0 0 0",
            f"replicate {repeats[0]} 1 1",
            f'write_data "{path}" nocoeff',
        ]
    )
    lmp.close()
    columns = []
    for i, j in ((0, 0), (1, 1), (2, 2), (2, 1), (2, 0), (1, 0)):
        ahead, behind = (
            _relaxed_stress(atoms, np.eye(3) + side * 2e-4 * np.outer(np.eye(3)[i], np.eye(3)[j]))
            for side in (1, -1)
        )
        columns.append((ahead - behind)[[0, 1, 2, 1, 0, 0], [0, 1, 2, 2, 2, 1]] / 4e-4)
    return (np.array(columns) + np.transpose(columns)) / 2


def _relaxed_stress(atoms, gradient):
    box = atoms.box.deformed(gradient)
    strained = md.Atoms(atoms.positions @ gradient, box=box, types=atoms.types, units="metal")
    with Statics(strained, [md.EAM(potential_file("CuZr_mm.eam.fs"))]) as lammps:
        lammps.relaxed(1e-6)
        return -lammps.evaluate().virial / box.volume
