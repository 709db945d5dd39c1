"""The loops of the embedded-atom method.

`tables` are the splines of F(ρ) by kind, of ρ(r) by (receiver, source) and of r φ(r) by pair of kinds, each
as rows (n, 4), and then their `Grid`.
"""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

from _groundwork.arrays import Floats, Ints
from atomistic.kernels.compiling import formula, loop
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
    r_pieces: int
    per_rho: float
    rho_pieces: int
    rho_max: float
    cutoff: float
    kinds: int


Tables = tuple[Floats, Floats, Floats, Grid]


@formula
def embed(embedding: Floats, grid: Grid, kind: int, rho: Lanes) -> tuple[Lanes, Lanes]:
    """Return F and F′. Past the table, F goes on along its tangent."""
    piece, t = locate(rho * grid.per_rho, grid.rho_pieces - 1.0)
    value, slope = cubic(columns(embedding, index(piece) + kind * grid.rho_pieces), t)
    slope *= grid.per_rho
    return value + where(rho > grid.rho_max, slope * (rho - grid.rho_max), 0.0), slope


@formula
def along_r(table: Floats, grid: Grid, pair: Lanes, r: Lanes) -> tuple[Lanes, Lanes]:
    """Return a function of r and its slope, both zero from the cutoff on."""
    piece, t = locate(r * grid.per_r, grid.r_pieces - 1.0)
    value, slope = cubic(columns(table, index(piece) + pair * grid.r_pieces), t)
    return where(r < grid.cutoff, value, 0.0), where(r < grid.cutoff, slope * grid.per_r, 0.0)


@formula
def pair_part(r_phi: Floats, grid: Grid, pair: Lanes, r: Lanes, per_r: Lanes) -> tuple[Lanes, Lanes]:
    """Return φ and φ′."""
    value, slope = along_r(r_phi, grid, pair, r)
    return value * per_r, (slope - value * per_r) * per_r


@cache
def density_loop(kinds_differ: bool) -> Callable[..., None]:
    """Return the loop that fills `embedded` (2, n) with F(ρ_i) and F′(ρ_i), for one part of a list."""

    @loop(variant=(kinds_differ,))
    def eam_densities(
        centres: Ints,
        starts: Ints,
        entries: Ints,
        records: Floats,
        owners: Ints,
        kinds: Ints,
        tables: Tables,
        embedded: Floats,
    ) -> None:
        embedding, density, _, grid = tables
        for n in range(len(centres)):
            i = centres[n]
            xi, yi, zi, _ = row_in_lanes(records, i)
            rho = spread(0.0)
            for at in range(starts[n], starts[n + 1], WIDTH):
                j = load(entries, at)
                x, y, z, _ = columns(records, j)
                dx, dy, dz = x - xi, y - yi, z - zi
                pair = take(kinds, j) + kinds[i] * grid.kinds if kinds_differ else j * 0
                rho += along_r(density, grid, pair, sqrt(dx * dx + dy * dy + dz * dz))[0]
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
        records: Floats,
        owners: Ints,
        kinds: Ints,
        tables: Tables,
        tensions: Floats,
        forces: Floats,
        tally: Floats,
    ) -> None:
        _, density, r_phi, grid = tables
        for n in range(len(centres)):
            i = centres[n]
            xi, yi, zi, wi = row_in_lanes(records, i)
            fx = fy = fz = spread(0.0)
            moments = no_moments()
            for at in range(starts[n], starts[n + 1], WIDTH):
                j = load(entries, at)
                x, y, z, w = columns(records, j)
                dx, dy, dz = x - xi, y - yi, z - zi
                r = sqrt(dx * dx + dy * dy + dz * dz)
                per_r = 1.0 / r
                pair = take(kinds, j) + kinds[i] * grid.kinds if kinds_differ else j * 0
                from_j = from_i = along_r(density, grid, pair, r)[1]
                if kinds_differ:
                    from_i = along_r(density, grid, take(kinds, j) * grid.kinds + kinds[i], r)[1]
                energy, slope = pair_part(r_phi, grid, pair, r, per_r)
                pull = (tensions[i] * from_j + take(tensions, j) * from_i + 0.5 * (w + wi) * slope) * per_r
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
            rho += counts[b] * along_r(density, grid, 0, take(r, rows * len(counts) + b))[0]
        site, tension = embed(embedding, grid, 0, rho)
        for b in range(len(counts)):
            at = rows * len(counts) + b
            distance = take(r, at)
            energy, slope = pair_part(r_phi, grid, 0, distance, 1.0 / distance)
            site += 0.5 * counts[b] * energy
            put(slopes, at, counts[b] * (tension * along_r(density, grid, 0, distance)[1] + 0.5 * slope))
        put(energies, rows, site)
