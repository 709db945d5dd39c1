"""Rigid balls and cylinders that press on atoms."""

import copy
from collections.abc import Callable, Iterable
from dataclasses import KW_ONLY, dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from _groundwork.arrays import Floats, Ints
from _groundwork.checks import number, one_of, one_or_more
from _groundwork.errors import InputError, place, warn
from _groundwork.jit import kernel
from atomistic.structure.box import Box

_LONGEST_MOVE = 0.5  # of the radius, in one step
_DEEPEST_START = 0.5  # of the atoms' spacing


@dataclass(frozen=True, eq=False)
class Indenter:
    """A rigid ball that pushes each atom within its radius R out by K (R − r)², as LAMMPS's `fix indent`
    does.

    centre: a point, or a function of the time that gives one. In 3D, x and y alone make a cylinder along z.
    stiffness: K. The energy of a contact is K (R − r)³ / 3.
    axis: "x", "y" or "z" for a cylinder along it, or "none" for a ball. By default it is a cylinder in a
        slab, whose one short period is under the radius; with "thinnest", wherever a period is under the
        diameter.
    name: its key in a run's `loads()`. By default indenter1, indenter2...

    >>> Indenter(lambda t: [0.0, 10 - t], radius=10.0, stiffness=5.0).at(2.0).tolist()
    [0.0, 8.0]
    """

    centre: ArrayLike | Callable[[float], ArrayLike]
    radius: float
    stiffness: float
    _: KW_ONLY
    name: str = ""
    axis: str | None = None

    def __post_init__(self) -> None:
        number(self.radius, "An indenter's radius")
        number(self.stiffness, "An indenter's stiffness")
        if self.axis is not None:
            one_of("axis", self.axis, ("x", "y", "z", "none", "thinnest"))

    def at(self, time: float) -> Floats:
        """Return the centre."""
        centre = np.array(self.centre(time) if callable(self.centre) else self.centre, dtype=float, ndmin=1)
        if centre.ndim != 1 or not np.isfinite(centre).all():
            raise InputError(
                f"{self.name or 'An indenter'}: its centre at t = {time:g} is {centre}. Give a point."
            )
        return centre


class Contact(NamedTuple):
    """For each indenter: its force on the atoms (k, d), its energy (k,) and its greatest depth (k,)."""

    forces: Floats
    energies: Floats
    depths: Floats


