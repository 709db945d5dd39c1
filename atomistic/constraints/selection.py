"""Which atoms a condition takes, where there is no continuum to give the body a surface."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from _groundwork.arrays import Floats, Ints
from _groundwork.checks import instance
from _groundwork.conditions import AtomForce, Condition, Prescribed, Pressure, Traction
from _groundwork.errors import InputError, place, suggestion
from atomistic.constraints.boundary import Load, Support
from atomistic.structure.atoms import Atoms

FIXED = "move_mask"
"""The name of the hold on an `Atoms`' own `fixed` components."""

# In spacings. A staggered row lies half a spacing deep, and is exposed; bcc's second layer, at 0.577, is not.
_LAYER = 0.54
_SAMPLE = 1000  # atoms that tell the spacing


class Selection:
    """The holds and loads that `conditions` put on atoms whose undisplaced positions are `sites` (n, d).

    `points` (n, d) are where the conditions see the atoms: at their sites, moved into a periodic box.
    """

    def __init__(self, atoms: Atoms, conditions: Sequence[Condition], sites: Floats) -> None:
        self._box = atoms.box
        self._sites = sites
        self.points = self._in_the_box() if conditions else sites
        self.holds = _fixed(atoms)
        self.loads: list[Load] = []
        for condition in conditions:
            if isinstance(condition, Prescribed):
                self.holds.append(Support(condition, self._rows(condition)))
            elif isinstance(condition, Traction | Pressure):
                self.loads.append(self._load(condition))
            else:
                instance(condition, Prescribed, "A condition on atoms", "Prescribed(on) or AtomForce(on, f)")

    @cached_property
    def spacing(self) -> float:
        """The usual distance between nearest neighbours."""
        from scipy.spatial import KDTree

        x = self._box.wrap(self._sites) if self._box else self._sites
        if len(x) < 2:
            return 0.0
        return float(np.median(KDTree(x).query(x[:: -(-len(x) // _SAMPLE)], k=2)[0][:, 1]))

    def _in_the_box(self) -> Floats:
        """An atom just outside stays where it is, so that a layer which lies in a face is not torn apart."""
        box = self._box
        if box is None or not box.periodic.any():
            return self._sites
        margins = self.spacing / 4 * np.linalg.norm(np.linalg.inv(box.edges), axis=0)
        is_far = np.abs(box.fractions(self._sites) - 0.5) > 0.5 + margins
        return self._sites - box.shifts(box.images(self._sites) * is_far)

    def _rows(self, condition: Prescribed | Traction | Pressure) -> Ints:
        points = self.points
        if isinstance(condition.on, str):
            axis, sign = self._side(condition)
            heights = sign * points[:, axis]
            return np.flatnonzero(heights >= heights.max() - _LAYER * self.spacing)
        chosen = np.asarray(condition.on(points), dtype=bool) if callable(condition.on) else np.empty(0)
        if chosen.shape != (len(points),):
            raise InputError(
                f"{condition.label}: needs a side's name, or a function that gives a flag for each point."
            )
        if not chosen.any():
            raise InputError(
                f"{condition.label}: takes no atom. They lie from {place(points.min(axis=0))} to "
                f"{place(points.max(axis=0))}: widen the test, or name a side."
            )
        return np.flatnonzero(chosen)

    def _side(self, condition: Prescribed | Traction | Pressure) -> tuple[int, int]:
        """Return a side's axis, and the sign of its outward normal."""
        box = self._box
        d = self._sites.shape[1]
        repeats = box.edges[box.periodic].any(axis=0) if box else np.zeros(d, bool)
        sides = {"xyz"[k] + end: (k, sign) for k in range(d) for end, sign in (("min", -1), ("max", 1))}
        name = str(condition.on).lower()
        if name not in sides:
            raise InputError(
                f"{condition.label}: atoms alone have no side '{condition.on}'. {suggestion(name, sides)} "
                "Choose any other atoms by a test of their positions (where)."
            )
        if repeats[sides[name][0]]:
            raise InputError(
                f"{condition.label}: the box is periodic along {name[0]}, so there is no side {name}. "
                "Open that axis, or choose the atoms by a test of their positions (where)."
            )
        return sides[name]

    def _load(self, condition: Traction | Pressure) -> Load:
        rows = self._rows(condition)
        d = self._sites.shape[1]
        factors = np.ones((len(rows), 1))
        if not isinstance(condition, AtomForce):
            factors *= self._area(condition) / len(rows)
        if isinstance(condition, Pressure):
            axis, sign = self._side(condition)
            factors = -sign * factors * np.eye(d)[axis]
        elif d > 1:
            condition.refuse_scalar(d)
        return Load(condition, self.points[rows], rows, factors)

    def _area(self, condition: Traction | Pressure) -> float:
        """Atoms have no surface. Only a side that goes all through a periodic box has an area."""
        d = self._sites.shape[1]
        edges = self._box.edges[self._box.periodic] if self._box else np.empty((0, d))
        if not isinstance(condition.on, str) or len(edges) != d - 1:
            raise InputError(
                f"{condition.label}: a traction or a pressure needs an area, which atoms alone have only on "
                "a named side of a slab that is periodic along its other axes. Give a force on each atom."
            )
        return float(np.sqrt(np.linalg.det(edges @ edges.T)))


def _fixed(atoms: Atoms) -> list[Support]:
    """Return a hold for each axis along which some of the atoms are `fixed`."""
    holds = []
    for axis in np.flatnonzero(atoms.fixed.any(axis=0)):
        value = [0.0 if each == axis else None for each in range(atoms.dimension)]
        holds.append(Support(Prescribed(FIXED, value, name=FIXED), np.flatnonzero(atoms.fixed[:, axis])))
    return holds
