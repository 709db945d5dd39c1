"""The mean stress on a part of a body's surface, from the forces on it."""

from collections.abc import Callable, Mapping

import numpy as np

from _groundwork.arrays import Floats
from _groundwork.conditions import Condition, load_names

Totals = Callable[[int | None], list[dict[Condition, Floats]]]
"""Gives the conditions' Σ f (d,) on each scale; or Σ f x, along an axis."""

_SHARE = 0.1  # of its area: a part must face one way, or both ways, with so much to tell that stress


class Rim:
    """Patches of a surface at `points` (k, d), with outward `areas` (k, d). A uniform stress σ gives them

        Σ f = σ Σ a,      Σ f ⊗ x = σ Σ a ⊗ x.

    So the net force tells the traction on one face, and the moment the stress between opposite faces, whose
    forces cancel. `axes` are those along which it has such faces.
    """

    def __init__(self, points: Floats, areas: Floats) -> None:
        d = points.shape[1]
        sizes = np.linalg.norm(areas, axis=1)
        whole, net = sizes.sum() or 1.0, areas.sum(axis=0)
        self.centre = sizes @ points / whole
        self.axes = np.flatnonzero(np.abs(areas).sum(axis=0) - np.abs(net) > _SHARE * whole)
        spreads = areas.T @ (points - self.centre)[:, self.axes]
        ways = np.column_stack([net * (np.linalg.norm(net) > _SHARE * whole), spreads])
        self._scales = 1 / np.maximum(np.linalg.norm(ways, axis=0), 1e-300) * ways.any(axis=0)
        self._rows, self._columns = np.triu_indices(d)
        units = np.zeros((len(self._rows), d, d))
        units[np.arange(len(units)), self._rows, self._columns] = 1.0
        design = (np.maximum(units, units.mT) @ (ways * self._scales)).reshape(len(units), -1).T
        self._inverse = np.linalg.pinv(design, rcond=0.05)
        self._is_told = np.diag(self._inverse @ design) > 0.05

    def stress(self, force: Floats, moments: Floats) -> Floats:
        """Return σ (d, d), given Σ f (d,) and Σ f ⊗ x (d, axes). It is NaN where those do not tell it."""
        known = np.column_stack([force, moments - np.outer(force, self.centre[self.axes])]) * self._scales
        stress = np.empty((len(force),) * 2)
        found = np.where(self._is_told, self._inverse @ known.ravel(), np.nan)
        stress[self._rows, self._columns] = stress[self._columns, self._rows] = found
        return stress


def mean_stresses(rims: Mapping[Condition, Rim], totals: Totals) -> dict[str, Floats]:
    """Return σ (d, d) under each condition, by its name in a run's loads."""
    sums = {arm: totals(arm) for arm in {None, *(int(axis) for rim in rims.values() for axis in rim.axes)}}
    found: dict[str, Floats] = {}
    for (condition, rim), name in zip(rims.items(), load_names(list(rims)), strict=True):
        none = np.zeros(len(rim.centre))
        force, *moments = (
            sum((each.get(condition, none) for each in sums[arm]), none) for arm in (None, *rim.axes)
        )
        found[name] = found.get(name, 0.0) + rim.stress(force, np.reshape(moments, (-1, len(force))).T)
    return found
