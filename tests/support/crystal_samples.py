"""Small crystals built without the product's lattices, and LAMMPS's computes on them."""

import numpy as np
from lammps_oracle import Oracle

import atomistic as md

FCC = np.array([[0, 0, 0], [0.5, 0.5, 0], [0.5, 0, 0.5], [0, 0.5, 0.5]])
HCP = np.array([[0, 0, 0], [0.5, 0.5, 0], [0.5, 1 / 6, 0.5], [0, 2 / 3, 0.5]])
HEXAGONAL = np.sqrt([1, 3, 8 / 3])
# The cell's lengths in nearest-neighbour distances, and its sites in fractions of them.
CELLS = {
    "fcc": ([2**0.5] * 3, FCC),
    "hcp": (HEXAGONAL, HCP),
    "bcc": ([2 / 3**0.5] * 3, [[0, 0, 0], [0.5, 0.5, 0.5]]),
    "sc": ([1, 1, 1], [[0, 0, 0]]),
    "diamond": ([4 / 3**0.5] * 3, np.vstack([FCC, FCC + 0.25])),
    "hexagonal diamond": (HEXAGONAL * (8 / 3) ** 0.5, np.vstack([HCP, HCP + np.array([0, 0, 3 / 8])])),
    "triangular": ([1, 3**0.5], [[0, 0], [0.5, 0.5]]),
    "square": ([1, 1], [[0, 0]]),
    "chain": ([1], [[0]]),
}
FCC_110 = ([2**0.5, 1, 1], [[0, 0, 0], [0.5, 0.5, 0.5]])
BCC_111 = (
    [(8 / 3) ** 0.5, 8**0.5, 1],
    [[(k % 2) / 2, k / 6, k * 2 / 3 % 1] for k in range(6)],
)


def crystal(cell, repeats=4, periodic=True):
    lengths, basis = map(np.array, CELLS[cell] if isinstance(cell, str) else cell)
    d = len(lengths)
    repeats = np.broadcast_to(repeats, d)
    cells = np.indices(repeats).reshape(d, -1).T
    x = (cells[:, None] + basis + 0.01).reshape(-1, d) * lengths
    return md.Atoms(x, box=None if periodic is None else md.Box(np.zeros(d), repeats * lengths, periodic))


def shaken(atoms, amplitude):
    atoms.positions = atoms.positions + np.random.default_rng(1).normal(0, amplitude, atoms.positions.shape)
    return atoms


def from_lammps(atoms, terms, compute, is_table=False):
    with Oracle(atoms, terms) as oracle:
        oracle.command(f"compute it all {compute}", f"compute kept all reduce sum c_it{'[1]' * is_table}")
        oracle.command("thermo_style custom step c_kept", "run 0 post no")
        lmp = oracle.lmp
        rows = np.argsort(lmp.numpy.extract_atom("id")[: len(atoms)])
        return lmp.numpy.extract_compute("it", 1, 1 + is_table)[rows], lmp.extract_global("nktv2p")
