"""Coupled cases on atoms that another program has written, against LAMMPS on all of them."""

import numpy as np
import pytest
import tomli_w
from bicrystals import PAIRS, Statics, lammps_bicrystal, write_lammps_glass
from lammps_oracle import potential_file
from running import run_case

import atomistic as md
import coupling
from atomistic.io import read, write
from bridging import InputError, InputWarning

SLAB = [True, False, True]
COPPER = md.EAM(potential_file("Cu_mishin1.eam.alloy"))


def written(folder, case):
    (folder / "case.toml").write_text(tomli_w.dumps(case))
    return folder / "case.toml"


def indentation(
    file, lo, hi, atoms, potential, x, depth, steps=2, radius=40.0, periodic=(False, False, True)
):
    return {
        "dimension": 3,
        "units": "metal",
        "box": {"lo": lo, "hi": hi, "periodic": list(periodic)},
        "atoms": {"file": str(file)} | atoms,
        "potential": [{"kind": "eam", "file": potential}],
        "continuum": {"spacing": 6.5, "region": {"lo": lo, "hi": hi}},
        "coupling": {"overlap": 20.0},
        "boundary": [{"on": "ymin", "displacement": [0, 0, 0]}],
        "indenter": [
            {
                "name": "tip",
                "centre": [x, f"{hi[1] + radius} - {depth / steps} * t"],
                "radius": radius,
                "stiffness": 10.0,
            }
        ],
        "run": {"kind": "quasi-static", "dt": 1.0, "time": steps},
        "output": {"frames": 0, "defects": False},
    }


def lammps_loads(atoms, terms, case, depths):
    lo, hi, periodic = (np.array(case["box"][key]) for key in ("lo", "hi", "periodic"))
    atoms.box = md.Box(lo - 30 * ~periodic, hi + 30 * ~periodic, periodic)
    tip, loads = case["indenter"][0], []
    with Statics(atoms, terms) as lammps:
        lammps.hold("base", atoms.positions[:, 1] < lo[1] + 2.4)
        for depth in depths:
            lammps.press([tip["centre"][0], hi[1] + tip["radius"] - depth], tip["radius"], 10)
            lammps.relaxed(1e-3)
            loads.append(lammps.force_on("tip")[1])
    return np.array(loads)


@pytest.fixture(scope="module")
def bicrystal(tmp_path_factory):
    """A Σ5 boundary 26 Å under the surface, built and relaxed by LAMMPS. The case keeps a part as atoms."""
    file = tmp_path_factory.mktemp("bicrystal") / "sigma5.data"
    lmp, _ = lammps_bicrystal("Cu 310", -70, (25, 26, 1))
    lmp.commands_list(["displace_atoms all random 0.01 0.01 0.01 1 units box", "minimize 0 1e-3 600 6000"])
    lmp.command(f'write_data "{file}" nocoeff')
    lmp.close()
    atoms = read(file, units="metal", periodic=SLAB)
    y = atoms.positions[:, 1]
    lo, hi = [atoms.box.lo[0], y.min(), atoms.box.lo[2]], [atoms.box.hi[0], y.max(), atoms.box.hi[2]]
    upper, lower = ([list(row) for row in axes] for axes in PAIRS["Cu 310"][2:])
    keys = {"lattice": "fcc", "spacing": "stress-free", "orient": upper}
    keys["region"] = {"lo": [20.0, -32.0, float(lo[2])], "hi": [122.0, float(hi[1]), float(hi[2])]}
    case = indentation(
        file, list(map(float, lo)), list(map(float, hi)), keys, "Cu_mishin1.eam.alloy", 71.0, 2.0
    )
    return case | {"grain": [{"where": "y < -0.1", "orient": lower}]}


def test_a_bicrystal_from_lammps_is_indented_as_in_lammps(bicrystal, tmp_path):
    case = bicrystal | {"box": bicrystal["box"] | {"periodic": [False, False, True]}}
    results = run_case(written(tmp_path, case), tmp_path / "out")
    theirs = lammps_loads(read(case["atoms"]["file"], units="metal", periodic=SLAB), [COPPER], case, [1, 2])
    assert -results.table("loads.csv")["tip_fy"][1:] == pytest.approx(theirs, rel=0.03)
    assert not [each for each in results.summary["warnings"] if "image flags" not in each]
    assert set(results.atoms().columns["grain"]) == {0, 1}


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        (
            "grain=[]",
            r"near \(.*\), in the overlap or its pads, its atoms are not on the fcc lattice of atoms",
        ),
        ("atoms.spacing=2.51", r"its shell is strained by \+1\.\d+% .* Give the file's spacing, about 2\.55"),
        ("grain[0].where=y < -20", "are not on the fcc lattice of atoms"),
    ],
)
def test_a_shell_that_is_not_its_continuum_is_refused_with_the_place(bicrystal, tmp_path, setting, message):
    settings = [setting, *["box.periodic=[false, false, false]"] * ("spacing" in setting)]
    with pytest.raises(InputError, match=message):
        run_case(written(tmp_path, bicrystal), tmp_path / "out", *settings)


