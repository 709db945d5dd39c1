"""Moving atoms downhill to a minimum of the energy."""

from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass, field
from itertools import repeat

import numpy as np
from numpy.typing import ArrayLike

from _groundwork.arrays import Floats
from _groundwork.checks import number, whole_number
from _groundwork.errors import InputError, RunError
from atomistic.atoms import Atoms
from atomistic.force_field import ForceField
from atomistic.gripped import Conditions, Gripping
from atomistic.potentials.term import Term

_MEMORY = 8  # past steps that shape the next
_LONGEST_MOVE = 0.1  # of any coordinate in one step, in the force field's length
_MOST_TRIALS = 30


@dataclass(frozen=True)
class Minimum:
    """Where a minimisation stopped. `largest_force` is the largest component left on any atom.

    `loads` are the forces (d,) that the conditions exert there, by name.
    """

    energy: float
    largest_force: float
    steps: int
    converged: bool
    loads: dict[str, Floats] = field(default_factory=dict, compare=False)


def minimise(
    atoms: Atoms,
    terms: Term | Iterable[Term] | ForceField,
    *,
    tolerance: float | None = None,
    max_steps: int = 10_000,
    conditions: Conditions = (),
    sites: ArrayLike | None = None,
) -> Minimum:
    """Move `atoms` in place until no component of a force exceeds `tolerance`, or for `max_steps` steps.

    By default the tolerance is 1e-6 in reduced and metal units, and 1e-15 N in SI. `conditions` and `sites`
    are those of a `Simulation`, and act as at t = 0.

    The method is L-BFGS with a bounded move. Its line search looks at forces alone, so unlike SciPy's it is
    not stopped by the jump in energy at a plain cutoff, nor by the round-off of a large sum.
    """
    force_field = terms if isinstance(terms, ForceField) else ForceField(atoms, terms)
    default = 1e-15 if atoms.units.name == "si" else 1e-6
    tolerance = default if tolerance is None else number(tolerance, "The tolerance")
    max_steps = whole_number(max_steps, "max_steps")
    gripping = Gripping(atoms, conditions, sites)
    _refuse_a_net_load(gripping, force_field, atoms, tolerance)
    gripped_field = gripping.field(force_field, repeat(0.0))
    x = np.array(atoms.positions, dtype=float)
    longest = _LONGEST_MOVE * min(force_field.length, float(np.ptp(x)) or np.inf)
    try:
        forces = gripping.net_forces(force_field.evaluate(x).forces, 0.0)
    except RunError as error:
        raise InputError(str(error)) from None

    history: deque[tuple[Floats, Floats, float]] = deque(maxlen=_MEMORY)
    steps = 0
    while np.abs(forces).max() > tolerance and steps < max_steps:
        steps += 1
        move = _quasi_newton(forces, history) if history else _downhill(forces, longest)
        move *= min(1.0, longest / np.abs(move).max())
        found = _search_line(gripped_field, x, forces, move)
        if found is None and not history:
            break
        if found is not None:
            move, new_forces = found
            change = forces - new_forces
            x, forces = x + move, new_forces
        if found is not None and (curvature := _dot(move, change)) > 0:
            history.append((move, change, curvature))
        else:
            history.clear()
    atoms.positions[:] = x
    largest = float(np.abs(forces).max())
    there = force_field.evaluate(x)
    return Minimum(there.energy, largest, steps, largest <= tolerance, gripping.loads(there.forces, 0.0))


def _refuse_a_net_load(gripping: Gripping, force_field: ForceField, atoms: Atoms, tolerance: float) -> None:
    """A body that is pushed and not held slides away for ever."""
    is_held = gripping.grips.held.any(axis=0)
    for term in force_field.terms:
        is_held = is_held | term.confines(atoms)
    net = gripping.grips.loads(0.0).sum(axis=0)
    for axis in np.flatnonzero(~is_held & (np.abs(net) > tolerance * len(atoms))):
        raise InputError(
            f"The loads add up to {net[axis]:.6g} along {'xyz'[axis]}, and nothing holds the atoms that way, "
            "so there is no equilibrium. Balance the loads, or hold some atoms."
        )


def _dot(a: Floats, b: Floats) -> float:
    return float(np.einsum("na,na->", a, b))  # not BLAS, whose sum depends on its threads


def _downhill(forces: Floats, longest: float) -> Floats:
    return forces * (longest / np.abs(forces).max())


def _quasi_newton(forces: Floats, history: deque[tuple[Floats, Floats, float]]) -> Floats:
    """Return H⁻¹ f by Nocedal's two loops, from past moves s, changes of gradient y, and s·y."""
    move, shares = forces.copy(), []
    for s, y, curvature in reversed(history):
        shares.append(_dot(s, move) / curvature)
        move -= shares[-1] * y
    _, y, curvature = history[-1]
    move *= curvature / _dot(y, y)
    for s, y, curvature in history:
        move += (shares.pop() - _dot(y, move) / curvature) * s
    return move


def _search_line(
    force_field: ForceField, x: Floats, forces: Floats, move: Floats
) -> tuple[Floats, Floats] | None:
    """Shorten a move until it overshoots the lowest point by little. Return it with the forces there."""
    for _ in range(_MOST_TRIALS):
        descent = _dot(forces, move)
        try:
            new_forces = force_field.forces(x + move)
            new_descent = _dot(new_forces, move)
        except RunError:  # through a wall, or past a bond's limit
            new_descent = np.nan
        if new_descent > -0.8 * descent:
            return move, new_forces
        move = move * (max(descent / (descent - new_descent), 0.1) if new_descent < 0 < descent else 0.5)
    return None
