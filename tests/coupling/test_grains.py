"""Bodies of several crystals, against LAMMPS on all their atoms and against closed forms."""

import numpy as np
import pytest
from bicrystals import Statics, all_atoms, crystals, lammps_boundary_energy, slab, within
from bodies import crystal
from lammps_oracle import Oracle, potential_file

import atomistic as md
import coupling
from coupling import (
    Ball,
    Block,
    CoupledBody,
    CoupledDynamics,
    Crystal,
    Grain,
    InputError,
    InputWarning,
    Polycrystal,
)
from meshless import Prescribed

MILLIJOULES = 16021.77  # on a square metre, in one eV/Å²
long = pytest.mark.long


def below(level=0.0):
    return lambda x: x[:, 1] < level


@pytest.mark.parametrize("name", ["Al twin", "Cu 310", "Cu 113", pytest.param("Fe 210", marks=long)])
def test_a_boundary_has_the_energy_that_lammps_finds_on_its_own_lattice(name):
    host, grain, box = slab(name, [0, -40], [10, 40], periodic_x=True)
    (interface,) = Polycrystal(host, grain, Block(box.lo, box.hi), box, origin=[0, 0, 0]).interfaces
    assert interface.energy == pytest.approx(lammps_boundary_energy(name), rel=1e-3)


def test_the_search_finds_the_same_boundary_from_any_offset():
    eam = md.EAM(potential_file("Cu_mishin1.eam.alloy"))
    upper, lower = (
        Crystal.stress_free("fcc", eam, orient=["auto", [3, side, 0], [0, 0, 1]]) for side in (1, -1)
    )
    grain = Grain(lower, below(0.77), origin=[0.9, -0.31, 1.3])
    (interface,) = Polycrystal(upper, grain, Block([-20] * 3, [20] * 3)).interfaces
    assert interface.energy == pytest.approx(lammps_boundary_energy("Cu 310"), rel=2e-3)


def test_without_the_search_a_stacking_fault_stays():
    aluminium = crystals("Al twin")[0]
    slip = aluminium.lattice.vector("1/6[-1-12]")
    region = Block([-10, -30, -10], [10, 30, 10])
    found = [
        Polycrystal(
            aluminium, Grain(aluminium, below(1.0), origin=slip, search=search), region, origin=[0, 0, 0]
        )
        .interfaces[0]
        .energy
        for search in (True, False)
    ]
    assert found[0] == pytest.approx(0, abs=1e-8)
    assert found[1] == pytest.approx(2 * lammps_boundary_energy("Al twin"), rel=0.03)  # it is two twin planes


def test_an_inclined_boundary_is_the_same_boundary():
    eam = md.EAM(potential_file("Cu_mishin1.eam.alloy"))
    cube, turned = (
        Crystal.stress_free("fcc", eam, orient=axes) for axes in (None, [[4, 3, 0], [-3, 4, 0], [0, 0, 1]])
    )
    grain = Grain(turned, lambda x: x[:, 0] + 3 * x[:, 1] < 0.2)
    both = Polycrystal(cube, grain, Block([-30, -30, 0], [30, 30, 8]), origin=[0, 0, 0])
    assert both.interfaces[0].energy * MILLIJOULES == pytest.approx(905, rel=2e-3)
    atoms = both.atoms()
    forces = md.ForceField(atoms, both.terms).forces(atoms.positions)
    assert md.find_pairs(atoms.positions, 2.1).first.size == 0
    assert np.isfinite(forces).all()


