"""The loops that build a neighbour list: periodic images, sorting into cells, and the search.

A point is an atom moved into the box, or a periodic image of one. Points have three coordinates whatever
the dimension. Cells are one reach wide in y and z and a slice of it in x, and are numbered along x first.
So the candidates in each of the nine rows of cells around a point are one run of the sorted points, and the
runs only move forward. So where a table of cells would be mostly empty, the search does without one.
"""

import numpy as np

from _groundwork.arrays import Bools, Floats, Ints
from _groundwork.lanes import WIDTH, bits, count_bits, load, store, take, where
from atomistic.kernels.compiling import formula, loop

SLICES = 8  # cells to a reach, along x
SPARE = 2 * WIDTH  # elements past the last point, which the search may read
MOST_PERIODS = 1e12  # farther from a periodic box, a position has lost its place in it to round-off
_FARTHEST = 1e100  # in reaches; farther, squares may overflow

# For each pattern of flags, the lanes whose flag is set, moved to the front.
_SET_LANES = np.argsort(~np.arange(2**WIDTH)[:, None] >> np.arange(WIDTH) & 1, kind="stable").astype(np.int32)
_ALL_LANES = WIDTH * (2**WIDTH - 1)


@loop()
def add_images(x: Floats, lo: Floats, periods: Floats, reach: float, owners: Ints, points: Floats) -> int:
    """Fill `points` (m, 3) with the atoms moved into the box, then their images within reach of it.

    Returns the number of points; m + 1 if they do not fit; or ~row for an atom that is too far away.
    """
    count, dimension = x.shape
    for i in range(count):
        owners[i] = i
        for axis in range(3):
            along = x[i, axis] if axis < dimension else 0.0
            if not abs(along) < (MOST_PERIODS * periods[axis] if periods[axis] > 0 else _FARTHEST * reach):
                return ~i
            if periods[axis] > 0 and not lo[axis] <= along < lo[axis] + periods[axis]:
                along -= np.floor((along - lo[axis]) / periods[axis]) * periods[axis]
            points[i, axis] = along
    for axis in range(dimension):
        period, before = periods[axis], count
        layers = int(reach / period) + 1 if period > 0 else 0
        for layer in range(-layers, layers + 1):
            least, most = lo[axis] - reach - layer * period, lo[axis] + reach - (layer - 1) * period
            for i in range(before if layer else 0):
                if least < points[i, axis] < most:
                    if count == len(owners):
                        return count + 1
                    owners[count] = owners[i]
                    for other in range(3):
                        points[count, other] = points[i, other]
                    points[count, axis] += layer * period
                    count += 1
    return count


@loop()
def find_bounds(points: Floats, bounds: Floats) -> None:
    """Fill `bounds` (2, 3) with the least and greatest coordinates."""
    x0, y0, z0 = x1, y1, z1 = points[0, 0], points[0, 1], points[0, 2]
    for i in range(len(points)):
        x, y, z = points[i, 0], points[i, 1], points[i, 2]
        x0, y0, z0, x1, y1, z1 = min(x0, x), min(y0, y), min(z0, z), max(x1, x), max(y1, y), max(z1, z)
    bounds[0, 0], bounds[0, 1], bounds[0, 2], bounds[1, 0], bounds[1, 1], bounds[1, 2] = (
        x0,
        y0,
        z0,
        x1,
        y1,
        z1,
    )


@loop()
def sort_into_cells(
    points: Floats, corner: Floats, size: float, strides: Ints, keys: Ints, orders: Ints, counts: Ints
) -> int:
    """Fill `keys` with each point's cell, and sort by a stable radix sort with len(counts) buckets.

    `strides` (3,) are the cells in a row, in a layer and in all. Returns the row of `orders` (2, m) that
    ends up with the order.
    """
    per_size = 1.0 / size
    for i in range(len(points)):
        keys[i] = (
            int((points[i, 0] - corner[0]) * per_size * SLICES)
            + int((points[i, 1] - corner[1]) * per_size) * strides[0]
            + int((points[i, 2] - corner[2]) * per_size) * strides[1]
        )
        orders[0, i] = i
    mask, shift, source = len(counts) - 1, 0, 0
    while shift < 63 and strides[2] >> shift:
        for bucket in range(len(counts)):
            counts[bucket] = 0
        for i in range(len(points)):
            counts[keys[i] >> shift & mask] += 1
        start = 0
        for bucket in range(len(counts)):
            counts[bucket], start = start, start + counts[bucket]
        for k in range(len(points)):
            i = orders[source, k]
            bucket = keys[i] >> shift & mask
            orders[1 - source, counts[bucket]] = i
            counts[bucket] += 1
        shift, source = shift + count_bits(mask), 1 - source
    return source


