"""A warm crystal's lattice and moduli, against LAMMPS."""

import numpy as np
import pytest
from lammps_oracle import potential_file

import atomistic as md
from coupling import Block, CoupledBody, CoupledDynamics, Crystal, ForceBased, InputError

pytest.importorskip("mpi4py.MPI")  # which loads the library that LAMMPS is linked to
lammps = pytest.importorskip("lammps")

GPA = 160.21766
CRYSTALS = {
    "Al": ("fcc", "eam/fs", "Al_mm.eam.fs", 933),
    "Cu": ("fcc", "eam/alloy", "Cu_mishin1.eam.alloy", 1358),
    "Fe": ("bcc", "eam/fs", "Fe_mm.eam.fs", 1811),
    "Mg": ("hcp", "eam/fs", "Mg_mm.eam.fs", 923),
    "Si": ("diamond", "sw", "Si.sw", 1687),
}


def warm(element, temperature):
    kind, style, file, _ = CRYSTALS[element]
    law = (
        md.Lammps(style, f"* * {file} Si")
        if style == "sw"
        else md.EAM(potential_file(file), elements=[element])
    )
    return Crystal.stress_free(kind, law, temperature=temperature)


def by_lammps(element, temperature, constant):
    """Return a and c/a at zero pressure, and C11, C12 and C44 in GPa from strained cells of that size."""
    kind, style, file, _ = CRYSTALS[element]
    cells = {"fcc": (5, 5, 5), "bcc": (7, 7, 7), "hcp": (7, 4, 4), "diamond": (4, 4, 4)}[kind]
    lmp = lammps.lammps(cmdargs=["-log", "none", "-screen", "none", "-nocite"])

    def means(names, steps):
        lmp.commands_list([f"variable q{k} equal {name}" for k, name in enumerate(names)])
        words = " ".join(f"v_q{k}" for k in range(len(names)))
        lmp.commands_list(
            [
                "run 500",
                "reset_timestep 0",
                f"fix mean all ave/time 5 {steps // 5} {steps} {words}",
                f"run {steps}",
            ]
        )
        found = [lmp.extract_fix("mean", 0, 1, k) for k in range(len(names))]
        lmp.command("unfix mean")
        return np.array(found)

    region = "region all prism 0 {} 0 {} 0 {} 0 0 0".format(*cells)
    lmp.commands_list(
        ["units metal", f"lattice {kind} {constant}", region, "create_box 1 all", "create_atoms 1 box"]
    )
    lmp.commands_list(
        [
            f"pair_style {style}",
            f"pair_coeff * * {potential_file(file)} {element}",
            "mass 1 50",
            "timestep 0.004",
        ]
    )
    lmp.commands_list(
        [
            f"velocity all create {2 * temperature} 1",
            f"fix bath all langevin {temperature} {temperature} 0.3 1 zero yes",
        ]
    )
    lmp.command(
        f"fix move all nph x 0 0 1 y 0 0 1 z 0 0 1 couple {'xy' if kind == 'hcp' else 'xyz'} drag 0.2"
    )
    lengths = means(["lx", "ly", "lz"], 12000)
    lmp.commands_list(["unfix move", "fix move all nve"])
    stresses = []
    for strain in (0.007, -0.007):
        sides = " ".join(
            f"{axis} final 0 {size}" for axis, size in zip("xyz", lengths * [1 + strain, 1, 1], strict=True)
        )
        lmp.command(f"change_box all {sides} yz final {strain * lengths[2]} remap units box")
        stresses.append(-1e-4 * means(["pxx", "pyy", "pyz"], 5000))
    a = lengths[0] / cells[0]
    return a, lengths[2] / cells[2], (stresses[0] - stresses[1]) / 0.014


