"""Atoms and potentials in the formats of other programs. `atomistic.io.ase` is the bridge to ASE."""

from atomistic.io.formats import read, read_frames, write
from atomistic.io.frame import Frame
from atomistic.io.lammps_dump import write_dump
from atomistic.io.xyz import write_xyz
from atomistic.potentials.eam_tables import EAMTables, read_eam

__all__ = ["EAMTables", "Frame", "read", "read_eam", "read_frames", "write", "write_dump", "write_xyz"]
