"""Newton's method for a balance of forces, with no matrix but a preconditioner's."""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from _groundwork.arrays import Floats
from _groundwork.errors import RunError
from atomistic.load_path import Bonds
from coupling.geometry.layout import Layout
from coupling.geometry.sites import periodic_box
from coupling.material.crystal import Crystal

Map = Callable[[Floats], Floats]

_TOLERANCE = 1e-11  # of the largest displacement
_ACCEPTABLE = 1e-7  # where round-off, or a potential's jump at its cutoff, stops the descent
_MOST_STEPS = 25


def slope_of(forces: Map, u: Floats, nudge: float) -> Map:
    """Return v → (∂f/∂u) v at u, by a difference over the length `nudge`."""
    here = forces(u)

    def product(v: Floats) -> Floats:
        step = nudge / (np.abs(v).max() or 1.0)
        return (forces(u + step * v) - here) / step

    return product


def linearised(forces: Map, shape: tuple[int, ...], nudge: float) -> Map:
    """Return the forces to first order about zero displacement."""
    at_rest, slope = forces(np.zeros(shape)), slope_of(forces, np.zeros(shape), nudge)
    return lambda u: at_rest + slope(u)


def find_balance(forces: Map, first_order: Map, smooth: Map, start: Floats, crystal: Crystal) -> Floats:
    """Return u with forces(u) = 0. `smooth` turns a force into roughly the displacement that it causes.

    The first guess balances `first_order`, the linearised forces: it spreads what the grips impose over the
    whole body, where the full forces would see only the torn bonds beside them.
    """
    unbalanced = first_order(start)
    u = start + _solve(lambda v: smooth(unbalanced - first_order(start + v)), smooth(unbalanced), 1e-4)
    misfit = smooth(forces(u))
    for _ in range(_MOST_STEPS):
        scale = np.abs(u).max() + crystal.lattice.spacing
        if np.abs(misfit).max() <= _TOLERANCE * scale:
            return u
        slope = slope_of(forces, u, 10 * crystal.nudge)
        step = _solve(lambda v, slope=slope: -smooth(slope(v)), misfit, 1e-3)  # type: ignore[misc]
        descent = _descend(lambda trial: smooth(forces(trial)), u, step, misfit)
        if descent is None:
            break
        u, misfit = descent
    if np.abs(misfit).max() <= max(_ACCEPTABLE * scale, 0.01 * crystal.nudge):
        return u
    raise RunError(
        f"No equilibrium was found: the forces left over would still move it by {np.abs(misfit).max():.3g}. "
        "The load may be more than the crystal bears; lower it, or run the case as a dynamic one."
    )


def bond_laplacian(crystal: Crystal, layout: Layout, sites: Floats, shares: Floats) -> sparse.csr_array:
    """Return the scalar stiffness (n, n) of the nearest-neighbour bonds, averaged over directions."""
    lattice = crystal.lattice
    return Bonds(
        sites, lattice.spacing, lattice.bond_reach, periodic_box(layout), crystal.bond_stiffness
    ).laplacian(shares)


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