@pytest.mark.long
@pytest.mark.parametrize("is_hot", [False, True], ids=["300 K", "half the melting point"])
@pytest.mark.parametrize("element", CRYSTALS)
def test_the_lattice_and_the_moduli_are_lammpss(element, is_hot):
    temperature = CRYSTALS[element][3] / 2 if is_hot else 300.0
    crystal = warm(element, temperature)
    lattice = crystal.lattice
    a, c, moduli = by_lammps(element, temperature, lattice.constant)
    ours = GPA * crystal.elastic_constants[[0, 0, 3], [0, 1, 3]]
    print(
        f"\n{element} {temperature:g} K: a {lattice.constant:.5f} {a:.5f}, c {lattice.cell[2]:.5f} {c:.5f}, "
        f"{ours.round(1)} {moduli.round(1)}"
    )
    assert (lattice.constant, lattice.cell[2]) == pytest.approx((a, c), rel=2e-4)
    assert ours == pytest.approx(moduli, rel=0.05)


@pytest.mark.parametrize(
    ("element", "constant"), [pytest.param("Al", 4.0735, marks=pytest.mark.long), ("Fe", 2.8592)]
)
def test_it_expands_as_in_lammps_at_zero_pressure(element, constant):
    crystal = warm(element, 300.0)
    assert crystal.lattice.constant == pytest.approx(constant, rel=2e-4)
    assert np.abs(crystal.rest_stress).max() < 1e-9


def test_the_fitted_material_has_the_measured_moduli():
    crystal = Crystal.stress_free(
        "triangular", md.LennardJones(shift="force"), orient=[[2, 1], [-1, 2]], temperature=0.15
    )
    gradient = 1e-5 * np.array([[[1.0, 0.7], [-0.2, 0.4]]])
    for material in (crystal, crystal.fitted):
        assert material.response(gradient)[1] == pytest.approx(
            np.tensordot(gradient, crystal.tangent, 2), abs=2e-7
        )


def test_a_crystal_that_melts_is_refused():
    with pytest.raises(InputError, match="melts"):
        Crystal.stress_free("triangular", md.LennardJones(shift="force"), temperature=0.8)


def free_atoms_stress(crystal, linear, samples, dt):
    """Return their mean stress (2,) along x and y in a held body, with the part that their motion gives."""
    d, a = crystal.dimension, crystal.lattice.spacing
    thickness = crystal.lattice.cell[2:] * np.rint(4.3 * a / crystal.lattice.cell[2:])
    atoms, whole = (
        Block([-a * size] * 2 + [0] * (d - 2), [a * size] * 2 + [*thickness]) for size in (18, 32)
    )
    box = md.Box(whole.lo, whole.hi, [False, False, True]) if d == 3 else None
    options = {"box": box, "origin": [0] * d, "conditions": [md.Prescribed("outer")], "linear": linear}
    body = CoupledBody(crystal, atoms, whole, 2.4 * a, overlap=11 * a, **options)
    motion = CoupledDynamics(body, ForceBased(), dt=dt)
    motion.start(temperature=2 * crystal.temperature)
    motion.run(600)
    stresses = []
    for _ in range(samples):
        motion.run(40)
        kinetic = crystal.boltzmann * motion.temperature() / crystal.lattice.volume_per_atom
        stresses.append(motion.inspect()["stress"][body.position == 0].mean(axis=0).diagonal()[:2] - kinetic)
    return np.mean(stresses, axis=0)


@pytest.mark.parametrize("linear", [True, False])
def test_the_free_atoms_of_a_warm_plane_carry_no_stress(linear):
    crystal = Crystal.stress_free("triangular", md.LennardJones(shift="force"), mass=1.0, temperature=0.05)
    assert abs(free_atoms_stress(crystal, linear, 100, 0.01).mean()) < 0.05 * crystal.thermal_pressure


@pytest.mark.long
@pytest.mark.parametrize("is_hot", [False, True], ids=["300 K", "half the melting point"])
@pytest.mark.parametrize("element", CRYSTALS)
def test_the_free_atoms_of_a_warm_crystal_carry_no_stress(element, is_hot):
    crystal = warm(element, CRYSTALS[element][3] / 2 if is_hot else 300.0)
    stress = GPA * free_atoms_stress(crystal, True, 40, 0.002 if element == "Si" else 0.003)
    print(f"\n{element} {crystal.temperature:g} K: {stress.round(3)} GPa")
    assert np.abs(stress).max() < 0.1
