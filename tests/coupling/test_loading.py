"""Quasi-static loading, indenters and defects in a 2D Lennard-Jones crystal, against LAMMPS and all atoms."""

import warnings

import numpy as np
import pytest
from bodies import block, crystal, worst_imbalance
from lammps_oracle import start_lammps

import atomistic as md
from coupling import (
    AtomisticTwin,
    Ball,
    Block,
    CoupledBody,
    CoupledDynamics,
    Crack,
    DefectField,
    Dislocation,
    ForceBased,
    InputError,
    InputWarning,
    QuasiStatic,
    QuasiStaticTwin,
    Region,
    RunError,
)
from meshless import Domain, Prescribed

PLANE = crystal("triangular", "lj")
A = PLANE.lattice.spacing
ROW = A * 3**0.5 / 2


def disc(speed=1.0, x=0.2, radius=12.0):
    return md.Indenter(lambda t: [x, radius - speed * t], radius, 100.0, name="tip")


def pressed(indenter, depth=40, **options):
    options = {
        "overlap": 9 * A,
        "origin": [0, 0],
        "conditions": [Prescribed("ymin")],
        "indenters": indenter,
    } | options
    return CoupledBody(
        PLANE, block([-22, -22], [22, 0], A), block([-40 * A, -depth * ROW], [40 * A, 0]), 2.5 * A, **options
    )


def lammps_loads(depths):
    """The same body, with three more rows under it that are held."""
    sites = PLANE.lattice.sites([-40 * A, -43 * ROW], [40 * A, 0], origin=[0, 0])
    lmp = start_lammps()
    lmp.commands_list(
        [
            "dimension 2",
            "boundary f f p",
            "region all block -60 60 -60 20 -1 1",
            "create_box 1 all",
            "mass 1 1",
        ]
    )
    lmp.create_atoms(len(sites), None, [1] * len(sites), np.pad(sites, ((0, 0), (0, 1))).ravel().tolist())
    lmp.commands_list(["pair_style lj/smooth/linear 2.5", "pair_coeff * * 1 1", "min_modify line quadratic"])
    lmp.commands_list(
        [
            f"region low block INF INF INF {-39.9 * ROW} INF INF",
            "group low region low",
            "fix held low setforce 0 0 0",
        ]
    )
    loads = []
    for depth in depths:
        lmp.commands_list(
            [f"fix tip all indent 100 cylinder z 0.2 {12 - depth} 12 units box", "fix_modify tip energy yes"]
        )
        lmp.commands_list(
            ["thermo_style custom f_tip[2]", "thermo_modify norm no", "minimize 0 1e-3 5000 50000"]
        )
        loads.append(lmp.last_thermo()["f_tip[2]"])
    return np.array(loads)


def test_a_pressed_disc_gives_the_elastic_load_curve_of_lammps():
    loading = QuasiStatic(pressed(disc()), dt=0.3)
    loads = []
    with warnings.catch_warnings(action="error", category=InputWarning):
        loading.run(4, md.Observer(1, lambda run: loads.append(-run.loads()["tip"][1])))
    assert loads[1:] == pytest.approx(lammps_loads(0.3 * np.arange(1, 5)), rel=0.02)
    assert loading.loads()["boundary1"] == pytest.approx(-loading.loads()["tip"], abs=0.005 * loads[-1])
    assert abs(loading.energies().absorbed) < 0.03 * loading.work  # what the trapezoidal rule misses


def test_the_load_drops_where_it_does_among_atoms_alone_and_the_energy_lost_is_counted():
    body = pressed(disc(radius=6.0))
    curves = []
    for run in (QuasiStatic(body, dt=0.15), QuasiStaticTwin(body, dt=0.15)):
        loads = [0.0]
        with warnings.catch_warnings(action="ignore", category=InputWarning):
            while loads[-1] == max(loads):
                run.run(1)
                loads.append(-run.loads()["tip"][1])
        curves.append(loads[:-1])
        assert run.work - (run.energies().total) > 0.02 * run.work
    assert len(curves[0]) > 8 and curves[0] == pytest.approx(curves[1], rel=0.02)


def test_symmetry_does_not_hold_atoms_on_a_saddle():
    """A squeezed pair of springs buckles, though no force on its middle is sideways."""
    atoms = md.Atoms([[0.0, 0.0], [1.0, 0.0], [2.0, 0.0]])
    held = [md.Prescribed("xmin"), md.Prescribed("xmax", [lambda x, t: -0.1 * t, 0.0])]
    md.QuasiStatic(atoms, md.Springs(1.0, 1.0), conditions=held).run(2)
    assert abs(atoms.positions[1, 1]) == pytest.approx((1 - 0.9**2) ** 0.5, abs=1e-4)