@pytest.mark.parametrize(
    "name",
    ["Al twin", "Cu 310", "Cu on Ni", pytest.param("Cu 113", marks=long), pytest.param("Fe 210", marks=long)],
)
def test_an_unloaded_boundary_crosses_the_overlap_and_stays_the_periodic_one(name):
    host, grain, box = slab(name, [-60, -60], [60, 60], level=0.3, periodic_x=True)
    region, whole = within(box, [-36, -36], [36, 36]), Block(box.lo, box.hi)
    body = CoupledBody(
        host,
        region,
        whole,
        6.0,
        grains=grain,
        overlap=20,
        box=box,
        origin=[0, 0, 0],
        conditions=[Prescribed("ymin")],
    )
    path = coupling.QuasiStatic(body)
    path.start()
    free = np.flatnonzero(body.position == 0)
    with Statics(all_atoms(body), body.terms) as lammps:
        gaps = lammps.relaxed()[free] - (body.sites + path.displacements)[free]
    assert np.abs(gaps - gaps.mean(axis=0)).max() < 1e-3


def loaded(name, how, half=120):
    """Return the errors of the load and of the atoms' displacements."""
    is_pressed = how == "indented"
    host, grain, box = slab(name, [-70, -half], [70, half], half - 25 if is_pressed else 0.3, not is_pressed)
    travel = 0.01 * half * np.array([how == "sheared", how == "stretched", 0])
    top = Prescribed("ymax", lambda x, t: np.tile(t * travel, (len(x), 1)), name="tip")
    tip = md.Indenter(lambda t: [0.3, half + 40 - 2 * t], 40.0, 10.0, name="tip")
    body = CoupledBody(
        host,
        within(box, [-50, half - 62], [50, half]) if is_pressed else within(box, [-38, -38], [38, 38]),
        Block(box.lo, box.hi),
        6.0,
        grains=grain,
        overlap=20,
        box=box,
        origin=[0, half, 0],
        conditions=[Prescribed("ymin"), *[top] * (not is_pressed)],
        indenters=[tip] * is_pressed,
    )
    path = coupling.QuasiStatic(body)
    path.start()
    start, before = path.displacements.copy(), path.loads()["tip"]
    path.run(1)
    atoms = all_atoms(body)
    y = atoms.positions[:, 1]
    is_held = body._specimen.boundary_on(body.layout, atoms.positions).held.any(axis=1)
    with Statics(atoms, body.terms) as lammps:
        lammps.hold("base", is_held & (y < 0))
        lammps.press([0.3, half + 40], 40, 10) if is_pressed else lammps.hold("tip", is_held & (y > 0))
        tolerance = 3e-4 if name == "Cu on Ni" and is_pressed else 1e-5  # its table is rough
        first, force = lammps.relaxed(tolerance), lammps.force_on("tip")
        for depth in (1, 2) * is_pressed:
            lammps.press([0.3, half + 40 - depth], 40, 10)
            lammps.relaxed(1e-2)
        if not is_pressed:
            lammps.move(
                np.outer(
                    np.interp(y, [y[is_held & (y < 0)].max(), y[is_held & (y > 0)].min()], [0, 1]), travel
                )
            )
        moves = (lammps.relaxed(tolerance) - first)[: len(start)]
        force -= lammps.force_on("tip")
    gaps = path.loads()["tip"] - before - force, path.displacements - start - moves
    return [
        np.linalg.norm(gap) / np.linalg.norm(size) for gap, size in zip(gaps, (force, moves), strict=True)
    ]


QUICK = [("Al twin", "stretched"), ("Cu on Ni", "stretched")]


@pytest.mark.parametrize(
    ("name", "how"),
    [
        pytest.param(name, how, marks=() if (name, how) in QUICK else long)
        for name in ("Al twin", "Cu 310", "Cu 113", "Fe 210", "Cu on Ni")
        for how in ("stretched", "sheared", "indented")
    ],
)
def test_a_loaded_bicrystal_is_lammpss(name, how):
    load, displacements = loaded(name, how)
    print(f"{name}, {how}: load {load:.2%}, displacements {displacements:.2%}")
    assert load < 0.02
    assert displacements < 0.03


