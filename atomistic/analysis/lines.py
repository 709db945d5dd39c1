"""Dislocation lines in 3D, by OVITO's extraction algorithm (DXA)."""

import importlib.util
import warnings
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from _groundwork.arrays import Floats
from _groundwork.errors import InputError
from atomistic.structure.atoms import Atoms
from atomistic.structure.box import Box
from atomistic.structure.lattice import Lattice

_SHORTEST_PERIOD = 5.0  # spacings. OVITO refuses a perfect crystal under about four.
_LATTICES = {"fcc": "FCC", "bcc": "BCC", "hcp": "HCP", "diamond": "CubicDiamond"}
_GROUPS = {"(225)": ("fcc", 1), "(229)": ("bcc", 1), "(194)": ("hcp", 2), "(227)": ("diamond", 2)}
# The sorted components in sixths of the cube's edge; or the lengths in the basal plane and along c.
_CUBIC = {"1/2<110>": (0, 3, 3), "1/6<112>": (1, 1, 2), "1/6<110>": (0, 1, 1), "1/3<111>": (2, 2, 2)}
_FAMILIES: dict[str, Mapping[str, tuple[float, ...]]] = {
    "fcc": _CUBIC | {"1/3<100>": (0, 0, 2)},
    "diamond": _CUBIC,
    "bcc": {"1/2<111>": (3, 3, 3), "<100>": (0, 0, 6), "<110>": (0, 6, 6)},
    "hcp": {"1/3<11-20>": (1, 0), "1/3<1-100>": (3**-0.5, 0), "<0001>": (0, 1), "1/3<11-23>": (1, 1)},
}


class DislocationLine(NamedTuple):
    """Its `points` (k, 3), its `burgers` vector (3,) in the body's axes, and its `family`, as "1/6<112>"."""

    points: Floats
    burgers: Floats
    family: str
    length: float


def can_extract(lattice: Lattice, box: Box | None) -> bool:
    """Whether OVITO is installed, and can take this crystal in this box."""
    try:
        require_extraction(lattice, box)
    except InputError:
        return False
    return True


def dislocation_lines(atoms: Atoms, lattice: Lattice) -> list[DislocationLine]:
    """Return the lines in an fcc, bcc, hcp or diamond crystal, however it lies. It needs the extra `ovito`.

    The displacement gains a line's Burgers vector once round it, anticlockwise as seen from its last point.
    """
    require_extraction(lattice, atoms.box)
    with warnings.catch_warnings(action="ignore"):  # of the Python that it came with
        from ovito.data import DataCollection
        from ovito.modifiers import DislocationAnalysisModifier

    box, margin = atoms.box, 2 * lattice.spacing
    lo = atoms.positions.min(axis=0) - margin
    edges = np.diag(atoms.positions.max(axis=0) + margin - lo)
    periodic = box.periodic if box else np.zeros(3, dtype=bool)
    if box:
        edges[periodic], lo[periodic] = box.edges[periodic], box.lo[periodic]
    data: Any = DataCollection()
    data.create_cell(np.vstack([edges, lo]).T, pbc=tuple(periodic.tolist()))
    data.create_particles(count=len(atoms)).create_property("Position", data=atoms.positions)
    kind = str(_kind_of(lattice))
    structure = getattr(DislocationAnalysisModifier.Lattice, _LATTICES[kind])
    data.apply(DislocationAnalysisModifier(input_crystal_structure=structure))
    return [
        DislocationLine(
            np.array(line.points),
            -np.array(line.spatial_burgers_vector),
            _family_of(np.array(line.true_burgers_vector), kind),
            float(line.length),
        )
        for line in data.dislocations.lines
    ]


def require_extraction(lattice: Lattice, box: Box | None) -> None:
    if _kind_of(lattice) is None:
        raise InputError("Dislocation lines are found in fcc, bcc, hcp and diamond crystals only.")
    least = _SHORTEST_PERIOD * lattice.spacing
    if box and (box.lengths[box.periodic] < least).any():
        raise InputError(f"Dislocation lines need a box whose periods are at least {least:.3g}. Lengthen it.")
    if importlib.util.find_spec("ovito") is None:
        raise InputError("Dislocation lines in 3D need OVITO. Run: pip install ovito")


def families_of(lattice: Lattice) -> list[str]:
    """Return the names of the Burgers vectors that are told apart in this crystal."""
    return [*_FAMILIES[str(_kind_of(lattice))], "other"]


def _family_of(vector: Floats, kind: str) -> str:
    """The vector (3,) is in OVITO's frame: the cube's edges, or x, y and c with a = 1/√2."""
    sizes = sorted(np.abs(6 * vector))
    if kind == "hcp":
        sizes = [np.hypot(*vector[:2]) * 2**0.5, abs(vector[2]) * 3**0.5 / 2]
    return next(
        (name for name, own in _FAMILIES[kind].items() if np.allclose(own, sizes, atol=0.02)), "other"
    )


def _kind_of(lattice: Lattice) -> str | None:
    if lattice.kind in _LATTICES:
        return lattice.kind
    kind, count = _GROUPS.get(lattice.space_group.rpartition(" ")[2], (None, 0))
    return kind if count == len(lattice.primitive) else None
