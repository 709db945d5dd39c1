"""How far an outside potential's forces reach, found by trying."""

from collections.abc import Callable

import numpy as np

from _groundwork.arrays import Floats, Ints
from _groundwork.errors import InputError
from atomistic import Atoms, Box, ForceField, Lattice, Term

SQUEEZE = 0.93
"""The stretch of the crystal that is tried, so that shells which a load brings within reach count too."""

_NEGLIGIBLE = 1e-8  # of the largest change of force
_JIGGLE = 0.02  # of the spacing: symmetry hides forces
_RADII = (3.0, 4.5, 6.5, 9.0)  # spacings


def supercell(lattice: Lattice, radius: float) -> tuple[Floats, Ints, Box]:
    """Return the sites (n, d), their sublattices (n,) and the box of a periodic crystal that holds this ball.

    The primitive cell's own atoms come first.
    """
    cell = lattice.primitive
    counts = np.ceil(2.001 * radius * np.linalg.norm(np.linalg.inv(cell.edges), axis=0)).astype(int)
    corners = np.indices(counts.tolist()).reshape(len(counts), -1).T @ cell.edges
    sites = (corners[:, None] + cell.offsets).reshape(-1, len(counts))
    return sites, np.tile(np.arange(len(cell)), len(corners)), Box.from_edges(counts[:, None] * cell.edges)


def measured_reach(
    lattice: Lattice, terms: tuple[Term, ...], atoms_at: Callable[[Floats, Ints, Box], Atoms]
) -> float:
    """Return the distance between sites beyond which taking an atom away changes no force on another."""
    types = lattice.primitive.types
    for radius in lattice.spacing * np.array(_RADII):
        sites, sublattices, box = supercell(lattice, radius)
        jiggle = np.random.default_rng(0).uniform(-1, 1, sites.shape) * _JIGGLE * lattice.spacing
        positions = SQUEEZE * (sites + jiggle)
        squeezed = Box.from_edges(SQUEEZE * box.edges)
        whole = ForceField(atoms_at(positions, sublattices, squeezed), terms)
        before = whole.forces(positions)
        reach = 0.0
        for gone in np.unique(types, return_index=True)[1]:
            kept = np.arange(len(sites)) != gone
            after = ForceField(atoms_at(positions[kept], sublattices[kept], squeezed), terms).forces(
                positions[kept]
            )
            changes = np.linalg.norm(after - before[kept], axis=1)
            felt = changes > max(_NEGLIGIBLE * changes.max(), 10 * whole.noise)
            distances = np.linalg.norm(box.nearest(sites[kept] - sites[gone]), axis=1)
            reach = max(reach, distances[felt].max(initial=lattice.spacing))
        if reach < distances.max() - 0.5 * lattice.spacing and reach < 1.05 * radius:
            return float(1.01 * reach)
    raise InputError(
        f"The potential's forces reach further than {_RADII[-1]:g} spacings, as those of long-range charges "
        "do. No continuum follows from such a potential. Choose a short-range one."
    )
