import numpy as np
import pytest

import atomistic as md

# Neighbours in the first two shells, the second one's distance, and the volume of an atom, at unit spacing.
FACTS = {
    "chain": (2, 2, 2.0, 1.0),
    "square": (4, 4, 2**0.5, 1.0),
    "triangular": (6, 6, 3**0.5, 3**0.5 / 2),
    "sc": (6, 12, 2**0.5, 1.0),
    "bcc": (8, 6, 2 / 3**0.5, 4 / 27**0.5),
    "fcc": (12, 6, 2**0.5, 0.5**0.5),
}


@pytest.mark.parametrize("kind", FACTS)
def test_shells_and_volume(kind):
    first, second, distance, volume = FACTS[kind]
    lattice = md.Lattice(kind.upper(), 0.3)
    lengths = np.linalg.norm(lattice.neighbours(0.3 * distance), axis=1)
    assert lengths == pytest.approx([0.3] * first + [0.3 * distance] * second)
    assert lattice.volume_per_atom == pytest.approx(volume * 0.3**lattice.dimension)


@pytest.mark.parametrize("kind", FACTS)
@pytest.mark.parametrize("cells", [1, 2, 3])
def test_a_periodic_crystal_gives_every_atom_all_its_springs(kind, cells):
    lattice = md.Lattice(kind, 2.5e-10)
    box = md.Box(-1.3 * lattice.cell, (cells - 1.3) * lattice.cell)
    for origin in (None, 0.2 * lattice.cell):
        atoms = md.Atoms(lattice.sites(box.lo, box.hi, origin=origin, periodic=True), box=box)
        assert len(atoms) == round(box.volume / lattice.volume_per_atom)
        energies = md.ForceField(atoms, md.Springs(2.0, 2.4e-10)).evaluate(atoms.positions).site_energies
        assert energies / 1e-22 == pytest.approx(np.full(len(atoms), FACTS[kind][0] / 2))


def test_the_sites_of_the_wave_cases():
    assert len(md.Lattice("chain", 0.2).sites([0], [14.8])) == 75
    assert len(md.Lattice("square", 0.2).sites([0, 0], [7.8, 2.0], periodic=[False, True])) == 400
    rows = md.Lattice("triangular", 1.0).sites([0, 0], [2, 1])
    assert sorted(map(tuple, rows)) == pytest.approx(
        np.array([(0, 0), (0.5, 0.75**0.5), (1, 0), (1.5, 0.75**0.5), (2, 0)])
    )


@pytest.mark.parametrize("kind", FACTS)
def test_a_part_of_a_region_has_the_same_sites_to_the_bit(kind):
    lattice = md.Lattice(kind, 0.7)
    origin = np.full(lattice.dimension, -0.3)
    whole = lattice.sites(origin, origin + 8)
    part = lattice.sites(origin + 1.23, origin + 5.55, origin=origin)
    assert np.array_equal(part, whole[((whole > origin + 1.23) & (whole < origin + 5.55)).all(axis=1)])


def test_refusals():
    with pytest.raises(
        md.InputError, match=r"along y.*lengths that fit are 8\.66025403784 and 10\.3923048454"
    ):
        md.Lattice("triangular", 1.0).sites([0, 0], [10, 10], periodic=True)
    with pytest.raises(md.InputError, match="Did you mean 'fcc'"):
        md.Lattice("fccc", 1.0)
    with pytest.raises(md.InputError, match="spacing must be finite and positive"):
        md.Lattice("fcc", 0)
    with pytest.raises(md.InputError, match="needs 3 finite numbers"):
        md.Lattice("fcc", 1).sites([0, 0], [1, 1])
    with pytest.raises(md.InputError, match="memory"):
        md.Lattice("fcc", 1e-6).sites([0, 0, 0], [1, 1, 1])
