"""Random alloys, against a large periodic cell in LAMMPS."""

from functools import cache

import numpy as np
import pytest
from bicrystals import Statics, all_atoms, within
from lammps_oracle import potential_file

import atomistic as md
import coupling
from coupling import Block, CoupledBody, Crystal, InputError
from meshless import Prescribed

GPA = 160.21766
ALLOYS = {
    "NiCu": ("CuNi.eam.alloy", "fcc", {"Ni": 0.5, "Cu": 0.5}),
    "FeV": ("VFe_mm.eam.fs", "bcc", {"V": 0.25, "Fe": 0.75}),
    "NiAl": ("NiAlH_jea.eam.alloy", "fcc", {"Ni": 0.88, "Al": 0.12}),
}


@cache
def alloy(name, orient=None):
    file, kind, shares = ALLOYS[name]
    return Crystal.stress_free(
        md.Lattice(kind, 2.5, composition=shares, seed=3), md.EAM(potential_file(file)), orient=orient
    )


@pytest.mark.parametrize(
    "name", ["NiCu", *(pytest.param(each, marks=pytest.mark.long) for each in ("FeV", "NiAl"))]
)
def test_an_alloy_has_the_stress_and_the_moduli_of_a_large_cell_in_lammps(name):
    crystal = alloy(name)
    side = 13 * crystal.lattice.constant
    sites = crystal.lattice.sites([0] * 3, [side] * 3, periodic=True)
    shares = crystal.lattice.shares
    types = (
        np.random.default_rng(5).permutation(
            np.searchsorted(np.cumsum(shares), (np.arange(len(sites)) + 0.5) / len(sites))
        )
        + 1
    )

    def stress(strain):
        box = md.Box([0] * 3, [side] * 3).deformed(np.eye(3) + strain)
        atoms = crystal.matter.atoms_of(sites @ (np.eye(3) + strain), types, box)
        with Statics(atoms, crystal.terms) as lammps:
            lammps.relaxed(1e-4)
            return -lammps.evaluate().virial / box.volume

    way = np.zeros((3, 3))
    way[0, 0] = way[2, 1] = 0.003
    at_rest = stress(0 * way)
    slopes = (stress(way) - stress(-way)) / 0.006
    print(
        name,
        GPA * np.abs(at_rest).max(),
        crystal.elastic_constants[[0, 0, 3], [0, 1, 3]] / slopes[[0, 1, 1], [0, 1, 2]] - 1,
    )
    assert GPA * np.abs(at_rest).max() < (
        0.4 if name == "FeV" else 0.1
    )  # that one scatters by 0.15 among cells
    assert crystal.elastic_constants[[0, 0, 3], [0, 1, 3]] == pytest.approx(
        slopes[[0, 1, 1], [0, 1, 2]], rel=0.02
    )


def block_of(name, conditions, **options):
    crystal = alloy(name)
    box = crystal.lattice.fit(md.Box([-70, -70, 0], [70, 70, 11], [True, False, True]))
    region = within(box, [-40, -40], [40, 40])
    return CoupledBody(
        crystal,
        region,
        Block(box.lo, box.hi),
        6.0,
        overlap=20,
        box=box,
        origin=[0, 0, 0],
        conditions=conditions,
        **options,
    )


@pytest.mark.long
def test_a_coupled_alloy_at_rest_is_under_no_stress_and_is_stretched_as_in_lammps():
    body = block_of(
        "NiCu",
        [Prescribed("ymin"), Prescribed("ymax", lambda x, t: np.tile([0, t, 0], (len(x), 1)), name="top")],
    )
    path = coupling.QuasiStatic(body, adaptive=True)
    path.start()
    inspected, before = path.inspect(), path.loads()["top"][1]
    # So few atoms are not half copper, and each per cent more would bring about 0.1 GPa.
    is_free = body.position == 0
    pressure = -GPA * np.trace(inspected["stress"][is_free].mean(axis=0)) / 3
    assert pressure == pytest.approx(10 * (np.mean(path.to_atoms().types[is_free] == 2) - 0.5), abs=0.06)
    path.run(1)
    assert path.changes.count == 0  # the atoms' offsets are neither strain nor defects
    assert path.error_estimate < 0.03  # it warns from there on
    atoms = all_atoms(body)
    y = atoms.positions[:, 1]
    with Statics(atoms, body.terms) as lammps:
        lammps.hold("base", y < y.min() + 0.1)
        lammps.hold("top", y > y.max() - 0.1)
        lammps.relaxed(1e-4)
        force = lammps.force_on("top")[1]
        lammps.move(np.outer((y - y.min()) / np.ptp(y), [0, 1, 0]))
        lammps.relaxed(1e-4)
        assert path.loads()["top"][1] - before == pytest.approx(force - lammps.force_on("top")[1], rel=0.02)


def test_a_region_that_moves_finds_the_same_elements_and_stays_at_rest():
    body = block_of("NiCu", [Prescribed("ymin")])
    motion = coupling.CoupledDynamics(body)
    motion.start()
    motion.run(20)
    assert motion.temperature() < 1e-3
    motion.change_region(lambda x: np.hypot(x[:, 0] - 15, x[:, 1] - 10) < 18)
    motion.run(100)
    assert motion.temperature() < 0.05
    atoms, whole = motion.to_atoms(), all_atoms(body)
    rows = coupling.geometry.sites.rows_among(motion.sites, whole.positions)
    assert np.array_equal(atoms.types, whole.types[rows])


def test_a_sites_element_follows_from_its_place_and_the_seed_alone():
    lattice = md.Lattice("hcp", 1.0, composition={"Ti": 0.2, "Zr": 0.3, "Hf": 0.5}, seed=4)
    sites = lattice.sites([-12] * 3, [12] * 3, origin=[0, 0, 0])
    types = lattice.types(sites, [0, 0, 0])
    assert np.bincount(types)[1:] / len(types) == pytest.approx([0.2, 0.3, 0.5], abs=0.01)
    assert np.array_equal(lattice.types(sites[::7], 3 * lattice.cell), types[::7])
    other = md.Lattice("hcp", 1.0, composition=[0.2, 0.3, 0.5], seed=5).types(sites, [0, 0, 0])
    pairs = md.find_pairs(sites, 1.1)
    for alike in (other == types, types[pairs.first] == types[pairs.second]):
        assert alike.mean() == pytest.approx(0.2**2 + 0.3**2 + 0.5**2, abs=0.01)


def test_the_elements_are_numbered_as_the_potential_lists_them():
    eam = md.EAM(potential_file("CuNi.eam.alloy"), ["Cu", "Ni"])
    nickel = Crystal.stress_free(md.Lattice("fcc", 2.5, composition={"Ni": 1}), eam)
    assert (nickel.lattice.constant, nickel.mass) == pytest.approx((3.52, 58.69), rel=1e-3)
    with pytest.raises(InputError, match="the crystal has Al"):
        Crystal(md.Lattice("fcc", 2.5, composition={"Al": 1}), eam, None, "metal")


@pytest.mark.parametrize(
    "shares", [{"Ni": 50, "Cu": 50}, {"Ni": 1.5, "Cu": -0.5}, {}, {"Ni": 0.5, 2: 0.5}, {0: 1.0}]
)
def test_a_faulty_composition_is_refused(shares):
    with pytest.raises(InputError, match="composition: "):
        md.Lattice("fcc", 1.0, composition=shares)
