"""The highest frequency of a system, which sets its longest stable time step."""

from collections.abc import Callable

import numpy as np

from _groundwork.arrays import Floats
from _groundwork.products import dot


def highest_frequency(
    stiffness: Callable[[Floats], Floats],
    inverse_mass: Callable[[Floats], Floats],
    shape: int | tuple[int, ...],
    *,
    most_steps: int = 300,
    noise: float = 1e-12,
) -> float:
    """Return the largest ω with K u = ω² M u, given u → K u and p → M⁻¹ p on arrays of this shape.

    Lanczos's method from a fixed start. It converges from below, to about 1e-4. Verlet needs dt < 2 / ω.
    `noise` is the relative error of the products: a residual below it means that all modes have been seen.
    """
    momentum = np.random.default_rng(0).standard_normal(shape)
    previous = np.zeros(shape)
    diagonal: list[float] = []
    beside: list[float] = []
    estimates = [0.0]
    for step in range(1, min(momentum.size, most_steps) + 1):
        velocity = inverse_mass(momentum)
        norm = np.sqrt(max(dot(momentum, velocity), 0.0))
        if norm <= noise * max(map(abs, diagonal), default=0.0):
            break
        momentum = momentum / norm
        velocity = velocity / norm
        force = stiffness(velocity)
        diagonal.append(dot(velocity, force))
        if not np.isfinite(diagonal[-1]):
            return np.inf
        beside.append(norm)
        previous, momentum = momentum, force - diagonal[-1] * momentum - norm * previous
        if step % 15 == 0:
            estimates.append(_top_eigenvalue(diagonal, beside))
            if estimates[-1] - estimates[-2] <= 2e-4 * estimates[-1]:
                break
    return float(np.sqrt(max(_top_eigenvalue(diagonal, beside), 0.0)))


def _top_eigenvalue(diagonal: list[float], beside: list[float]) -> float:
    return float(np.linalg.eigvalsh(np.diag(diagonal) + np.diag(beside[1:], -1))[-1])