def test_a_step_that_does_not_converge_says_so_and_keeps_the_last_one():
    loading = QuasiStatic(pressed(disc()), dt=0.3)
    loading.run(1)
    before = loading.snapshot()
    starved = QuasiStatic(loading.body, dt=0.3, max_steps=3)
    starved.restore(before)
    with pytest.raises(RunError, match=r"No equilibrium was found at t = 0\.6 in 3 steps"):
        starved.run(1)
    assert starved.step == 1 and np.array_equal(starved.displacements, loading.displacements)


def test_a_dynamic_indenter_does_the_work_that_the_body_gains():
    body = pressed(disc(speed=0.15))
    motion = CoupledDynamics(body, dt=0.01)
    twin = AtomisticTwin(body, 0.01)
    assert isinstance(motion.tie, ForceBased) and worst_imbalance(motion, 600) < 2e-3
    twin.run(600)
    assert motion.loads()["tip"][1] == pytest.approx(twin.loads()["tip"][1], rel=0.02)
    assert twin.work == pytest.approx(twin.energies().total, rel=2e-3)
    assert motion.work == pytest.approx(twin.work, rel=0.02)


def test_an_indenter_pushes_atoms_alone_as_fix_indent_does():
    lattice = md.Lattice("fcc", 1.1)
    box = md.Box([0, 0, 0], 4 * lattice.cell, [True, False, True])
    atoms = md.Atoms(lattice.sites(box.lo, box.hi, periodic=box.periodic), box=box)
    lmp = start_lammps()
    top = box.hi[1]
    lmp.commands_list(
        [
            "boundary p f p",
            "atom_modify map yes",
            f"region all block 0 {top} -5 20 0 {top}",
            "create_box 1 all",
            "mass 1 1",
        ]
    )
    lmp.create_atoms(len(atoms), None, [1] * len(atoms), atoms.positions.ravel().tolist())
    lmp.commands_list(
        ["pair_style lj/smooth/linear 2.5", "pair_coeff * * 1 1", "timestep 0.004", "fix move all nve"]
    )
    lmp.commands_list(
        [
            f"variable y equal {top + 2.5}-0.8*time",
            "fix tip all indent 50 sphere 0.3 v_y 0.1 2.5 units box",
            "run 300",
        ]
    )
    ball = md.Indenter(lambda t: [0.3, top + 2.5 - 0.8 * t, 0.1], 2.5, 50.0)
    run = md.Simulation(atoms, md.LennardJones(shift="force"), md.VelocityVerlet(0.004), indenters=ball)
    run.run(300, history := md.History(100))
    assert atoms.velocities == pytest.approx(np.reshape(lmp.gather_atoms("v", 1, 3), (-1, 3)), abs=1e-8)
    assert np.ptp(history["total"] - history["work"]) < 2e-3 * history["work"][-1]


def test_an_indenter_that_starts_inside_or_reaches_the_continuum_is_told():
    with pytest.raises(InputError, match="tip: starts inside the body"):
        pressed(md.Indenter([0.0, 8.0], 12.0, 100.0, name="tip"))
    with pytest.raises(InputError, match="tip: at t = 0 it reaches the continuum"):
        QuasiStatic(pressed(md.Indenter([36.0, 3.0], 4.0, 100.0, name="tip"))).start()
    for x, where in ((35.0, "the continuum"), (19.0, "the overlap")):
        with pytest.raises(RunError, match=f"tip: at t = 1 it reaches {where}"):
            QuasiStatic(pressed(md.Indenter(lambda t, x=x: [x, 4.5 - t], 4.0, 100.0, name="tip"))).run(2)


def around(defects, inner=19, outer=45, **options):
    options = {
        "overlap": 9 * A,
        "origin": [0, 0],
        "conditions": [Prescribed("outer")],
        "defects": defects,
    } | options
    return CoupledBody(
        PLANE, *(block([-size] * 2, [size] * 2, A) for size in (inner, outer)), 2.5 * A, **options
    )


def settled(body):
    runs = QuasiStatic(body), QuasiStaticTwin(body)
    with warnings.catch_warnings(action="error", category=InputWarning):
        for run in runs:
            run.start()
    return runs


def test_a_crack_opens_as_among_atoms_alone():
    coupled, twin = settled(around([Crack([0.25 * A, ROW / 2], 11.5)], inner=30, outer=50))
    assert twin.compare(coupled).displacement_error < 0.005
    assert coupled.crack_advance() == twin.crack_advance()


def test_a_crack_that_heals_back_to_the_overlap_is_warned_of():
    with pytest.warns(InputWarning, match="the crack has closed"):
        QuasiStatic(around([Crack([0.25 * A, ROW / 2], 4.0)])).start()


