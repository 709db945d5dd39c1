"""The loops of the embedded-atom method.

`tables` are the splines of F(ρ) by kind, of ρ(r) by (receiver, source) and of r φ(r) by pair of kinds, each
as rows (n, 4), and then their `Grid`. Each function of r ends in a piece that is zero, for beyond the cutoff.

An atom's neighbours are passed over twice: to find their pieces, and to evaluate them. One pass would be a
chain of dependent steps too long for the processor to overlap, and takes half as long again.
"""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np

from _groundwork.arrays import Bools, Floats, Ints
from atomistic.kernels.compiling import aligned_rows, formula, loop
from atomistic.kernels.lanes import (
    WIDTH,
    Lanes,
    columns,
    first,
    index,
    load,
    put,
    spread,
    sqrt,
    store,
    take,
    total,
    where,
)
from atomistic.kernels.pair_loops import (
    add_force,
    add_moments,
    book_moments,
    no_moments,
    row_in_lanes,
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

# What the first pass notes of each block of neighbours, as offsets into `notes`.
_T, _PER_R, _DX, _DY, _DZ, _WEIGHT, _TENSION = range(0, 7 * WIDTH, WIDTH)
_NOTES = 7


def scratch(longest_row: int) -> tuple[Ints, Floats]:
    """Return room for the `pieces` and `notes` of one atom's neighbours."""
    return np.empty(longest_row, np.int32), aligned_rows(_NOTES * longest_row // 4).ravel()


@formula
def embed(embedding: Floats, grid: Grid, kind: int, rho: Lanes) -> tuple[Lanes, Lanes]:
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
def density_loop(kinds_differ: bool) -> Callable[..., None]:
    """Return the loop that fills `embedded` (2, n) with F(ρ_i) and F′(ρ_i), for one part of a list."""

    @loop(variant=(kinds_differ,))
    def eam_densities(
        centres: Ints,
        starts: Ints,
        entries: Ints,
        pieces: Ints,
        notes: Floats,
        records: Floats,
        owners: Ints,
        kinds: Ints,
        tables: Tables,
        wanted: Bools,
        embedded: Floats,
    ) -> None:
        embedding, density, _, grid = tables
        for n in range(len(centres)):
            i, start, size = centres[n], starts[n], starts[n + 1] - starts[n]
            if not wanted[owners[i]]:
                continue
            xi, yi, zi, _ = row_in_lanes(records, i)
            for at in range(0, size, WIDTH):
                x, y, z, _ = columns(records, load(entries, start + at))
                dx, dy, dz = x - xi, y - yi, z - zi
                piece, t = locate_r(grid, sqrt(dx * dx + dy * dy + dz * dz))
                store(pieces, at, piece)
                store(notes, at, t)
            rho = spread(0.0)
            for at in range(0, size, WIDTH):
                j = load(entries, start + at)
                pair = take(kinds, j) + kinds[i] * grid.kinds if kinds_differ else j * 0
                rho += along_r(density, grid, pair, load(pieces, at), load(notes, at))[0]
            energy, slope = embed(embedding, grid, kinds[i], spread(total(rho)))
            embedded[0, owners[i]], embedded[1, owners[i]] = first(energy), first(slope)

    return eam_densities


@cache
def force_loop(kinds_differ: bool, measuring: bool) -> Callable[..., None]:
    """Return the loop that adds f_i = Σ_j [g_i ρ′_ij + g_j ρ′_ji + ½ (w_i + w_j) φ′] r_ij / r.

    `tensions` (m + 1,) are g = w F′(ρ) at each point.
    """

    @loop(variant=(kinds_differ, measuring))
    def eam_forces(
        centres: Ints,
        starts: Ints,
        entries: Ints,
        pieces: Ints,
        notes: Floats,
        records: Floats,
        owners: Ints,
        kinds: Ints,
        tables: Tables,
        wanted: Bools,
        tensions: Floats,
        forces: Floats,
        tally: Floats,
    ) -> None:
        _, density, r_phi, grid = tables
        for n in range(len(centres)):
            i, start, size = centres[n], starts[n], starts[n + 1] - starts[n]
            if not wanted[owners[i]]:
                continue
            xi, yi, zi, wi = row_in_lanes(records, i)
            for at in range(0, size, WIDTH):
                j, note = load(entries, start + at), at * _NOTES
                x, y, z, w = columns(records, j)
                dx, dy, dz = x - xi, y - yi, z - zi
                r = sqrt(dx * dx + dy * dy + dz * dz)
                piece, t = locate_r(grid, r)
                store(pieces, at, piece)
                store(notes, note + _T, t)
                store(notes, note + _PER_R, 1.0 / r)
                store(notes, note + _DX, dx)
                store(notes, note + _DY, dy)
                store(notes, note + _DZ, dz)
                store(notes, note + _WEIGHT, 0.5 * (w + wi))
                store(notes, note + _TENSION, take(tensions, j))
            fx = fy = fz = spread(0.0)
            moments = no_moments()
            for at in range(0, size, WIDTH):
                j, note = load(entries, start + at), at * _NOTES
                piece, t, per_r = load(pieces, at), load(notes, note + _T), load(notes, note + _PER_R)
                pair = take(kinds, j) + kinds[i] * grid.kinds if kinds_differ else j * 0
                from_j = from_i = along_r(density, grid, pair, piece, t)[1]
                if kinds_differ:
                    from_i = along_r(density, grid, take(kinds, j) * grid.kinds + kinds[i], piece, t)[1]
                energy, slope = pair_part(r_phi, grid, pair, piece, t, per_r)
                embedding = tensions[i] * from_j + load(notes, note + _TENSION) * from_i
                pull = (embedding + load(notes, note + _WEIGHT) * slope) * per_r
                dx, dy, dz = load(notes, note + _DX), load(notes, note + _DY), load(notes, note + _DZ)
                fx, fy, fz = fx + pull * dx, fy + pull * dy, fz + pull * dz
                if measuring:
                    moments = add_moments(moments, energy, pull, dx, dy, dz)
            add_force(forces, owners[i], fx, fy, fz)
            if measuring:
                book_moments(tally, owners[i], moments)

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
