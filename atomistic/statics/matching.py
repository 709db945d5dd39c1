"""Which atom of one state is which of another."""

import numpy as np

from _groundwork.arrays import Floats, Ints
from _groundwork.errors import InputError
from atomistic.structure.atoms import Atoms
from atomistic.structure.pairs import find_pairs

_STILL = 0.3  # of the spacing: an atom that has another so near has stayed
_MOST_MOVING = 3000


def matched(first: Atoms, last: Atoms, spacing: float, in_order: bool = False) -> Floats:
    """Return where (n, d) the `last` state has the atoms of the `first`, so that Σ |moves|² is least.

    Only atoms of one kind are exchanged. Across a period, the nearest image is taken.
    """
    kinds = _kinds(first), _kinds(last)
    if sorted(kinds[0]) != sorted(kinds[1]) or first.dimension != last.dimension:
        raise InputError(
            f"The two states have different atoms: {_census(kinds[0])}, and {_census(kinds[1])}. A path "
            "neither makes nor removes any. Give both the same regions and the same kinds of defect."
        )
    rows = None if in_order else _partners(first, last, kinds, spacing)
    if rows is None and (kinds[0] != kinds[1]).any():
        raise InputError("The two states' atoms cannot be matched. Put them in the same order.")
    ends = last.positions if rows is None else last.positions[rows]
    return first.positions + _nearest(first, ends - first.positions)


def _partners(first: Atoms, last: Atoms, kinds: tuple[np.ndarray, np.ndarray], spacing: float) -> Ints | None:
    """Return each atom's row in the last state, or None if nearly all have moved."""
    from scipy.optimize import linear_sum_assignment

    n = len(first)
    pairs = find_pairs(np.vstack([first.positions, last.positions]), _STILL * spacing, first.box)
    pairs = pairs.select((pairs.first < n) & (pairs.second >= n))
    pairs = pairs.select(kinds[0][pairs.first] == kinds[1][pairs.second - n])
    rows = np.full(n, -1)
    own = np.unique(pairs.second, return_index=True)[1]
    rows[pairs.first[own]] = pairs.second[own] - n
    leaving = np.flatnonzero(rows < 0)
    if len(leaving) > _MOST_MOVING:
        return None
    # The atoms on the way may each take a short hop, in place of one that flies through them all.
    for _ in range(2):
        arriving = np.setdiff1d(np.arange(n), np.delete(rows, leaving))
        moves = _nearest(first, last.positions[arriving] - first.positions[leaving, None])
        costs = np.sum(moves**2, axis=2)
        costs[kinds[0][leaving, None] != kinds[1][arriving]] = np.inf
        starts, ends = linear_sum_assignment(costs)
        rows[leaving] = arriving[ends]
        lengths = np.sqrt(costs[starts, ends])
        for k in np.argsort(-lengths)[:8]:
            if lengths[k] > 1.2 * spacing:
                middle = first.positions[leaving[k]] + moves[k, ends[k]] / 2
                distances = np.linalg.norm(_nearest(first, first.positions - middle), axis=1)
                near = np.argsort(distances)[:200]
                leaving = np.append(leaving, np.setdiff1d(near[distances[near] < lengths[k]], leaving))
    return rows


def _nearest(atoms: Atoms, separations: Floats) -> Floats:
    flat = separations.reshape(-1, atoms.dimension)
    return atoms.box.nearest(flat).reshape(separations.shape) if atoms.box else separations


def _kinds(atoms: Atoms) -> np.ndarray:
    names = [atoms.type_names.get(kind) or f"type {kind}" for kind in range(atoms.types.max() + 1)]
    return np.array(names)[atoms.types]


def _census(kinds: np.ndarray) -> str:
    return " with ".join(
        f"{count} of {name}" for name, count in zip(*np.unique(kinds, return_counts=True), strict=True)
    )
