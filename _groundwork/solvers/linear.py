"""Solving sparse symmetric systems.

The iterations here sum without BLAS, so their results do not depend on the number of threads.
"""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from _groundwork.arrays import Floats, Ints
from _groundwork.checks import one_of
from _groundwork.errors import RunError
from _groundwork.memory import require_memory
from _groundwork.products import dot

Solve = Callable[[Floats], Floats]

METHODS = ("auto", "direct", "iterative")
_DIRECT_WORK = 1.2e4  # operations of a banded factorisation that take as long as multigrid does for one entry
_BAND_FILL = 25  # a band with more room than this for each entry is left to the sparse factorisation
_LARGEST_FACTOR = 4e9  # bytes
_STIFFENING = 1e5  # of constraints in a factorisation that preconditions: a step gains about so much
_NOT_DEFINITE = "The matrix is not positive definite: some motion costs no energy."


class NotPositiveDefinite(RunError):
    """A matrix that should be positive definite is not."""


def spd_solver(
    matrix: sparse.sparray,
    *,
    method: str = "auto",
    near_null: Floats | None = None,
    block: int = 1,
    solves: int = 1,
    tolerance: float = 1e-11,
    constraints: sparse.csr_array | None = None,
) -> Solve:
    """Prepare a symmetric positive definite matrix (n, n), and return b (n,) or (n, k) → A⁻¹ b.

    `direct` factorises it. `iterative` runs conjugate gradients to a relative `tolerance` under algebraic
    multigrid, which is helped by `near_null` (n, k), the motions that cost next to nothing, and by
    `block`, the unknowns a node. `auto` takes whichever is faster for about so many `solves`, and fits.

    With `constraints` C (k, n), whose rows are independent, it solves A x + Cᵀ λ = b and C x = 0.
    """
    from scipy.sparse.csgraph import reverse_cuthill_mckee

    matrix = sparse.csr_array(matrix)
    method = one_of("solver", method, METHODS)
    if not (matrix.diagonal() > 0).all():
        raise NotPositiveDefinite(_NOT_DEFINITE)
    size = matrix.shape[0]
    if size == 0:
        return np.copy
    if constraints is not None and constraints.shape[0] == 0:
        constraints = None
    if method != "iterative":
        orders = np.arange(size), reverse_cuthill_mckee(matrix, symmetric_mode=True)
        band, order = min(((_bandwidth(matrix, order), order) for order in orders), key=lambda pair: pair[0])
        slower = size * band**2 > solves * _DIRECT_WORK * matrix.nnz + 1e10
        if method == "direct" or not (slower or 8 * size * band > _LARGEST_FACTOR):
            if constraints is None:
                return _direct(matrix, order, band)
            springs = sparse.diags_array(_STIFFENING * (abs(constraints) @ matrix.diagonal()))
            stiffened = sparse.csr_array(matrix + constraints.T @ springs @ constraints)
            rough = _direct(stiffened, order, _bandwidth(stiffened, order))
            return _iterated(*_confined(matrix, rough, constraints), tolerance)
    cycle = _multigrid(matrix, near_null, block)
    if constraints is None:
        return _iterated(matrix.dot, cycle, np.asarray, tolerance)
    return _iterated(*_confined(matrix, cycle, constraints), tolerance)


def rough_inverse(matrix: sparse.csr_array) -> Solve:
    """Return b (n, k) → about A⁻¹ b, to precondition with: by sparse factors, or else by multigrid."""
    from scipy.sparse.csgraph import reverse_cuthill_mckee

    size = matrix.shape[0]
    # A plane's band grows as √n, and a solid's as n^(2/3).
    if (
        _bandwidth(matrix, reverse_cuthill_mckee(matrix, symmetric_mode=True)) ** 2 < 25 * size + 1e6
        and size < 1e6
    ):
        return _factorised(matrix, checked=False)
    cycle = _multigrid(matrix, None, 1)
    return lambda right: np.column_stack([cycle(np.ascontiguousarray(column)) for column in right.T])


def least_solution(constraints: sparse.csr_array) -> Solve:
    """Return g (k,) → the shortest x (n,) with C x = g."""
    solve, transposed = spd_solver(constraints @ constraints.T, method="direct"), constraints.T.tocsr()
    return lambda values: transposed @ solve(values)


def _confined(
    matrix: sparse.csr_array, rough: Solve, constraints: sparse.csr_array
) -> tuple[Solve, Solve, Solve]:
    """Return A and its rough inverse within C x = 0, and the projection onto that space.

    Across it both are multiples of the identity, so that they stay definite in spite of round-off.
    """
    least, scale = least_solution(constraints), matrix.diagonal().mean()

    def project(x: Floats) -> Floats:
        for _ in range(2):  # C Cᵀ squares the condition number, and a second pass wins the digits back
            x = x - least(constraints @ x)
        return x

    def within(operator: Solve, across: float) -> Solve:
        return lambda x: project(operator(inside := project(x))) + across * (x - inside)

    return within(matrix.dot, scale), within(rough, 1 / scale), project


