"""A body's boundary conditions, as they act on its atoms."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import cache

import numpy as np

from _groundwork.arrays import Bools, Floats, Ints
from _groundwork.errors import InputError, suggestion
from _groundwork.regions import Shape
from atomistic import Lattice
from coupling.layout import Layout
from coupling.surface import Patches
from meshless import BodyForce, Condition, Prescribed, Pressure, Traction

_PATCH = 0.25  # of the atoms' spacing

Test = Callable[[Floats], Bools]


class AtomForce(Traction):
    """A force on each atom at which `on` is true."""


def with_predicates(conditions: Iterable[Condition], layout: Layout) -> list[Condition]:
    """Turn the names of the whole body's sides and holes into tests."""

    def on_side(axis: int, level: float) -> Test:
        return lambda points: np.abs(points[:, axis] - level) <= layout.tolerance

    def on_rim(*holes: Shape) -> Test:
        rims = [lambda points, hole=hole: np.abs(hole.depth(points)) <= layout.tolerance for hole in holes]
        return lambda points: np.any([np.zeros(len(points), bool), *(rim(points) for rim in rims)], axis=0)

    holes = layout.atoms.holes
    groups = {
        "xyz"[axis] + end: on_side(axis, corner[axis])
        for axis in np.flatnonzero(~layout.periodic).tolist()
        for end, corner in (("min", layout.lo), ("max", layout.hi))
    }
    groups["outer"] = lambda points: ~on_rim(*holes)(points)
    if holes:
        groups |= {"holes": on_rim(*holes)} | {f"hole{k}": on_rim(hole) for k, hole in enumerate(holes, 1)}

    def test(name: str, label: str) -> Test:
        if name.lower() not in groups:
            raise InputError(f"{label}: the boundary has no group '{name}'. {suggestion(name, groups)}")
        return groups[name.lower()]

    return [
        replace(each, on=test(each.on, each.label), name=each.label)
        if not isinstance(each, BodyForce) and isinstance(each.on, str)
        else each
        for each in conditions
    ]


