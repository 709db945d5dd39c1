"""The loops of the embedded-atom method.

`tables` are the splines of F(ρ) by kind, of ρ(r) by (receiver, source) and of r φ(r) by pair of kinds, each
as rows (n, 4), and then their `Grid`. Each function of r ends in a piece that is zero, for beyond the cutoff.

The tables are read once for each pair. The first loop finds the densities and the pair forces, and keeps each
ρ′ / r for the second, which adds the forces of embedding.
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
    index,
    inverse_root,
    lane,
    load,
    put,
    spread,
    store,
    take,
    where,
)
from atomistic.kernels.compiling import aligned_rows, formula, loop
from atomistic.kernels.pair_loops import (
    add_forces,
    add_moments,
    book_moments,
    is_wanted,
    no_moments,
    rows_from,
)
from atomistic.kernels.splines import cubic, locate


class Grid(NamedTuple):
    per_r: float  # 1 / the step in r
    r_pieces: int  # with the zero piece
    per_rho: float
    rho_pieces: int
    rho_max: float
    cutoff: float
    kinds: int


Tables = tuple[Floats, Floats, Floats, Grid]

# Neighbours are taken in batches: first their pieces are found, and then those are evaluated. Both at once
# would be a chain of dependent steps too long for the processor to overlap.
_BATCH = 8 * WIDTH
_T, _PER_R, _DX, _DY, _DZ, _WEIGHT = range(0, 6 * _BATCH, _BATCH)  # offsets into `notes`


def scratch() -> tuple[Ints, Floats]:
    """Return room for the `pieces` and `notes` of a batch."""
    return np.empty(_BATCH, np.int32), aligned_rows(6 * _BATCH // 4).ravel()


@formula
def embed(embedding: Floats, grid: Grid, kind: Lanes, rho: Lanes) -> tuple[Lanes, Lanes]:
    """Return F and F′. Past the table, F goes on along its tangent."""
    piece, t = locate(rho * grid.per_rho, grid.rho_pieces - 1.0)
    value, slope = cubic(columns(embedding, index(piece) + kind * grid.rho_pieces), t)
    slope *= grid.per_rho
    return value + where(rho > grid.rho_max, slope * (rho - grid.rho_max), 0.0), slope


@formula
def locate_r(grid: Grid, r: Lanes) -> tuple[Lanes, Lanes]:
    """Return the piece that holds r, and t."""
    piece, t = locate(r * grid.per_r, grid.r_pieces - 2.0)
    return index(where(r < grid.cutoff, piece, grid.r_pieces - 1.0)), t


@formula
def along_r(table: Floats, grid: Grid, pair: Lanes, piece: Lanes, t: Lanes) -> tuple[Lanes, Lanes]:
    """Return a function of r and its slope."""
    value, slope = cubic(columns(table, piece + pair * grid.r_pieces), t)
    return value, slope * grid.per_r


@formula
def pair_part(
    r_phi: Floats, grid: Grid, pair: Lanes, piece: Lanes, t: Lanes, per_r: Lanes
) -> tuple[Lanes, Lanes]:
    """Return φ and φ′."""
    value, slope = along_r(r_phi, grid, pair, piece, t)
    return value * per_r, (slope - value * per_r) * per_r


@cache
def density_loop(kinds_differ: bool, measuring: bool, weighted: bool) -> Callable[..., None]:
    """Return the loop that fills `embedded` (2, n) with F(ρ_i) and F′(ρ_i), for one part of a list.

    It adds the forces Σ_j ½ (w_i + w_j) φ′ r_ij / r. For each entry it leaves ρ′_ij / r in `slopes`
    (1 or 2, entries), and below that ρ′_ji / r if the kinds differ.
    """

    @loop(variant=(kinds_differ, measuring, weighted))
    def eam_densities(
        centres: Ints,
        starts: Ints,
        entries: Ints,
        slopes: Floats,
        pieces: Ints,
        notes: Floats,
        records: Floats,
        owners: Ints,
        kinds: Ints,
        tables: Tables,
        wanted: Bools,
        embedded: Floats,
        forces: Floats,
        tally: Floats,
    ) -> None:
        embedding, density, r_phi, grid = tables
        for group in range(len(starts) - 1):
            first = WIDTH * group
            if not is_wanted(wanted, owners, centres, first):
                continue
            i = take(centres, rows_from(first, centres))
            xi, yi, zi, wi = columns(records, i)
            own = take(kinds, i)
            rho = fx = fy = fz = spread(0.0)
            moments = no_moments()
            for start in range(starts[group], starts[group + 1], _BATCH):
                size = min(_BATCH, starts[group + 1] - start)
                for at in range(0, size, WIDTH):
                    x, y, z, w = columns(records, load(entries, start + at))
                    dx, dy, dz = x - xi, y - yi, z - zi
                    r2 = dx * dx + dy * dy + dz * dz
                    per_r = inverse_root(r2)
                    piece, t = locate_r(grid, r2 * per_r)
                    store(pieces, at, piece)
                    store(notes, at + _T, t)
                    store(notes, at + _PER_R, per_r)
                    store(notes, at + _DX, dx)
                    store(notes, at + _DY, dy)
                    store(notes, at + _DZ, dz)
                    if weighted:
                        store(notes, at + _WEIGHT, 0.5 * (w + wi))
                for at in range(0, size, WIDTH):
                    piece, t, per_r = load(pieces, at), load(notes, at + _T), load(notes, at + _PER_R)
                    pair = piece * 0
                    if kinds_differ:
                        other = take(kinds, load(entries, start + at))
                        pair = own * grid.kinds + other
                        from_i = along_r(density, grid, other * grid.kinds + own, piece, t)[1]
                        store(slopes, slopes.shape[1] + start + at, from_i * per_r)
                    share, from_j = along_r(density, grid, pair, piece, t)
                    rho += share
                    store(slopes, start + at, from_j * per_r)
                    energy, slope = pair_part(r_phi, grid, pair, piece, t, per_r)
                    pull = slope * per_r
                    if weighted:
                        pull *= load(notes, at + _WEIGHT)
                    dx, dy, dz = load(notes, at + _DX), load(notes, at + _DY), load(notes, at + _DZ)
                    fx, fy, fz = fx + pull * dx, fy + pull * dy, fz + pull * dz
                    if measuring:
                        moments = add_moments(moments, energy, pull, dx, dy, dz)
            _put_embedded(embedded, owners, centres, first, embed(embedding, grid, own, rho))
            add_forces(forces, owners, centres, first, (fx, fy, fz))
            if measuring:
                book_moments(tally, owners, centres, first, moments)

    return eam_densities


@formula
def _put_embedded(embedded: Floats, owners: Ints, centres: Ints, first: int, values: Any) -> None:
    for k in range(min(WIDTH, len(centres) - first)):
        row = owners[centres[first + k]]
        embedded[0, row], embedded[1, row] = lane(values[0], k), lane(values[1], k)


@loop()
def fill_tensions(records: Floats, owners: Ints, embedded: Floats, tensed: Floats) -> None:
    """Copy the records (m + 1, 4) to `tensed`, with g = w F′(ρ) in place of each weight w."""
    for k in range(len(records)):
        for axis in range(3):
            tensed[k, axis] = records[k, axis]
        tensed[k, 3] = records[k, 3] * embedded[1, owners[k]] if k < len(owners) else 0.0


@cache
def embedding_loop(kinds_differ: bool, measuring: bool) -> Callable[..., None]:
    """Return the loop that adds f_i = Σ_j (g_i ρ′_ij + g_j ρ′_ji) r_ij / r, from the kept `slopes`."""

    @loop(variant=(kinds_differ, measuring))
    def eam_forces(
        centres: Ints,
        starts: Ints,
        entries: Ints,
        slopes: Floats,
        tensed: Floats,
        owners: Ints,
        wanted: Bools,
        forces: Floats,
        tally: Floats,
    ) -> None:
        for group in range(len(starts) - 1):
            first = WIDTH * group
            if not is_wanted(wanted, owners, centres, first):
                continue
            xi, yi, zi, gi = columns(tensed, take(centres, rows_from(first, centres)))
            fx = fy = fz = spread(0.0)
            moments = no_moments()
            for at in range(starts[group], starts[group + 1], WIDTH):
                x, y, z, g = columns(tensed, load(entries, at))
                dx, dy, dz = x - xi, y - yi, z - zi
                from_j = load(slopes, at)
                pull = gi * from_j + g * (load(slopes, slopes.shape[1] + at) if kinds_differ else from_j)
                fx, fy, fz = fx + pull * dx, fy + pull * dy, fz + pull * dz
                if measuring:
                    moments = add_moments(moments, spread(0.0), pull, dx, dy, dz)
            add_forces(forces, owners, centres, first, (fx, fy, fz))
            if measuring:
                book_moments(tally, owners, centres, first, moments)

    return eam_forces


@loop()
def eam_sites(r: Floats, counts: Floats, tables: Tables, energies: Floats, slopes: Floats) -> None:
    """Fill E (p,) = F(Σ_b m_b ρ(r_b)) + ½ Σ_b m_b φ(r_b) and its slopes (p, b), from tables of one kind."""
    embedding, density, r_phi, grid = tables
    for start in range(0, len(r), WIDTH):
        rows, rho = rows_from(start, r), spread(0.0)
        for b in range(len(counts)):
            piece, t = locate_r(grid, take(r, rows * len(counts) + b))
            rho += counts[b] * along_r(density, grid, 0, piece, t)[0]
        site, tension = embed(embedding, grid, 0, rho)
        for b in range(len(counts)):
            at = rows * len(counts) + b
            distance = take(r, at)
            piece, t = locate_r(grid, distance)
            energy, slope = pair_part(r_phi, grid, 0, piece, t, 1.0 / distance)
            site += 0.5 * counts[b] * energy
            put(slopes, at, counts[b] * (tension * along_r(density, grid, 0, piece, t)[1] + 0.5 * slope))
        put(energies, rows, site)