def test_a_coherent_film_takes_its_substrates_spacing_and_is_free_across():
    host, grain, box = slab("Cu on Ni", [0, -40], [8, 40], level=0.9, periodic_x=True)
    both = Polycrystal(host, grain, Block(box.lo, box.hi), box, origin=[0, 0, 0])
    nickel = both.crystals[1]
    cell = nickel.lattice.cell
    assert cell[[0, 2]] == pytest.approx(host.lattice.constant)
    sites = nickel.lattice.sites([0, 0, 0], 3 * cell, periodic=True)
    atoms = md.Atoms(sites, box=md.Box([0, 0, 0], 3 * cell), masses=58.7, units="metal")
    with Oracle(atoms, [md.EAM(potential_file("CuNi.eam.alloy"), ["Ni"])]) as lammps:
        stress = -lammps.evaluate().virial / atoms.box.volume
    assert nickel.rest_stress == pytest.approx(stress, abs=1e-6)
    assert abs(stress[1, 1]) < 1e-6 < 0.02 < stress[0, 0]


def test_a_coherent_inclusion_has_eshelbys_strain():
    """A disc that is larger by ε, in a plane of the same moduli with ν = 1/3, grows by 2ε/3."""
    small, large = (
        Crystal(md.Lattice("triangular", length, composition={kind: 1}), md.Springs(1.0, [1.0, 1.004]))
        for kind, length in ((1, 1.0), (2, 1.004))
    )
    body = CoupledBody(
        small, Ball([0, 0], 34), Block([-400] * 2, [400] * 2), 2.5, grains=Grain(large, Ball([0, 0], 60)),
        overlap=12, coarsest=20, origin=[0, 0], conditions=[Prescribed("outer")],
    )  # fmt: skip
    path = coupling.QuasiStatic(body)
    path.start()
    strain = np.polyfit(body.sites[:, 0], path.displacements[:, 0], 1)[0]
    assert strain == pytest.approx(0.004 * 2 / 3 * (1 - np.pi * 60**2 / 800**2), rel=0.02)


@pytest.mark.parametrize("level", [1.0, 301.0], ids=["among the atoms", "in the continuum"])
def test_a_wave_from_copper_into_nickel_follows_the_impedances(level):
    copper, nickel = crystals("Cu on Ni")
    a = copper.lattice.constant
    box = md.Box([-1500, 0, 0], [2000, a, a], [False, True, True])
    grain = Grain(nickel, lambda x: x[:, 0] > level)
    body = CoupledBody(
        copper,
        Block([-100, 0, 0], [100, a, a]),
        Block(box.lo, box.hi),
        6.0,
        grains=grain,
        box=box,
        origin=[0, 0, 0],
    )

    def pulse(x):
        return 0.01 * np.exp(-(((x[:, :1] - level + 650) / 200) ** 2)) * [1, 0, 0]

    motion = CoupledDynamics(body, dt=0.005)
    motion.start(pulse, lambda x: copper.wave_speed * 2 * (x[:, :1] - level + 650) / 200**2 * pulse(x))
    incident = motion.kinetic_by_grain().sum()
    motion.run(time=1350 / copper.wave_speed)
    first, second = (each.density * each.wave_speed for each in body.structure.crystals)
    reflected = ((first - second) / (first + second)) ** 2
    assert motion.kinetic_by_grain() / incident == pytest.approx([reflected, 1 - reflected], rel=0.01)


@pytest.mark.parametrize("level", [0.5, 200.5], ids=["among the atoms", "in the continuum"])
def test_a_wave_into_a_chain_four_times_as_heavy_leaves_a_ninth_behind(level):
    light, heavy = (Crystal(md.Lattice("chain", 1.0), md.Springs(1.0, 1.0), mass) for mass in (1.0, 4.0))
    body = CoupledBody(
        light, Block(-50, 50), Block(-700, 600), 2.5, grains=Grain(heavy, lambda x: x[:, 0] > level)
    )

    def pulse(x):
        return np.exp(-(((x - level + 300) / 80) ** 2))

    motion = CoupledDynamics(body)
    motion.start(pulse, lambda x: 2 * (x - level + 300) / 80**2 * pulse(x))
    incident = motion.kinetic_by_grain().sum()
    motion.run(time=600)
    assert motion.kinetic_by_grain() / incident == pytest.approx([1 / 9, 8 / 9], rel=0.01)


