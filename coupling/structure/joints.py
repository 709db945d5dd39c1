"""A body's flat interfaces, made ready one after the other, and where that leaves its grains."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from _groundwork.arrays import Bools, Floats, Ints, Snapshot
from _groundwork.errors import prefixed, warn
from atomistic import Atoms, Term
from coupling.material.crystal import Crystal
from coupling.structure.grain_map import Flat, GrainMap
from coupling.structure.interfaces import Pattern, Side, Slab, even_gap
from meshless.composite import Seams

_SPREAD = 2.0  # node spacings on each side. A narrower seam is too sharp for the nodes, and so too stiff.
_SQUEEZED = 2e-3  # the strain of a periodic stack that is worth a warning


class Interface(NamedTuple):
    """The plane `normal` · x = `level`, with the grain number `below` it and that `above`. The host is 0.

    offset: (d,), by which the upper grain was moved against the lower.
    energy: for each unit of area, relaxed and with no heat. It is NaN if the grains have no short period in
        common, or if one is an alloy.
    merged: the atoms that were taken out, for each unit of area.
    compliance: S (d, d). A traction t opens it or shears it by S t, beyond the grains' own strains.
    stress: τ (d, d), with which it pulls along itself, for each unit of length.
    """

    normal: Floats
    level: float
    below: int
    above: int
    offset: Floats
    energy: float
    merged: float
    compliance: Floats
    stress: Floats


class Member(NamedTuple):
    """A grain's `crystal` as it fits, with a site at `origin`. `types` renumbers its own for the body.

    An interface `moves` it, unless it is a coherent inclusion.
    """

    crystal: Crystal
    origin: Floats
    types: Ints
    moves: bool
    searches: bool


class Place(NamedTuple):
    """A part's lattice has a site at `origin`. It was cut to shape before it was moved by `lift`."""

    origin: Floats
    lift: Floats


class Joint(NamedTuple):
    """A flat interface with the `parts` below and above it, and its relaxed `atoms` if it has a period."""

    flat: Flat
    parts: tuple[int, int]
    interface: Interface
    pattern: Pattern | None
    atoms: Atoms | None


