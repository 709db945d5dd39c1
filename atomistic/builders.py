"""Starting configurations: grids, random placement and chains. Crystals come from `Lattice`."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from _groundwork.arrays import Bools, Floats
from _groundwork.checks import number, numbers, one_of, whole_number
from _groundwork.errors import InputError
from _groundwork.memory import require_memory
from atomistic.potentials.ase_calculator import AseCalculator
from atomistic.potentials.coils import coils
from atomistic.potentials.eam import EAM
from atomistic.potentials.force_field import as_terms
from atomistic.potentials.term import Term
from atomistic.structure.atoms import Atoms
from atomistic.structure.box import Box
from atomistic.structure.lattice import Lattice
from atomistic.structure.units import UNITS

_BYTES_PER_ATOM = 400
_BATCH = 2000  # the fewest candidates tried at once
_BARREN_BATCHES = 30  # in a row, before random placement gives up
_TRIES_PER_BEAD = 300


def grid(shape: Sequence[int], spacing: float, box: Box | None = None, *, units: str = "reduced") -> Atoms:
    """Return atoms on a grid of `shape`, x running fastest, centred in the box or else on the origin."""
    counts = [whole_number(count, "Each count in a grid's shape", least=1) for count in shape]
    if len(counts) not in ((1, 2, 3) if box is None else (box.dimension,)):
        raise InputError(f"A grid's shape needs one count for each axis, not {counts}.")
    require_orthogonal(box)
    _require_room(float(np.prod(counts, dtype=float)))
    extent = (np.array(counts) - 1) * number(spacing, "The grid's spacing")
    if box is not None and np.any(extent >= box.lengths):
        raise InputError(f"A grid of {counts} at a spacing of {spacing:g} is too large for {box}.")
    offsets = np.indices(counts[::-1]).reshape(len(counts), -1)[::-1].T * spacing - extent / 2
    return Atoms(offsets if box is None else offsets + (box.lo + box.hi) / 2, box=box, units=units)


def in_the_order_of(terms: Any, lattice: Lattice) -> Lattice:
    """Return the lattice with its composition numbered as a potential lists its elements, if one does."""
    listing = [term.elements for term in as_terms(terms) if isinstance(term, EAM | AseCalculator)]
    listed = next(([names] if isinstance(names, str) else list(names) for names in listing if names), [])
    if not (listed and lattice.composition and lattice.elements):
        return lattice
    shares = [0.0] * len(listed)
    for name, share in zip(lattice.elements, lattice.shares.tolist(), strict=False):
        if share and name not in listed:
            raise InputError(
                f"potential: its elements are {', '.join(listed)}, and the crystal has {name}. List that too."
            )
        if share:
            shares[listed.index(name)] += share
    return replace(lattice, composition=shares, elements=listed)


def random_atoms(
    count: int | Sequence[int],
    box: Box,
    min_distance: ArrayLike = 0.0,
    *,
    where: Callable[[Floats], Bools] | None = None,
    seed: int = 0,
    units: str = "reduced",
) -> Atoms:
    """Return `count` atoms, or that many of each type, at random places in the box.

    `min_distance` is one number or a diameter dᵢ for each type. No two atoms come within (dᵢ + dⱼ)/2, and
    none within dᵢ/2 of an open face. `where` tells which of some points (n, d) are allowed.
    """
    counts = [whole_number(each, "The number of atoms") for each in np.atleast_1d(count).tolist()]
    diameters = numbers(min_distance, "min_distance", "zero or more")
    if diameters.shape not in ((), (len(counts),)):
        raise InputError(f"min_distance needs one number, or one for each of the {len(counts)} types.")
    diameters = np.broadcast_to(diameters, len(counts))
    require_orthogonal(box)
    _require_room(sum(counts))
    random = np.random.default_rng(whole_number(seed, "The seed"))
    placed = [np.empty((0, box.dimension)) for _ in counts]
    for kind in np.argsort(-diameters, kind="stable"):  # the small fit between the large
        barren = 0
        while (missing := counts[kind] - len(placed[kind])) > 0:
            points = _anywhere(box, diameters[kind] / 2, max(missing, _BATCH), random)
            points = points[_within(box, points, diameters[kind] / 2)]
            points = points if where is None else points[where(points)]
            for others, diameter in zip(placed, diameters, strict=True):
                points = points[_clear_of(others, points, (diameter + diameters[kind]) / 2, box)]
            points = points[: 2 * missing]
            points = points[_clear_of_earlier(points, diameters[kind], box)][:missing]
            placed[kind] = np.concatenate([placed[kind], points])
            barren = barren + 1 if len(points) <= missing // _BATCH else 0
            if barren == _BARREN_BATCHES:
                raise InputError(
                    f"Only {len(placed[kind])} of the {counts[kind]} atoms of type {kind + 1} found room "
                    f"{diameters[kind]:g} apart. Lower min_distance and minimise, or give them more space."
                )
    types = np.repeat(np.arange(1, len(counts) + 1), counts)
    return Atoms(np.concatenate(placed), box=box, types=types, units=units)


def chains(
    count: int,
    beads: int,
    spacing: float,
    box: Box,
    *,
    shape: str = "straight",
    angle: float = 180.0,
    min_distance: float = 0.0,
    seed: int = 0,
    units: str = "reduced",
    terms: Sequence[Term] = (),
    temperature: float = 0.0,
) -> Atoms:
    """Return `count` chains of `beads` atoms `spacing` apart, with their bonds, angles and dihedrals.

    Chains are "straight", along x and side by side across the box, or "random" walks. A bond `angle` below
    180 degrees folds the straight ones into flat zigzags. Beads that share no bond keep `min_distance` apart.
    Each chain is a molecule, and its beads follow one another in the rows.

    Given `terms` and a `temperature`, random walks in a periodic box bend and twist as those make them, and
    so have about their size in a melt. They overlap, until `push_apart` mends that.
    """
    count, beads = whole_number(count, "The number of chains", 1), whole_number(beads, "beads", 1)
    spacing, distance = number(spacing, "The spacing"), number(min_distance, "min_distance", "zero or more")
    if distance > spacing:
        raise InputError(f"min_distance {distance:g} is above the spacing {spacing:g}. Lower it.")
    require_orthogonal(box)
    _require_room(count * beads)
    if np.any(spacing >= box.lengths[box.periodic] / 2):
        raise InputError(f"Bonds of length {spacing:g} span half of {box} or more. Make the box larger.")
    if one_of("shape of chain", shape, ("straight", "random")) == "straight":
        positions = _side_by_side(count, _zigzag(beads, spacing, angle, box.dimension), box, distance)
    elif angle != 180:
        raise InputError("A random walk has no fixed angle. Leave the angle out.")
    elif terms and temperature and box.periodic.all() and box.dimension > 1 and not distance:
        random = np.random.default_rng([whole_number(seed, "The seed"), 2])
        thermal = UNITS[units].boltzmann * number(temperature, "The temperature")
        starts = _anywhere(box, 0.0, count, random)
        positions = starts[:, None] + coils(count, beads, spacing, box.dimension, terms, thermal, random)
    else:
        positions = _walks(count, beads, spacing, box, distance, whole_number(seed, "The seed"))
    rows = np.arange(count * beads).reshape(count, beads)
    bonds, angles, dihedrals = (
        (rows[:, : max(beads - width + 1, 0), None] + np.arange(width)).reshape(-1, width)
        for width in (2, 3, 4)
    )
    return Atoms(
        positions.reshape(-1, box.dimension),
        box=box,
        molecules=np.repeat(np.arange(1, count + 1), beads),
        bonds=bonds,
        angles=angles,
        dihedrals=dihedrals,
        units=units,
    )


def _zigzag(beads: int, spacing: float, angle: float, dimension: int) -> Floats:
    """Return one chain (beads, d) about the origin, along x."""
    if not 60 <= number(angle, "The angle") <= 180 or (dimension == 1 and angle != 180):
        raise InputError(f"The angle must be from 60 to 180 degrees, and 180 in 1D, not {angle}.")
    slope, bead = np.radians(180 - angle) / 2, np.arange(beads)
    along, across = (bead - (beads - 1) / 2) * np.cos(slope), (bead % 2 - 0.5) * np.sin(slope)
    return spacing * np.column_stack([along, across, 0 * bead])[:, :dimension]


def _side_by_side(count: int, chain: Floats, box: Box, distance: float) -> Floats:
    """Return positions (chains, beads, d): each chain centred in a cell, on the grid with the widest gaps."""
    extent = np.ptp(chain, axis=0)
    cells = np.ones(box.dimension, int)
    while cells.prod() < count:
        cells[np.argmax(box.lengths / (cells + 1) - extent)] += 1
    gap = np.min(box.lengths / cells - extent)
    if gap <= 0 or gap < distance:
        raise InputError(
            f"{count} straight chains of length {extent[0]:g} do not fit {distance:g} apart in {box}. "
            "Make the box larger, or the chains' shape random."
        )
    index = np.stack(np.unravel_index(np.arange(count), tuple(cells)), axis=1)
    centres = box.lo + (index + 0.5) * box.lengths / cells
    return centres[:, None, :] + chain


def _walks(count: int, beads: int, spacing: float, box: Box, distance: float, seed: int) -> Floats:
    """Return positions (chains, beads, d), growing all the chains at once, a bead at a time."""
    random = np.random.default_rng([seed, 1])
    positions = np.full((beads, count, box.dimension), np.nan)
    positions[0] = random_atoms(count, box, distance, seed=seed).positions
    reach = distance * (1 - 1e-9)  # a bead's own neighbour may be exactly that far
    for bead in range(1, beads):
        waiting, is_free = (
            np.arange(count),
            _free_space(positions[:bead].reshape(-1, box.dimension), reach, box),
        )
        for _ in range(_TRIES_PER_BEAD):
            steps = random.normal(size=(len(waiting), box.dimension))
            points = positions[bead - 1, waiting] + spacing * steps / np.linalg.norm(steps, axis=1)[:, None]
            fits = _within(box, points, distance / 2) & is_free(points)
            fits &= _clear_of(np.delete(positions[bead], waiting, axis=0), points, reach, box)
            fits[fits] = _clear_of_earlier(points[fits], reach, box)
            positions[bead, waiting[fits]] = points[fits]
            if not len(waiting := waiting[~fits]):
                break
        else:
            raise InputError(
                f"Chain {waiting[0] + 1} found no room for its bead {bead + 1}. "
                "Lower min_distance and minimise, or make the box larger."
            )
    return positions.swapaxes(0, 1)


def require_orthogonal(box: Box | None) -> None:
    if box is not None and box.is_tilted:
        raise InputError(
            "Atoms are built in an orthogonal box only, and this one is tilted. "
            "Give their positions, or read them from a file."
        )


def _require_room(count: float) -> None:
    require_memory(_BYTES_PER_ATOM * count, f"Placing {count:.3g} atoms", "Ask for fewer.")


def _anywhere(box: Box, margin: float, count: int, random: np.random.Generator) -> Floats:
    margins = margin * ~box.periodic
    return box.lo + margins + random.random((count, box.dimension)) * (box.lengths - 2 * margins)


def _within(box: Box, points: Floats, margin: float) -> Bools:
    return (box.periodic | ((points >= box.lo + margin) & (points <= box.hi - margin))).all(axis=1)


def _tree(points: Floats, box: Box) -> Any:
    """Return a k-d tree of the points' places relative to `box.lo`. A period of 0 leaves an axis open."""
    from scipy.spatial import KDTree

    inside = box.wrap(points) - box.lo
    return KDTree(
        np.where(box.periodic, np.clip(inside, 0, np.nextafter(box.lengths, 0)), inside), boxsize=box.periods
    )


def _free_space(others: Floats, distance: float, box: Box) -> Callable[[Floats], Bools]:
    """Return a test of whether points are at least `distance` from all of `others`."""
    if distance == 0 or len(others) == 0:
        return lambda points: np.ones(len(points), bool)
    tree = _tree(others, box)
    return lambda points: tree.query(points - box.lo, distance_upper_bound=distance)[0] >= distance


def _clear_of(others: Floats, points: Floats, distance: float, box: Box) -> Bools:
    return _free_space(others, distance, box)(points)


def _clear_of_earlier(points: Floats, distance: float, box: Box) -> Bools:
    clear = np.ones(len(points), bool)
    if distance > 0 and len(points) > 1:
        clear[_tree(points, box).query_pairs(distance, output_type="ndarray")[:, 1]] = False
    return clear