def test_a_periodic_bicrystal_is_told_the_period_that_it_needs():
    host, grain, box = slab("Cu 310", [0, -30], [10, 30], periodic_x=True)

    def filled(length):
        own = md.Box(box.lo, [box.hi[0], length - 30, box.hi[2]])
        both = Polycrystal(host, grain, Block(own.lo, own.hi), own, origin=[0, 0, 0])
        atoms = both.atoms()
        energy = md.minimise(atoms, both.terms).energy - len(atoms) * host.rest_energy
        return energy / (2 * box.lengths[0] * box.lengths[2]) * MILLIJOULES

    with pytest.warns(InputWarning, match="need a period of") as said:
        filled(61.0)
    wanted = float(str(said[0].message).split("period of ")[1].split()[0])
    assert filled(wanted) == pytest.approx(905, rel=0.01)


def test_the_sites_are_the_same_whatever_block_is_asked_for():
    host, grain, box = slab("Cu 310", [-60, -60], [60, 60])
    ball = Grain(crystals("Cu 113")[0], Ball([20, 20, 0], 15))

    def sites(lo, hi):
        both = Polycrystal(host, [grain, ball], Block(box.lo, box.hi), box, origin=[0, 0, 0])
        found = both.between(np.array([*lo, 0.0]), np.array([*hi, box.hi[2]]), box.periodic)
        return found[Block([5, -9, -1], [31, 17, 9]).depth(found) > 0]

    with pytest.raises(InputError, match=r"grain\[1\]: repeats every"):
        sites([5, -9], [31, 17])
    ball = Grain(Crystal.stress_free("fcc", host.terms), Ball([20, 20, 0], 15))
    assert np.array_equal(sites([5, -9], [31, 17]), sites([-60, -60], [60, 60]))


def test_a_curved_interface_warns_only_where_it_crosses_the_overlap():
    host = crystal("triangular", "lj")
    turned = Crystal.stress_free("triangular", host.terms, orient=[[3, 1], "auto"])

    def body(radius):
        return CoupledBody(
            host,
            Block([-30] * 2, [30] * 2),
            Block([-60] * 2, [60] * 2),
            2.8,
            grains=Grain(turned, Ball([0, 0], radius)),
            overlap=10,
        )

    assert md.find_pairs(body(10).sites, 0.6).first.size == 0
    with pytest.warns(InputWarning, match="curved or has no short period"):
        body(25)


def test_faulty_grains_are_refused():
    host = crystal("triangular", "lj")
    region = Block([0, 0], [20, 20])
    with pytest.raises(InputError, match=r"grain\[0\]: takes no part of the body"):
        Polycrystal(host, Grain(host, below(-5)), region)
    other = Crystal.stress_free("triangular", md.LennardJones(epsilon=2.0, cutoff=2.5, shift="force"))
    with pytest.raises(InputError, match="under another potential"):
        Polycrystal(host, Grain(other, below(5)), region)
    with pytest.raises(InputError, match=r"coherent: its lattice is over 8% off"):
        Polycrystal(host, Grain(host.scaled(1.12), below(5), coherent=True), region)


def test_a_crack_between_mirror_grains_has_one_field_ahead_and_free_faces():
    host, grain, box = slab("Fe 210", [-50, -50], [50, 50])
    both = Polycrystal(host, grain, Block(box.lo, box.hi), box, origin=[0, 0, 0])
    field = coupling.DefectField(both, coupling.Crack([0, 0.3], 1.0))
    above, under = field([[30, 0.3 + 1e-9, 0], [30, 0.3 - 1e-9, 0]])
    assert above == pytest.approx(under, abs=1e-6)
    for side, own in zip((1, -1), both.crystals, strict=True):
        at = np.array([-30, 0.3 + side * 2e-4, 0])
        gradient = np.column_stack(
            [(field([at + step])[0] - field([at - step])[0]) / 2e-4 for step in 1e-4 * np.eye(3)]
        )
        assert np.abs(np.tensordot(own.tangent, gradient, 2)[:, 1]).max() < 1e-5


