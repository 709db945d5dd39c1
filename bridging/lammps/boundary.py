"""A case's grips and loads as LAMMPS's groups, with `fix move` and `fix addforce`."""

import re
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, cast

import numpy as np

from _groundwork.arrays import Floats, Ints
from _groundwork.conditions import Condition, Pressure
from _groundwork.errors import InputError
from atomistic.constraints.boundary import Load
from bridging.lammps.formulas import NATIVE_CURE, combination, formula, numbers
from bridging.molecular.setup import Setup
from bridging.schema.expressions import Expression

GROUPS_FILE = "groups.txt"

_MOST_GROUPS = 28  # LAMMPS has 32, with `all` and this module's three


class BoundaryCommands:
    """Making one refuses what LAMMPS cannot do. A vector v of the case is v @ `turn` in LAMMPS.

    An atom can be in one `fix move` only, so the atoms whose components have the same holds make one group.
    """

    def __init__(self, setup: Setup, turn: Floats, other_groups: int) -> None:
        self._setup = setup
        self._turn = turn
        self._selection = selection = setup.simulation.constraints.selection
        self._axes = "xyz"[: len(turn)]
        rulers = np.full(selection.points.shape, -1)
        for number, (condition, rows) in enumerate(selection.holds):
            rulers[np.ix_(rows, condition.given(len(turn)))] = number
        held = np.flatnonzero((rulers >= 0).any(axis=1))
        kinds, kind = np.unique(rulers[held], axis=0, return_inverse=True)
        self._rulers = {f"held{k + 1}": each for k, each in enumerate(kinds)}
        self._loads = {f"pushed{k + 1}": load for k, load in enumerate(selection.loads)}
        self._rows = {name: held[kind.ravel() == k] for k, name in enumerate(self._rulers)}
        self._rows |= {name: load.rows for name, load in self._loads.items()}
        if len(self._rows) + other_groups > _MOST_GROUPS:
            raise InputError(f"boundary: the conditions need more groups than LAMMPS has. {NATIVE_CURE}")
        words = " ".join([*self._load_commands(), *self._hold_commands()])
        self._site_axes = [axis for axis in self._axes if f"v_site_{axis}" in words]

    @property
    def does_work(self) -> bool:
        grips = self._setup.simulation.constraints.boundary
        return grips.moves or grips.is_loaded

    def write_files(self, path_of: Callable[[str], Path]) -> None:
        """Write the groups' members, and the sites of the atoms whose formulas need them."""
        ids = self._setup.atoms.ids
        gripped = self._setup.simulation.constraints.boundary.rows
        path_of(GROUPS_FILE).write_text(
            "".join(_per_atom(ids[rows], np.ones(len(rows))) for rows in self._rows.values())
        )
        for axis in self._site_axes:
            along = self._selection.points[gripped, self._axes.index(axis)]
            path_of(f"sites_{axis}.txt").write_text(_per_atom(ids[gripped], along))

    def commands(self, file: Callable[[str], str]) -> Iterator[str]:
        """Yield the groups and their fixes. The group `free` is held by no grip."""
        yield f"variable listed atomfile {file(GROUPS_FILE)}"
        yield "variable member atom v_listed"
        for index, name in enumerate(self._rows):
            yield from ["next listed"] * (index > 0)
            yield f"group {name} variable member"
        yield f"group gripped union {' '.join(self._rows)}"
        yield f"group free subtract all {' '.join(self._rulers)}" if self._rulers else "group free union all"
        yield from (f"variable site_{axis} atomfile {file(f'sites_{axis}.txt')}" for axis in self._site_axes)
        yield from self._load_commands()
        yield "fix loaded gripped store/force"
        yield from self._hold_commands()

    def power_commands(self) -> Iterator[str]:
        """Yield `v_power`, the grips' and loads' power, and `f_power`, its mean over all steps so far."""
        dt = self._setup.simulation.dt
        pushing = (
            f"(f_loaded[{k + 1}]-f_conservative[{k + 1}])*v{axis}*(1-({self._is_held(k)}))"
            for k, axis in enumerate(self._axes)
        )
        powers = {"gripped": "+".join(pushing)}
        for name, rulers in self._rulers.items():
            ahead, behind = (self._targets(rulers, _time(dt, shift)) for shift in ("+1", "-(step>0)"))
            moving = [k for k in range(len(self._axes)) if ahead[k] != "0"]
            if reacting := "+".join(f"f_conservative[{k + 1}]*(({behind[k]})-({ahead[k]}))" for k in moving):
                powers[name] = f"({reacting})/((1+(step>0))*{numbers(dt)})"
        for group, text in powers.items():
            yield f"variable power_{group} atom {text}"
            yield f"compute power_{group} {group} reduce sum v_power_{group}"
        yield "variable power equal " + "+".join(f"c_power_{group}" for group in powers)
        yield "fix power gripped ave/time 1 1 1 v_power ave running"

    def readings(self) -> tuple[list[str], list[str]]:
        """Return commands, and the thermo keywords they make: the temperature, then each grip's force."""
        units = self._setup.atoms.units
        d = len(self._axes)
        squares = "+".join(f"v{axis}^2*(1-({self._is_held(k)}))" for k, axis in enumerate(self._axes))
        scale = units.mass_factor / (units.boltzmann * max(self._setup.simulation.degrees_of_freedom, 1))
        commands = [
            f"variable heat atom mass*({squares})",
            "compute heat all reduce sum v_heat",
            f"variable temperature equal {numbers(scale)}*c_heat",
        ]
        sums: dict[str, list[str]] = {}

        def add(condition: Condition, group: str, axis: int, sign: int) -> None:
            parts = [f"c_{group}[{k + 1}]" for k in range(d)]
            for each in self._axes:
                sums.setdefault(f"{_column(condition)}_f{each}", [])
            sums[f"{_column(condition)}_f{self._axes[axis]}"].append(
                combination(sign * self._turn[axis], parts)
            )

        for name, rulers in self._rulers.items():
            commands.append(
                f"compute {name} {name} reduce sum " + " ".join(f"f_loaded[{k + 1}]" for k in range(d))
            )
            for axis in np.flatnonzero(rulers >= 0).tolist():
                add(self._selection.holds[rulers[axis]].condition, name, axis, -1)
        for name, load in self._loads.items():
            commands.append(
                f"compute {name} {name} reduce sum " + " ".join(f"v_{name}_{axis}" for axis in self._axes)
            )
            for axis in range(d):
                add(load.condition, name, axis, 1)
        names = sorted(sums)
        commands += [f"variable {name} equal {'+'.join(sums[name]) or 0}" for name in names]
        return commands, [f"v_{name}" for name in ("temperature", *names)]

    def _is_held(self, axis: int) -> str:
        """Return the formula that is 1 for an atom which is held along one of LAMMPS's axes."""
        return "+".join(f"gmask({name})" for name in self._rulers if self._held_axes(name)[axis]) or "0"

    def _held_axes(self, name: str) -> list[bool]:
        rulers = self._rulers[name]
        shares = (self._turn[rulers >= 0] ** 2).sum(axis=0)
        if np.abs(shares - np.rint(shares)).max() > 1e-14:
            raise InputError(
                f"{self._selection.holds[rulers.max()].condition.label}: LAMMPS turns this box, and cannot "
                f"hold a component that is then along none of its axes. {NATIVE_CURE}"
            )
        return (shares > 0.5).tolist()

    def _hold_commands(self) -> Iterator[str]:
        """Give each step's velocity. Given a displacement, LAMMPS misplaces it across a tilted face."""
        dt = self._setup.simulation.dt
        for name, rulers in self._rulers.items():
            now, before = (self._targets(rulers, _time(dt, shift)) for shift in ("", "-1"))
            velocities = ["NULL"] * 3
            for k in np.flatnonzero(self._held_axes(name)):
                text = "equal 0" if now[k] == "0" else f"atom (({now[k]})-({before[k]}))/{numbers(dt)}"
                yield f"variable {name}_v{'xyz'[k]} {text}"
                velocities[k] = f"v_{name}_v{'xyz'[k]}"
            yield f"fix {name} {name} move variable NULL NULL NULL {' '.join(velocities)} units box"

    def _targets(self, rulers: Ints, time: str) -> list[str]:
        """Return the displacement along each of LAMMPS's axes, less any part that is constant."""
        conditions = [self._selection.holds[number].condition if number >= 0 else None for number in rulers]
        parts = [
            self._formula(_values(condition)[axis], time) if condition and condition.varies else "0"
            for axis, condition in enumerate(conditions)
        ]
        return [combination(column, parts) for column in self._turn.T]

    def _load_commands(self) -> Iterator[str]:
        for name, load in self._loads.items():
            for axis, text in zip(self._axes, self._forces(load), strict=True):
                yield f"variable {name}_{axis} atom {text}"
            names = [*(f"v_{name}_{axis}" for axis in self._axes), "0"][:3]
            yield f"fix {name} {name} addforce {' '.join(names)}"

    def _forces(self, load: Load) -> list[str]:
        """Return the force on an atom along each of LAMMPS's axes. A load's atoms share their factors."""
        parts = [self._formula(value, _time(self._setup.simulation.dt)) for value in _values(load.condition)]
        parts *= len(self._axes) if isinstance(load.condition, Pressure) else 1
        return [combination(load.factors[0] * column, parts) for column in self._turn.T]

    def _formula(self, value: Expression | float | None, time: str) -> str:
        if isinstance(value, Expression):
            return formula(value, {axis: f"v_site_{axis}" for axis in "xyz"} | {"t": time})
        return f"({numbers(value)})" if value else "0"


def _values(condition: Condition) -> Sequence[Any]:
    return cast(Sequence[Any], condition.value)


def _time(dt: float, shift: str = "") -> str:
    return f"(step{shift})*{numbers(dt)}"


def _column(condition: Condition) -> str:
    """Return a grip's name in thermo output, which goes by its table's number: no text of a case may pass."""
    index = re.match(r"boundary\[(\d+)\]", condition.name)
    return f"boundary{int(index[1]) + 1}" if index else "move_mask"


def _per_atom(ids: Ints, values: Floats) -> str:
    """Return one set of values of an `atomfile` variable."""
    lines = (f"{atom} {numbers(value)}\n" for atom, value in zip(ids.tolist(), values.tolist(), strict=True))
    return f"{len(ids)}\n" + "".join(lines)
