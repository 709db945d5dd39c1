"""A crystal with other grains in it."""

from collections.abc import Iterable
from copy import copy
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from _groundwork.arrays import Bools, Floats, Ints
from _groundwork.checks import as_points, one_or_more
from _groundwork.errors import InputError, place, prefixed, warn
from _groundwork.regions import Block, Region, Shape
from atomistic import Atoms, Box, find_pairs
from coupling.material.crystal import Crystal
from coupling.structure.fits import coherence, strained, with_periods
from coupling.structure.grain_map import Flat, Grain, GrainMap
from coupling.structure.interfaces import Pattern, Side, Slab, even_gap
from coupling.structure.sites import CLEAR, Lookup, Sites, Structure, on_lattice
from coupling.structure.species import shared_species
from meshless.composite import Seams

_CROWDED = 0.65  # of the spacing: where no slab tells better, atoms that are nearer become one
_FITTED = 0.1  # of the spacing: a lattice that was laid through given atoms may miss a face by so much
_SPREAD = (
    2.0  # node spacings on each side. A narrower seam would be too sharp for the nodes, and so too stiff.
)
_SQUEEZED = 2e-3


class Interface(NamedTuple):
    """The plane `normal` · x = `level`, with the grain number `below` it and that `above`. The host is 0.

    energy: for each unit of area, relaxed and with no heat. It is NaN if the grains have no short period in
        common, or if one is an alloy.
    offset: (d,), by which the upper grain was moved against the lower.
    merged: the atoms that were taken out, for each unit of area.
    compliance: S (d, d). A traction t opens it or shears it by S t, beyond the grains' own strains.
    stress: τ (d, d), with which it pulls along itself, for each unit of length.
    """

    normal: Floats
    level: float
    below: int
    above: int
    energy: float
    offset: Floats
    merged: float
    compliance: Floats
    stress: Floats


class _Place(NamedTuple):
    """A part's lattice has a site at `origin`. It was cut to shape before it was moved by `lift`."""

    origin: Floats
    lift: Floats


class _Joint(NamedTuple):
    """A flat interface, with the `parts` below and above it, and its relaxed atoms if it has a period."""

    flat: Flat
    parts: tuple[int, int]
    interface: Interface
    pattern: Pattern | None = None
    atoms: Atoms | None = None


