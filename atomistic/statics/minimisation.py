"""Moving atoms downhill to a minimum of the energy."""

import dataclasses
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from _groundwork.arrays import Floats
from _groundwork.checks import number, whole_number
from _groundwork.conditions import Guide
from _groundwork.errors import InputError, RunError
from _groundwork.solvers.lbfgs import LBFGS
from atomistic.constraints.alone import Conditions, Constraints
from atomistic.constraints.indenters import Indenter
from atomistic.potentials.force_field import ForceField
from atomistic.potentials.term import Term
from atomistic.statics.systems import AtomSystem
from atomistic.structure.atoms import Atoms

_LONGEST_MOVE = 0.1  # of any coordinate in one step, in the force field's length


@dataclass(frozen=True)
class Minimum:
    """Where a minimisation stopped. `largest_force` is the largest component left on any atom.

    `loads` are the forces (d,) that the conditions exert there, by name.
    """

    energy: float
    largest_force: float
    steps: int
    converged: bool
    loads: dict[str, Floats] = dataclasses.field(default_factory=dict, compare=False)


def minimise(
    atoms: Atoms,
    terms: Term | Iterable[Term] | ForceField,
    *,
    tolerance: float | None = None,
    max_steps: int = 10_000,
    conditions: Conditions = (),
    sites: ArrayLike | None = None,
    indenters: Indenter | Iterable[Indenter] = (),
    field: Guide | None = None,
) -> Minimum:
    """Move `atoms` in place until no component of a force exceeds `tolerance`, or for `max_steps` steps.

    By default the tolerance is 1e-6 in reduced and metal units, and 1e-15 N in SI. The last four keywords
    are those of a `Simulation`, and act as at t = 0.

    The method is L-BFGS with a bounded move. Its line search looks at forces alone, so unlike SciPy's it is
    not stopped by the jump in energy at a plain cutoff, nor by the round-off of a large sum.
    """
    default = 1e-15 if atoms.units.name == "si" else 1e-6
    tolerance = default if tolerance is None else number(tolerance, "The tolerance")
    max_steps = whole_number(max_steps, "max_steps")
    constraints = Constraints(atoms, terms, conditions, sites, indenters, field)
    constraints.refuse_a_net_load(tolerance)
    force_field = constraints.force_field
    x = np.array(atoms.positions, dtype=float)
    longest = _LONGEST_MOVE * min(force_field.length, float(np.ptp(x)) or np.inf)
    try:
        force_field.evaluate(x)
    except RunError as error:
        raise InputError(str(error)) from None

    descent = LBFGS(AtomSystem(constraints, max_step=longest), x, 0.0)
    steps = 0
    while np.abs(descent.forces).max() > tolerance and steps < max_steps:
        steps += 1
        if not descent.step():
            break
    x = atoms.positions[:] = descent.x
    largest = float(np.abs(descent.forces).max())
    there = force_field.evaluate(x)
    return Minimum(
        there.energy + sum(constraints.contact_energies(0.0).values()),
        largest,
        steps,
        largest <= tolerance,
        constraints.loads(there.forces, 0.0),
    )
