"""Newton's method for a balance of forces, with no matrix but a preconditioner's."""

from functools import partial

import numpy as np

from _groundwork.arrays import Floats
from _groundwork.errors import RunError
from _groundwork.solvers.system import Map, NoEquilibrium, System, slope_of

_TOLERANCE = 1e-11  # of the largest displacement
_ACCEPTABLE = 1e-7  # where round-off, or a potential's jump at its cutoff, stops the descent
_MOST_STEPS = 25


def newton(system: System, start: Floats, time: float, nudge: float, slack: float = 0.0) -> Floats:
    """Return the x near `start` at which the residual vanishes. It may be a saddle.

    It ends at round-off, or when the forces left would move nothing by over `slack`.
    Each step is found by GMRES, from differences of the forces over the length `nudge`.
    """
    forces = partial(system.residual, time=time)
    x = system.project(start, time)
    misfit = system.precondition(forces(x))
    for _ in range(_MOST_STEPS):
        scale = np.abs(x).max() + system.length
        if np.abs(misfit).max() <= max(_TOLERANCE * scale, slack):
            return x
        step = _solve(system.precondition, slope_of(forces, x, 10 * nudge), misfit, slack)
        descent = _descend(lambda trial: system.precondition(forces(trial)), x, step, misfit)
        if descent is None:
            break
        x, misfit = descent
    if np.abs(misfit).max() <= max(_ACCEPTABLE * scale, 0.01 * nudge):
        return x
    raise NoEquilibrium(
        f"Newton's method left forces that would move the body by {np.abs(misfit).max():.3g}."
    )


def _solve(precondition: Map, slope: Map, misfit: Floats, slack: float) -> Floats:
    from scipy.sparse.linalg import LinearOperator, gmres

    shape = misfit.shape
    operator = LinearOperator(
        (misfit.size,) * 2, lambda v: -precondition(slope(v.reshape(shape))).ravel(), dtype=float
    )
    tolerance = max(1e-3, slack / np.abs(misfit).max() / 2)
    return gmres(operator, misfit.ravel(), rtol=tolerance, restart=100, maxiter=2)[0].reshape(shape)


def _descend(misfit_at: Map, x: Floats, step: Floats, misfit: Floats) -> tuple[Floats, Floats] | None:
    """Halve the step until the misfit falls. Return the new state and misfit, or None if it never does."""
    for fraction in 0.5 ** np.arange(7):
        try:
            trial = misfit_at(x + fraction * step)
        except RunError:  # the step crushed something
            continue
        if np.linalg.norm(trial) < (1 - 0.1 * fraction) * np.linalg.norm(misfit):
            return x + fraction * step, trial
    return None