def ase_copper(constant=3.615, vacancy=True):
    build = pytest.importorskip("ase.build")
    atoms = build.bulk("Cu", a=constant, cubic=True).repeat((28, 28, 2))
    if vacancy:
        del atoms[int(np.linalg.norm(atoms.positions - [50, 50, 3], axis=1).argmin())]
    return atoms


def around(atoms, **options):
    whole = coupling.Block([-40, -40, 0], [140, 140, atoms.cell[2, 2]])
    held = [md.Prescribed("outer")]
    return coupling.CoupledBody(
        coupling.Crystal.stress_free("fcc", COPPER), atoms, whole, 6.0, overlap=18, conditions=held, **options
    )


def test_ases_atoms_get_their_pads_and_the_lattice_goes_on_round_them():
    atoms = ase_copper()
    body = around(atoms)
    assert body.layout.atoms.lo[:2] == pytest.approx([body.crystal.pad_depth] * 2)
    assert body.layout.periodic.tolist() == [False, False, True]
    path, twin = coupling.QuasiStatic(body), coupling.QuasiStaticTwin(body)
    for run in (path, twin):
        run.start()
    assert len(twin.sites) == 2 * 100 * 100 - 1
    free = body.position == 0
    assert np.abs(path.displacements).max() > 0.02
    assert path.displacements[free] == pytest.approx(twin.displacements[: len(free)][free], abs=2e-3)
    path.change_region(lambda x: np.hypot(x[:, 0] - 100, x[:, 1] - 100) < 12)
    assert len(path.sites) > len(body.sites)
    assert np.all(coupling.geometry.sites.rows_among(body.sites, path.sites) >= 0)  # the vacancy is not lost


def test_a_hole_in_the_shell_and_another_element_are_refused():
    atoms = ase_copper(vacancy=False)
    holed = atoms[np.hypot(atoms.positions[:, 0] - 20, atoms.positions[:, 1] - 50) > 9]
    with pytest.raises(InputError, match=r"has no atoms at \((1|2)\d\.?\d*, (4|5)\d"):
        around(holed)
    eam = md.EAM(potential_file("CuNi.eam.alloy"))
    nickel = coupling.Crystal(
        md.Lattice.from_constant("fcc", 3.615, composition={"Ni": 1}), eam, None, "metal"
    )
    with pytest.raises(InputError, match="its shell is 100% Cu"):
        coupling.CoupledBody(nickel, atoms, coupling.Block([-40, -40, 0], [140, 140, 7.23]), 6.0)


def test_a_shell_a_little_off_its_lattice_warns():
    with pytest.warns(InputWarning) as said:
        around(ase_copper(3.6))
    assert any("its shell is strained by -0.4" in str(each.message) for each in said)


