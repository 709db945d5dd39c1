"""How far dislocations have glided, and under what stress, from a run's tables."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from _groundwork.arrays import Floats

Table = Mapping[str, Floats]


class Glide(NamedTuple):
    """One dislocation's `places` (k, 2) at some `times` (k,). It glides along `way` (2,)."""

    name: str
    burgers: Floats
    times: Floats
    places: Floats
    way: Floats

    @property
    def distances(self) -> Floats:
        return (self.places - self.places[0]) @ self.way

    def stresses(self, loads: Table, at: Floats | None = None) -> Floats | None:
        """Return the boundaries' mean shear stress that drives it, at its times or at others."""
        normal, total = np.array([-self.way[1], self.way[0]]), np.zeros(len(loads["time"]))
        for i, j in np.ndindex(len(self.burgers), 2):
            if abs(factor := self.burgers[i] * normal[j] / np.linalg.norm(self.burgers)) > 0.02:
                ending = "_stress_" + "".join(sorted("xyz"[i] + "xyz"[j]))
                columns = [column for name, column in loads.items() if name.endswith(ending)]
                if not columns:
                    return None
                total += factor * np.mean(columns, axis=0)
        return np.interp(self.times if at is None else at, loads["time"], total)


def burgers_in(table: Table) -> Floats:
    """Return the Burgers vectors (k, d) of the rows of `dislocations.csv`."""
    return np.column_stack([table[name] for name in ("bx", "by", "bz") if name in table])


def each_glide(table: Table) -> list[Glide]:
    """Return that of each id."""
    places, burgers = np.column_stack([table["x"], table["y"]]), burgers_in(table)
    chosen = {int(number): table["id"] == number for number in np.unique(table["id"])}
    return [_glide(str(k), burgers[rows][0], table["time"][rows], places[rows]) for k, rows in chosen.items()]


def lone_glide(table: Table) -> Glide | None:
    """Return that of a body's one dislocation, whole or split, at the mean of its partials."""
    times, rows = np.unique(table["time"], return_inverse=True)
    burgers = burgers_in(table)
    totals = np.column_stack([np.bincount(rows, each) for each in burgers.T]) if len(rows) else burgers
    whole = np.median(totals, axis=0) if len(rows) else totals.sum(axis=0)
    size = np.linalg.norm(whole)
    is_there = np.linalg.norm(totals - whole, axis=1) < 0.1 * size
    if is_there.sum() < 0.5 * len(times) or not size or np.median(np.bincount(rows)) > 2:
        return None
    shares = burgers @ whole / size**2
    places = np.column_stack([np.bincount(rows, shares * table[axis]) for axis in "xy"])
    return _glide("the dislocation", whole, times[is_there], places[is_there])


def drag_coefficient(glide: Glide, loads: Table) -> tuple[float, float] | None:
    """Return B, with which B v = τ b fits the last three quarters of a glide, and its error.

    That is half the difference between the B of the first and the second half of the way.
    """
    stresses, length = glide.stresses(loads, loads["time"]), float(np.linalg.norm(glide.burgers))
    late = glide.times > glide.times[-1] / 4
    if stresses is None or late.sum() < 10 or np.ptp(glide.distances[late]) < 20 * length:
        return None
    impulses = length * np.cumsum(np.append(0, np.diff(loads["time"]) * (stresses[1:] + stresses[:-1]) / 2))
    impulses = np.interp(glide.times[late], loads["time"], impulses)
    distances = glide.distances[late]
    is_early = impulses < (impulses[0] + impulses[-1]) / 2
    if np.corrcoef(impulses, distances)[0, 1] < 0.98 or min(is_early.sum(), (~is_early).sum()) < 2:
        return None
    whole, first, second = (
        float(1 / np.polyfit(impulses[rows], distances[rows], 1)[0])
        for rows in (slice(None), is_early, ~is_early)
    )
    return whole, abs(first - second) / 2


def _glide(name: str, burgers: Floats, times: Floats, places: Floats) -> Glide:
    """A screw has no plane of its own, so its way is the axis along which it has moved most."""
    edge, moved = burgers[:2], places[-1] - places[0]
    is_a_screw = np.linalg.norm(edge) < 0.05 * np.linalg.norm(burgers)
    way = np.eye(2)[np.abs(moved).argmax()] if is_a_screw else edge / np.linalg.norm(edge)
    return Glide(name, burgers, times, places, way * (np.sign(way @ moved) or 1.0))
