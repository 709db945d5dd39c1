"""The fastest vibration of a set of atoms, which sets the longest stable time step."""

import numpy as np

from _groundwork.arrays import Floats
from _groundwork.solvers import lanczos
from atomistic.potentials.force_field import ForceField

_ITERATIONS = 30


def highest_frequency(force_field: ForceField, positions: Floats, inertia: Floats) -> float:
    """Return ω, the root of the largest eigenvalue of M⁻¹ ∇²V, for the masses `inertia` (n,).

    Lanczos's iteration on differences of forces approaches it from below, to about 0.2%. Verlet's scheme is
    stable for dt < 2/ω. The force field is left as it was.
    """
    length = force_field.length
    if not np.isfinite(length):
        length = float(np.ptp(positions)) or 1.0
    random = np.random.default_rng(0)
    step = max(1e-9 * length, 1e-12 * np.abs(positions).max(), min(1e3 * force_field.noise, 0.01 * length))
    # A force can jump at a cutoff. The jitter takes a crystal's shells off it; a pair that still crosses it
    # does so on one side only, and the smaller of the two one-sided differences leaves it out.
    base = positions + 1e-4 * length * random.uniform(-1, 1, positions.shape)
    before = force_field.snapshot()
    try:
        at_base = force_field.forces(base)

        def stiffness(move: Floats) -> Floats:
            scale = step / np.abs(move).max()
            ahead = at_base - force_field.forces(base + scale * move)
            behind = force_field.forces(base - scale * move) - at_base
            return np.where(np.abs(ahead) < np.abs(behind), ahead, behind) / scale

        def velocity(momenta: Floats) -> Floats:
            return momenta / inertia[:, None]

        return lanczos.highest_frequency(stiffness, velocity, base.shape, most_steps=_ITERATIONS, noise=1e-4)
    finally:
        force_field.restore(before)
