"""Core, surface and stacking-fault energies, against LAMMPS and closed forms."""

import numpy as np
import pytest
from defect_cells import Cell, held_cylinder, host, slab_body

import atomistic as md
from coupling import (
    Ball,
    Block,
    CoupledBody,
    Crystal,
    DefectField,
    Dislocation,
    InputError,
    InputWarning,
    QuasiStatic,
    core_energy,
    stacking_fault,
    surface_energy,
)

ON_111 = ((1, 1, -2), (-1, 1, 0), (1, 1, 1))
MJ_M2 = 16021.766


def lammps_slab(name, orient, slip=0.0, along_z_alone=False):
    """Return a slab's energy over the bulk's, for each unit of area. Its upper half has slid along x."""
    crystal = host(name, orient)
    lattice = crystal.lattice
    box = lattice.fit(md.Box([0, 0, -30.3], [12, 12, 30]))
    sites = lattice.sites(box.lo, box.hi, origin=[0, 0, 0], periodic=True)
    sites[sites[:, 2] > 1.0, 0] += slip
    cell = Cell(name, sites, 1, md.Box([0, 0, -50], [*box.hi[:2], 50], [True, True, False]))
    if along_z_alone:
        cell.lmp.command("fix flat all setforce 0 0 NULL")
    return (cell.relaxed(1e-6)[0] - len(sites) * crystal.rest_energy) / np.prod(box.lengths[:2])


@pytest.mark.parametrize(
    ("name", "plane", "orient"),
    [
        ("Cu", "(111)", ON_111),
        ("Cu", [1, 1, 0], ((0, 0, 1), (1, -1, 0), (1, 1, 0))),
        ("W", "(112)", ((1, 1, -1), (-1, 1, 0), (1, 1, 2))),
        ("Si", "(001)", None),
    ],
)
def test_a_surfaces_energy_is_lammpss(name, plane, orient):
    assert surface_energy(host(name), plane) == pytest.approx(lammps_slab(name, orient) / 2, rel=1e-4)


def test_silicon_parts_on_its_shuffle_plane_in_any_orientation():
    crystal = host("Si", ON_111)
    one_bond_each = -crystal.rest_energy / 2 / (np.sqrt(3) / 4 * crystal.lattice.constant**2)
    assert surface_energy(crystal, "(1-11)") == pytest.approx(one_bond_each / 2, rel=1e-4)


def test_coppers_curve_is_lammpss_and_its_fault_is_mishins():
    """Mishin and others (2001) give 44.4 and 158 mJ/m²."""
    fault = stacking_fault(host("Cu"), "(111)", "1/2[11-2]", points=19)
    whole, length = lammps_slab("Cu", ON_111), host("Cu").lattice.constant * np.sqrt(6) / 2
    theirs = [lammps_slab("Cu", ON_111, k / 18 * length, along_z_alone=True) - whole for k in (3, 12)]
    assert fault.energies[[3, 12]] == pytest.approx(theirs, rel=1e-4)
    assert fault.at == pytest.approx(1 / 3, abs=1e-3)
    assert MJ_M2 * np.array([fault.energy, fault.unstable_energy]) == pytest.approx([44.4, 158], rel=0.03)


@pytest.mark.long
@pytest.mark.parametrize("slip", ["1/6[11-2]", "1/2[-1-12]"])
def test_the_fault_is_found_at_the_curves_end_and_from_the_other_side(slip):
    fault = stacking_fault(host("Cu"), "(111)", slip)
    assert MJ_M2 * np.array([fault.energy, fault.unstable_energy]) == pytest.approx([44.4, 158], rel=0.03)


def test_iron_has_no_stable_fault_and_a_slip_the_wrong_way_is_warned_of():
    fault = stacking_fault(host("Fe_mm"), "(1-10)", "1/2[111]", points=7)
    assert fault.energy is None and fault.unstable_energy >= fault.energies.max() > 0
    with pytest.warns(InputWarning, match="opposite way"):
        stacking_fault(host("Cu"), "(111)", "1/6[-1-12]", points=4)
    with pytest.raises(InputError, match="does not lie in the plane"):
        stacking_fault(host("Cu"), "(111)", "1/2[110]")


@pytest.mark.parametrize(
    ("name", "orient", "line", "period", "radius"),
    [
        ("Fe_mm", ON_111, Dislocation("1/2[111]", [1.166, 0.673]), 2.5, 70),
        pytest.param(
            "Si", ((1, 1, -2), (1, 1, 1), (1, -1, 0)), Dislocation("1/2[1-10]", [1.66, 1.176]), 3.8, 120,
            marks=pytest.mark.long,
        ),
        pytest.param(
            "Al", ((1, -1, 0), (1, 1, 1), (-1, -1, 2)), Dislocation("1/2[1-10]", [0.3, 1.17]), 4.9, 200,
            marks=pytest.mark.long,
        ),
    ],
)  # fmt: skip
def test_a_cores_energy_is_what_lammpss_atoms_hold_round_it(name, orient, line, period, radius):
    crystal = host(name, orient)
    found = core_energy(QuasiStatic(slab_body(crystal, (28, 22), period, line, far=400.0)), radius=5.0)
    field = DefectField(crystal, line)
    sites, box, held = held_cylinder(crystal, field, radius, period)
    cell = Cell(name, sites + field(sites), 1, box, held)
    cell.lmp.commands_list(["compute own all pe/atom", "compute sum all reduce sum c_own"])
    cell.lmp.command("thermo_style custom pe pxx pyy pzz c_sum")
    cell.relaxed(1e-4)
    excess = cell.lmp.numpy.extract_compute("own", 1, 1)[: len(sites)] - crystal.rest_energy
    distances = np.linalg.norm(cell.positions[:, :2] - field.places[0], axis=1)
    radii = np.linspace(0.4, 0.8, 400) * radius
    within = np.array([excess[distances < each].sum() for each in radii]) / box.lengths[2]
    slope, theirs = (
        np.polyfit(np.log(radii / 5.0), within, 1)[0],
        np.mean(within - found.prefactor * np.log(radii / 5.0)),
    )
    print(
        f"\n{name}: {found.energy:.4f} for {theirs:.4f} eV/Å, and the prefactor {found.prefactor:.4f} for "
        f"{slope:.4f}"
    )
    assert found.prefactor == pytest.approx(slope, rel=0.03)
    assert found.energy == pytest.approx(theirs, abs=3e-3)


@pytest.mark.parametrize(
    "conditions",
    [[md.Prescribed("ymin"), md.Prescribed("ymax")], [md.Prescribed("outer", lambda x, t: 1e-4 * x)]],
)
def test_a_body_with_a_free_side_or_a_load_has_no_core_energy(conditions):
    crystal = Crystal.stress_free("triangular", md.LennardJones(cutoff=2.5, shift="force"))
    regions = Ball([0, 0], 20), Block([-40, -40], [40, 40])
    line = Dislocation([1, 0], [0.2, 0.48])
    body = CoupledBody(crystal, *regions, 2.8, overlap=9, origin=[0, 0], conditions=conditions, defects=line)
    with pytest.raises(InputError, match="held all round"):
        core_energy(QuasiStatic(body))
