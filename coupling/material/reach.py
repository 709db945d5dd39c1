"""How far an outside potential's forces reach, found by trying."""

from collections.abc import Callable
from functools import partial

import numpy as np

from _groundwork.arrays import Floats, Ints
from _groundwork.errors import InputError
from atomistic import Atoms, Box, ForceField, Lattice, Term
from atomistic.structure.unit_cell import UnitCell

SQUEEZE = 0.93
"""The stretch of the crystal that is tried, so that shells which a load brings within reach count too."""

_NEGLIGIBLE = 1e-8  # of the largest change of force
_JIGGLE = 0.02  # of the spacing: symmetry hides forces
_RADII = (3.0, 4.5, 6.5, 9.0)  # spacings
_LONGEST = 12.0  # spacings
_LONGEST_IN_METAL = 40.0  # Å: three layers of 6 Å are felt 36 Å away


def supercell(lattice: Lattice, radius: float) -> tuple[Floats, Ints, Box]:
    """Return the sites (n, d), their sublattices (n,) and the box of a periodic crystal that holds this ball.

    The primitive cell's own atoms come first.
    """
    cell = lattice.primitive
    counts = np.ceil(2.001 * radius * np.linalg.norm(np.linalg.inv(cell.edges), axis=0)).astype(int)
    return repeated(cell, counts)


def repeated(cell: UnitCell, counts: Ints) -> tuple[Floats, Ints, Box]:
    corners = np.indices(counts.tolist()).reshape(len(counts), -1).T @ cell.edges
    sites = (corners[:, None] + cell.offsets).reshape(-1, len(counts))
    return sites, np.tile(np.arange(len(cell)), len(corners)), Box.from_edges(counts[:, None] * cell.edges)


def measured_reach(lattice: Lattice, terms: tuple[Term, ...], atoms_at: Callable[..., Atoms]) -> float:
    """Return the distance between sites beyond which taking an atom away changes no force on another."""
    for radius in lattice.spacing * np.array(_RADII):
        sites, sublattices, box = supercell(lattice, radius)
        felt = _felt(lattice, terms, partial(atoms_at, sublattices=sublattices), sites, box)
        distances = [np.linalg.norm(box.nearest(each), axis=1) for each in felt]
        reach, furthest = max(distances[0].max(initial=0.0), lattice.spacing), distances[1].max()
        if reach < furthest - 0.5 * lattice.spacing and reach < 1.05 * radius:
            return float(1.01 * reach)
    # A ball that is larger still holds too many atoms. In a rod, a whole plane of them is taken away.
    cell = lattice.primitive
    longest = max(
        _LONGEST * lattice.spacing,
        _LONGEST_IN_METAL * (atoms_at(sites[:1], sublattices[:1]).units.name == "metal"),
    )
    reach = 0.0
    for axis, normal in enumerate(np.linalg.inv(cell.edges).T):
        counts = np.full(len(normal), 2)
        counts[axis] = np.ceil(2.2 * longest * np.linalg.norm(normal))
        sites, sublattices, box = repeated(cell, counts)
        arms = _felt(lattice, terms, partial(atoms_at, sublattices=sublattices), sites, box)[0]
        planes = (arms @ normal + counts[axis] / 2) % counts[axis] - counts[axis] / 2
        reach = max(reach, np.abs(planes).max(initial=0.0) / np.linalg.norm(normal))
    if reach > longest:
        raise InputError(
            f"The potential's forces reach further than {longest:.3g}, as those of long-range charges "
            "do. No continuum follows from such a potential. Choose a short-range one."
        )
    return float(max(reach + lattice.spacing, radius))


def _felt(
    lattice: Lattice, terms: tuple[Term, ...], atoms_at: Callable[..., Atoms], sites: Floats, box: Box
) -> tuple[Floats, Floats]:
    """Take away an atom of each type. Return the vectors from it to the atoms that feel it, and to all."""
    jiggle = np.random.default_rng(0).uniform(-1, 1, sites.shape) * _JIGGLE * lattice.spacing
    atoms = atoms_at(SQUEEZE * (sites + jiggle), box=Box.from_edges(SQUEEZE * box.edges))
    whole = ForceField(atoms, terms)
    before = whole.forces(atoms.positions)
    felt = []
    for gone in np.unique(lattice.primitive.types, return_index=True)[1]:
        kept = np.arange(len(sites)) != gone
        own = {"masses": atoms.masses[kept], "types": atoms.types[kept], "type_names": atoms.type_names}
        fewer = Atoms(atoms.positions[kept], box=atoms.box, units=atoms.units.name, **own)
        changes = np.linalg.norm(ForceField(fewer, terms).forces(fewer.positions) - before[kept], axis=1)
        arms = sites[kept] - sites[gone]
        felt.append(arms[changes > max(_NEGLIGIBLE * changes.max(), 10 * whole.noise)])
    return np.vstack(felt), arms
