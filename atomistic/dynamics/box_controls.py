"""What may move a periodic box: a pressure, and a prescribed strain."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from _groundwork.arrays import Floats
from _groundwork.checks import number
from _groundwork.errors import InputError
from atomistic.dynamics.thermostats import Schedule
from atomistic.structure.box import Box

VOIGT = {1: ["xx"], 2: ["xx", "yy", "xy"], 3: ["xx", "yy", "zz", "yz", "xz", "xy"]}
"""The components of a strain or a stress, in order, by dimension."""

BAROSTAT_STEPS = 1000
"""A barostat's default damping time, in steps."""


def indices(component: str) -> tuple[int, int]:
    """Return the two axes of a component such as "xy"."""
    return "xyz".index(component[0]), "xyz".index(component[1])


@dataclass(frozen=True)
class Barostat:
    """Holds a pressure, by scaling the periodic box. With a thermostat, the run samples the
    isothermal-isobaric ensemble; without, its enthalpy is constant.

    pressure: one for all periodic axes together, which then keep their proportions; or one for each axis,
        with None for an axis that is left alone. Each is a number or a function of the time.
    damping_time: about how long a gas's volume takes to respond, as LAMMPS's Pdamp. By default 1000 steps.
    """

    pressure: Schedule | Sequence[Schedule | None]
    damping_time: float | None = None

    def __post_init__(self) -> None:
        if np.iterable(self.pressure):
            object.__setattr__(self, "pressure", _schedules(self.pressure, "barostat.pressure", "fixed"))
        elif not callable(self.pressure):
            number(self.pressure, "barostat.pressure", "finite")
        if self.damping_time is not None:
            number(self.damping_time, "barostat.damping_time")


@dataclass(frozen=True)
class Deform:
    """Strains the periodic box, and carries the atoms along.

    strain: engineering strains in Voigt's order: xx, yy, zz, yz, xz, xy; in 2D xx, yy, xy. Each is a number,
        a function of the time, or None for a length that a barostat sets. The shears may be left out.
        They count from the box as it is when the simulation gets this.
    """

    strain: Sequence[Schedule | None]

    def __post_init__(self) -> None:
        if not np.iterable(self.strain):
            raise InputError("deform.strain: needs a list, with one strain for each axis.")
        object.__setattr__(self, "strain", _schedules(self.strain, "deform.strain", "free"))


def _schedules(values: Sequence, key: str, word_for_none: str) -> tuple[Schedule | None, ...]:
    given = [None if isinstance(each, str) and each == word_for_none else each for each in values]
    return tuple(each if each is None or callable(each) else number(each, key, "finite") for each in given)


def value_at(schedule: Schedule, time: float) -> float:
    return float(schedule(time)) if callable(schedule) else schedule


class BoxControls:
    """A barostat and a deformation laid on a box. Making one refuses what cannot be done.

    pistons: (p, d), 1 for the axes that each of the `pressures` scales.
    strains: the schedule of each prescribed component.
    """

    def __init__(self, box: Box | None, barostat: Barostat | None, deform: Deform | None) -> None:
        key = "barostat" if barostat else "deform"
        if box is None or not box.periodic.any():
            raise InputError(
                f"{key}: moves a periodic box, and the atoms have none. Give one; or push on them by a "
                "boundary condition."
            )
        if box.is_turned and not box.periodic.all():
            raise InputError(f"{key}: a turned box must be periodic along all edges. Turn it upright.")
        self._box = box
        self.strains = self._strains_of(deform) if deform else {}
        is_open = np.array([axis * 2 not in self.strains for axis in "xyz"[: box.dimension]]) & box.periodic
        self.pistons = np.zeros((0, box.dimension))
        self.pressures: list[Schedule] = []
        if barostat:
            self.pistons, self.pressures = self._pistons_of(barostat, is_open)
        for axis in np.flatnonzero(is_open & ~self.pistons.any(axis=0)) if deform else ():
            raise InputError(
                f'deform.strain[{axis}]: "free" leaves {"xyz"[axis]} to a barostat, and none has a pressure '
                "for it. Give it one, or a strain of 0 to hold its length."
            )

    def _strains_of(self, deform: Deform) -> dict[str, Schedule]:
        d = self._box.dimension
        if len(deform.strain) not in (d, len(VOIGT[d])):
            raise InputError(
                f"deform.strain: has {len(deform.strain)} entries. Give {', '.join(VOIGT[d])}"
                + ("; the shears may be left out." if d > 1 else ".")
            )
        given = {name: each for name, each in zip(VOIGT[d], deform.strain, strict=False) if each is not None}
        for name, schedule in given.items():
            if schedule != 0 and not self._box.periodic[list(indices(name))].all():
                raise InputError(
                    f"deform.strain[{VOIGT[d].index(name)}]: {name} needs a box that is periodic along "
                    f"{' and '.join(dict.fromkeys(name))}. Make it so, or prescribe a displacement."
                )
        return given

    def _pistons_of(self, barostat: Barostat, is_open: np.ndarray) -> tuple[Floats, list[Schedule]]:
        pressure, d = barostat.pressure, self._box.dimension
        if not isinstance(pressure, Sequence):
            if not is_open.any():
                raise InputError(
                    'barostat: deform.strain sets all lengths. Leave one "free", or remove this.'
                )
            return is_open[None].astype(float), [pressure]
        if len(pressure) != d:
            raise InputError(
                f"barostat.pressure: has {len(pressure)} entries. Give one, or one for each axis."
            )
        axes = [axis for axis in range(d) if pressure[axis] is not None]
        for axis in (axis for axis in axes if not is_open[axis]):
            cause = "deform.strain sets its length" if self._box.periodic[axis] else "it is not periodic"
            raise InputError(
                f'barostat.pressure[{axis}]: {"xyz"[axis]} can hold no pressure, for {cause}. Write "fixed".'
            )
        return np.eye(d)[axes], [each for each in pressure if each is not None]

    def strained(self, stretches: Floats, time: float) -> Floats:
        """Return the deformation gradient (d, d) of row vectors: `stretches` with the prescribed parts."""
        gradient = stretches.copy()
        for name, schedule in self.strains.items():
            along, across = indices(name)
            gradient[across, along] = value = (along == across) + value_at(schedule, time)
            if not abs(value) < np.inf or (along == across and value <= 0):
                raise InputError(
                    f"deform.strain: {name} is {value - (along == across):g} at t = {time:g}, which leaves "
                    "no box. Keep it finite and above -1."
                )
        return gradient
