"""Newton's method for a balance of forces, with no matrix but a preconditioner's."""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from _groundwork.arrays import Floats
from _groundwork.errors import RunError
from atomistic import find_pairs
from coupling.geometry.layout import Layout
from coupling.geometry.sites import periodic_box
from coupling.material.crystal import Crystal
from meshless import spd_solver

Map = Callable[[Floats], Floats]

_NUDGE = 1e-6  # of the atoms' spacing: the step of the differences that stand for the stiffness
_TOLERANCE = 1e-11  # of the largest displacement
_ACCEPTABLE = 1e-7  # where round-off, or a potential's jump at its cutoff, stops the descent
_MOST_STEPS = 25


def slope_of(forces: Map, u: Floats, spacing: float) -> Map:
    """Return v → (∂f/∂u) v at u, by a difference."""
    here = forces(u)

    def product(v: Floats) -> Floats:
        step = _NUDGE * spacing / (np.abs(v).max() or 1.0)
        return (forces(u + step * v) - here) / step

    return product


def linearised(forces: Map, shape: tuple[int, ...], spacing: float) -> Map:
    """Return the forces to first order about zero displacement."""
    at_rest, slope = forces(np.zeros(shape)), slope_of(forces, np.zeros(shape), spacing)
    return lambda u: at_rest + slope(u)


def find_balance(forces: Map, first_order: Map, smooth: Map, start: Floats, spacing: float) -> Floats:
    """Return u with forces(u) = 0. `smooth` turns a force into roughly the displacement that it causes.

    The first guess balances `first_order`, the linearised forces: it spreads what the grips impose over the
    whole body, where the full forces would see only the torn bonds beside them.
    """
    unbalanced = first_order(start)
    u = start + _solve(lambda v: smooth(unbalanced - first_order(start + v)), smooth(unbalanced), 1e-4)
    misfit = smooth(forces(u))
    for _ in range(_MOST_STEPS):
        scale = np.abs(u).max() + spacing
        if np.abs(misfit).max() <= _TOLERANCE * scale:
            return u
        slope = slope_of(forces, u, 10 * spacing)
        step = _solve(lambda v, slope=slope: -smooth(slope(v)), misfit, 1e-3)  # type: ignore[misc]
        descent = _descend(lambda trial: smooth(forces(trial)), u, step, misfit)
        if descent is None:
            break
        u, misfit = descent
    if np.abs(misfit).max() <= _ACCEPTABLE * scale:
        return u
    raise RunError(
        f"No equilibrium was found: the forces left over would still move it by {np.abs(misfit).max():.3g}. "
        "The load may be more than the crystal bears; lower it, or run the case as a dynamic one."
    )


def bond_laplacian(crystal: Crystal, layout: Layout, sites: Floats, shares: Floats) -> sparse.csr_array:
    """Return the scalar stiffness (n, n) of the nearest-neighbour bonds, averaged over directions."""
    pairs = find_pairs(sites, 1.001 * crystal.lattice.spacing, periodic_box(layout))
    identity = sparse.eye_array(len(sites), format="csr")
    differences = identity[pairs.first] - identity[pairs.second]
    stiffness = crystal.bond_stiffness / crystal.dimension * (shares[pairs.first] + shares[pairs.second]) / 2
    return sparse.csr_array(differences.T @ sparse.diags_array(stiffness) @ differences)


def by_component(matrices: list[sparse.csr_array]) -> Map:
    """Return the map that applies the inverse of each scalar matrix (n, n) to its own column of (n, d)."""
    solvers: list[Map] = []
    for k, matrix in enumerate(matrices):
        same = [j for j in range(k) if (matrices[j] != matrix).nnz == 0]
        # The small addition settles held atoms, and nodes that the overlap barely uses.
        diagonal = matrix.diagonal()
        floor = np.where(diagonal > 0, 1e-10, 1.0) * np.median(diagonal[diagonal > 0])
        solvers.append(solvers[same[0]] if same else spd_solver(matrix + sparse.diags_array(floor)))
    return lambda forces: np.column_stack(
        [solve(column) for solve, column in zip(solvers, forces.T, strict=True)]
    )


def _solve(product: Map, right: Floats, tolerance: float) -> Floats:
    from scipy.sparse.linalg import LinearOperator, gmres

    operator = LinearOperator(
        (right.size,) * 2, lambda v: product(v.reshape(right.shape)).ravel(), dtype=float
    )
    return gmres(operator, right.ravel(), rtol=tolerance, restart=100, maxiter=2)[0].reshape(right.shape)


def _descend(misfit_at: Map, u: Floats, step: Floats, misfit: Floats) -> tuple[Floats, Floats] | None:
    """Halve the step until the misfit falls. Return the new state and misfit, or None if it never does."""
    for fraction in 0.5 ** np.arange(7):
        try:
            trial = misfit_at(u + fraction * step)
        except RunError:  # the step crushed something
            continue
        if np.linalg.norm(trial) < (1 - 0.1 * fraction) * np.linalg.norm(misfit):
            return u + fraction * step, trial
    return None