def test_a_dislocations_cut_keeps_to_its_own_grain():
    host = crystal("triangular", "lj")
    turned = Crystal.stress_free("triangular", host.terms, orient=[[2, 1], "auto"])
    region, edge = Block([-40, -40], [40, 40]), coupling.Dislocation([1, 0], [0.0, 0.4])
    field = coupling.DefectField(Polycrystal(host, Grain(turned, lambda x: x[:, 0] < -20), region), edge)
    jumps = [np.ptp(field([[x, 0.39], [x, 0.41]])[:, 0]) for x in (-30, 30)]
    assert jumps == pytest.approx([0, host.lattice.spacing], abs=0.01)
    with pytest.raises(InputError, match="meets another grain"):
        coupling.DefectField(Polycrystal(host, Grain(turned, lambda x: abs(x[:, 0]) > 20), region), edge)


@long
@pytest.mark.parametrize(("planes", "radius", "depth"), [(10, 25.0, 9.6), (14, 25.0, 9.6), (18, 25.0, 9.6)])
def test_dislocations_meet_a_twin_as_in_lammps(planes, radius, depth):
    """Under a radius of 20 Å, whether they cross depends on the load's steps, in LAMMPS too."""
    level = -planes * crystals("Al twin")[0].lattice.constant / 3**0.5
    host, grain, box = slab("Al twin", [-130, -140], [130, 0.1], level - 0.1)
    depths = np.concatenate([np.arange(0, 6, 1.0), np.arange(6, depth + 0.01, 0.2)])
    tip = md.Indenter(lambda t: [0.3, radius - depths[round(t)]], radius, 10.0, name="tip")
    body = CoupledBody(
        host, within(box, [-60, level - 40], [60, 1]), Block(box.lo, box.hi), 7.0, grains=grain, overlap=24,
        coarsest=30, box=box, origin=[0, 0, 0], conditions=[Prescribed("ymin")], indenters=tip,
    )  # fmt: skip
    atoms = all_atoms(body)
    sites = atoms.positions.copy()

    def slipped(sites, moves):
        """Return how many bonds have slipped above the twin's plane, beside it and under it."""
        bonds = md.find_pairs(sites, 3.2, atoms.box)
        jumps = np.linalg.norm(moves[bonds.first] - moves[bonds.second], axis=1)
        heights = (sites[bonds.first, 1] + sites[bonds.second, 1])[jumps > 1.2] / 2 - level
        return np.histogram(heights, [-np.inf, -5, 5, np.inf])[0][::-1]

    path, ours, theirs = coupling.QuasiStatic(body, adaptive=True), [], []
    with Statics(atoms, body.terms) as lammps:
        lammps.hold("base", body._specimen.boundary_on(body.layout, sites).held.any(axis=1))
        for depth in depths[1:]:
            path.run(1)
            ours.append([-path.loads()["tip"][1], *slipped(path.sites, path.displacements)])
            lammps.press([0.3, radius - depth], radius, 10)
            moves = lammps.relaxed(1e-3) - sites
            theirs.append([lammps.force_on("tip")[1], *slipped(sites, moves)])
            print(f"{depth:.1f} Å:", np.round(ours[-1], 2), np.round(theirs[-1], 2), flush=True)
    ours, theirs = np.array(ours), np.array(theirs)
    arrivals = [np.flatnonzero(table[:, 2:].any(axis=1))[0] for table in (ours, theirs)]
    assert ours[: arrivals[0], 0].max() == pytest.approx(theirs[: arrivals[1], 0].max(), rel=0.05)
    assert np.array_equal(ours[-1, 1:] > 0, theirs[-1, 1:] > 0)