@loop()
def arrange(
    order: Ints,
    unsorted: tuple[Floats, Ints, Ints],
    x: Floats,
    periods: Floats,
    frame: tuple[Floats, float],
    into: tuple[np.ndarray, Ints, Ints, Floats, Ints],
) -> None:
    """Copy points, owners and keys in order. Note each point's shift from its atom, and which are atoms.

    The `frame` is an origin (3,) and a unit of length, in which the points are copied.
    """
    points, owners, keys = unsorted
    rough, sorted_owners, sorted_keys, shifts, centres = into
    origin, per_unit = frame[0], 1 / frame[1]
    count, dimension = x.shape
    found = 0
    for k in range(len(order)):
        i = order[k]
        sorted_owners[k], sorted_keys[k] = owners[i], keys[i]
        centres[np.uintp(found)] = k
        found += i < count
        for axis in range(3):
            rough[axis, k] = (points[i, axis] - origin[axis]) * per_unit
    for axis in range(dimension):
        period = periods[axis]
        per_period = 1 / period if period > 0 else 0.0
        for k in range(len(order)):
            away = points[order[k], axis] - x[sorted_owners[k], axis]
            shifts[k, axis] = period * np.rint(away * per_period)


@formula
def _first_from(keys: Ints, at: int, key: int) -> int:
    """Return the first place from `at` on that holds `key` or more."""
    while True:
        below = count_bits(bits(load(keys, at) < key))
        at += below
        if below < WIDTH:
            return at


@loop()
def tabulate_cells(keys: Ints, table: Ints) -> None:
    """Fill table[k] with the number of sorted `keys` below k."""
    table[:] = 0
    for at in range(len(keys)):
        table[keys[at] + 1] = at + 1
    most = 0
    for k in range(len(table)):
        table[k] = most = max(most, table[k])


@formula
def _find_runs(key: int, cells: tuple[Ints, Ints, Ints], runs: Ints) -> None:
    """Move `runs` (2, rows) on to the first and past the last candidate in each row of cells around a key."""
    keys, table, rows = cells
    for row in range(len(rows)):
        first, last = key + rows[row] - SLICES, key + rows[row] + SLICES + 1
        if len(table):
            runs[0, row], runs[1, row] = table[np.uintp(max(first, 0))], table[np.uintp(max(last, 0))]
        else:
            runs[0, row] = _first_from(keys, runs[0, row], first)
            runs[1, row] = _first_from(keys, runs[1, row], last)


@formula
def _scan(
    i: int, runs: Ints, rough: Floats, reach: float, owners: Ints, partners: tuple[Ints, int, int],
    found: Ints, end: int,
) -> int:  # fmt: skip
    """Add the points within reach of point i to `found` from `end` on, and return the new end.

    The images of the atoms partners[0][partners[1] : partners[2]] are left out.
    """
    stride, lanes = rough.shape[1], load(_SET_LANES, _ALL_LANES)
    x, y, z = rough[0, i], rough[1, i], rough[2, i]
    excluded, first, last = partners
    # A chain's bead has two, which are worth a register each.
    one = np.intp(excluded[first]) if first < last else -1
    other = np.intp(excluded[first + 1]) if first + 1 < last else -1
    for row in range(runs.shape[1]):
        start, stop = runs[0, row], runs[1, row]
        places = lanes + start
        while start < stop:
            for at in (start, start + WIDTH):  # two at a time, so that the loop's end is easier to predict
                dx = load(rough, at) - x
                dy = load(rough, at + stride) - y
                dz = load(rough, at + 2 * stride) - z
                near = (dx * dx + dy * dy + dz * dz < reach * reach) & (places < stop) & (places != i)
                atoms = load(owners, at)
                flags = bits(near & (atoms != one) & (atoms != other))
                if first + 2 < last:
                    for e in range(first + 2, last):
                        flags &= bits(atoms != excluded[e])
                store(found, end, load(_SET_LANES, WIDTH * flags) + at)
                end += count_bits(flags)
                places += WIDTH
            start += 2 * WIDTH
    return end


@formula
def _interleave(found: Ints, ends: Ints, padding: int, entries: Ints, at: int) -> int:
    """Copy the rows found[ends[k] : ends[k + 1]] to the lanes k of `entries`, from `at` on.

    Returns where they end, or −1 if they do not fit.
    """
    longest = 0
    for k in range(WIDTH):
        longest = max(longest, ends[k + 1] - ends[k])
    if at + WIDTH * longest > len(entries):
        return -1
    firsts, lasts = load(ends, 0), load(ends, 1)
    for k in range(longest):
        places = firsts + k
        store(entries, at + WIDTH * k, where(places < lasts, take(found, places), padding))
    return at + WIDTH * longest


