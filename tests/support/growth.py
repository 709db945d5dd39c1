"""Whether a small motion of a force-based run grows: the eigenvalues of one cycle, and bodies to try."""

import itertools

import numpy as np
from bodies import block, chain, crystal
from scipy import sparse
from scipy.spatial import KDTree

import atomistic as md
from coupling import Ball, CoupledBody, CoupledDynamics, ForceBased
from meshless import Prescribed

NUDGE = 2e-5  # of a spacing


def plate(
    shape="square", nodes=4, spacing=2.0, potential="lj", kind="triangular", strain=0.0, free=2.5, **more
):
    """Atoms amid a square or cube of continuum, which is free or else held at a uniform `strain`."""
    matter = crystal(kind, potential)
    a, ones = matter.lattice.spacing, np.ones(matter.dimension)
    size = free + nodes * spacing
    atoms = Ball(0 * ones, a * size) if shape == "round" else block(-size * ones, size * ones, a)
    outer = spacing * (np.ceil(size / spacing) + 2) * ones
    held = [Prescribed("outer", lambda p, t: strain * p, steady=True)] if strain else []
    options = {"overlap": nodes * spacing * a, "origin": 0 * ones, "conditions": held}
    return CoupledBody(matter, atoms, block(-outer, outer, a), spacing * a, **options, **more)


def bar(kind="triangular", potential="lj", nodes=4, spacing=2.5, across=10.0, periodic=False, **more):
    """Atoms amid a bar along x. Its sides are free, or periodic over so many of the lattice's cells."""
    matter = crystal(kind, potential)
    a, d = matter.lattice.spacing, matter.dimension
    half = across * (matter.lattice.cell[1:] if periodic else a * np.ones(d - 1)) / 2
    size = a * (4 + nodes * spacing)
    ends = [np.array([length, *half]) for length in (size, a * spacing * (nodes + 7))]
    box = md.Box(-ends[1], ends[1], [False] + [True] * (d - 1)) if periodic else None
    regions = (block(-end, end) for end in ends)
    return CoupledBody(
        matter, *regions, a * spacing, overlap=nodes * spacing * a, box=box, origin=np.zeros(d), **more
    )


def film(kind, potential):
    """Atoms amid a bar along x, with free faces across y and one cell along z."""
    matter = crystal(kind, potential)
    a, cell = matter.lattice.spacing, matter.lattice.cell
    ends = [np.array([length * a, 4.2 * cell[1], cell[2] / 2]) for length in (14, 27.5)]
    box = md.Box(-ends[1], ends[1], [False, False, True])
    regions = (block(-end, end) for end in ends)
    return CoupledBody(matter, *regions, 2.5 * a, overlap=10 * a, box=box, origin=np.zeros(3))


BODIES = {
    "chain, 4 nodes": lambda: chain(30, 70, 10),
    "chain, 8 nodes": lambda: chain(30, 80, 20),
    "chain, 16 nodes": lambda: chain(30, 100, 40),
    "square": plate,
    "disc": lambda: plate("round", spacing=2.5),
    "free surface": bar,
    "prestrain": lambda: plate("round", strain=0.03),
    "strip, 16 nodes": lambda: bar(nodes=16, across=3, periodic=True),
    "copper slab": lambda: bar("fcc", "eam", across=2, periodic=True),
    "iron slab": lambda: bar("bcc", "iron", across=2, periodic=True),
    "iron film": lambda: film("bcc", "iron"),
    "Morse strip": lambda: bar(potential="morse"),
    "B-splines, square": lambda: plate(basis="b-spline"),
    "B-splines, prestrain": lambda: plate("round", strain=0.03, basis="b-spline"),
    "B-splines, free surface": lambda: bar(basis="b-spline"),
    "ball": lambda: plate("round", spacing=1.8, potential="springs", kind="fcc", free=1.5),
}