class Drive:
    """Grips and loads on the atoms at `sites` (n, d), which carry the `shares` (n,) of the matter.

    A traction acts on the atom nearest to each patch of the body's surface that it selects. A grip or an
    `AtomForce` takes all the surface's atoms there. It also takes the atoms at which its test is true, so it
    can be several layers deep or lie inside; but not if the test spills over from the continuum's surface.
    """

    def __init__(
        self, conditions: list[Condition], layout: Layout, lattice: Lattice, sites: Floats, shares: Floats
    ) -> None:
        self._layout, self._lattice, self._sites = layout, lattice, sites
        self._surface, self._exposed = cache(self._find_surface), cache(self._find_exposed)
        self._grips: list[tuple[Condition, Ints]] = []
        self._loads: list[tuple[Condition, Floats, Ints, Floats]] = []
        self.idle: list[Condition] = []
        """The conditions that reach no atom."""
        self.held = np.zeros(sites.shape, dtype=bool)
        for condition in conditions:
            if not len(self._add(condition, shares)):
                self.idle.append(condition)
        self.rows = np.unique(
            np.concatenate([np.flatnonzero(self.held.any(axis=1)), *(load[2] for load in self._loads)])
        )
        """The atoms that are held or loaded. The methods give arrays over these."""
        self.moves = any(condition.varies for condition, _ in self._grips)
        self.is_loaded = bool(self._loads)
        self._steady_targets = self._targets(0.0)
        self._steady_loads = None if any(load[0].varies for load in self._loads) else self._loads_at(0.0)

    def targets(self, time: float) -> Floats:
        """Return the prescribed displacements (rows, d), with 0 for a free component."""
        return self._targets(time) if self.moves else self._steady_targets

    def loads(self, time: float) -> Floats:
        """Return the applied forces (rows, d)."""
        return self._loads_at(time) if self._steady_loads is None else self._steady_loads

    def on_all_atoms(self, values: Floats) -> Floats:
        """Return the array (n, d) that has these values (rows, d), and zeros for the other atoms."""
        spread = np.zeros(self._sites.shape)
        spread[self.rows] = values
        return spread

    def _add(self, condition: Condition, shares: Floats) -> Ints:
        """Record a condition, and return the atoms that it acts on."""
        sites, d = self._sites, self._sites.shape[1]
        if isinstance(condition, BodyForce):
            rows = np.arange(len(sites))
            self._loads.append((condition, sites, rows, shares[:, None] * self._lattice.volume_per_atom))
            return rows
        assert callable(condition.on)
        surface, nearest = self._surface()
        selected = np.asarray(condition.on(surface.points), dtype=bool)
        patches, rows = surface.select(selected & (nearest >= 0)), nearest[selected & (nearest >= 0)]
        if not isinstance(condition, Prescribed | AtomForce):
            factors = (patches.areas * shares[rows])[:, None]
            factors = -factors * patches.normals if isinstance(condition, Pressure) else factors
            self._loads.append((condition, patches.points, rows, factors))
            return rows
        resolved = self._layout.atoms.contains(sites)
        exposed, patch = self._exposed()
        rows = np.union1d(rows, exposed[selected[patch]])
        inside = np.flatnonzero(np.asarray(condition.on(sites), dtype=bool) & resolved)
        spills = selected.any() and not resolved[rows].any() and self._layout.weight(sites[inside]).any()
        # A test that leaves out no more than a hole's rim means the whole surface, not every atom.
        is_blanket = (
            len(inside) >= resolved.sum() - len(np.unique(exposed[resolved[exposed]])) and selected.any()
        )
        deep = inside[:0] if spills or is_blanket else inside
        if isinstance(condition, AtomForce):
            rows = deep if len(deep) else rows[resolved[rows]]
            self._loads.append((condition, sites[rows], rows, np.ones((len(rows), 1))))
            return rows
        rows = np.union1d(rows, deep)
        self.held[rows] |= condition.given(d)
        self._grips.append((condition, rows))
        return rows

    def _find_surface(self) -> tuple[Patches, Ints]:
        """Return the body's surface, and the atom nearest to each patch, or −1."""
        from scipy.spatial import KDTree

        spacing, layout = self._lattice.spacing, self._layout
        surface = layout.surface(_PATCH * spacing)
        distances, nearest = KDTree(self._sites).query(surface.points, distance_upper_bound=1.5 * spacing)
        # Beside the atoms' edge, the surface goes on as the continuum's.
        own = layout.atoms.contains(self._sites).all()
        covered = (
            (layout.atoms.depth(surface.points) > -spacing) & (layout.weight(surface.points) < 1)
            if own
            else True
        )
        return surface, np.where(np.isfinite(distances) & covered, nearest, -1)

    def _find_exposed(self) -> tuple[Ints, Ints]:
        """Return, for each nearest-neighbour bond that the surface cuts, its atom and the patch there."""
        from scipy.spatial import KDTree

        spacing, layout, (surface, _) = self._lattice.spacing, self._layout, self._surface()
        if len(surface.points) == 0:
            return np.zeros(0, int), np.zeros(0, int)
        patches = KDTree(surface.points)
        near = np.flatnonzero(np.isfinite(patches.query(self._sites, distance_upper_bound=1.1 * spacing)[0]))
        bonds = self._lattice.neighbours(1.001 * spacing)
        rows, bonds = np.repeat(near, len(bonds)), np.tile(bonds, (len(near), 1))
        cut = ~layout.in_body(layout.wrap(self._sites[rows] + bonds))
        return rows[cut], patches.query(self._sites[rows[cut]] + bonds[cut] / 2)[1]

    def _targets(self, time: float) -> Floats:
        d = self._sites.shape[1]
        targets = np.zeros((len(self.rows), d))
        for condition, rows in self._grips:
            slots = np.searchsorted(self.rows, rows)
            values = condition.at(self._sites[rows], time, d)
            targets[slots] = np.where(condition.given(d), values, targets[slots])
        return targets

    def _loads_at(self, time: float) -> Floats:
        d = self._sites.shape[1]
        forces = np.zeros((len(self.rows), d))
        for condition, points, rows, factors in self._loads:
            values = condition.at(points, time, 1 if isinstance(condition, Pressure) else d)
            np.add.at(forces, np.searchsorted(self.rows, rows), factors * values)
        return forces
