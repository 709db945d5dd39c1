"""HOOMD's GSD trajectories, from which OVITO draws the bonds too. Needs the `gsd` extra."""

import os
from types import ModuleType

import numpy as np

from _groundwork.errors import InputError
from atomistic.atoms import Atoms
from atomistic.io._source import FilePath
from atomistic.io.frame import padded, solid_box
from atomistic.io.lammps_data import LINKS


def require_gsd() -> ModuleType:
    try:
        from gsd import hoomd
    except ImportError:
        raise InputError("Writing GSD needs the gsd package. Run: pip install gsd") from None
    return hoomd


def write_gsd(path: FilePath, atoms: Atoms, step: int = 0, append: bool = False) -> None:
    """Write one frame. The format centres the box on the origin, and keeps single precision."""
    hoomd = require_gsd()
    box, positions = solid_box(atoms, enclosing=True), padded(atoms.positions)
    order = np.argsort(atoms.ids)
    frame = hoomd.Frame()
    frame.configuration.step = step
    frame.configuration.dimensions = max(atoms.dimension, 2)
    frame.configuration.box = [*box.lengths[:2], box.lengths[2] * (atoms.dimension == 3), 0, 0, 0]
    particles = frame.particles
    particles.N = len(atoms)
    particles.position = (box.wrap(positions) - (box.lo + box.hi) / 2)[order]
    particles.image = box.images(positions)[order]
    particles.velocity = padded(atoms.velocities)[order]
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
