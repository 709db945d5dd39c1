"""HOOMD's GSD trajectories, from which OVITO draws the bonds too. Needs the `gsd` extra."""

import os
from types import ModuleType

import numpy as np

from _groundwork.errors import InputError
from _groundwork.source import FilePath
from atomistic.io.cell import padded, right_handed, solid_box
from atomistic.io.lammps_data import LINKS
from atomistic.structure.atoms import Atoms
from atomistic.structure.box import Box


def require_gsd() -> ModuleType:
    try:
        from gsd import hoomd
    except ImportError:
        raise InputError("Writing GSD needs the gsd package. Run: pip install gsd") from None
    return hoomd


def _steady_box(atoms: Atoms) -> Box:
    """Return a box that holds the atoms, and whose centre does not follow them from frame to frame."""
    box = right_handed(solid_box(atoms))
    if atoms.box is None:
        half = np.maximum(-box.lo, box.hi)
        return Box(-half, half, False)
    off_centre = np.abs(box.fractions(padded(atoms.positions)) - 0.5).max(axis=0, initial=0.0)
    growth = np.where(~box.periodic & (off_centre >= 0.5), 2.1 * off_centre, 1.0)
    return Box.from_edges(box.edges * growth[:, None], box.lo + (1 - growth) @ box.edges / 2, box.periodic)


def write_gsd(path: FilePath, atoms: Atoms, step: int = 0, append: bool = False) -> None:
    """Write one frame. The format holds the box upright, centred on the origin, in single precision."""
    hoomd = require_gsd()
    box = _steady_box(atoms)
    turn = box.upright()[1]
    positions = padded(atoms.positions)
    order = np.argsort(atoms.ids)
    frame = hoomd.Frame()
    frame.configuration.step = step
    frame.configuration.dimensions = max(atoms.dimension, 2)
    slopes = box.tilt / box.lengths[[1, 2, 2]]
    frame.configuration.box = [*box.lengths[:2], box.lengths[2] * (atoms.dimension == 3), *slopes]
    particles = frame.particles
    particles.N = len(atoms)
    particles.position = (box.wrap(positions) - box.lo - box.edges.sum(axis=0) / 2)[order] @ turn
    particles.image = box.images(positions)[order]
    particles.velocity = padded(atoms.velocities)[order] @ turn
    particles.mass = atoms.masses[order]
    particles.typeid = atoms.types[order] - 1
    particles.types = [
        atoms.type_names.get(kind, str(kind)) for kind in range(1, atoms.types.max(initial=1) + 1)
    ]
    rank = np.argsort(order)
    for name in LINKS:
        links, group = getattr(atoms, name), getattr(frame, name)
        group.N, group.group, group.typeid = len(links), rank[links.members], links.types - 1
        group.types = [str(kind) for kind in range(1, links.types.max(initial=0) + 1)]
    with hoomd.open(os.fspath(path), "a" if append else "w") as trajectory:
        trajectory.append(frame)
