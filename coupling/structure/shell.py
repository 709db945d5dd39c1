"""Whether the shell of some given atoms is the crystal that the continuum stands for."""

import numpy as np

from _groundwork.arrays import Floats, Ints
from _groundwork.errors import InputError, place, warn
from atomistic import Box, Lattice, find_pairs
from coupling.structure.polycrystal import Polycrystal
from coupling.structure.sites import Sites

_OFF = 0.22  # of the spacing: a bond that is so far from all of the lattice's is none of them
_BLOCK = 4.0  # spacings, along each edge of the blocks that are judged
_STRAINS = (3e-3, 1e-2)  # of a grain's shell: with a warning, and refused
_TURN = 0.04  # radians
_OTHER_SHARE = 0.1
_IN_REGISTER = 0.15  # of the spacing
_CURE = (
    "Give the lattice, spacing and orient that the file has there, or keep that place among the free atoms."
)


def require_a_like_shell(shell: Sites, crystals: Polycrystal, types: Ints, names: dict[int, str]) -> None:
    """Refuse a shell of another lattice, turn, size or composition. `types` renumbers the crystals'."""
    shell = shell.select(crystals.are_clear(shell.positions))
    for number, crystal in enumerate(crystals.crystals):
        own, label = shell.select(shell.grains == number), crystals.labels[number]
        if len(own.positions):
            _require_like_bonds(own.positions, crystal.lattice, crystals.bounds, label)
            wanted = np.bincount(types[crystals._types[number]], crystal.lattice.shares, own.types.max() + 1)
            _require_like_types(own, wanted.astype(float), names, label)


def _require_like_bonds(sites: Floats, lattice: Lattice, box: Box, label: str) -> None:
    from scipy.spatial import KDTree

    ideal = np.vstack(lattice.bonds)
    pairs = find_pairs(sites, lattice.bond_reach, box)
    bonds = pairs.separations(sites)
    misses, nearest = KDTree(ideal).query(bonds)
    is_like = misses < _OFF * lattice.spacing
    # Each block must have most of the bonds that it should, whatever single atoms do.
    corners, blocks = np.unique(np.floor(sites / (_BLOCK * lattice.spacing)), axis=0, return_inverse=True)
    blocks = blocks.ravel()
    atoms, found, alike = (
        np.bincount(rows, weights, len(corners))
        for rows, weights in ((blocks, None), (blocks[pairs.first], None), (blocks[pairs.first], is_like))
    )
    is_wrong = (atoms >= 0.5 * atoms.max()) & (alike < 0.6 * found.clip(1))
    if is_wrong.any() or not is_like.any():
        at = sites[blocks == is_wrong.argmax()].mean(axis=0)
        raise InputError(
            f"atoms.file: near {place(at)}, in the overlap or its pads, its atoms are not on the "
            f"{lattice.kind} lattice of {label}, which the continuum has there. {_CURE}"
        )
    gradient = np.linalg.lstsq(ideal[nearest[is_like]], (bonds - ideal[nearest])[is_like], rcond=1e-3)[0].T
    strains = np.linalg.eigvalsh((gradient + gradient.T + gradient.T @ gradient) / 2)
    strain, turn = strains[np.abs(strains).argmax()], np.linalg.norm(gradient - gradient.T) / 8**0.5
    where = f"atoms.file: from {place(sites.min(axis=0))} to {place(sites.max(axis=0))}, its shell is"
    if turn > _TURN:
        raise InputError(
            f"{where} turned by {np.degrees(turn):.2g}° against the lattice of {label}. Correct orient."
        )
    fault = f"{where} strained by {strain:+.2%} against the lattice of {label}, and the continuum is not"
    spacing = lattice.spacing * (1 + strains.mean())
    cure = f"Give the file's spacing, about {spacing:.5g}, or relax its box first."
    if abs(strain) > _STRAINS[1]:
        raise InputError(f"{fault}. {cure}")
    if abs(strain) > _STRAINS[0]:
        warn(f"{fault}. {cure}")


def _require_like_types(shell: Sites, wanted: Floats, names: dict[int, str], label: str) -> None:
    count = len(shell.types)
    shares = np.bincount(shell.types, minlength=len(wanted)) / count
    worst = int(np.argmax(shares - wanted))
    if shares[worst] - wanted[worst] > _OTHER_SHARE + 2 / np.sqrt(count):
        at = shell.positions[shell.types == worst][0]
        raise InputError(
            f"atoms.file: its shell is {shares[worst]:.0%} {names.get(worst) or f'type {worst}'}, as at "
            f"{place(at)}, and the continuum of {label} has {wanted[worst]:.0%}. Give {label}.element or "
            "its composition."
        )


def registered(shell: Sites, crystals: Polycrystal, types: Ints) -> tuple[Polycrystal, bool]:
    """Return the crystals with their lattices laid through the shell, and whether its atoms lie on them."""
    shell = shell.select(crystals.are_clear(shell.positions))
    parts = crystals._map.parts(shell.positions)
    origins, fits = {}, True
    for part in np.unique(parts).tolist():
        number = part % len(crystals.crystals)
        lattice, own = crystals.crystals[number].lattice, shell.select(parts == part)
        own = own.select(np.arange(0, len(own.types), len(own.types) // 2000 + 1))
        kinds = None if lattice.is_random else types[crystals._types[number][lattice.primitive.types - 1]]
        trials = (own.positions[:: len(own.types) // 5 + 1, None] - lattice.primitive.offsets).reshape(
            -1, lattice.dimension
        )
        best = min(trials, key=lambda at: np.median(_misses(own, lattice, kinds, at)[1]).round(6))
        origins[part] = best + np.median(_misses(own, lattice, kinds, best)[0], axis=0)
        fits &= float(np.quantile(_misses(own, lattice, kinds, origins[part])[1], 0.8)) < _IN_REGISTER
    return crystals._pinned_at(origins), bool(fits)


def _misses(sites: Sites, lattice: Lattice, types: Ints | None, origin: Floats) -> tuple[Floats, Floats]:
    """Return the ways (n, d) from the lattice to the sites, and their lengths in spacings, or 1."""
    cell = lattice.primitive
    rows, distances = cell.nearest_atoms(sites.positions - origin)
    ways = Box.from_edges(cell.edges).nearest(sites.positions - origin - cell.offsets[rows])
    return ways, np.where(
        True if types is None else types[rows] == sites.types, distances / lattice.spacing, 1.0
    )
