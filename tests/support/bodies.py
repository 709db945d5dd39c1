"""Small coupled bodies for the tests."""

import numpy as np
from lammps_oracle import potential_file

import atomistic as md
from coupling import Block, CoupledBody, Crystal, Region, stress_free_spacing


def term(name):
    return {
        "springs": lambda: md.Springs(1.0, 1.0),
        "lj": lambda: md.LennardJones(cutoff=2.5, shift="force"),
        "morse": lambda: md.Morse(1.0, 4.0, 1.0, 2.2, shift="energy"),
        "eam": lambda: md.EAM(potential_file("Cu_u3.eam")),
        "iron": lambda: md.EAM(potential_file("Fe_mm.eam.fs")),
    }[name]()


def crystal(kind="chain", potential="springs"):
    law = term(potential)
    lattice = md.Lattice(kind, stress_free_spacing(kind, law))
    return Crystal(lattice, law, *((law.masses[0], "metal") if isinstance(law, md.EAM) else ()))


def block(lo, hi, scale=1.0, holes=()):
    return Region(Block(scale * np.array(lo, dtype=float), scale * np.array(hi, dtype=float)), holes=holes)


def chain(atoms=60, continuum=100, overlap=20, spacing=2.5, potential="springs", **options):
    """Atoms from −atoms to the overlap's end, and continuum from 0; all in atomic spacings."""
    matter = crystal("chain", potential)
    a = matter.lattice.spacing
    return CoupledBody(
        matter, block([-atoms], [overlap], a), block([0], [continuum], a), spacing * a, **options
    )


def inclusion(kind="triangular", potential="lj", inner=10, outer=20, overlap=6, **options):
    """A square or cube of atoms in a larger one of continuum."""
    matter = crystal(kind, potential)
    a, ones = matter.lattice.spacing, np.ones(matter.dimension)
    regions = (block(-size * ones, size * ones, a) for size in (inner, outer))
    return CoupledBody(matter, *regions, 2.5 * a, overlap=overlap * a, **options)


def packet(centre, width, k=0.0, direction=1, amplitude=1e-3):
    """The displacement and velocity of a Gaussian packet that runs along a chain with m = k = a = 1."""
    x = np.arange(-4096.0, 4096.0, 0.25)
    shape = amplitude * np.exp(-(((x - centre) / width) ** 2)) * np.cos(k * (x - centre))
    omega = 2 * np.sin(np.pi * np.fft.rfftfreq(len(x), 0.25))
    rate = np.fft.irfft(-1j * direction * omega * np.fft.rfft(shape))
    return [lambda points, values=values: np.interp(points, x, values) for values in (shape, rate)]


def worst_imbalance(motion, steps, every=50):
    """Run, and return the largest change of total + absorbed − work over the largest energy."""
    rows = [motion.energies()]
    for _ in range(steps // every):
        motion.run(every)
        rows.append(motion.energies())
    balance = np.array([row.total + row.absorbed - row.work for row in rows])
    return np.abs(balance - balance[0]).max() / max(abs(row.total) for row in rows)


def everywhere(points):
    return np.ones(len(points), dtype=bool)
