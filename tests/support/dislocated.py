"""Metals with dislocations in them."""

from functools import cache

import numpy as np
from lammps_oracle import potential_file

import atomistic as md
from coupling import Block, Crystal, DefectField

FCC_EDGE = ((1, -1, 0), (1, 1, 1), (-1, -1, 2))
FCC_SCREW = ((1, 1, -2), (1, 1, 1), (1, -1, 0))
METALS = {
    "Al": ("fcc", "Al_mm.eam.fs"),
    "Cu": ("fcc", "Cu_mishin1.eam.alloy"),
    "Fe": ("bcc", "Fe_mm.eam.fs"),
    "Mg": ("hcp", "Mg_mm.eam.fs"),
}


@cache
def metal(name, orient=None):
    kind, file = METALS[name]
    return Crystal.stress_free(kind, md.EAM(potential_file(file)), orient=orient)


def between_planes(crystal):
    """Return a height y that is midway in the widest gap between the planes through the origin."""
    corner = np.full(crystal.dimension, 2 * crystal.lattice.spacing)
    heights = np.unique(crystal.lattice.sites(-corner, corner, origin=0 * corner)[:, 1].round(6))
    heights = heights[heights >= 0]
    return float(heights[np.diff(heights).round(4).argmax() :][:2].mean())


def held_slab(crystal, defects, half=60.0, periods=1):
    """Return a slab's atoms in the defects' field, relaxed inside a held rim, and that hold."""
    box = md.Box([-half, -half, 0], [half, half, periods * crystal.lattice.cell[2]], [False, False, True])
    field = DefectField(crystal, defects, box=box, origin=[0, 0, 0])
    atoms = field.atoms(Block(box.lo, box.hi))
    atoms.positions += field(atoms.positions)
    rim = md.Prescribed(lambda x: np.abs(x[:, :2]).max(axis=1) > half - 10)
    md.minimise(atoms, crystal.terms, conditions=rim, tolerance=3e-3, max_steps=300)
    return atoms, rim