class Contacts:
    """The indenters at work on atoms in a box. It is false if there are none."""

    def __init__(self, indenters: Indenter | Iterable[Indenter], dimension: int, box: Box | None) -> None:
        self.indenters = one_or_more(
            indenters, Indenter, "An indenter", "Indenter(centre, radius, stiffness)"
        )
        self.names = [each.name or f"indenter{number}" for number, each in enumerate(self.indenters, 1)]
        self._dimension = dimension
        self.set_box(box)
        self.round_axes = np.ones((len(self.indenters), dimension))
        """(k, d), 0 along the axis of a cylinder."""
        for name, indenter, axes in zip(self.names, self.indenters, self.round_axes, strict=True):
            given = len(indenter.at(0.0))
            if given != dimension and (given, dimension) != (2, 3):
                raise InputError(f"{name}: its centre has {given} components. Give {dimension}.")
            axes[given:] = 0.0
            if dimension == 3 and axes.all() and (axis := self._axis_of(indenter, name)) is not None:
                axes[axis] = 0.0
        self._has_jumped = False
        self._safe_move = _LONGEST_MOVE / 2 * min((each.radius for each in self.indenters), default=np.inf)

    def __bool__(self) -> bool:
        return bool(self.indenters)

    def set_box(self, box: Box | None) -> None:
        if self.indenters and box is not None and box.is_tilted:
            raise InputError(f"{self.names[0]}: needs an orthogonal box. Remove the tilt, or the shear.")
        self._periods = box.periods if self.indenters and box is not None else np.zeros(self._dimension)

    def centres(self, time: float) -> Floats:
        """Return the centres (k, d), with 0 along the axis of a cylinder."""
        centres = np.zeros(self.round_axes.shape)
        for centre, indenter in zip(centres, self.indenters, strict=True):
            given = indenter.at(time)
            centre[: len(given)] = given
        return centres * self.round_axes

    def add_forces(self, positions: Floats, time: float, forces: Floats) -> Contact:
        """Add the indenters' forces (n, d) on the atoms at these positions (n, d)."""
        return self.press(positions, self.centres(time), forces)

    def at_rest(self) -> "Contacts":
        """Return the same indenters without their paths, which no other process could be sent."""
        still = copy.copy(self)
        still.indenters = [replace(each, centre=each.at(0.0)) for each in self.indenters]
        return still

    def press(self, positions: Floats, centres: Floats, forces: Floats) -> Contact:
        """Do as `add_forces`, with the indenters at these `centres` (k, d)."""
        contact = Contact(np.zeros(self.round_axes.shape), *np.zeros((2, len(self.indenters))))
        for k, (each, centre) in enumerate(zip(self.indenters, centres, strict=True)):
            shape = (centre, self.round_axes[k], self._periods, float(each.radius), float(each.stiffness))
            contact.energies[k], contact.depths[k] = _press(positions, *shape, forces, contact.forces[k])
        return contact

    def measure(self, positions: Floats, time: float) -> Contact:
        return self.add_forces(np.ascontiguousarray(positions), time, np.zeros(positions.shape))

    def springs(self, positions: Floats, time: float) -> tuple[Ints, Floats]:
        """Return the rows (k,) of the atoms that are touched, and each contact's stiffness (k, d, d).

        It is 2 K δ along the force K δ², for the stiffest indenter's K.
        """
        forces = np.zeros(positions.shape)
        self.add_forces(np.ascontiguousarray(positions), time, forces)
        rows = np.flatnonzero(forces.any(axis=1))
        sizes = np.linalg.norm(forces[rows], axis=1, keepdims=True)
        ways, stiffness = forces[rows] / sizes, max((each.stiffness for each in self.indenters), default=0.0)
        return rows, (2 * np.sqrt(stiffness * sizes) * ways)[:, :, None] * ways[:, None]

    def work(self, before: Floats, after: Floats, earlier: float, later: float) -> float:
        """Return the indenters' work between two times, given their forces (k, d) at both."""
        moves = self.centres(later) - self.centres(earlier)
        if np.abs(moves).max(initial=0.0) > self._safe_move:
            self._warn_of_jumps(moves, later)
        return float(np.sum((before + after) * moves)) / 2

    def require_outside(self, positions: Floats, spacing: float) -> None:
        """Refuse an indenter that starts inside the atoms."""
        for name, centre, depth in zip(
            self.names, self.centres(0.0), self.measure(positions, 0.0).depths, strict=True
        ):
            if depth > _DEEPEST_START * spacing:
                raise InputError(
                    f"{name}: starts inside the body. With its centre at {place(centre)}, an atom lies "
                    f"{depth:.4g} deep in it. Start it a radius from the surface, and move it in with t."
                )

    def _axis_of(self, indenter: Indenter, name: str) -> int | None:
        """Return the axis along which an indenter in 3D is a cylinder, if there is one."""
        if indenter.axis in ("x", "y", "z", "none"):
            return None if indenter.axis == "none" else "xyz".index(indenter.axis)
        periods = np.where(self._periods > 0, self._periods, np.inf)
        axis, (thinnest, second) = int(periods.argmin()), np.sort(periods)[:2] / indenter.radius
        if indenter.axis == "thinnest":
            return axis if thinnest < 2 else None
        is_slab = thinnest < 1 and second > 2 * thinnest
        if 0.5 < thinnest < 2 and second > 2 * thinnest:
            warn(
                f"{name}: its radius is near the period along {'xyz'[axis]}, so it could be a ball or a "
                f"cylinder. It is taken as a {'cylinder' if is_slab else 'ball'}. Say which, by axis = "
                f'"{"xyz"[axis]}" or "none".'
            )
        return axis if is_slab else None

    def _warn_of_jumps(self, moves: Floats, time: float) -> None:
        for name, indenter, move in zip(
            self.names, self.indenters, np.linalg.norm(moves, axis=1), strict=True
        ):
            if move > _LONGEST_MOVE * indenter.radius and not self._has_jumped:
                self._has_jumped = True
                warn(
                    f"{name}: at t = {time:g} it moves by {move:.3g} in one step, over half its radius, so "
                    "it can jump past atoms or through the body. Take smaller steps, or move it more slowly."
                )


@kernel
def _press(
    positions: Floats,
    centre: Floats,
    axes: Floats,
    periods: Floats,
    radius: float,
    stiffness: float,
    forces: Floats,
    total: Floats,
) -> tuple[float, float]:
    """Add one indenter's forces to `forces` and their `total`. Return its energy and greatest depth."""
    energy = deepest = 0.0
    arm = np.zeros(len(centre))
    for i in range(len(positions)):
        square = 0.0
        for a in range(len(centre)):
            arm[a] = axes[a] * (positions[i, a] - centre[a])
            if periods[a] > 0:
                arm[a] -= periods[a] * np.rint(arm[a] / periods[a])
            square += arm[a] * arm[a]
        if square < radius * radius:
            distance = np.sqrt(square)
            depth = radius - distance
            energy += stiffness * depth**3 / 3
            deepest = max(deepest, depth)
            for a in range(len(centre) if distance > 0 else 0):
                push = stiffness * depth * depth * arm[a] / distance
                forces[i, a] += push
                total[a] += push
    return energy, deepest