def _iterated(product: Solve, rough: Solve, project: Solve, tolerance: float) -> Solve:
    def solve(right: Floats) -> Floats:
        if right.ndim == 2:
            return np.column_stack([solve(column) for column in right.T])
        return project(conjugate_gradients(product, project(right), rough, tolerance=tolerance))

    return solve


def _direct(matrix: sparse.csr_array, order: Ints, band: int) -> Solve:
    return (
        _banded(matrix, order, band) if len(order) * band <= _BAND_FILL * matrix.nnz else _factorised(matrix)
    )


def _bandwidth(matrix: sparse.csr_array, order: Ints) -> int:
    rank = np.argsort(order).astype(matrix.indices.dtype)
    return int((rank - np.minimum.reduceat(rank[matrix.indices], matrix.indptr[:-1])).max())


def _banded(matrix: sparse.csr_array, order: Ints, band: int) -> Solve:
    """Wide supports fill much of the band anyway, and LAPACK is then far faster than a sparse factor."""
    from scipy.linalg import LinAlgError, cholesky_banded
    from scipy.linalg.lapack import dpbtrs

    size = len(order)
    require_memory(8.0 * size * band + 40.0 * matrix.nnz, "The direct solver", "Use the iterative one.")
    rank, entries = np.argsort(order), matrix.tocoo()
    entries.sum_duplicates()
    rows, columns = rank[entries.row], rank[entries.col]
    lower = rows >= columns
    factor = np.zeros((band + 1, size), order="F")
    factor[(rows - columns)[lower], columns[lower]] = entries.data[lower]
    try:
        factor = cholesky_banded(factor, overwrite_ab=True, lower=True, check_finite=False)
    except LinAlgError:
        raise NotPositiveDefinite(_NOT_DEFINITE) from None
    _require_pivots(factor[0] ** 2, matrix.diagonal()[order])
    return lambda right: dpbtrs(factor, right[order], lower=True)[0][
        rank
    ]  # the wrapper costs more than a small solve


def _factorised(matrix: sparse.csr_array, checked: bool = True) -> Solve:
    from scipy.sparse.linalg import splu

    try:
        options = {"SymmetricMode": True}
        factor = splu(matrix.tocsc(), permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options=options)
    except RuntimeError:
        raise NotPositiveDefinite(_NOT_DEFINITE) from None
    if checked:
        _require_pivots(factor.U.diagonal()[factor.perm_c], matrix.diagonal())
    return factor.solve


def _require_pivots(pivots: Floats, diagonal: Floats) -> None:
    """A singular matrix leaves a pivot of round-off, of either sign."""
    if not (pivots > 1e-14 * diagonal).all():
        raise NotPositiveDefinite(_NOT_DEFINITE)


def _multigrid(matrix: sparse.csr_array, near_null: Floats | None, block: int) -> Solve:
    """Return one cycle, a rough inverse."""
    import pyamg

    pattern = (array.astype(np.int32, copy=False) for array in (matrix.indices, matrix.indptr))
    matrix = sparse.csr_array((matrix.data, *pattern), matrix.shape)
    hierarchy = pyamg.smoothed_aggregation_solver(
        matrix.tobsr((block, block)) if block > 1 else matrix,
        B=near_null,
        smooth=("jacobi", {"weighting": "local"}),  # the default draws unseeded random numbers
        presmoother=("gauss_seidel", {"sweep": "forward"}),
        postsmoother=("gauss_seidel", {"sweep": "backward"}),
        improve_candidates=None,
        max_coarse=100,
    )
    return hierarchy.aspreconditioner().matvec


def conjugate_gradients(product: Solve, right: Floats, precondition: Solve, *, tolerance: float) -> Floats:
    """Solve A x = b, given x → A x and a rough b → A⁻¹ b, until the residual has fallen by `tolerance`."""
    solution, residual = np.zeros(right.shape), np.array(right, dtype=float)
    direction = precondition(residual)
    size = first = dot(residual, direction)
    for _ in range(5000):
        if 0 <= size <= tolerance**2 * first:
            return solution
        image = product(direction)
        if not ((curvature := dot(direction, image)) > 0 and size > 0):
            raise NotPositiveDefinite(_NOT_DEFINITE)
        solution += size / curvature * direction
        residual = residual - size / curvature * image
        smoothed = precondition(residual)
        before, size = size, dot(residual, smoothed)
        direction = smoothed + size / before * direction
    raise RunError(
        f"Conjugate gradients stalled at a residual of {np.sqrt(size / first):.1e}. Use the direct solver."
    )
