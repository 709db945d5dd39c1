"""Equilibrium, and the natural modes about the unstrained state."""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from _groundwork.arrays import Floats
from _groundwork.errors import InputError, RunError, warn
from _groundwork.products import dot
from _groundwork.solvers.linear import NotPositiveDefinite, Solve, least_solution, spd_solver
from meshless.bodies.body import Body
from meshless.boundary.rigid import rigid_motions

_MOST_ITERATIONS = 200
_TOO_SLENDER = (
    "The body is so slender that its stiffness in bending is lost in round-off. "
    "Shorten or thicken it, or space the nodes more widely along it."
)


def solve_static(
    body: Body,
    time: float = 0.0,
    *,
    start: Floats | None = None,
    solver: str = "auto",
    tolerance: float = 1e-9,
) -> Floats:
    """Return the coefficients (m, c) at which the body's forces at this time vanish, but for the pins'.

    A linear material takes one solve. A nonlinear one takes Newton steps from `start`, or from the linear
    solution, until a step is below `tolerance` of the displacement. `solver` is as in `spd_solver`.
    """
    body.require_held()
    try:
        if start is None or body.material.linear:
            start = _pinned(body, body.linearised_forces(time), body.pins.targets(time), solver)
            _require_digits(body, start.ravel())
        elif not body.pins.are_met(start, wanted := body.pins.targets(time)):
            misfit = body.pins.misfit(start, wanted)
            start = start + _pinned(body, np.zeros(body.shape), misfit, solver)
    except NotPositiveDefinite:
        if _is_slender(body):
            raise InputError(_TOO_SLENDER) from None
        raise InputError(
            "A static run has no unique solution: some deformation costs no energy. Check that the material "
            "resists shear, that the weight covers every node, and that the support is not too large for so "
            "few nodes."
        ) from None
    return start if body.material.linear else _newton(body, time, start, solver, tolerance)


def natural_modes(body: Body, count: int) -> tuple[Floats, Floats]:
    """Return the lowest angular frequencies (count,) and their modes (count, m, c).

    They solve K u = ω² M u with the consistent mass, and uᵀ M u = 1. Rigid motions come first, with ω ≈ 0.
    """
    from scipy.sparse.linalg import LinearOperator, eigsh

    stiffness = body.stiffness()
    size = stiffness.shape[0]
    if not 0 < count < (free := body.freedoms):
        raise InputError(
            f"{count} modes were asked of a body with {free} free unknowns. Ask for at least 1, and fewer."
        )
    mass = sparse.kron(body.mass.consistent, sparse.eye_array(body.components), format="csr")
    # Scaled to order one, with a shift that keeps a free body's matrix definite.
    unit, weight = stiffness.diagonal().mean(), mass.diagonal().mean()
    stiffness, mass, shift = stiffness / unit, mass / weight, 1e-9
    solve = _solver(body, stiffness + shift * mass, "auto", solves=20 + 3 * count)
    inverse = LinearOperator(stiffness.shape, matvec=solve, dtype=float)
    start = np.random.default_rng(0).standard_normal(size)
    room = min(max(2 * count + 1, 20), free)
    squares, vectors = eigsh(
        stiffness, count, mass, sigma=-shift, OPinv=inverse, v0=start, ncv=room, tol=1e-10
    )
    order = np.argsort(squares)
    modes = vectors.T[order] / np.sqrt(weight)
    modes *= np.sign(modes[np.arange(count), np.abs(modes).argmax(axis=1)])[:, None]
    return np.sqrt(np.maximum(squares[order], 0) * unit / weight), modes.reshape(count, *body.shape)


def _pinned(body: Body, forces: Floats, targets: Floats, method: str) -> Floats:
    """Return u (m, c) with K u = forces + Cᵀ λ and C u = targets."""
    stiffness, pins = body.stiffness(), body.pins
    u = least_solution(pins.matrix)(pins.flat(targets)) if targets.any() else np.zeros(forces.size)
    return (u + _solver(body, stiffness, method)(forces.ravel() - stiffness @ u)).reshape(body.shape)


