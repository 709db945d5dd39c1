"""Boundary conditions on atoms: what holds, moves and pushes them, and the forces that this takes."""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from _groundwork.arrays import Bools, Floats, Ints
from _groundwork.conditions import AtomForce, Condition, Guide, Pressure
from _groundwork.jit import compiled


class Support(NamedTuple):
    """A prescribed displacement of the atoms in `rows`."""

    condition: Condition
    rows: Ints


class Load(NamedTuple):
    """Forces on the atoms in `rows` (k,): `factors` (k, 1 | d) times the condition's values at `points`."""

    condition: Condition
    points: Floats
    rows: Ints
    factors: Floats


class Boundary:
    """The holds and loads on atoms whose undisplaced positions are `sites` (n, d).

    held: (n, d), the prescribed components. Where two holds take one, the later wins.
    rows: (r,), the atoms that are held or loaded. The methods return arrays over these.
    field: what the prescribed displacements are counted from.
    """

    def __init__(
        self,
        sites: Floats,
        holds: Sequence[Support] = (),
        loads: Sequence[Load] = (),
        field: Guide | None = None,
    ) -> None:
        self._sites = sites
        self._holds = holds
        self._loads = loads
        ruler = np.full(sites.shape, -1, dtype=np.int16)
        for number, (condition, rows) in enumerate(holds):
            ruler[np.ix_(rows, condition.given(sites.shape[1]))] = number
        self.held = ruler >= 0
        fixed = np.flatnonzero(self.held.any(axis=1))
        self.rows = np.unique(np.concatenate([fixed, *(load.rows for load in loads)]))
        self._ruler = ruler[self.rows]
        self._held = self.held[self.rows]
        self.moves = any(hold.condition.varies for hold in holds) or bool(holds and field and field.varies)
        self.field = field
        self._guide = field.on(sites[self.rows]) if field else None
        self.is_loaded = bool(loads)
        self._steady_part = np.zeros(self._held.shape)
        self._moving: list[tuple[Condition, Floats, Ints, Ints]] = []
        for number, (condition, rows) in enumerate(holds):
            self._lay_hold(condition, rows, number)
        self._steady_targets = self._targets_at(0.0)
        self._loads_vary = any(load.condition.varies for load in loads)
        self._last_loads = (0.0, self._loads_at(0.0))  # a step asks for each time more than once

    def __bool__(self) -> bool:
        return len(self.rows) > 0

    def __repr__(self) -> str:
        return f"<Boundary: {len(self._holds)} holds and {len(self._loads)} loads on {len(self.rows)} atoms>"

    @property
    def conditions(self) -> list[Condition]:
        """Those that reach an atom."""
        parts: list[Support | Load] = [*self._holds, *self._loads]
        return [part.condition for part in parts if len(part.rows)]

    def rows_of(self, conditions: Sequence[Condition]) -> Ints:
        """Return the atoms that any of these conditions takes."""
        parts: list[Support | Load] = [*self._holds, *self._loads]
        return np.concatenate([self.rows[:0], *(part.rows for part in parts if part.condition in conditions)])

    def weighted(self, shares: Floats) -> "Boundary":
        """Return the same, with the loads on surfaces and volumes scaled by each atom's share (n,)."""
        loads = [
            load
            if isinstance(load.condition, AtomForce)
            else load._replace(factors=shares[load.rows, None] * load.factors)
            for load in self._loads
        ]
        return Boundary(self._sites, self._holds, loads, self.field)

    def targets(self, time: float) -> Floats:
        """Return the prescribed displacements (r, d), with 0 for a free component."""
        return self._targets_at(time) if self.moves else self._steady_targets

    def loads(self, time: float) -> Floats:
        """Return the applied forces (r, d)."""
        if self._loads_vary and time != self._last_loads[0]:
            self._last_loads = (time, self._loads_at(time))
        return self._last_loads[1]

    def on_all_atoms(self, values: Floats) -> Floats:
        """Return the array (n, d) that has these values (r, d), and zeros for the other atoms."""
        spread = np.zeros(self._sites.shape)
        spread[self.rows] = values
        return spread

    def impose(self, values: Floats, on: Floats) -> None:
        """Give the held components of `on` (n, d) these values (r, d)."""
        _impose(self.rows, self._held, values, on)

    def withhold(self, forces: Floats) -> Floats:
        """Set the held components of `forces` (n, d) to 0, and return what they were (r, d)."""
        return _withhold(self.rows, self._held, forces)

    def rates(self, time: float, dt: float, has_past: bool) -> Floats:
        """Return the prescribed velocities (r, d), by differences over dt."""
        now = self.targets(time)
        ahead = (self.targets(time + dt) - now) / dt
        behind = (now - self.targets(time - dt)) / dt if has_past else ahead
        # A jump in the prescribed motion is no velocity: there, take the calmer side.
        calmer = np.where(np.abs(ahead) < np.abs(behind), ahead, behind)
        return np.where(np.abs(ahead - behind) > np.abs(calmer), calmer, (ahead + behind) / 2)

    def applied(self, forces: Floats, time: float) -> Floats:
        """Return the loads (r, d) with the holds' reactions, given all other `forces` (n, d) and the loads.

        A reaction leaves out what it takes to accelerate the held atoms themselves.
        """
        return self.loads(time) - self._held * forces[self.rows]

    def totals(
        self, forces: Floats, time: float, shares: Floats | None = None, arm: int | None = None
    ) -> dict[Condition, Floats]:
        """Return each condition's part (d,) of `applied`, with each atom counted by its share (n,).

        With an `arm`, each force is times its site's coordinate along that axis.
        """
        shares = np.ones(len(self._sites)) if shares is None else shares
        shares = shares if arm is None else shares * self._sites[:, arm]
        reactions = -(shares[:, None] * forces)[self.rows]
        totals = {
            hold.condition: np.sum(reactions * (self._ruler == number), axis=0)
            for number, hold in enumerate(self._holds)
        }
        return totals | {load.condition: shares[load.rows] @ self._pushes(load, time) for load in self._loads}

    def _lay_hold(self, condition: Condition, rows: Ints, number: int) -> None:
        """Enter a steady hold's values once, and note where a moving one's go."""
        d = self._sites.shape[1]
        slots = np.searchsorted(self.rows, rows)
        taken, axes = np.nonzero(self._ruler[slots] == number)
        given, places = d * taken + axes, d * slots[taken] + axes
        if condition.varies:
            self._moving.append((condition, self._sites[rows], given, places))
        else:
            self._steady_part.put(places, condition.at(self._sites[rows], 0.0, d).take(given))

    def _targets_at(self, time: float) -> Floats:
        targets = self._steady_part.copy()
        for condition, points, given, places in self._moving:
            targets.put(places, condition.at(points, time, points.shape[1]).take(given))
        return targets + self._held * self._guide(time) if self._guide else targets

    def _loads_at(self, time: float) -> Floats:
        forces = np.zeros((len(self.rows), self._sites.shape[1]))
        for load in self._loads:
            np.add.at(forces, np.searchsorted(self.rows, load.rows), self._pushes(load, time))
        return forces

    def _pushes(self, load: Load, time: float) -> Floats:
        components = 1 if isinstance(load.condition, Pressure) else self._sites.shape[1]
        return load.factors * load.condition.at(load.points, time, components)


@partial(compiled, fastmath=False)
def _impose(rows: Ints, held: Bools, values: Floats, on: Floats) -> None:
    for k in range(len(rows)):
        for axis in range(held.shape[1]):
            if held[k, axis]:
                on[rows[k], axis] = values[k, axis]


@partial(compiled, fastmath=False)
def _withhold(rows: Ints, held: Bools, forces: Floats) -> Floats:
    withheld = np.zeros(held.shape)
    for k in range(len(rows)):
        for axis in range(held.shape[1]):
            if held[k, axis]:
                withheld[k, axis], forces[rows[k], axis] = forces[rows[k], axis], 0.0
    return withheld
