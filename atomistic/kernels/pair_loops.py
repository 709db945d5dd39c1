"""The loops of all pair potentials, compiled once for each law.

A law is a `formula` (r², c, table) → (φ, φ′/r), where c are four coefficients of the pair of kinds and
`table` (n, 4) is for a law that needs more. A `cut` is (r_c², offset, slope, unused): within r_c the energy
is φ − offset − slope·r. `coefficients` and `cuts` have one row (4,) for each ordered pair of kinds.
"""

from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from _groundwork.arrays import Bools, Floats, Ints
from _groundwork.lanes import (
    WIDTH,
    Lanes,
    columns,
    inverse_root,
    lane,
    load,
    on_the_stack,
    put,
    spread,
    store,
    take,
    where,
)
from atomistic.kernels.compiling import formula, loop
from atomistic.kernels.search import place_points
from atomistic.kernels.substeps import drift, kick

Law = Callable[[Lanes, Any, Floats], tuple[Lanes, Lanes]]


class Form(NamedTuple):
    """What a loop must provide for. A `flat` one has no z, and one that is not `weighted` has w = 1."""

    kinds_differ: bool
    sloped: bool
    flat: bool = False
    weighted: bool = True


_BATCH = 32 * WIDTH
_DX, _DY, _DZ, _R2, _WEIGHT, _PULL, _NOTES = range(0, 7 * _BATCH, _BATCH)
_LANES = np.arange(WIDTH, dtype=np.int32)


@formula
def cut_off(r2: Lanes, energy: Lanes, pull: Lanes, cut: Any, sloped: bool) -> tuple[Lanes, Lanes]:
    """Return a law's φ and φ′/r under its cutoff."""
    if sloped:
        slope = cut[2] * inverse_root(r2)
        energy, pull = energy - slope * r2, pull - slope
    inside = r2 < cut[0]
    return where(inside, energy - cut[1], 0.0), where(inside, pull, 0.0)


@formula
def row_in_lanes(table: Floats, row: int) -> Any:
    return spread(table[row, 0]), spread(table[row, 1]), spread(table[row, 2]), spread(table[row, 3])


@formula
def no_moments() -> Any:
    zero = spread(0.0)
    return zero, zero, zero, zero, zero, zero, zero


@formula
def add_moments(m: Any, energy: Lanes, pull: Lanes, dx: Lanes, dy: Lanes, dz: Lanes) -> Any:
    """Add to the sums of φ and of (φ′/r) r ⊗ r, in the order xx, yy, zz, xy, xz, yz."""
    fx, fy, fz = pull * dx, pull * dy, pull * dz
    return (
        m[0] + energy,
        m[1] + fx * dx,
        m[2] + fy * dy,
        m[3] + fz * dz,
        m[4] + fx * dy,
        m[5] + fx * dz,
        m[6] + fy * dz,
    )


@formula
def is_wanted(wanted: Bools, owners: Ints, centres: Ints, first: int) -> bool:
    """Whether any atom is wanted, of the group of centres that starts at `first`."""
    for n in range(first, min(first + WIDTH, len(centres))):  # noqa: SIM110  (compiled code has no generators)
        if wanted[owners[centres[n]]]:
            return True
    return False


@formula
def book_moments(tally: Floats, owners: Ints, centres: Ints, first: int, m: Any) -> None:
    """Give each atom of a group half of its pairs' energy and virial, in a column of `tally` (7, n)."""
    for k in range(min(WIDTH, len(centres) - first)):
        row = owners[centres[first + k]]
        tally[0, row] += 0.5 * lane(m[0], k)
        for moment in range(1, 7):
            tally[moment, row] -= 0.5 * lane(m[moment], k)


@formula
def add_forces(forces: Floats, owners: Ints, centres: Ints, first: int, f: Any) -> None:
    """Add the three components f to the atoms of a group."""
    for k in range(WIDTH):  # a fixed count unrolls
        if first + k < len(centres):
            row = owners[centres[np.uintp(first + k)]]
            forces[row, 0] += lane(f[0], k)
            if forces.shape[1] > 1:
                forces[row, 1] += lane(f[1], k)
            if forces.shape[1] > 2:
                forces[row, 2] += lane(f[2], k)


@formula
def rows_from(start: int, r: np.ndarray) -> Lanes:
    """Return the rows of `r` that a block of lanes takes. The last row fills what is left over."""
    rows = load(_LANES, 0) + start
    return where(rows < len(r), rows, len(r) - 1)


@formula
def _gather(form: Any, records: Floats, entries: Ints, centre: Any, notes: Floats, span: Any) -> None:
    """Note the separations and the weights of the entries in a span of at most a batch."""
    _, _, flat, weighted = form
    for at in range(0, span[1] - span[0], WIDTH):
        x, y, z, w = columns(records, load(entries, span[0] + at))
        dx, dy, dz = x - centre[0], y - centre[1], z - centre[2]
        r2 = dx * dx + dy * dy
        if not flat:
            r2 += dz * dz
            store(notes, at + _DZ, dz)
        store(notes, at + _DX, dx)
        store(notes, at + _DY, dy)
        store(notes, at + _R2, r2)
        if weighted:
            store(notes, at + _WEIGHT, 0.5 * w + 0.5 * centre[3])


@formula
def _noted(notes: Floats, at: int, flat: bool) -> Any:
    return load(notes, at + _DX), load(notes, at + _DY), spread(0.0) if flat else load(notes, at + _DZ)