def _solver(body: Body, matrix: sparse.sparray, method: str, solves: int = 1) -> Solve:
    motions = rigid_motions(body.domain.nodes, body.components, body.domain.periods)[0]
    solve = spd_solver(
        matrix,
        method=method,
        near_null=motions.reshape(-1, motions.shape[2]),
        block=body.components,
        solves=solves,
        constraints=body.pins.matrix,
    )
    return lambda forces: solve(forces.ravel()).reshape(forces.shape)


def _is_slender(body: Body) -> bool:
    """Whether round-off can hide bending, which is softer than a cell's strain by (h t / L²)²."""
    domain = body.domain
    if body.components == 1:
        return False
    surface = np.linalg.norm(domain.mesh.face_points(domain.mesh.boundary, 1).areas, axis=1).sum()
    softness = domain.spacings.min() * (body.volume / surface) / (domain.hi - domain.lo).max() ** 2
    return bool(softness**2 < 1e-12)


def _require_digits(body: Body, u: Floats) -> None:
    """A solution whose energy is lost in the round-off of its terms means nothing."""
    stiffness = body.stiffness()
    noise, energy = np.finfo(float).eps * dot(stiffness.diagonal() * u, u), dot(stiffness @ u, u)
    if noise > 0.1 * energy:
        raise NotPositiveDefinite
    if noise > 1e-3 * energy:
        message = (
            f"The body is so slender or soft that round-off may err by {noise / energy:.1%}. Use fewer nodes."
        )
        warn(message)


def _newton(body: Body, time: float, u: Floats, solver: str, tolerance: float) -> Floats:
    """Minimise E − f·u. Where the tangent is not definite, some of the unstrained one is mixed in."""
    loads = body.loads(time)

    def potential(trial: Floats) -> float:
        return body.energy(trial, time) - dot(loads, trial)

    if not np.isfinite(potential(u)):
        u = _admissible(body, time, potential)
    blend = 0.0
    for _ in range(_MOST_ITERATIONS):
        forces, tangent = body.forces(u, time), body.stiffness(u, time)
        while True:
            try:
                step = _solver(body, tangent + blend * body.stiffness(), solver)(forces)
                if dot(step, forces) >= 0:
                    break
            except NotPositiveDefinite:
                pass
            if (blend := max(4 * blend, 1e-4)) > 1e6:
                raise RunError(
                    "Newton's method found no way downhill. The material is unstable at this strain."
                )
        if np.abs(step).max() <= tolerance * np.abs(u).max() + 1e-14 * body.domain.spacings.min():
            return u + step
        before, slope, share = potential(u), dot(step, forces), 1.0
        noise = 1e-12 * (abs(before) + np.abs(body.material.tangent).max() * body.volume * 1e-3)
        while not potential(u + share * step) <= before - 1e-4 * share * slope + noise and share > 1e-12:
            share /= 2
        u = u + share * step
        blend = blend / 8 if blend > 1e-6 else 0.0
    raise RunError(
        f"Newton's method did not converge in {_MOST_ITERATIONS} steps. The body may buckle or give way: "
        "lower the load, or raise it in stages and start each from the last."
    )


def _admissible(body: Body, time: float, potential: Callable[[Floats], float]) -> Floats:
    """Return the linear solution with as much of the loads as leaves no point turned inside out."""
    loaded = _solver(body, body.stiffness(), "auto")(body.loads(time))
    held = _pinned(body, body.linearised_forces(time), body.pins.targets(time), "auto") - loaded
    for share in (*0.5 ** np.arange(1, 12), 0.0):
        if np.isfinite(potential(held + share * loaded)):
            return held + share * loaded
    raise RunError(
        "The prescribed displacements turn the material inside out. Make them smaller, or raise them in "
        "stages and start each from the last."
    )
