"""The fastest vibration of a set of atoms, which sets the longest stable time step."""

import numpy as np

from _groundwork.arrays import Floats
from atomistic.force_field import ForceField

_ITERATIONS = 30


def highest_frequency(force_field: ForceField, positions: Floats, inertia: Floats) -> float:
    """Return ω, the root of the largest eigenvalue of M⁻¹ ∇²V, for the masses `inertia` (n,).

    Lanczos's iteration on differences of forces approaches it from below, to about 0.2%. Verlet's scheme is
    stable for dt < 2/ω. The force field is left as it was.
    """
    length = force_field.length
    if not np.isfinite(length):
        length = float(np.ptp(positions)) or 1.0
    random, per_root_mass = np.random.default_rng(0), inertia[:, None] ** -0.5
    step = max(1e-9 * length, 1e-12 * np.abs(positions).max())
    # A force can jump at a cutoff. The jitter takes a crystal's shells off it; a pair that still crosses it
    # does so on one side only, and the smaller of the two one-sided differences leaves it out.
    base = positions + 1e-4 * length * random.uniform(-1, 1, positions.shape)
    before = force_field.snapshot()
    try:
        at_base = force_field.forces(base)

        def stiffness(direction: Floats) -> Floats:
            move = direction * per_root_mass
            scale = step / np.abs(move).max()
            ahead = at_base - force_field.forces(base + scale * move)
            behind = force_field.forces(base - scale * move) - at_base
            return np.where(np.abs(ahead) < np.abs(behind), ahead, behind) * per_root_mass / scale

        residual, previous = random.standard_normal(positions.shape), np.zeros_like(positions)
        diagonal: list[float] = []
        norms = [float(np.linalg.norm(residual))]
        for _ in range(min(_ITERATIONS, positions.size)):
            vector = residual / norms[-1]
            residual = stiffness(vector) - norms[-1] * previous
            diagonal.append(float(np.vdot(vector, residual)))
            residual -= diagonal[-1] * vector
            norms.append(float(np.linalg.norm(residual)))
            previous = vector
            if not norms[-1] > 1e-4 * np.abs(diagonal).max():  # all that can be reached has been seen
                break
    finally:
        force_field.restore(before)
    if not np.isfinite(norms).all():
        return np.inf
    largest = np.linalg.eigvalsh(np.diag(diagonal) + np.diag(norms[1:-1], -1))[-1]
    return float(np.sqrt(max(largest, 0.0)))
