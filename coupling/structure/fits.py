"""What two lattices have in common, and the strain that makes one fit the other, or a periodic box."""

import itertools

import numpy as np

from _groundwork.arrays import Floats
from _groundwork.errors import InputError, warn
from atomistic import Lattice
from coupling.material.crystal import Crystal
from coupling.material.planes import Plane

_EXACT = 1e-5
_HIGHEST_INDEX = 120
_LONGEST_PERIOD = 60  # edges
_COHERENT = (0.05, 0.08)  # the misfit up to which a grain is coherent: by default, and if it is asked to be
_FITTED = (2e-3, 2e-2)  # the strain that a period may ask for: without a warning, and at all


def net_in(lattice: Lattice, normal: Floats) -> Floats | None:
    """Return the shortest translations (d − 1, d) in a plane, or None if it is no lattice plane."""
    plane = plane_of(lattice, normal)
    return None if plane is None else plane.edges


def plane_of(lattice: Lattice, normal: Floats) -> Plane | None:
    way = lattice.primitive.edges @ normal
    multiples = np.outer(np.arange(1, _HIGHEST_INDEX + 1), way / np.abs(way).max())
    is_whole = np.abs(multiples - np.rint(multiples)).max(axis=1) < _EXACT * np.abs(multiples).max(axis=1)
    if not is_whole.any():
        return None
    return Plane(lattice.primitive, np.rint(multiples[is_whole.argmax()]).astype(int))


def common_net(one: Floats, other: Floats) -> Floats | None:
    """Return the shortest translations (k, d) that two nets (k, d) share, if there are any."""
    found = _matched(one, other, _EXACT, _LONGEST_PERIOD)
    return found and found[0]


def _matched(one: Floats, other: Floats, misfit: float, most: int) -> tuple[Floats, Floats] | None:
    """Return one net's shortest independent vectors (k, d) that lie near some of the other's, and those."""
    if len(one) == 0:
        return one, other
    counts = np.array(list(itertools.product(range(most, -most - 1, -1), repeat=len(one))))
    vectors = counts[counts.any(axis=1)] @ one
    lengths = np.linalg.norm(vectors, axis=1)
    nearest = np.rint(vectors @ np.linalg.pinv(other)) @ other
    rows = np.flatnonzero(np.linalg.norm(vectors - nearest, axis=1) < misfit * lengths)
    chosen: list[int] = []
    for row in rows[np.argsort((lengths[rows] / lengths.min()).round(6), kind="stable")]:
        if np.linalg.matrix_rank(vectors[[*chosen, row]], 1e-3 * lengths.min()) > len(chosen):
            chosen.append(row)
        if len(chosen) == len(one):
            return vectors[chosen], nearest[chosen]
    return None


def coherence(
    crystal: Crystal, beside: Crystal, normal: Floats | None, asked: bool | None, label: str
) -> Floats | None:
    """Return F (d, d) that lays a crystal's lattice on its neighbour's, or None if it is to stay as it is.

    With a `normal` (d,), only the vectors in that plane must match.
    """
    if asked is False or (asked is None and _are_of_one_matter(crystal, beside)):
        return None
    lattices = (beside.lattice, crystal.lattice)
    wanted, own = (each.primitive.edges if normal is None else net_in(each, normal) for each in lattices)
    found = None
    if wanted is not None and own is not None:
        found = _matched(wanted, own, _COHERENT[bool(asked)], 4 if asked else 1)
    if found is None:
        if asked:
            raise InputError(
                f"{label}.coherent: its lattice is over {_COHERENT[1]:.0%} off its neighbour's, along some "
                "short vector. Check its orient, or remove this key."
            )
        return None
    gradient = np.eye(crystal.dimension) + (np.linalg.pinv(found[1]) @ (found[0] - found[1])).T
    is_unturned = np.allclose(gradient, gradient.T, atol=_EXACT, rtol=0)
    is_short = np.linalg.norm(found[0], axis=1).max(initial=0.0) < 3 * beside.lattice.spacing
    return gradient if asked or (is_unturned and is_short) else None


def with_periods(lattice: Lattice, gradient: Floats, periods: Floats, label: str) -> Floats:
    """Return F (d, d), stretched so that the lattice repeats with the `periods` (d,) that are not 0."""
    stretches = np.ones(len(periods))
    repeats = (lattice if _is_none(gradient) else lattice.deformed(gradient)).cell
    for axis in np.flatnonzero(periods):
        name, period, repeat = "xyz"[axis], periods[axis], repeats[axis]
        if not np.isfinite(repeat):
            raise InputError(
                f"{label}: its lattice does not repeat along {name}, and it crosses that periodic side. Open "
                "that axis, or orient a lattice vector along it."
            )
        count = max(np.rint(period / repeat), 1)
        stretches[axis] = period / (count * repeat)
        strain = stretches[axis] - 1
        fault = f"{label}: repeats every {repeat:.6g} along {name}, and the box every {period:.6g}"
        cure = "Choose a period that holds a whole number of each lattice's repeats"
        if abs(strain) > _FITTED[1]:
            raise InputError(f"{fault}, which would strain it by {strain:+.1%}. {cure}, or open that axis.")
        if abs(strain) > _FITTED[0]:
            warn(f"{fault}, so it is strained by {strain:+.2%}. {cure}, unless that is meant.")
    return stretches[:, None] * gradient


def strained(crystal: Crystal, gradient: Floats, normal: Floats | None) -> tuple[Crystal, Floats]:
    """Return the crystal under F (d, d), but free along any `normal` (d,); and the F that it then has."""
    if _is_none(gradient):
        return crystal, gradient
    unit = np.eye(len(gradient))
    if normal is not None:
        compliance = np.linalg.pinv(np.einsum("ijkl,j,l->ik", crystal.tangent, normal, normal), rcond=1e-6)
        for _ in range(30):
            traction = (crystal.response((gradient - unit)[None])[1][0] - crystal.rest_stress) @ normal
            gradient = gradient - np.outer(compliance @ traction, normal)
    return crystal._on(crystal.lattice.deformed(gradient.round(14)), crystal.temperature), gradient


def _is_none(gradient: Floats) -> bool:
    return bool(np.abs(gradient - np.eye(len(gradient))).max() < 1e-9)


def _are_of_one_matter(one: Crystal, other: Crystal) -> bool:
    """Two grains of one crystal differ by a turn, which no strain should undo."""
    return bool(np.isclose(one.lattice.volume_per_atom, other.lattice.volume_per_atom, rtol=_EXACT, atol=0))
