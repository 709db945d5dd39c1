"""The choice of the atoms' step and of the nodes'."""

import math
from typing import NamedTuple

from _groundwork.clock import rounded_down
from _groundwork.errors import InputError, warn
from coupling.model.body import CoupledBody

LEEWAY = 1.25
"""How far a round number of the atoms' steps may overshoot the continuum's step that is aimed at."""

_ACCURATE = 0.06  # ω dt: Verlet's energy swings by (ω dt)² / 4, which this keeps under 1e-3
_LADDER = (1, 2, 2.5, 4, 5, 8)


class Limits(NamedTuple):
    """Velocity Verlet is stable below 2 / ω: for the atoms' step, and for the continuum's."""

    atoms: float
    continuum: float


def choose_steps(
    body: CoupledBody,
    limits: Limits,
    dt: float | None,
    substeps: int | None,
    longest: float,
    choices: tuple[int, ...],
) -> tuple[float, int]:
    """Return the atoms' step and the sub-steps: those given if they are stable, and otherwise good ones.

    The default continuum step is about `longest` at most, and a round number of the atoms' steps.
    """
    if dt is not None and not 0 < dt < math.inf:
        raise InputError(f"run.dt: must be a positive number, not {dt}.")
    if substeps is not None and (substeps < 1 or substeps != int(substeps)):
        raise InputError(f"run.substeps: must be a whole number above 0, not {substeps}.")
    top_frequency = body.structure.top_frequency
    if dt is None:
        dt = rounded_down(
            min(_ACCURATE / top_frequency, limits.atoms / 4, longest / (substeps or 1)), _LADDER
        )
    substeps = int(substeps or next((n for n in choices if n * dt <= LEEWAY * longest), 1))
    if dt >= limits.atoms:
        raise InputError(
            f"run.dt: {dt:g} is unstable; the stable limit of the atoms' step is {limits.atoms:.4g}. "
            "Lower it, or leave it out."
        )
    if dt * substeps >= limits.continuum:
        raise InputError(
            f"run.substeps: the continuum's step, {substeps} × run.dt = {dt * substeps:g}, is unstable; its "
            f"stable limit is {limits.continuum:.4g}. Lower run.substeps or run.dt, or leave them out."
        )
    if dt * substeps * top_frequency > math.pi:
        warn(
            f"run.substeps: the continuum's step, {dt * substeps:g}, is over half the shortest period, "
            f"{math.pi / top_frequency:.4g}, so the fastest waves may resonate with it. Lower it."
        )
    return dt, substeps
