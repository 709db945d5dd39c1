"""The force-based tie's work in each of the atoms' steps."""

from _groundwork.arrays import Floats, Ints
from _groundwork.jit import kernel


@kernel
def pull_atoms(
    rows: Ints,
    u: Floats,
    v: Floats,
    free: Floats,
    masses: Floats,
    springs: Floats,
    dashpots: Floats,
    anchors: Floats,
    rates: Floats,
    pushes: Floats,
    elapsed: float,
    dt: float,
) -> float:
    """Give the atoms in `rows` (k,) the tie's impulse over dt, and return the kinetic energy that they gain.

        Δv = dt [K (a + t ȧ − u) + C (ȧ − v − Δv / 2) + push]

    K and C (k,) are for each unit of mass. The anchors a, their rates and the pushes are (k, d). The dashpot
    acts on the mean velocity, so it is stable however strong it is.
    """
    gained = 0.0
    for k in range(len(rows)):
        i = rows[k]
        step = dt / (1.0 + 0.5 * dt * dashpots[k])
        for axis in range(3):  # a fixed count unrolls
            if axis < u.shape[1]:
                gap = anchors[k, axis] + elapsed * rates[k, axis] - u[i, axis]
                force = springs[k] * gap + dashpots[k] * (rates[k, axis] - v[i, axis]) + pushes[k, axis]
                change = free[k, axis] * step * force
                gained += masses[k, 0] * change * (v[i, axis] + 0.5 * change)
                v[i, axis] += change
    return gained