@formula
def _add_pair_forces(
    law: Law, form: Any, measuring: bool, part: Any, points: Any, numbers: Any, out: Any
) -> None:
    """Add f_i = Σ_j ½ (w_i + w_j) φ′(r) r_ij / r over one part of a neighbour list.

    Each lane has an atom of its own. Groups with no atom that is `wanted` (n,) are passed over. Gathering and
    the law take turns over a batch of entries, for short loops keep the processor busier than one long one.
    `out` has the forces (n, d), the tally, and (n or 0, d) for twice the diagonal of each atom's −W.
    """
    kinds_differ, sloped, flat, weighted = form
    centres, starts, entries = part
    records, owners, kinds, wanted = points
    coefficients, cuts, table = numbers
    forces, tally, tensions = out
    notes = on_the_stack(_NOTES)
    kind_count = int(np.sqrt(len(cuts)))
    c, cut = row_in_lanes(coefficients, 0), row_in_lanes(cuts, 0)
    for group in range(len(starts) - 1):
        first = WIDTH * group
        if not is_wanted(wanted, owners, centres, first):
            continue
        i = take(centres, rows_from(first, centres))
        centre, own_kinds = columns(records, i), take(kinds, i) * kind_count
        fx = fy = fz = tx = ty = tz = spread(0.0)
        moments = no_moments()
        for start in range(starts[group], starts[group + 1], _BATCH):
            size = min(starts[group + 1] - start, _BATCH)
            _gather(form, records, entries, centre, notes, (start, start + size))
            for at in range(0, size, WIDTH):
                if kinds_differ:
                    pair = take(kinds, load(entries, start + at)) + own_kinds
                    c, cut = columns(coefficients, pair), columns(cuts, pair)
                r2 = load(notes, at + _R2)
                energy, pull = law(r2, c, table)
                energy, pull = cut_off(r2, energy, pull, cut, sloped)
                if weighted:
                    pull *= load(notes, at + _WEIGHT)
                store(notes, at + _PULL, pull)
                dx, dy, dz = _noted(notes, at, flat)
                fx, fy = fx + pull * dx, fy + pull * dy
                if not flat:
                    fz += pull * dz
                if measuring:
                    moments = add_moments(moments, energy, pull, dx, dy, dz)
            for at in range(0, size if len(tensions) else 0, WIDTH):
                pull, (dx, dy, dz) = load(notes, at + _PULL), _noted(notes, at, flat)
                tx, ty, tz = tx + pull * dx * dx, ty + pull * dy * dy, tz + pull * dz * dz
        add_forces(forces, owners, centres, first, (fx, fy, fz))
        if len(tensions):
            add_forces(tensions, owners, centres, first, (tx, ty, tz))
        if measuring:
            book_moments(tally, owners, centres, first, moments)


@cache
def force_loop(law: Law, form: Form, measuring: bool) -> Callable[..., None]:
    """Return the loop that adds the forces over one part of a neighbour list."""
    flags = tuple(form)

    @loop(law, variant=(*form, measuring))
    def pair_forces(
        centres: Ints, starts: Ints, entries: Ints, records: Floats, owners: Ints, kinds: Ints, wanted: Bools,
        coefficients: Floats, cuts: Floats, table: Floats, out: tuple[Floats, Floats, Floats],
    ) -> None:  # fmt: skip
        part, points = (centres, starts, entries), (records, owners, kinds, wanted)
        _add_pair_forces(law, flags, measuring, part, points, (coefficients, cuts, table), out)

    return pair_forces


@cache
def verlet_loop(law: Law, form: Form) -> Callable[..., int]:
    """Return the loop that takes steps of velocity Verlet under this law alone, and counts the whole ones.

    If the list runs out, it returns with the next step's first kick and its drift done.
    """
    flags = tuple(form)

    @loop(law, kick, drift, variant=form)
    def pair_steps(
        steps: int, dt: float, motion: Any, placing: Any, part: Any, points: Any, numbers: Any
    ) -> int:
        x, v, f, inverse_inertia = motion
        for step in range(steps):
            kick(v, f, inverse_inertia, dt / 2)
            drift(x, v, dt)
            if not place_points(x, *placing):
                return step
            f[:] = 0.0
            _add_pair_forces(law, flags, False, part, points, numbers, (f, f, f[:0]))
            kick(v, f, inverse_inertia, dt / 2)
        return steps

    return pair_steps


@cache
def site_loop(law: Law) -> Callable[..., None]:
    """Return the loop that fills E (p,) = ½ Σ_b m_b φ(r_b) and its slopes (p, b), for one pair of kinds."""

    @loop(law)
    def pair_sites(
        r: Floats,
        counts: Floats,
        coefficients: Floats,
        cuts: Floats,
        table: Floats,
        out: tuple[Floats, Floats],
    ) -> None:
        c, cut, sloped = row_in_lanes(coefficients, 0), row_in_lanes(cuts, 0), cuts[0, 2] != 0
        energies, slopes = out
        for start in range(0, len(r), WIDTH):
            rows, site = rows_from(start, r), spread(0.0)
            for b in range(len(counts)):
                at = rows * len(counts) + b
                distance = take(r, at)
                r2 = distance * distance
                energy, pull = law(r2, c, table)
                energy, pull = cut_off(r2, energy, pull, cut, sloped)
                spoilt = 0.0 * distance  # the cutoff must not hide a NaN
                site += 0.5 * counts[b] * energy + spoilt
                put(slopes, at, 0.5 * counts[b] * pull * distance)
            put(energies, rows, site)

    return pair_sites
