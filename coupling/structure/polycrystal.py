"""A crystal with other grains in it."""

from collections.abc import Iterable
from copy import copy
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from _groundwork.arrays import Bools, Floats, Ints
from _groundwork.checks import as_points, one_or_more
from _groundwork.errors import InputError, place, prefixed
from _groundwork.regions import Block, Region, Shape
from atomistic import Atoms, Box, find_pairs
from coupling.material.crystal import Crystal
from coupling.structure.fits import coherence, strained, with_periods
from coupling.structure.grain_map import Grain, GrainMap
from coupling.structure.joints import Interface, Joints, Member
from coupling.structure.sites import CLEAR, Lookup, Sites, Structure, on_lattice
from coupling.structure.species import shared_species
from meshless.composite import Seams

_CROWDED = 0.65  # of the spacing: where no slab tells better, atoms that are nearer become one
_FITTED = 0.1  # of the spacing: a lattice that was laid through given atoms may miss a face by so much


class Polycrystal(Structure):
    """The `crystal` with its `grains`, which fill a `region` that may be periodic in a `box`.

    Each flat interface is made ready on a slab one period wide: atoms that are too near are merged, the
    grains' offset is searched for the least energy, and the atoms relax. `interfaces` tells what came of it.
    At a curved one, atoms are only merged. `crystals` are the host's and the grains', with any misfit strain.

    origin: a site of the host's lattice. By default the region's lower corner.

    >>> import atomistic as md
    >>> from coupling import Block
    >>> lj = md.LennardJones(cutoff=2.5, shift="force")
    >>> upper = Crystal.stress_free("triangular", lj, orient=["[3 1]", "auto"])
    >>> lower = Crystal.stress_free("triangular", lj, orient=["[2 -1]", "auto"])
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
        self._map = GrainMap(self._grains, self.bounds, _focus or region, self._spacing)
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
        return [joint.interface for joint in self._joints.joints]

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
        origins = [self._joints.place(part).origin for part in parts.tolist()]
        return np.reshape(origins, (-1, points.shape[1]))[rows]

    def between(self, lo: Floats, hi: Floats, periodic: Bools) -> Floats:
        sites = self._covering(lo, hi).table.positions
        return sites[Block(lo, hi).depth(sites) >= -1e-3 * self._map.hair]

    def at(self, sites: Floats) -> Sites:
        if len(sites) == 0:
            return on_lattice(self.crystal, self.origin, sites)
        return self._covering(sites.min(axis=0), sites.max(axis=0)).nearest(sites)

    def is_ready(self, sites: Floats) -> Bools:
        if self.crystal.has_fixed_neighbours or all(self._is_enclosed[1:]):  # no atom changes its neighbours
            return np.ones(len(sites), dtype=bool)
        return self.are_clear(sites) | self._joints.are_within(sites, 1.01 * CLEAR * self._spacing)

    def seams(self, points: Floats, sizes: Floats) -> Seams:
        return self._joints.seams(points, sizes)

    def relaxed_slab(self, normal: Floats, level: float, within: float) -> Atoms | None:
        for joint in self._joints.joints:
            if joint.flat.normal @ normal > 1 - 1e-9 and abs(joint.flat.level - level) < within:
                return joint.atoms
        return None

    def _pinned_at(self, origins: dict[int, Floats]) -> "Polycrystal":
        """Return it with these parts' lattices through these sites, and with no grain free to move."""
        other = copy(self)
        other._pinned, other._last = origins, None
        vars(other).pop("_joints", None)
        return other

    # The grains' crystals

    def _add(self, number: int, grain: Grain) -> None:
        """Take in a grain, strained to fit its neighbour and the box."""
        label, crystal, grain_map = self.labels[number], grain.crystal, self._map
        for name in ("dimension", "units", "temperature"):
            if getattr(crystal, name) != getattr(self.crystal, name):
                raise InputError(f"{label}: its crystal has another {name} than the body's. Make them alike.")
        if not grain_map.holds(number):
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

    def _require_the_host_to_fit(self) -> None:
        bounds, wraps = self.bounds, self._map.wraps[0] & self.crystal.has_lattice
        self.crystal.lattice.sites(bounds.lo, bounds.lo + bounds.lengths * wraps, periodic=wraps)

    @cached_property
    def _joints(self) -> Joints:
        searches = [False, *(grain.search for grain in self._grains)]
        columns = (self.crystals, self._origins, self._types, np.logical_not(self._is_enclosed), searches)
        members = list(map(Member._make, zip(*columns, strict=True)))
        return Joints(self._map, members, (self.terms, self.type_names), self._pinned)

    # The sites

    def _covering(self, lo: Floats, hi: Floats) -> Lookup:
        """Return the body's sites in a block, and a little beyond. The last are kept, to be asked about."""
        if self._last is None or np.any(lo < self._last[0].lo) or np.any(hi > self._last[0].hi):
            margin = 2 * self._spacing
            table = self._made(lo - 2 * margin, hi + 2 * margin)
            self._last = Block(lo - margin, hi + margin), Lookup(table)
        return self._last[1]

    def _made(self, lo: Floats, hi: Floats) -> Sites:
        bounds, hair, joints = self.bounds, self._map.hair, self._joints
        lifts = max((np.abs(each.lift).max() for each in joints.places.values()), default=0.0)
        is_whole = bounds.periodic & ((lo - lifts <= bounds.lo) | (hi + lifts >= bounds.hi))
        lo = np.where(is_whole, bounds.lo - hair, np.maximum(lo, bounds.lo - self._spacing) - lifts)
        hi = np.maximum(
            lo, np.where(is_whole, bounds.hi - hair, np.minimum(hi, bounds.hi + self._spacing) + lifts)
        )
        placed = [self._of_part(part, lo, hi) for part in sorted(joints.places)]
        table = Sites.joined(
            [*placed, *(self._unplaced(grain, lo, hi) for grain in range(len(self.crystals)))]
        )
        # Their order must not depend on the block, nor on round-off.
        table = table.select(np.lexsort((table.positions / (100 * hair) + 0.2371).round().T))
        return self._in_bounds(table.select(self._uncrowded(table)))

    def _of_part(self, part: int, lo: Floats, hi: Floats) -> Sites:
        grain, (origin, lift) = part % len(self.crystals), self._joints.place(part)
        cut = self.crystals[grain].lattice.sites(lo, hi, origin=origin - lift)
        cut = cut[self._map.parts(cut) == part]
        moves, kept = self._joints.relaxation(part, cut)
        table = self._table(grain, origin, cut + lift)
        return table._replace(positions=table.positions + moves, offsets=moves).select(kept)

    def _unplaced(self, grain: int, lo: Floats, hi: Floats) -> Sites:
        """Return the sites of a grain's parts that no flat interface touches."""
        sites = self.crystals[grain].lattice.sites(lo, hi, origin=self._origins[grain])
        parts = self._map.parts(sites)
        is_own = (parts % len(self.crystals) == grain) & ~np.isin(parts, list(self._joints.places))
        return self._table(grain, self._origins[grain], sites[is_own])

    def _table(self, grain: int, origin: Floats, sites: Floats) -> Sites:
        table = on_lattice(self.crystals[grain], origin, sites, grain)
        return table._replace(types=self._types[grain][table.types - 1])

    def _uncrowded(self, table: Sites) -> Bools:
        """Return which sites (n,) stay: of two that are too near, the later grain's."""
        first, second, _ = find_pairs(table.positions, _CROWDED * self._spacing, self.bounds)
        kept = np.ones(len(table.positions), dtype=bool)
        kept[np.where(table.grains[first] <= table.grains[second], first, second)] = False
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
