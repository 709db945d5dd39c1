"""The force-based method's work in each of the atoms' steps."""

import numpy as np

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
    """Give the atoms in `rows` (k,) the coupling's impulse over dt. Return the kinetic energy that they gain.

        Δv = dt [K (a + t ȧ − u) + C (ȧ − v − Δv / 2) + push]

    K and C (k,) are for each unit of mass. The anchors a, their rates and the pushes are (k, d). The dashpot
    acts on the mean velocity, so it is stable however strong it is.
    """
    gained = 0.0
    for k in range(len(rows)):
        i = np.uintp(rows[k])  # an unsigned index needs no test for counting from the end
        spring, dashpot, mass = springs[k], dashpots[k], masses[k, 0]
        step = dt / (1.0 + 0.5 * dt * dashpot)
        energy = 0.0
        for axis in range(3):  # a fixed count unrolls
            if axis < u.shape[1]:
                speed = v[i, axis]
                gap = anchors[k, axis] + elapsed * rates[k, axis] - u[i, axis]
                force = spring * gap + dashpot * (rates[k, axis] - speed) + pushes[k, axis]
                change = free[k, axis] * step * force
                energy += change * (speed + 0.5 * change)
                v[i, axis] = speed + change
        gained += mass * energy
    return gained