def at_rest(body, **options):
    """Return a force-based run in its equilibrium."""
    motion = CoupledDynamics(body, ForceBased(), **options)
    if body.conditions:
        motion.start(relax=True)
    else:
        motion.start()
    return motion


def fastest_growth(motion, mirrors=()):
    """Return the largest rate of growth, in c / a, from the eigenvalues of a cycle about the present state.

    The body must be its own image along the axes `mirrors`, which splits the matrix into smaller ones.
    """
    stepper, body = motion._stepper, motion.body
    equations, tau = stepper.equations, motion.dt * motion.substeps
    rest = motion.snapshot()
    nodes = body.continuum.domain.nodes
    places = [body.sites, body.sites, nodes, nodes, nodes, nodes]
    lumped = stepper.continuum.mass.lumped[:, None]
    cuts = np.cumsum([points.size for points in places])[:-1]

    def after_a_cycle(change):
        """The state, in lengths: u, v, c, p, and from the last cycle the dashpots' force and the drift."""
        u, v, c, p, damping, drift = (part.reshape(-1, nodes.shape[1]) for part in np.split(change, cuts))
        motion.displacements[:] = rest["atoms/displacements"] + u
        motion.velocities[:] = v / tau
        motion.coefficients = before = rest["nodes/coefficients"] + c
        motion.momenta = lumped * p / tau
        stepper.find_forces()
        stepper.nodes.forces += lumped * damping / tau**2
        stepper.tie.anchor_rates = equations.shapes(drift / tau)
        stepper.advance(motion.substeps, motion.substeps)
        forces = stepper.nodes.forces
        stepper.find_forces()
        after = [
            motion.displacements,
            tau * motion.velocities,
            motion.coefficients,
            tau * motion.momenta / lumped,
        ]
        after += [tau**2 * (forces - stepper.nodes.forces) / lumped, motion.coefficients - before]
        return np.concatenate([part.ravel() for part in after])

    bases = _sectors(places, mirrors)
    step = NUDGE * body.crystal.lattice.spacing
    most = max(basis.shape[1] for basis in bases)
    probes = sum(
        sparse.hstack([basis, sparse.csc_array((basis.shape[0], most - basis.shape[1]))]) for basis in bases
    ).tocsc()
    columns = (step * probes[:, [k]].toarray()[:, 0] for k in range(most))
    images = np.array([after_a_cycle(column) - after_a_cycle(-column) for column in columns]).T / (2 * step)
    factors = np.concatenate([np.linalg.eigvals((basis.T @ images)[:, : basis.shape[1]]) for basis in bases])
    # A rigid motion has the factor 1 twice over, which round-off splits.
    growth = np.log(abs(factors[abs(factors - 1) > 1e-3]).max())
    return growth / tau * equations.profiles.length / equations.profiles.speed


def _sectors(places, mirrors):
    """Return an orthonormal basis of the states that are even or odd under each mirror, for each choice."""
    size = sum(points.size for points in places)
    unit = sparse.eye_array(size, format="csc")
    flips = [sparse.block_diag([_flip(points, axis) for points in places], format="csc") for axis in mirrors]
    bases = []
    for signs in itertools.product((1, -1), repeat=len(flips)):
        projector = unit
        for sign, flip in zip(signs, flips, strict=True):
            projector = sparse.csc_array(projector @ (unit + sign * flip))
        projector.eliminate_zeros()
        projector.sort_indices()
        filled = np.flatnonzero(np.diff(projector.indptr))
        basis = projector[:, filled[projector.indices[projector.indptr[filled]] == filled]]
        bases.append(sparse.csc_array(basis / np.sqrt(basis.power(2).sum(axis=0))))
    return bases


def _flip(points, axis):
    signs = np.where(np.arange(points.shape[1]) == axis, -1.0, 1.0)
    distances, images = KDTree(points).query(points * signs)
    assert distances.max() < 1e-6
    return sparse.kron(sparse.eye_array(len(points), format="csr")[images], sparse.diags_array(signs))
