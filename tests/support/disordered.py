"""Small disordered systems: a perfect crystal hides errors."""

import numpy as np

import atomistic as md


def fluid(dimension=3, side=5, *, periodic=True, types=1, spacing=1.25, seed=0, units="reduced", speed=1.0):
    """Return a shaken grid in shuffled order, off the origin, with atoms several periods from the box.

    With `periodic` None there is no box.
    """
    random = np.random.default_rng(seed)
    shape = side + np.arange(dimension)
    grid = random.permutation(np.indices(shape).reshape(dimension, -1).T)
    lo = spacing * np.array([-3.3, 0.7, 11.0])[:dimension]
    x = lo + spacing * (grid + 0.5 + random.uniform(-0.13, 0.13, grid.shape))
    box = None
    if periodic is not None:
        margin = np.where(periodic, 0.0, 0.4 * spacing)
        box = md.Box(lo - margin, lo + spacing * shape + margin, periodic)
        x += box.periods * random.integers(-2, 3, x.shape) + box.periodic * 0.45 * spacing
    kinds = 1 + np.arange(len(x)) % types
    velocities = speed * random.standard_normal(x.shape)
    masses = (50.0 if units == "metal" else 1.0) * (0.5 + 0.5 * kinds)
    ids = 3 * random.permutation(len(x)) + 7
    return md.Atoms(x, box=box, types=kinds, masses=masses, velocities=velocities, ids=ids, units=units)


def polymers(dimension=3, side=4, *, periodic=True, beads=8, seed=0):
    """Return chains that wind through a shaken grid, with two types of atom and of each link."""
    random = np.random.default_rng(seed)
    path = np.arange(side)[:, None]
    for _ in range(dimension - 1):  # to and fro, so that each site is next to the one before
        path = np.concatenate([np.insert(path[:: (-1) ** k], 0, k, axis=1) for k in range(side)])
    x = 1.1 * (path + random.uniform(-0.1, 0.1, path.shape))
    box = None
    if periodic is not None:
        box = md.Box(np.zeros(dimension), np.full(dimension, 1.1 * side), periodic)
        x = box.wrap(x + 2.2)  # bonds cross the faces, with image flags that do not agree
    chains = np.arange(len(x) // beads * beads).reshape(-1, beads)

    def links(size):
        members = np.lib.stride_tricks.sliding_window_view(chains, size, axis=1).reshape(-1, size)
        return md.Links(members, 1 + np.arange(len(members)) % 2)

    return md.Atoms(
        x,
        box=box,
        types=1 + np.arange(len(x)) // 3 % 2,
        velocities=0.7 * random.standard_normal(x.shape),
        ids=3 * random.permutation(len(x)) + 7,
        bonds=links(2),
        angles=links(3) if dimension > 1 else None,
        dihedrals=links(4) if dimension > 2 else None,
    )


POLYETHYLENE = [
    md.LennardJones(0.112, 4.01, 10.5, bonded_scale=[0, 0, 0]),
    md.HarmonicBond(350.0, 1.53),
    md.Angle(60.0, 109.5),
    md.MultiHarmonicDihedral(1.73, -4.49, 0.776, 6.99),
]
"""United atoms, in kcal/mol and Å."""


def polyethylene(side=5, beads=18):
    """Return side² shaken zigzags of CH₂ groups along x."""
    random = np.random.default_rng(0)
    rows = np.arange(side * side * beads).reshape(-1, beads)
    chain, along = np.divmod(rows.ravel(), beads)
    x = np.column_stack([1.25 * along, 4.7 * (chain // side) + 0.88 * (along % 2), 4.7 * (chain % side)])
    windows = [np.lib.stride_tricks.sliding_window_view(rows, n, axis=1).reshape(-1, n) for n in (2, 3, 4)]
    return md.Atoms(
        x + random.uniform(-0.05, 0.05, x.shape),
        box=md.Box([0, 0, 0], [1.25 * beads + 3, 4.7 * side, 4.7 * side]),
        masses=14.027,
        velocities=0.004 * random.standard_normal(x.shape),
        units="real",
        **dict(zip(("bonds", "angles", "dihedrals"), windows, strict=True)),
    )


def leaning(atoms, slopes=(0.3, -0.2, 0.25)):
    """Shear the atoms with their box, by the slopes xy, xz and yz."""
    d = atoms.dimension
    shear = np.eye(d)
    shear[np.tril_indices(d, -1)] = slopes[: d * (d - 1) // 2]
    box = atoms.box
    atoms.positions = box.lo + (atoms.positions - box.lo) @ shear
    tilt = (box.lengths[:, None] * shear)[np.tril_indices(d, -1)]
    atoms.box = md.Box(box.lo, box.hi, box.periodic, tilt=tilt)
    return atoms


def turned(atoms, mirrored=False):
    """Turn the atoms with their box about the origin. Return the matrix that multiplies their vectors."""
    turn = np.linalg.qr(np.random.default_rng(5).normal(size=(atoms.dimension,) * 2))[0]
    turn[0] *= np.sign(np.linalg.det(turn)) * (-1 if mirrored else 1)
    atoms.positions = atoms.positions @ turn
    atoms.velocities = atoms.velocities @ turn
    atoms.box = md.Box.from_edges(atoms.box.edges @ turn, atoms.box.lo @ turn, atoms.box.periodic)
    return turn


def relative_error(values, reference):
    """Return the largest difference, over the largest size of the reference."""
    assert np.shape(values) == np.shape(reference)
    return np.abs(np.subtract(values, reference)).max() / np.abs(reference).max()
