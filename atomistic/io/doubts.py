"""Signs that what a reader dropped or assumed bears on the physics."""

import re
from collections.abc import Mapping

import numpy as np

from _groundwork.arrays import Floats
from atomistic.structure.atoms import Atoms
from atomistic.structure.pairs import find_pairs

_CLASH = 0.8  # of the least distance within the box
_SAMPLE = 12  # atoms
_UNMODELLED = {
    r"q|(initial_)?charges?": "charges are left out: there is no Coulomb interaction here",
    r"mu[xyz]?|dipoles?|sp[xyz]?|spins?|(initial_)?magmoms?": "moments are left out: atoms have none here",
    r"radius|diameter|(omega|angmom)[xyz]|quat[wijk]|shape[xyz]|orientation|aspherical_shape": (
        "particles' sizes and rotations are left out: atoms are points here"
    ),
    r"selective_dynamics|fixed|frozen|fix_?atoms|constraints?": (
        "constraints are left out: only a move_mask holds atoms"
    ),
}


def unmodelled(columns: Mapping[str, np.ndarray]) -> list[str]:
    """Return a clause for each kind of physics that these further columns tell of."""
    filled = [name.lower() for name, column in columns.items() if column.dtype == object or column.any()]
    return [
        clause for names, clause in _UNMODELLED.items() if any(re.fullmatch(names, name) for name in filled)
    ]


def clash_across_faces(atoms: Atoms) -> str | None:
    """Return a sentence if atoms are much closer across periodic faces than any are within the box."""
    box = atoms.box
    if box is None or not box.periodic.any() or len(atoms) < 2:
        return None
    x = box.wrap(atoms.positions)
    reach = 1.5 * _spacing(x)
    fractions = box.fractions(x)
    depths = reach * np.linalg.norm(np.linalg.inv(box.edges), axis=0)
    near = (np.minimum(fractions, 1 - fractions) < depths)[:, box.periodic].any(axis=1)
    rows = np.flatnonzero(near)
    if reach == 0 or len(rows) == 0 or depths[box.periodic].max() > 10:
        return None
    pairs = find_pairs(x[rows], reach, box)
    distances = np.linalg.norm(pairs.separations(x[rows]), axis=1)
    turns = np.abs(box.fractions(box.lo + pairs.shifts)) > 0.5
    is_across = turns.any(axis=1)
    within = distances[~is_across].min() if not is_across.all() else 0.1 * reach
    clashing = np.flatnonzero(is_across & (distances < _CLASH * within))
    if len(clashing) == 0:
        return None
    worst = clashing[distances[clashing].argmin()]
    ids = atoms.ids[rows[[pairs.first[worst], pairs.second[worst]]]]
    # A pair across an edge of the box blames no axis that a pair across one face does not.
    crossed = turns[clashing]
    is_open = crossed[crossed.sum(axis=1) == crossed.sum(axis=1).min()].any(axis=0)
    axes = " and ".join("xyz"[axis] for axis in np.flatnonzero(is_open))
    flags = ", ".join(str(flag).lower() for flag in (box.periodic & ~is_open).tolist())
    return (
        f"its boundary is assumed to be periodic, and atoms clash across it: atoms {ids[0]} and {ids[1]} are "
        f"{distances[worst]:.3g} apart. If the box is open along {axes}, say so: [box] periodic = [{flags}]."
    )


def _spacing(positions: Floats) -> float:
    """Return the distance between neighbours, from a few atoms, and rather where they are dense."""
    nearest = []
    for point in positions[:: -(-len(positions) // _SAMPLE)]:
        squares = np.einsum("na,na->n", positions - point, positions - point)
        nearest.append(np.partition(squares, 1)[1])
    return float(np.sqrt(np.quantile(nearest, 0.25)))
