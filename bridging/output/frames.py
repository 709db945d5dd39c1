"""The files of states: atoms as extended XYZ, nodes as VTU with a PVD index."""

from collections.abc import Callable
from pathlib import Path

from bridging.output.folder import Folder

ATOM_FRAMES = "atoms.extxyz"
NODE_FRAMES = "continuum.pvd"
FINAL_ATOMS = "final.extxyz"
FINAL_NODES = "final.vtu"
MODES = "modes.vtu"
BANDS = "bands.csv"
BARRIERS = "barriers.csv"
BINDING = "binding.csv"
PATH = "path.csv"
STACKING_FAULTS = "stacking_faults.csv"
CRACK = "crack.csv"
DISLOCATIONS = "dislocations.csv"
LENGTHS = "dislocation_lengths.csv"
LINES = "dislocation_lines.csv"
GRAINS = "grains.csv"
CRACK_FRONT = "crack_front.csv"
INDENTERS = "indenters.csv"
LOADS = "loads.csv"
PROBES = "probes.csv"

_PVD_HEADER = '<?xml version="1.0"?>\n<VTKFile type="Collection" version="0.1">\n<Collection>\n'
_PVD_FOOTER = "</Collection>\n</VTKFile>\n"


def add_node_frame(folder: Folder, index: int, time: float, write_vtu: Callable[[Path], None]) -> None:
    """Write one VTU file and list it in the index."""
    name = f"continuum/{index:05d}.vtu"
    with folder.whole(name) as path:
        write_vtu(path)
    folder.append(NODE_FRAMES, f'<DataSet timestep="{time:.15g}" file="{name}"/>\n', _PVD_HEADER, _PVD_FOOTER)