class Polycrystal(Structure):
    """The `crystal` with its `grains`, which fill a `region` that may be periodic in a `box`.

    Each flat interface is made ready on a slab one period wide: atoms that are too near are merged, the
    grains' offset is searched for the least energy, and the atoms relax. `interfaces` tells what came of it.
    At a curved one, atoms are only merged. `crystals` are the host's and the grains', with any misfit strain.

    origin: a site of the host's lattice. By default the region's lower corner.

    >>> import atomistic as md
    >>> from coupling import Block
    >>> lj = md.LennardJones(cutoff=2.5, shift="force")
    >>> upper, lower = (Crystal.stress_free("triangular", lj, orient=[x, "auto"]) for x in ("[3 1]", "[2 -1]"))
    >>> both = Polycrystal(upper, Grain(lower, lambda x: x[:, 1] < 0), Block([-20, -20], [20, 20]))
    >>> both.interfaces[0].energy > 0, len(both.atoms()) > 1400
    (True, True)
    """

    def __init__(
        self,
        crystal: Crystal,
        grains: Grain | Iterable[Grain],
        region: Region | Shape,
        box: Box | None = None,
        *,
        origin: ArrayLike | None = None,
        _focus: Region | None = None,
    ) -> None:
        region = region if isinstance(region, Region) else Region(region)
        self._box = box
        self._region = region = region.in_slab(box.lo, box.hi, box.periodic) if box else region
        super().__init__(crystal, region.lo if origin is None else np.array(origin, dtype=float))
        self._grains: list[Grain] = one_or_more(grains, Grain, "A grain", "Grain(crystal, where)")
        self._spacing = min(
            each.lattice.spacing for each in (crystal, *(grain.crystal for grain in self._grains))
        )
        self.bounds = bounds_of(region, box)
        focus = _focus or region
        self._map = GrainMap(self._grains, self.bounds, Block(focus.lo, focus.hi), self._spacing)
        self.labels = self._map.labels
        self.stretches: dict[str, Floats] = {}
        """The F (d, d) that each grain took to fit, by its label."""
        self._origins = [self.origin]
        self._is_enclosed = [False]  # and coherent, so that it has no offset to find
        for number, grain in enumerate(self._grains, 1):
            self._add(number, grain)
        self._require_the_host_to_fit()
        self.terms, self.type_names, self._types = shared_species(self.crystals, self.labels)
        self._pinned: dict[int, Floats] | None = None
        self._last: tuple[Block, Lookup] | None = None

    def __repr__(self) -> str:
        return (
            f"<Polycrystal of {len(self.crystals)} crystals, with {len(self._map.flats)} flat interface(s)>"
        )

    @property
    def interfaces(self) -> list[Interface]:
        """The flat ones."""
        return [joint.interface for joint in self._prepared[1]]

    def atoms(self) -> Atoms:
        """Return the atoms that fill the region."""
        region, bounds = self._region, self.bounds
        sites = self.between(bounds.lo, bounds.hi, bounds.periodic)
        sites = sites[Region(*region.shapes, holes=region.holes, periodic=bounds.periodic).contains(sites)]
        if len(sites) == 0:
            raise InputError("atoms.region: holds no site of the lattice. Make it larger.")
        return self.atoms_at(sites, self._box)

    def grains(self, points: ArrayLike) -> Ints:
        """Return in which grain (n,) the points (n, d) lie. The host is 0."""
        return self._map.which(as_points("points", points, self.crystal.dimension))

    def origins(self, points: Floats) -> Floats:
        parts, rows = np.unique(self._map.parts(points), return_inverse=True)
        return np.array([self._place(part).origin for part in parts.tolist()]).reshape(-1, points.shape[1])[
            rows
        ]

    def between(self, lo: Floats, hi: Floats, periodic: Bools) -> Floats:
        sites = self._covering(lo, hi).table.positions
        return sites[Block(lo, hi).depth(sites) >= -1e-3 * self._map.hair]

    def at(self, sites: Floats) -> Sites:
        if len(sites) == 0:
            return on_lattice(self.crystal, self.origin, sites)
        return self._covering(sites.min(axis=0), sites.max(axis=0)).nearest(sites)

    def is_ready(self, sites: Floats) -> Bools:
        is_near = ~self.are_clear(sites)
        for joint in self._prepared[1]:
            if joint.pattern or self.crystal.has_fixed_neighbours:
                heights = self._heights(joint.flat, sites)
                is_near &= np.minimum(*np.abs(heights)) > 1.01 * CLEAR * self._spacing
        return ~is_near

    def seams(self, points: Floats, sizes: Floats) -> Seams:
        seams, sizes = super().seams(points, sizes), _SPREAD * sizes
        for joint in (joint for joint in self._prepared[1] if joint.pattern):
            heights = np.minimum(*np.abs(self._heights(joint.flat, points)))
            rows = np.flatnonzero(heights < sizes)
            rows = rows if joint.flat.spans else rows[self._map.is_under(joint.flat, points[rows])]
            # Its area is spread as a hat, which any rule integrates well.
            areas = ((1 - heights[rows] / sizes[rows]) / sizes[rows])[:, None, None]
            seams.compliances[rows] += areas * joint.interface.compliance
            seams.stresses[rows] += areas * joint.interface.stress
            seams.normals[rows] = joint.flat.normal
        return seams

    def relaxed_slab(self, normal: Floats, level: float, within: float) -> Atoms | None:
        for joint in self._prepared[1]:
            if joint.flat.normal @ normal > 1 - 1e-9 and abs(joint.flat.level - level) < within:
                return joint.atoms
        return None

    def _pinned_at(self, origins: dict[int, Floats]) -> "Polycrystal":
        """Return it with these parts' lattices through these sites, and with no grain free to move."""
        other = copy(self)
        other._pinned, other._last = origins, None
        other.__dict__.pop("_prepared", None)
        return other

    # The grains' crystals

    def _add(self, number: int, grain: Grain) -> None:
        """Take in a grain, strained to fit its neighbour and the box."""
        label, crystal, grain_map = self.labels[number], grain.crystal, self._map
        for name in ("dimension", "units", "temperature"):
            if getattr(crystal, name) != getattr(self.crystal, name):
                raise InputError(f"{label}: its crystal has another {name} than the body's. Make them alike.")
        if not (grain_map.is_seen[number] or self._is_small(number)):
            raise InputError(
                f"{label}: takes no part of the body, which runs from {place(self.bounds.lo)} to "
                f"{place(self.bounds.hi)}, or later grains cover it. Move it."
            )
        own = [flat for flat in grain_map.stack if number in (flat.below, flat.above)]
        normal = own[0].normal if own else None
        met = grain_map.pairs[(grain_map.pairs == number).any(axis=1)]
        beside = self.crystals[int(np.bincount(met[met < number], minlength=1).argmax())]
        gradient = coherence(crystal, beside, normal, grain.coherent, label)
        self._is_enclosed.append(gradient is not None and normal is None)
        gradient = np.eye(crystal.dimension) if gradient is None else gradient
        gradient = with_periods(
            crystal.lattice, gradient, self.bounds.periods * grain_map.wraps[number], label
        )
        with prefixed(label):
            crystal, self.stretches[label] = strained(crystal, gradient, normal)
            self.crystals.append(crystal)
            given = self.origin if grain.origin is None else grain.origin
            self._origins.append(as_points("origin", np.array(given), crystal.dimension)[0])

    def _is_small(self, number: int) -> bool:
        """Whether a grain that no line has met may yet lie in the body."""
        where, bounds = self._grains[number - 1].where, self.bounds
        lo, hi = (bounds.lo, bounds.hi) if callable(where) else (where.lo, where.hi)
        points = lo + np.random.default_rng(0).random((1_000_000, len(lo))) * (hi - lo)
        return bool(np.any(self.grains(points[Block(bounds.lo, bounds.hi).depth(points) >= 0]) == number))

    def _require_the_host_to_fit(self) -> None:
        bounds, wraps = self.bounds, self._map.wraps[0] & self.crystal.has_lattice
        self.crystal.lattice.sites(bounds.lo, bounds.lo + bounds.lengths * wraps, periodic=wraps)

    # The interfaces

    @cached_property
    def _prepared(self) -> tuple[dict[int, _Place], list[_Joint]]:
        """Where the parts lie that were moved, and the flat interfaces.

        The first interface that joins a part to those in place moves it. Any other finds both sides fixed.
        """
        grain_map, none = self._map, np.zeros(len(self.origin))
        places = {part: _Place(origin, none) for part, origin in (self._pinned or {}).items()}
        waiting = [(flat, grain_map.sides(flat)) for flat in grain_map.flats]
        joints = []
        while waiting:
            ready = [k for k, (_, parts) in enumerate(waiting) if places.keys() & parts]
            if not ready:
                first = min((part for _, parts in waiting for part in parts), key=self._grain_first)
                places[first] = _Place(self._origins[first % len(self.crystals)], none)
                continue
            flat, parts = waiting.pop(ready[0])
            with prefixed(self.labels[max(flat.below, flat.above)]):
                joints.append(self._joined(flat, parts, places))
        return places, joints

    def _grain_first(self, part: int) -> tuple[int, int]:
        """The host stays where it is, and of its layers the uppermost, which bears the loads."""
        layer, grain = divmod(part, len(self.crystals))
        return grain, -layer

    def _joined(self, flat: Flat, parts: tuple[int, int], places: dict[int, _Place]) -> _Joint:
        """Make an interface ready, and add the part that it moves to the `places`."""
        grains, later = (flat.below, flat.above), max(flat.below, flat.above)
        moves = not (places.keys() >= set(parts) or self._is_enclosed[later] or self._pinned is not None)
        fixed = next(places[part] for part in parts if part in places)
        is_upper_new = parts[1] not in places
        for part, grain in zip(parts, grains, strict=True):
            places.setdefault(part, _Place(self._origins[grain] + fixed.lift, fixed.lift))
        below, above = (places[part] for part in parts)
        period = self._map.period_along(flat.normal)
        origins = (self._cut_origin(below, flat, False), self._cut_origin(above, flat, True))
        sides = [Side(self.crystals[k], at, self._types[k]) for k, at in zip(grains, origins, strict=True)]
        slab = Slab(flat, (sides[0], sides[1]), self.terms, self.type_names)
        start = above.lift - below.lift
        found = slab.prepared(start, moves, moves and self._grains[later - 1].search) if slab.exists else {}
        if found:
            offset = found["offset"] + found["shift"] * moves
        else:
            offset = even_gap(flat, sides) * flat.normal if moves and flat.spans else start
        offset = np.where(np.abs(offset) > 10 * self._map.hair, offset, 0.0)
        if moves:
            part, way = (parts[1], offset) if is_upper_new else (parts[0], -offset)
            lift = (way @ flat.normal) * flat.normal
            places[part] = _Place(places[part].origin + way, places[part].lift + lift)
        if not found:
            none = np.zeros((len(start), len(start)))
            return _Joint(
                flat, parts, Interface(flat.normal, flat.level, *grains, np.nan, offset, np.nan, none, none)
            )
        if (
            period
            and not moves
            and self._pinned is None
            and abs(lack := float(found["shift"] @ flat.normal)) > _SQUEEZED * period
        ):
            axis = "xyz"[flat.normal.argmax()]
            warn(
                f"box: its interfaces need a period of {period + lack:.7g} along {axis}, so the grains are strained by "
                f"{-lack / period:+.2%}. Change box.hi by {lack:+.4g}, open that axis, or free it with a [barostat]."
            )
        is_known = found["is_known"] and not any(side.crystal.lattice.is_random for side in sides)
        energy = float(found["energy"]) if is_known else np.nan
        merged = np.count_nonzero(~found["kept"]) / np.sqrt(np.linalg.det(slab.edges @ slab.edges.T))
        carried = places[parts[0]].origin - below.origin + below.lift
        relaxed = slab.positions(found) + carried
        return _Joint(
            flat,
            parts,
            Interface(
                flat.normal,
                flat.level,
                *grains,
                energy,
                offset,
                float(merged),
                found["compliance"],
                found["stress"],
            ),
            Pattern(slab, flat, origins, found, moves),
            slab.atoms(relaxed, found["kept"]),
        )

    def _place(self, part: int) -> _Place:
        return self._prepared[0].get(part) or _Place(
            self._origins[part % len(self.crystals)], 0 * self.origin
        )

    def _heights(self, flat: Flat, points: Floats) -> tuple[Floats, Floats]:
        """Return how far (n,) the points lie over the plane: as if they were below it, and as if above."""
        heights = points @ flat.normal - flat.level
        period, margin = self._map.period_along(flat.normal), 10 * self._map.hair
        if not period:
            return heights, heights
        return margin - (margin - heights) % period, (heights + margin) % period - margin

    # The sites

    def _covering(self, lo: Floats, hi: Floats) -> Lookup:
        """Return the body's sites in a block, and a little beyond. The last are kept, to be asked about."""
        if self._last is None or np.any(lo < self._last[0].lo) or np.any(hi > self._last[0].hi):
            margin = 2 * self._spacing
            self._last = (
                Block(lo - margin, hi + margin),
                Lookup(self._made(lo - 2 * margin, hi + 2 * margin)),
            )
        return self._last[1]

    def _made(self, lo: Floats, hi: Floats) -> Sites:
        bounds, hair, count = self.bounds, self._map.hair, len(self.crystals)
        lifts = max((np.abs(each.lift).max() for each in self._prepared[0].values()), default=0.0)
        is_whole = bounds.periodic & ((lo - lifts <= bounds.lo) | (hi + lifts >= bounds.hi))
        lo = np.where(is_whole, bounds.lo - hair, np.maximum(lo, bounds.lo - self._spacing) - lifts)
        hi = np.where(is_whole, bounds.hi - hair, np.minimum(hi, bounds.hi + self._spacing) + lifts)
        placed = sorted(self._prepared[0])
        tables = [on_lattice(self.crystal, self.origin, np.empty((0, len(lo))))]
        # The parts that no interface has placed share their grain's lattice.
        for part, is_placed in [
            *((part, True) for part in placed),
            *((grain, False) for grain in range(count)),
        ]:
            grain = part % count
            at = self._place(part) if is_placed else _Place(self._origins[grain], 0 * self.origin)
            if np.all(lo <= hi):
                cut = self.crystals[grain].lattice.sites(lo, hi, origin=at.origin - at.lift)
                parts = self._map.parts(cut)
                is_own = parts == part if is_placed else (parts % count == grain) & ~np.isin(parts, placed)
                tables.append(self._of_part(part if is_placed else -1, grain, at, cut[is_own]))
        table = Sites.joined(tables)
        table = table.select(np.lexsort((table.positions / (100 * hair) + 0.2371).round().T))
        return self._in_bounds(table.select(self._uncrowded(table)))

    def _of_part(self, part: int, grain: int, at: _Place, cut: Floats) -> Sites:
        """Return a part's sites, given where (n, d) they were cut out."""
        table = on_lattice(self.crystals[grain], at.origin, cut + at.lift, grain)
        kept = np.ones(len(cut), dtype=bool)
        for joint in self._prepared[1]:
            for is_above in (side for side in (False, True) if joint.pattern and joint.parts[side] == part):
                assert joint.pattern is not None
                flat = joint.flat
                heights = self._heights(flat, cut)[is_above]
                depths = heights if is_above else -heights
                rows = np.flatnonzero((depths > -10 * self._map.hair) & (depths < joint.pattern.depth))
                rows = rows if flat.spans else rows[self._map.is_under(flat, cut[rows])]
                laps = np.outer(heights[rows] - (cut[rows] @ flat.normal - flat.level), flat.normal)
                moves, stays = joint.pattern(
                    cut[rows] + laps - self._cut_origin(at, flat, is_above), is_above
                )
                table.offsets[rows] += moves
                kept[rows] &= stays
        types = self._types[grain][table.types - 1]
        return table._replace(positions=table.positions + table.offsets, types=types).select(kept)

    def _cut_origin(self, at: _Place, flat: Flat, is_above: bool) -> Floats:
        """Return a site of a part's lattice as it was cut. Where a period closes, the part below is an image."""
        is_image = not is_above and abs(flat.level - self.bounds.lo @ flat.normal) < 10 * self._map.hair
        return at.origin - at.lift - is_image * self._map.period_along(flat.normal) * flat.normal

    def _uncrowded(self, table: Sites) -> Bools:
        """Return which sites (n,) stay: of two that are too near, the later grain's."""
        pairs = find_pairs(table.positions, _CROWDED * self._spacing, self.bounds if self._box else None)
        kept = np.ones(len(table.positions), dtype=bool)
        kept[np.where(table.grains[pairs.first] <= table.grains[pairs.second], pairs.first, pairs.second)] = (
            False
        )
        return kept

    def _in_bounds(self, table: Sites) -> Sites:
        """A face keeps the sites that its lattice gives it, wherever an interface has moved them."""
        bounds, hair = self.bounds, self._map.hair
        homes = table.positions - table.offsets
        slack = hair if self._pinned is None else _FITTED * self._spacing
        is_inside = bounds.periodic | ((homes > bounds.lo - slack) & (homes < bounds.hi + slack))
        table = table.select(is_inside.all(axis=1))
        wrapped = table.positions - bounds.shifts(bounds.images(table.positions + hair))
        inside = np.clip(wrapped, bounds.lo, bounds.hi)
        return table._replace(positions=inside, offsets=table.offsets + inside - wrapped)


def bounds_of(region: Region, box: Box | None) -> Box:
    """Return the block round a region. It is periodic where the box is, if the region fills that period."""
    if box is None:
        return Box(region.lo, region.hi, False)
    if box.is_tilted:
        raise InputError("box.tilt: grains need an orthogonal box. Remove the tilt.")
    periodic = box.periodic & (region.hi - region.lo > box.lengths * (1 - 1e-6))
    return Box(np.where(periodic, box.lo, region.lo), np.where(periodic, box.hi, region.hi), periodic)