class Joints:
    """The first interface that joins a part to those in place moves it. Any other finds both sides fixed.

    pinned: a site of some parts' lattices. Then no part moves at all.
    """

    def __init__(
        self,
        grain_map: GrainMap,
        members: Sequence[Member],
        species: tuple[tuple[Term, ...], dict[int, str]],
        pinned: dict[int, Floats] | None,
    ) -> None:
        self._map, self._members, self._species = grain_map, members, species
        self._is_pinned = pinned is not None
        self.places = {part: Place(origin, 0 * origin) for part, origin in (pinned or {}).items()}
        self.joints: list[Joint] = []
        waiting = [(flat, grain_map.sides(flat)) for flat in grain_map.flats]
        while waiting:
            ready = next((k for k, (_, parts) in enumerate(waiting) if self.places.keys() & parts), None)
            if ready is None:
                first = min((part for _, parts in waiting for part in parts), key=self._host_first)
                self.places[first] = self.place(first)
                continue
            flat, parts = waiting.pop(ready)
            with prefixed(grain_map.labels[max(flat.below, flat.above)]):
                self.joints.append(self._joined(flat, parts))

    def place(self, part: int) -> Place:
        origin = self._members[part % len(self._members)].origin
        return self.places.get(part) or Place(origin, 0 * origin)

    def relaxation(self, part: int, cut: Floats) -> tuple[Floats, Bools]:
        """Return how far (n, d) the interfaces move a part's sites, as they were cut, and which stay."""
        moves, kept = np.zeros(cut.shape), np.ones(len(cut), dtype=bool)
        for flat, parts, _, pattern, _ in self.joints:
            if pattern is None or part not in parts:
                continue
            is_above = part == parts[1]
            heights = self._heights(flat, cut)[is_above]
            depths = heights if is_above else -heights
            rows = self._under(flat, cut, (depths > -10 * self._map.hair) & (depths < pattern.depth))
            images = cut[rows] + np.outer(heights[rows] + flat.level - cut[rows] @ flat.normal, flat.normal)
            own, stays = pattern(images - self._cut_origin(self.place(part), flat, is_above), is_above)
            moves[rows] += own
            kept[rows] &= stays
        return moves, kept

    def are_within(self, points: Floats, distance: float) -> Bools:
        """Return which points (n,) lie so near to the plane of an interface that a slab has relaxed."""
        planes = [self._distances(joint.flat, points) for joint in self.joints if joint.pattern]
        return np.min([np.full(len(points), np.inf), *planes], axis=0) < distance

    def seams(self, points: Floats, sizes: Floats) -> Seams:
        """Spread each interface's area as a hat, which any rule integrates well."""
        seams, sizes = Seams.none(len(points), points.shape[1], points.shape[1]), _SPREAD * sizes
        for flat, _, interface, _, _ in (joint for joint in self.joints if joint.pattern):
            shares = 1 - self._distances(flat, points) / sizes
            rows = self._under(flat, points, shares > 0)
            areas = (shares / sizes)[rows, None, None]
            seams.compliances[rows] += areas * interface.compliance
            seams.stresses[rows] += areas * interface.stress
            seams.normals[rows] = flat.normal
        return seams

    def _host_first(self, part: int) -> tuple[int, int]:
        """The host stays where it is; and of its layers the uppermost, which mostly bears the loads."""
        layer, grain = divmod(part, len(self._members))
        return grain, -layer

    def _joined(self, flat: Flat, parts: tuple[int, int]) -> Joint:
        members = [self._members[grain] for grain in (flat.below, flat.above)]
        later = members[flat.above > flat.below]
        new = [part for part in parts if part not in self.places]
        moves = bool(new) and later.moves and not self._is_pinned
        lift = next(self.places[part].lift for part in parts if part not in new)
        for part in new:
            self.places[part] = Place(self.place(part).origin + lift, lift)
        below, above = map(self.place, parts)
        origins = self._cut_origin(below, flat, False), self._cut_origin(above, flat, True)
        lower, upper = (Side(each.crystal, at, each.types) for each, at in zip(members, origins, strict=True))

        slab, offset = Slab(flat, (lower, upper), *self._species), above.lift - below.lift
        found = slab.prepared(offset, moves, moves and later.searches) if slab.exists else {}
        if moves and found:
            offset = found["offset"] + found["shift"]
        elif moves and flat.spans:
            offset = even_gap(flat, (lower, upper)) * flat.normal
        offset = np.where(np.abs(offset) > 10 * self._map.hair, offset, 0.0)
        if moves:
            way, (origin, lift) = offset if new[0] == parts[1] else -offset, self.places[new[0]]
            self.places[new[0]] = Place(origin + way, lift + (way @ flat.normal) * flat.normal)
        plane = (flat.normal, flat.level, flat.below, flat.above, offset)
        if not found:
            none = np.zeros((len(offset),) * 2)
            return Joint(flat, parts, Interface(*plane, np.nan, np.nan, none, none), None, None)

        if not (moves or self._is_pinned):
            self._warn_of_a_squeeze(flat, found)
        is_known = found["is_known"] and not any(each.crystal.lattice.is_random for each in members)
        energy = float(found["energy"]) if is_known else np.nan
        merged = np.count_nonzero(~found["kept"]) / slab.area
        interface = Interface(*plane, energy, float(merged), found["compliance"], found["stress"])
        placed = slab.positions(found) + self.place(parts[0]).origin - below.origin + below.lift
        pattern = Pattern(slab, flat, origins, found, moves)
        return Joint(flat, parts, interface, pattern, slab.atoms(placed, found["kept"]))

    def _warn_of_a_squeeze(self, flat: Flat, found: Snapshot) -> None:
        period, lack = self._map.period_along(flat.normal), float(found["shift"] @ flat.normal)
        if period and abs(lack) > _SQUEEZED * period:
            warn(
                f"box: its interfaces need a period of {period + lack:.7g} along "
                f"{'xyz'[flat.normal.argmax()]}, so the grains are strained by {-lack / period:+.2%}. "
                f"Change box.hi by {lack:+.4g}, open that axis, or free it with a [barostat]."
            )

    def _under(self, flat: Flat, points: Floats, are_near: Bools) -> Ints:
        """Return the rows of the near points (n, d) that have the interface itself at their foot."""
        rows = np.flatnonzero(are_near)
        return rows if flat.spans else rows[self._map.is_under(flat, points[rows])]

    def _heights(self, flat: Flat, points: Floats) -> tuple[Floats, Floats]:
        """Return how far (n,) the points lie over the plane: as if they were below it, and as if above."""
        heights = points @ flat.normal - flat.level
        period, margin = self._map.period_along(flat.normal), 10 * self._map.hair
        if not period:
            return heights, heights
        return margin - (margin - heights) % period, (heights + margin) % period - margin

    def _distances(self, flat: Flat, points: Floats) -> Floats:
        return np.abs(self._heights(flat, points)).min(axis=0)

    def _cut_origin(self, at: Place, flat: Flat, is_above: bool) -> Floats:
        """Return a site of a part as it was cut. Where a period closes, the part below is an image."""
        closes = abs(flat.level - self._map.bounds.lo @ flat.normal) < 10 * self._map.hair
        laps = self._map.period_along(flat.normal) * (closes and not is_above)
        return at.origin - at.lift - laps * flat.normal
