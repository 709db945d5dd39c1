"""The loops of all pair potentials, compiled once for each law.

A law is a `formula` (r², c, table) → (φ, φ′/r), where c are four coefficients of the pair of kinds and
`table` (n, 4) is for a law that needs more. A `cut` is (r_c², offset, slope, unused): within r_c the energy
is φ − offset − slope·r. `coefficients` and `cuts` have one row (4,) for each ordered pair of kinds.
"""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from _groundwork.arrays import Bools, Floats, Ints
from atomistic.kernels.compiling import formula, loop
from atomistic.kernels.lanes import WIDTH, Lanes, columns, inverse_root, load, put, spread, take, total, where

Law = Callable[[Lanes, Any, Floats], tuple[Lanes, Lanes]]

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
def book_moments(tally: Floats, row: int, m: Any) -> None:
    """Give an atom half of its pairs' energy and virial, in a column of `tally` (7, n)."""
    tally[0, row] += 0.5 * total(m[0])
    for k in range(1, 7):
        tally[k, row] -= 0.5 * total(m[k])


@formula
def add_force(forces: Floats, row: int, fx: Lanes, fy: Lanes, fz: Lanes) -> None:
    forces[row, 0] += total(fx)
    if forces.shape[1] > 1:
        forces[row, 1] += total(fy)
    if forces.shape[1] > 2:
        forces[row, 2] += total(fz)


@formula
def rows_from(start: int, r: Floats) -> Lanes:
    """Return the rows of `r` that a block of lanes takes. The last row fills what is left over."""
    rows = load(_LANES, 0) + start
    return where(rows < len(r), rows, len(r) - 1)


@cache
def force_loop(
    law: Law, kinds_differ: bool, sloped: bool, measuring: bool, flat: bool = False, weighted: bool = True
) -> Callable[..., None]:
    """Return the loop that adds f_i = Σ_j ½ (w_i + w_j) φ′(r) r_ij / r over one part of a neighbour list.

    It passes over the atoms that are not `wanted` (n,). A `flat` loop has no z, and one not `weighted` has w
    = 1.
    """

    @loop(law, variant=(kinds_differ, sloped, measuring, flat, weighted))
    def pair_forces(
        centres: Ints,
        starts: Ints,
        entries: Ints,
        records: Floats,
        owners: Ints,
        kinds: Ints,
        wanted: Bools,
        coefficients: Floats,
        cuts: Floats,
        table: Floats,
        forces: Floats,
        tally: Floats,
    ) -> None:
        kind_count = int(np.sqrt(len(cuts)))
        c, cut = row_in_lanes(coefficients, 0), row_in_lanes(cuts, 0)
        for n in range(len(centres)):
            i = centres[n]
            if not wanted[owners[i]]:
                continue
            xi, yi, zi, wi = row_in_lanes(records, i)
            fx = fy = fz = spread(0.0)
            moments = no_moments()
            for at in range(starts[n], starts[n + 1], WIDTH):
                j = load(entries, at)
                x, y, z, w = columns(records, j)
                if kinds_differ:
                    pair = take(kinds, j) + kinds[i] * kind_count
                    c, cut = columns(coefficients, pair), columns(cuts, pair)
                dx, dy, dz = x - xi, y - yi, z - zi
                r2 = dx * dx + dy * dy
                if not flat:
                    r2 += dz * dz
                energy, pull = law(r2, c, table)
                energy, pull = cut_off(r2, energy, pull, cut, sloped)
                if weighted:
                    pull *= 0.5 * w + 0.5 * wi
                fx, fy = fx + pull * dx, fy + pull * dy
                if not flat:
                    fz += pull * dz
                if measuring:
                    moments = add_moments(moments, energy, pull, dx, dy, dz)
            add_force(forces, owners[i], fx, fy, fz)
            if measuring:
                book_moments(tally, owners[i], moments)

    return pair_forces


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
