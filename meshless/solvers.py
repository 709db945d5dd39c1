"""Sparse symmetric systems: solving them, and their highest frequency.

The iterations here sum without BLAS, so their results do not depend on the number of threads.
"""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from _groundwork.arrays import Floats
from _groundwork.errors import RunError
from meshless._checks import one_of

Solve = Callable[[Floats], Floats]

METHODS = ("auto", "direct", "iterative")
_DIRECT_ENTRIES = 2e7  # of the factor, as the band estimates it


class NotPositiveDefinite(RunError):
    """A matrix that should be positive definite is not."""


def spd_solver(
    matrix: sparse.sparray, *, method: str = "auto", near_null: Floats | None = None, tolerance: float = 1e-11
) -> Solve:
    """Prepare a symmetric positive definite matrix (n, n), and return b (n,) or (n, k) → A⁻¹ b.

    `direct` factorises it. `iterative` runs conjugate gradients to a relative `tolerance` under algebraic
    multigrid, which is helped by `near_null` (n, k), the motions that cost next to nothing. `auto` takes the
    first unless the factor would be large.
    """
    matrix = sparse.csr_array(matrix)
    method = one_of("solver", method, METHODS)
    if method == "direct" or (method == "auto" and matrix.nnz < _DIRECT_ENTRIES):
        return _factorised(matrix)
    return _multigrid(matrix, near_null, tolerance)


def _factorised(matrix: sparse.csr_array) -> Solve:
    from scipy.sparse.linalg import splu

    try:
        options = {"SymmetricMode": True}
        return splu(matrix.tocsc(), permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options=options).solve
    except RuntimeError:
        raise NotPositiveDefinite("The matrix is singular: some motion costs no energy.") from None


def _multigrid(matrix: sparse.csr_array, near_null: Floats | None, tolerance: float) -> Solve:
    import pyamg

    cycle = pyamg.smoothed_aggregation_solver(matrix, B=near_null, max_coarse=500).aspreconditioner()

    def solve(right: Floats) -> Floats:
        if right.ndim == 2:
            return np.column_stack([solve(column) for column in right.T])
        return conjugate_gradients(matrix.dot, right, cycle.matvec, tolerance=tolerance)

    return solve


def conjugate_gradients(product: Solve, right: Floats, precondition: Solve, *, tolerance: float) -> Floats:
    """Solve A x = b, given x → A x and a rough b → A⁻¹ b, until the residual has fallen by `tolerance`."""
    solution, residual = np.zeros(right.shape), np.array(right, dtype=float)
    direction = precondition(residual)
    size = first = dot(residual, direction)
    for _ in range(5000):
        if size <= tolerance**2 * first:
            return solution
        image = product(direction)
        if not (curvature := dot(direction, image)) > 0:
            raise NotPositiveDefinite("The matrix is not positive definite: some motion costs no energy.")
        solution += size / curvature * direction
        residual = residual - size / curvature * image
        smoothed = precondition(residual)
        before, size = size, dot(residual, smoothed)
        direction = smoothed + size / before * direction
    raise RunError(
        f"Conjugate gradients stalled with {np.sqrt(size / first):.1e} of the residual left. Use the direct solver."
    )


def highest_frequency(stiffness: Solve, inverse_mass: Solve, shape: int | tuple[int, ...]) -> float:
    """Return the largest ω with K u = ω² M u, given u → K u and p → M⁻¹ p on arrays of this shape.

    Lanczos's method from a fixed start. It converges from below, to about 1e-4. Verlet needs dt < 2 / ω.
    """
    momentum = np.random.default_rng(0).standard_normal(shape)
    previous = np.zeros(shape)
    diagonal: list[float] = []
    beside: list[float] = []
    estimates = [0.0]
    for step in range(1, min(momentum.size, 300) + 1):
        velocity = inverse_mass(momentum)
        norm = np.sqrt(max(dot(momentum, velocity), 0.0))
        if norm <= 1e-12 * max(diagonal, default=0.0):
            break
        momentum, velocity = momentum / norm, velocity / norm
        force = stiffness(velocity)
        diagonal.append(dot(velocity, force))
        beside.append(norm)
        previous, momentum = momentum, force - diagonal[-1] * momentum - norm * previous
        if step % 15 == 0:
            estimates.append(_top_eigenvalue(diagonal, beside))
            if estimates[-1] - estimates[-2] <= 2e-4 * estimates[-1]:
                break
    return float(np.sqrt(max(_top_eigenvalue(diagonal, beside), 0.0)))


def dot(a: Floats, b: Floats) -> float:
    """Return the sum of the products of all entries."""
    return float(np.einsum("i,i->", a.ravel(), b.ravel()))


def _top_eigenvalue(diagonal: list[float], beside: list[float]) -> float:
    return float(np.linalg.eigvalsh(np.diag(diagonal) + np.diag(beside[1:], -1))[-1])
