"""The loop of all bonded terms, compiled once for each law.

A link is a chain of two to four atoms, with the vectors a, b and c from each atom to the nearest image of
the next. A law is a `formula` (a, b, c, p) → (E, ∂E/∂a, ∂E/∂b, ∂E/∂c), where p are the parameters of the
link's type: four, or five if it is `wide`. Vectors are tuples of three; a short link's last ones are zero.
"""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from _groundwork.arrays import Floats, Ints
from atomistic.kernels.compiling import formula, loop
from atomistic.kernels.periodicity import SHORTER

Vector = tuple[float, float, float]
Gradients = tuple[float, Vector, Vector, Vector]
LinkLaw = Callable[[Vector, Vector, Vector, Any], Gradients]

ZERO = (0.0, 0.0, 0.0)


@formula
def dot(a: Vector, b: Vector) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@formula
def cross(a: Vector, b: Vector) -> Vector:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@formula
def times(s: float, a: Vector) -> Vector:
    return s * a[0], s * a[1], s * a[2]


@formula
def combine(s: float, a: Vector, t: float, b: Vector) -> Vector:
    """Return s a + t b."""
    return s * a[0] + t * b[0], s * a[1] + t * b[1], s * a[2] + t * b[2]


@formula
def joint_cosine(a: Vector, b: Vector) -> tuple[float, Vector, Vector]:
    """Return the cosine of the angle between two bonds, −1 when straight, and its gradients by a and b."""
    a2, b2 = dot(a, a), dot(b, b)
    per_ab = 1.0 / np.sqrt(a2 * b2)
    cosine = -dot(a, b) * per_ab
    return cosine, combine(-cosine / a2, a, -per_ab, b), combine(-cosine / b2, b, -per_ab, a)


@formula
def _component(x: Floats, i: int, j: int, axis: int, periods: Vector, per_period: Vector) -> float:
    along = x[j, axis] - x[i, axis]
    return along - periods[axis] * np.rint(along * per_period[axis])


@formula
def _between(x: Floats, d: int, i: int, j: int, periods: Vector, per_period: Vector) -> Vector:
    return (
        _component(x, i, j, 0, periods, per_period),
        _component(x, i, j, 1, periods, per_period) if d > 1 else 0.0,
        _component(x, i, j, 2, periods, per_period) if d > 2 else 0.0,
    )


@formula
def _row(table: Floats, row: int) -> Vector:
    return table[row, 0], table[row, 1], table[row, 2]


@formula
def _between_tilted(x: Floats, i: int, j: int, box: Floats) -> Vector:
    """As `Periodicity.nearest`, from the rows that `potentials/links.py` lays out."""
    a = _between(x, x.shape[1], i, j, ZERO, ZERO)
    for k in range(3):
        a = combine(1.0, a, -np.rint(dot(a, _row(box, 3 + k))), _row(box, k))
    is_doubtful = dot(a, a) > box[6, 0]
    while is_doubtful:
        is_doubtful = False
        for k in range(7, len(box)):
            other = combine(1.0, a, 1.0, _row(box, k))
            if dot(other, other) < SHORTER * dot(a, a):
                a = other
                is_doubtful = True
    return a


@formula
def _push(forces: Floats, d: int, own: tuple[int, int], row: int, weight: float, force: Vector) -> None:
    if own[0] <= row < own[1]:
        for axis in range(3):
            if axis < d:
                forces[row, axis] += weight * force[axis]


@formula
def _add_virial(virial: Floats, weight: float, vector: Vector, pull: Vector) -> None:
    for row in range(3):
        for column in range(3):
            virial[row, column] -= weight * vector[row] * pull[column]


@formula
def _four(table: Floats, k: int) -> Any:
    return table[k, 0], table[k, 1], table[k, 2], table[k, 3]


@formula
def _five(table: Floats, k: int) -> Any:
    return table[k, 0], table[k, 1], table[k, 2], table[k, 3], table[k, 4]


@cache
def link_loop(
    law: LinkLaw, size: int, d: int, measuring: bool, tilted: bool = False, wide: bool = False
) -> Callable[..., int]:
    """Return the loop over links of `size` atoms in d dimensions.

    It adds to the rows from own[0] up to own[1] only. Each thread is given all the links that touch its rows,
    so an atom's force is one sum in one order, however the rows are split. It returns the first link with no
    finite force, or −1.
    """
    row = _five if wide else _four

    @loop(law, variant=(size, d, measuring, tilted, wide))
    def link_forces(
        own: tuple[int, int],
        members: Ints,
        kinds: Ints,
        weights: Floats,
        x: Floats,
        forces: Floats,
        parameters: Floats,
        box: Floats,
        energies: Floats,
        virial: Floats,
    ) -> int:
        periods, per_period = (box[0, 0], box[0, 1], box[0, 2]), (box[1, 0], box[1, 1], box[1, 2])
        for n in range(len(members)):
            if tilted:
                a = _between_tilted(x, members[n, 0], members[n, 1], box)
                b = _between_tilted(x, members[n, 1], members[n, 2], box) if size > 2 else ZERO
                c = _between_tilted(x, members[n, 2], members[n, 3], box) if size > 3 else ZERO
            else:
                a = _between(x, d, members[n, 0], members[n, 1], periods, per_period)
                b = _between(x, d, members[n, 1], members[n, 2], periods, per_period) if size > 2 else ZERO
                c = _between(x, d, members[n, 2], members[n, 3], periods, per_period) if size > 3 else ZERO
            energy, ga, gb, gc = law(a, b, c, row(parameters, kinds[n]))
            if not abs(ga[0]) < np.inf:
                return n
            w = weights[n]
            _push(forces, d, own, members[n, 0], w, ga)
            _push(forces, d, own, members[n, 1], w, combine(1.0, gb, -1.0, ga))
            if size > 2:
                _push(forces, d, own, members[n, 2], w, combine(1.0, gc, -1.0, gb))
            if size > 3:
                _push(forces, d, own, members[n, 3], -w, gc)
            if measuring:
                energies[n] = energy
                _add_virial(virial, w, a, ga)
                _add_virial(virial, w, b, gb)
                _add_virial(virial, w, c, gc)
        return -1

    return link_forces
