"""Small molecular cases, written into a folder."""

import shutil

import numpy as np
import tomli_w
from disordered import fluid
from lammps_oracle import potential_file

import atomistic as md
from atomistic import builders
from atomistic.io import read_frames, write

CHAIN_TERMS = [
    {"kind": "lj", "epsilon": [1.0, 0.5], "sigma": [1.0, 1.2], "cutoff": 2.5},
    {"kind": "fene", "stiffness": 30.0, "max_length": 1.5},
    {"kind": "angle", "stiffness": 5.0, "angle": 120.0},
    {"kind": "dihedral", "stiffness": 0.5, "sign": 1, "multiplicity": 1},
]


def write_case(folder, potential, /, dimension=3, **tables):
    case = {"dimension": dimension, "potential": potential, "run": {"dt": 0.002, "steps": 200}}
    case["output"] = {"every": 50, "frames": 3, "plots": False}
    path = folder / "input.toml"
    path.write_text(tomli_w.dumps(case | tables))
    return path


def case_of(folder, atoms, potential, /, **tables):
    """Return a case that reads these atoms from a data file."""
    write(folder / "start.data", atoms)
    tables |= {"atoms": {"file": "start.data"}, "units": atoms.units.name}
    return write_case(folder, potential, atoms.dimension, **tables)


def bent_chains():
    """Return twelve shaken zigzags of two bead types that cross the box's faces, with gaps in their ids."""
    atoms = builders.chains(12, 8, 0.97, md.Box([0, 0, 0], [9, 8.5, 8]), angle=120)
    random = np.random.default_rng(3)
    atoms.positions += 3.1 + random.uniform(-0.04, 0.04, atoms.positions.shape)
    atoms.velocities = random.normal(size=atoms.positions.shape)
    atoms.types = 1 + np.arange(len(atoms)) // 4 % 2
    atoms.masses, atoms.ids = 0.5 + 0.5 * atoms.types, 2 * atoms.ids + 5
    return atoms


def alloy_case(folder, table="NiAlH_jea.eam.fs", elements=("Al", "Ni")):
    shutil.copy(potential_file(table), folder / "a $table & more")
    atoms = fluid(side=4, types=len(elements), spacing=2.5, units="metal", speed=3.0)
    return case_of(folder, atoms, [{"kind": "eam", "file": "a $table & more", "elements": list(elements)}])


def final(folder):
    return next(read_frames(folder / "final.extxyz"))