@pytest.fixture(scope="module")
def plane_glass(tmp_path_factory):
    """Large and small discs, quenched in a periodic square by our own solver, with their moduli."""
    lj = md.LennardJones(sigma=[1.0, 1.4], cutoff=2.6, shift="force")
    rng = np.random.default_rng(1)
    sites = md.Lattice("square", 1.35).sites([0, 0], [40.5] * 2, periodic=True)
    atoms = md.Atoms(sites, box=md.Box([0, 0], [40.5] * 2), types=rng.permutation(len(sites)) % 2 + 1)
    md.minimise(atoms, lj, max_steps=50)
    for heat in (1.0, 0.6, 0.4, 0.3):
        md.Simulation(atoms, lj, md.Langevin(0.005, heat, 1.0)).run(4000)
    for heat in (0.1, 0.05, 0.001):
        md.Simulation(atoms, lj, md.Langevin(0.01, heat, 1.0), barostat=md.Barostat([0.0, 0.0], 5.0)).run(
            4000
        )
    atoms.velocities[:] = 0

    def stress(strain):
        gradient = np.eye(2) + strain
        other = md.Atoms(atoms.positions @ gradient, box=atoms.box.deformed(gradient), types=atoms.types)
        md.minimise(other, lj, tolerance=1e-7)
        return (
            -md.ForceField(other, lj).evaluate(other.positions).virial[[0, 1, 0], [0, 1, 1]]
            / other.box.volume
        )

    md.minimise(atoms, lj, tolerance=1e-8)
    ways = 1e-4 * np.array([[[1, 0], [0, 0]], [[0, 0], [0, 1]], [[0, 0], [1, 0]]])
    moduli = np.array([stress(way) - stress(-way) for way in ways]) / 2e-4
    cell = atoms.box.lengths
    inside = atoms.box.wrap(atoms.positions) - atoms.box.lo
    tiled = np.vstack([inside + cell * corner for corner in np.ndindex(3, 3)])
    whole = md.Atoms(tiled, box=md.Box([0, 0], 3 * cell), types=np.tile(atoms.types, 9))
    file = tmp_path_factory.mktemp("glass") / "glass.data"
    write(file, whole)
    side = (3 * cell).tolist()
    return {
        "dimension": 2,
        "box": {"periodic": [True, False]},
        "atoms": {"file": str(file), "region": {"lo": [25.0, 25.0], "hi": [side[0] - 25, side[1] - 25]}},
        "potential": [{"kind": "lj", "epsilon": 1.0, "sigma": [1.0, 1.4], "cutoff": 2.6, "shift": "force"}],
        "material": {"tensor": ((moduli + moduli.T) / 2).tolist()},
        "continuum": {"spacing": 3.5, "region": {"lo": [0.0, 0.0], "hi": side}},
        "coupling": {"overlap": 16.0},
        "boundary": [
            {"on": "ymin", "displacement": [0, 0]},
            {"name": "top", "on": "ymax", "displacement": ["0.1 * t", 0]},
        ],
        "run": {"kind": "quasi-static", "dt": 1.0, "time": 1.0},
        "output": {"frames": 0, "defects": False},
    }


def test_a_sheared_glass_has_its_relaxed_modulus_through_the_overlap(plane_glass, tmp_path):
    results = run_case(written(tmp_path, plane_glass), tmp_path / "out")
    width, height = plane_glass["continuum"]["region"]["hi"]
    moduli = np.array(plane_glass["material"]["tensor"])
    force = np.ptp(results.table("loads.csv")["top_fx"])
    assert force == pytest.approx(moduli[2, 2] * width * 0.1 / height, rel=0.03)


def test_a_material_that_is_not_the_glasss_is_refused(plane_glass, tmp_path):
    case = plane_glass | {"material": {"young": 150.0, "poisson": 0.3}}
    with pytest.raises(InputError, match=r"its shell, from .* has a bulk modulus of about"):
        run_case(written(tmp_path, case), tmp_path / "out")
    with pytest.raises(InputError, match=r"material\.density: is 2, and the atoms have 0.6"):
        run_case(written(tmp_path, plane_glass), tmp_path / "out", "material.density=2")


@pytest.mark.long
def test_a_metallic_glass_from_lammps_is_indented_as_in_lammps(tmp_path):
    """Past a depth of 1 Å it yields, and LAMMPS's own load then varies by 13% with the size of the steps."""
    file = tmp_path / "glass.data"
    moduli = write_lammps_glass(file)
    ours, theirs = pressed_glass(file, moduli, tmp_path)
    print("Our loads and LAMMPS's:", ours, theirs)
    assert ours[-1] == pytest.approx(theirs[-1], rel=0.05)


def pressed_glass(file, moduli, folder):
    """Return our loads and LAMMPS's."""
    atoms = read(file, units="metal", periodic=SLAB)
    lo, hi = atoms.box.lo.tolist(), atoms.box.hi.tolist()
    atoms.positions = atoms.box.wrap(atoms.positions)
    lo[1], hi[1] = float(atoms.positions[:, 1].min()), float(atoms.positions[:, 1].max())
    x = (lo[0] + hi[0]) / 2
    region = {"lo": [x - 50, hi[1] - 55, lo[2]], "hi": [x + 50, hi[1], hi[2]]}
    case = indentation(
        file, lo, hi, {"region": region}, "CuZr_mm.eam.fs", x, 1.0, radius=100.0, periodic=SLAB
    )
    results = run_case(written(folder, case | {"material": {"tensor": moduli.tolist()}}), folder / "out")
    theirs = lammps_loads(atoms, [md.EAM(potential_file("CuZr_mm.eam.fs"))], case, [0, 0.5, 1])
    return -results.table("loads.csv")["tip_fy"], theirs