@loop()
def search(
    centres: Ints,
    starts: Ints,
    entries: Ints,
    runs: Ints,
    scratch: tuple[Ints, Ints],
    rough: Floats,
    cells: tuple[Ints, Ints, Ints],
    reach: float,
    owners: Ints,
    excluded: tuple[Ints, Ints],
) -> int:
    """List the points within reach of each centre, as `neighbours.Part` lays them out.

    `rough` (3, m + SPARE) are their places in single precision, and `reach` allows for its round-off.
    `cells` are their keys, any table of those, and the differences of key to the rows of cells around.
    `runs` start no later than the first centre's. Returns the number of centres done, which falls short if
    `entries` is full.
    """
    found, ends = scratch
    excluded_starts, excluded_rows = excluded
    starts[0] = ends[0] = 0
    for group in range(len(starts) - 1):
        end = 0
        for k in range(WIDTH):
            if WIDTH * group + k < len(centres):
                i = centres[WIDTH * group + k]
                partners = excluded_rows, excluded_starts[owners[i]], excluded_starts[owners[i] + 1]
                _find_runs(cells[0][i], cells, runs)
                end = _scan(i, runs, rough, reach, owners, partners, found, end)
            ends[k + 1] = end
        starts[group + 1] = _interleave(found, ends, rough.shape[1] - SPARE, entries, starts[group])
        if starts[group + 1] < 0:
            return WIDTH * group
    return len(centres)


def scratch_for(points: int) -> tuple[Ints, Ints]:
    """Return room for a group's rows and their ends. Little of it is ever touched."""
    return np.empty(WIDTH * points, np.int32), np.empty(WIDTH + 1, np.int32)


@formula
def row_of(starts: Ints, n: int) -> range:
    """Return the places in `entries` of the neighbours of centre n, and of the padding after them."""
    return range(starts[n // WIDTH] + n % WIDTH, starts[n // WIDTH + 1], WIDTH)


@loop()
def fill_points(weights: Floats, atom_kinds: Ints, owners: Ints, records: Floats, kinds: Ints) -> None:
    """Give each point its atom's weight in `records` (m + 1, 4), and its atom's kind."""
    for k in range(len(owners)):
        records[k, 3], kinds[k] = weights[owners[k]], atom_kinds[owners[k]]


@formula
def _place_all(
    x: Floats, reference: Floats, limit: float, owners: Ints, shifts: Floats, records: Floats, d: int
) -> bool:
    now, then, offsets, out = x.flat, reference.flat, shifts.flat, records.flat
    strays = 0
    for i in range(len(x)):
        moved = 0.0
        for axis in range(d):
            moved += (now[np.uintp(d * i + axis)] - then[np.uintp(d * i + axis)]) ** 2
        strays += not moved <= limit * limit
    if strays:
        return False
    for k in range(len(owners)):
        row = d * np.intp(owners[k])
        for axis in range(d):
            out[np.uintp(4 * k + axis)] = now[np.uintp(row + axis)] + offsets[np.uintp(d * k + axis)]
    return True


@loop()
def place_points(
    x: Floats, reference: Floats, limit: float, owners: Ints, shifts: Floats, records: Floats
) -> bool:
    """Move the points in `records` (m + 1, 4) to `x`, unless an atom is over `limit` from its reference."""
    if x.shape[1] == 3:  # a constant dimension lets the loops be vectorised
        return _place_all(x, reference, limit, owners, shifts, records, 3)
    if x.shape[1] == 2:
        return _place_all(x, reference, limit, owners, shifts, records, 2)
    return _place_all(x, reference, limit, owners, shifts, records, 1)


@loop()
def find_closest(
    centres: Ints, starts: Ints, entries: Ints, records: Floats, owners: Ints, closest: Floats
) -> None:
    """Fill `closest` (n,) with the squared distance of each atom's nearest listed neighbour."""
    for n in range(len(centres)):
        i, least = centres[n], np.inf
        for at in row_of(starts, n):
            j, r2 = entries[at], 0.0
            for axis in range(3):
                r2 += (records[j, axis] - records[i, axis]) ** 2
            least = min(least, r2)
        closest[owners[i]] = least


@loop()
def mark_neighbours(
    centres: Ints, starts: Ints, entries: Ints, owners: Ints, chosen: Bools, marked: Bools
) -> None:
    """Set `marked` (n,) for each atom that is listed beside a `chosen` one (n,)."""
    for n in range(len(centres)):
        if chosen[owners[centres[n]]]:
            for at in row_of(starts, n):
                if entries[at] < len(owners):
                    marked[owners[entries[at]]] = True