def test_a_dislocation_at_rest_stays_at_rest_in_a_dynamic_run():
    motion = CoupledDynamics(around([Dislocation([1, 0], [0.25 * A, ROW / 2])], inner=24), dt=0.01)
    with warnings.catch_warnings(action="error", category=InputWarning):
        motion.start(relax=True)
        motion.run(300)
    assert motion.energies().kinetic < 1e-4 * motion.initial_energy
    structure = motion.inspect()["structure"]
    assert 0 < np.sum(structure == 0) < 20 and np.abs(motion.sites[structure == 0]).max() < 8


def test_point_defects_relax_as_among_atoms_alone():
    defects = [md.Vacancy([0, 0]), md.Vacancy([3 * A, 0]), md.Substitution([-3 * A, 0], type=2, mass=3.0)]
    coupled, twin = settled(around(defects))
    assert len(coupled.sites) == len(around([]).sites) - 2 and coupled.to_atoms().masses.max() == 3
    assert coupled.energies().total == pytest.approx(twin.energies().total, rel=0.01)


@pytest.mark.parametrize(
    ("defect", "message"),
    [
        (Dislocation([1, 0], [15 * A, 0.4]), "is not among the free atoms"),
        (Crack([70.0, 0.4], 1.0), "is not among the free atoms"),
        (Crack([0.0, 0.0], 1.0), "its plane passes through atoms"),
        (md.Vacancy([14 * A, 0]), "is not among the free atoms"),
    ],
)
def test_a_defect_outside_the_free_atoms_is_refused(defect, message):
    with pytest.raises(InputError, match=message):
        around([defect])


PULLED = [Prescribed("ymin"), Prescribed("ymax", [0.0, 0.25], name="pull")]
NOTCH = Block([-50 * A, -1.5 * ROW], [-2, 1.5 * ROW])
WHOLE = Block([-40 * A, -46 * ROW], [40 * A, 46 * ROW])
SHAPES = {
    "a notch cut from the atoms": lambda: (Region(Ball([0, 0], 20), holes=[NOTCH]), WHOLE),
    "a notch cut from the continuum": lambda: (Ball([0, 0], 20), Region(WHOLE, holes=[NOTCH])),
    "a round hole": lambda: (Ball([-14, 0], 20), Region(WHOLE, holes=[Ball([22, 3], 12)])),
    "an ell": lambda: (
        Ball([0, 0], 22),
        Region(Block(WHOLE.lo, [0.1, WHOLE.hi[1]]), Block(WHOLE.lo, [WHOLE.hi[0], 0.1])),
    ),
}


@pytest.mark.parametrize("shape", SHAPES)
def test_a_continuum_of_any_shape_bears_a_load_as_the_atoms_do(shape):
    coupled, twin = settled(
        CoupledBody(PLANE, *SHAPES[shape](), 2.4, overlap=10.0, origin=[0, 0], conditions=PULLED)
    )
    assert twin.compare(coupled).displacement_error < 0.03
    assert coupled.loads()["pull"][1] == pytest.approx(twin.loads()["pull"][1], rel=0.03)


def test_a_mesh_serves_with_its_own_groups():
    grid = Domain.grid(WHOLE.lo, WHOLE.hi, 2.4).jittered(0.2)
    top = np.flatnonzero(grid.nodes[:, 1] == WHOLE.hi[1])
    mesh = Domain.from_cells(
        grid.nodes, grid.node_cells, {"Lid": [("line", np.column_stack([top[:-1], top[1:]]))]}
    )
    conditions = [Prescribed("ymin"), Prescribed("lid", [0.0, 0.25], name="pull")]
    coupled, twin = settled(
        CoupledBody(PLANE, Ball([0, 30], 24), mesh, overlap=12.0, origin=[0, 0], conditions=conditions)
    )
    assert coupled.sites[:, 1].max() == pytest.approx(WHOLE.hi[1])
    assert twin.compare(coupled).displacement_error < 0.01
    assert coupled.loads()["pull"][1] == pytest.approx(-twin.loads()["boundary1"][1], rel=0.02)


def test_a_slit_that_the_atoms_bridge_is_warned_of():
    slit = Block([-50 * A, 0.4], [0, 0.4])
    with pytest.warns(InputWarning, match="the atoms feel each other across it"):
        CoupledBody(PLANE, Ball([0, 0], 20), Region(WHOLE, holes=[slit]), 2.4, origin=[0, 0])


def test_atoms_alone_are_held_at_the_field_of_a_crack_as_it_rises():
    sites = PLANE.lattice.sites([-15, -15], [15, 15], origin=[0, 0])
    field = DefectField(PLANE, Crack([0.3, ROW / 2], lambda t: 3 + t))
    atoms = md.Atoms(sites + field(sites))
    is_held = np.abs(sites).max(axis=1) > 12
    held = md.Prescribed(lambda x: np.abs(x).max(axis=1) > 12)
    md.QuasiStatic(atoms, PLANE.terms, 0.5, conditions=held, sites=sites, field=field).run(2)
    assert atoms.positions[is_held] == pytest.approx((sites + field(sites, 1.0))[is_held], abs=1e-12)
