"""Periodic rows, partials, loops and sheared cracks, against closed forms and against all atoms."""

import numpy as np
import pytest
from bodies import crystal
from dislocated import FCC_EDGE, FCC_SCREW, between_planes, metal

import atomistic as md
import coupling
from atomistic.analysis import dislocation_lines, find_dislocations
from coupling import (
    Ball,
    Block,
    CoupledBody,
    Crack,
    CrackGauge,
    DefectField,
    Dislocation,
    InputError,
    Loop,
    QuasiStatic,
)
from coupling.defects.loops import _fitted, _sum_round

PLANE = crystal("triangular", "lj")
A, ROW = PLANE.lattice.spacing, PLANE.lattice.spacing * 3**0.5 / 2


def forces_far_from(places, atoms, terms, distance):
    arms = atoms.positions[:, None, :2] - places
    arms = np.array([atoms.box.nearest(np.pad(each, ((0, 0), (0, atoms.dimension - 2)))) for each in arms])
    is_far = np.linalg.norm(arms[..., :2], axis=2).min(axis=1) > distance
    return md.ForceField(atoms, terms).forces(atoms.positions)[is_far], is_far


@pytest.mark.parametrize(
    ("name", "orient", "burgers"),
    [("Al", FCC_EDGE, "1/2[1-10]"), ("Al", FCC_SCREW, "1/2[1-10]"), ("Cu", FCC_SCREW, "1/2[10-1]")],
    ids=["edge", "screw", "mixed"],
)
@pytest.mark.parametrize("pattern", ["one", "dipole", "stacked dipole", "quadrupole"])
def test_a_periodic_cell_closes_everywhere_but_at_its_cores(name, orient, burgers, pattern):
    """A seam, or a plane too many, would leave forces of electronvolts."""
    own = metal(name, orient)
    lattice, low = own.lattice, between_planes(own)
    high, vector = low + 24 * lattice.cell[1] / 3, lattice.translation(burgers)
    signs = {
        "one": {(40, low): 1},
        "dipole": {(30, low): 1, (90, low): -1},
        "stacked dipole": {(40, low): 1, (70, high): -1},
        "quadrupole": {(30, low): 1, (90, low): -1, (30, high): -1, (90, high): 1},
    }[pattern]
    lines = [Dislocation(lattice.indices(sign * vector), at) for at, sign in signs.items()]
    box = coupling.fitted_box(
        lattice, md.Box([0, -40, 0], [120, 80, 3], [True, pattern != "one", True]), lines
    )
    field = DefectField(own, lines, box=box, origin=[0, 0, 0])
    atoms = field.atoms(Block(box.lo, box.hi))
    atoms.positions += field(atoms.positions)
    forces, is_far = forces_far_from(field.places, atoms, own.terms, 15)
    is_buried = box.periodic[1] | (np.abs(atoms.positions[is_far, 1] - 20) < 45)
    assert np.abs(forces[is_buried]).max() < 0.02
    found = find_dislocations(atoms, lattice)
    for at, sign in signs.items():
        is_near = np.linalg.norm(found.places - at, axis=1) < 5
        assert found.burgers[is_near].sum(axis=0) == pytest.approx(sign * vector, abs=1e-6)


def glide_cell(fit=True, **options):
    line = Dislocation([1, 0], [10.2, ROW / 2])
    box = coupling.fitted_box(PLANE.lattice, md.Box([0, -60], [60, 60], [True, False]), [line] * fit)
    sheared = [md.Prescribed("ymin", name="base"), md.Prescribed("ymax", [lambda x, t: 0.02 * t, None])]
    regions = Block([0, -26], [box.hi[0], 26]), Block(box.lo, box.hi)
    return CoupledBody(
        PLANE, *regions, 2.8, overlap=11, box=box, origin=[0, 0], defects=line, conditions=sheared, **options
    )


def test_a_coupled_glide_cell_is_the_one_of_all_atoms_and_has_no_mean_stress():
    body = glide_cell()
    ours, theirs = QuasiStatic(body), coupling.QuasiStaticTwin(body)
    for run in (ours, theirs):
        run.run(1)
    assert ours.dislocations().places == pytest.approx(theirs.dislocations().places, abs=0.1)
    assert ours.stresses()["base"][0, 1] == pytest.approx(theirs.stresses()["base"][0, 1], rel=0.02, abs=2e-4)
    along = theirs.inspect()["stress"][np.abs(theirs.sites[:, 1]) < 50, 0, 0]
    assert abs(along.mean()) < 0.2 * np.abs(along).mean()


def test_a_period_that_strains_the_cell_is_named():
    with pytest.warns(coupling.InputWarning, match=r"strains it by -0\.9\d%"):
        glide_cell(fit=False)


@pytest.mark.parametrize(
    ("burgers", "periodic", "message"),
    [
        ([1, 0], [True, True], "must add up to 0"),
        ([0.5, 0.5], [True, False], "must glide along x"),
        ([1, 0], [False, True], "Make x periodic"),
    ],
)
def test_rows_that_cannot_repeat_are_refused(burgers, periodic, message):
    with pytest.raises(InputError, match=message):
        DefectField(PLANE, Dislocation(burgers, [5, 0.5]), box=md.Box([0, -20], [40 * A, 20], periodic))


@pytest.mark.parametrize(("burgers", "side"), [("1/6[11-2]", -1), ("1/6[-1-12]", 1)])
def test_a_partial_brings_its_fault_and_a_shear_holds_it_as_among_all_atoms(burgers, side):
    """The shear gives τ b = γ, about. The fault lies to one `side`, and would pull the partial there."""
    copper = metal("Cu", FCC_SCREW)
    box = md.Box([-80, -70, 0], [80, 70, copper.lattice.cell[2]], [False, False, True])
    line = Dislocation(burgers, [0.4, between_planes(copper)])
    sheared = [md.Prescribed("outer", [lambda x, t: 0.0075 * x[:, 1], 0.0, 0.0])]
    regions = Block([-60, -48, 0], [60, 48, box.hi[2]]), Block(box.lo, box.hi)
    body = CoupledBody(
        copper, *regions, 6.0, overlap=20, box=box, origin=[0, 0, 0], defects=line, conditions=sheared
    )
    ours, theirs = QuasiStatic(body), coupling.QuasiStaticTwin(body)
    (place,), (found,) = ours.dislocations()
    assert found == pytest.approx(copper.lattice.vector(burgers), abs=1e-6)
    assert abs(place[0]) < 15 and place == pytest.approx(theirs.dislocations().places[0], abs=2.6)
    is_fault = (ours.inspect()["structure"] == md.analysis.STRUCTURES.index("hcp")) & (body.position == 0)
    assert is_fault.sum() > 15 and set(np.sign(body.sites[is_fault, 0] - place[0])) == {side}


def test_a_vector_that_leaves_no_stable_fault_is_refused():
    with pytest.raises(InputError, match="nor a partial with a stable fault"):
        DefectField(metal("Fe", ((1, 1, 1), (1, -1, 0), (1, 1, -2))), Dislocation("1/4[111]", [0.3, 1.0]))


@pytest.mark.parametrize("burgers", [[0, 0, 1.0], [1.0, 0, 0]], ids=["prismatic", "glide"])
def test_a_loops_far_field_is_that_of_a_force_dipole(burgers):
    """u = −P : ∇G, with P = C : (b ⊗ A) and Kelvin's G."""
    nu, unit = 0.3, np.eye(3)
    pairs = np.einsum("ik,jl->ijkl", unit, unit)
    moduli = (
        2 * nu / (1 - 2 * nu) * np.einsum("ij,kl->ijkl", unit, unit) + pairs + pairs.transpose(0, 1, 3, 2)
    )
    points = 200 * np.random.default_rng(0).normal(size=(20, 3))
    u = np.zeros(points.shape)
    _sum_round(
        points, np.full(20, 12), 2.0, 0.1, np.array(burgers), *_fitted(moduli, np.array(burgers), unit), u
    )
    dipole = 4 * np.pi * np.einsum("ijkl,k,l->ij", moduli, burgers, unit[2])

    def kelvin(x):
        r = np.linalg.norm(x, axis=1)[:, None, None]
        return ((3 - 4 * nu) * unit + x[:, :, None] * x[:, None] / r**2) / (16 * np.pi * (1 - nu) * r)

    slopes = np.array([kelvin(points + 1e-3 * way) - kelvin(points - 1e-3 * way) for way in unit]) / 2e-3
    theirs = -np.einsum("jk,knij->ni", dipole, slopes)
    assert np.linalg.norm(u - theirs, axis=1).max() < 2e-3 * np.linalg.norm(theirs, axis=1).max()


LOOPS = {
    "interstitial": ("Fe", "1/2[111]", "(111)", "1/2<111>"),
    "vacancy": ("Fe", "1/2[-1-1-1]", "(111)", "1/2<111>"),
    "Frank": ("Al", "1/3[111]", "(111)", "1/3<111>"),
    "vacancy Frank": ("Al", "1/3[-1-1-1]", "(111)", "1/3<111>"),
    "glide": ("Cu", "1/2[1-10]", "(111)", "1/2<110>"),
}


@pytest.mark.parametrize("name", LOOPS)
def test_a_loops_atoms_close_up_and_its_field_is_in_balance(name):
    pytest.importorskip("ovito")
    element, burgers, normal, family = LOOPS[name]
    own, radius = metal(element), 14.0
    field = DefectField(own, Loop(burgers, [0.3, 0.4, 0.5], radius, normal))
    atoms = field.atoms(Ball([0, 0, 0], 36))
    sites = atoms.positions.copy()
    atoms.positions += field(sites)
    vector, way = field.burgers[0], own.lattice.normal(normal)
    added = len(atoms) - len(DefectField(own, []).atoms(Ball([0, 0, 0], 36)))
    assert added == pytest.approx(np.pi * radius**2 * vector @ way / own.lattice.volume_per_atom, rel=0.08)
    distances = np.linalg.norm(sites, axis=1)
    forces = np.linalg.norm(md.ForceField(atoms, own.terms).forces(atoms.positions), axis=1)
    assert forces[(distances > 22) & (distances < 25)].max() < 0.03
    lines = dislocation_lines(atoms, own.lattice)
    assert {line.family for line in lines} == {family}
    assert sum(line.length for line in lines) == pytest.approx(2 * np.pi * radius, rel=0.2)


def test_a_loop_that_does_not_pack_is_refused():
    with pytest.raises(InputError, match="do not pack"):
        DefectField(metal("Fe"), Loop("1/4[111]", [0.3, 0.4, 0.5], 14.0, "(111)"))


@pytest.mark.long
def test_a_relaxed_loop_in_a_coupled_body_has_the_far_field_of_its_dipole():
    iron, radius = metal("Fe"), 12.0
    loop = Loop("1/2[111]", [0.3, 0.4, 0.5], radius, "(111)")
    body = CoupledBody(
        iron, Ball([0, 0, 0], 44), Block([-400] * 3, [400] * 3), 6.0, coarsest=100, origin=[0, 0, 0],
        defects=loop, conditions=[md.Prescribed("outer")], static=True,
    )  # fmt: skip
    run = QuasiStatic(body)
    run.start()
    points = np.random.default_rng(0).normal(size=(40, 3))
    points *= 90 / np.linalg.norm(points, axis=1, keepdims=True)
    added = len(body.sites) - len(body._changes.perfect)
    volume, way = added * iron.lattice.volume_per_atom, np.ones(3) / 3**0.5
    theirs = dipole_field(iron.tangent, volume * np.einsum("ijkl,k,l->ij", iron.tangent, way, way), points)
    error = np.linalg.norm(run.probe(points)[0] - theirs) / np.linalg.norm(theirs)
    print(f"\n{added} atoms were added, and the field at 90 Å is {error:.1%} off")
    assert error < 0.1


def dipole_field(moduli, dipole, points):
    """Return −P : ∇G, with Synge's integral for G."""

    def green(x):
        r = np.linalg.norm(x)
        one, other = np.linalg.svd(x[None])[2][1:]
        angles = np.pi * np.arange(64)[:, None] / 64
        n = np.cos(angles) * one + np.sin(angles) * other
        return np.linalg.inv(np.einsum("nj,ijkl,nl->nik", n, moduli, n)).mean(axis=0) / (4 * np.pi * r)

    slopes = (
        np.array([[green(x + 0.01 * way) - green(x - 0.01 * way) for way in np.eye(3)] for x in points])
        / 0.02
    )
    return -np.einsum("jk,nkij->ni", dipole, slopes)


@pytest.mark.parametrize(("mode", "axis"), [("I", 1), ("II", 0), ("III", 2)])
def test_a_cracks_field_has_its_traction_ahead_and_none_on_its_faces(mode, axis):
    copper = metal("Cu", FCC_SCREW)
    field = DefectField(copper, Crack([0, 0], 2.0, mode=mode))
    for point, expected in (
        ([9.0, 0, 0], 2 / np.sqrt(18 * np.pi) * np.eye(3)[axis]),
        ([-9.0, 1e-3, 0], np.zeros(3)),
    ):
        slopes = (field(point + 1e-5 * np.eye(3)) - field(point - 1e-5 * np.eye(3))).T / 2e-5
        assert np.tensordot(copper.tangent, slopes, 2)[:, 1] == pytest.approx(expected, abs=1e-4)


def test_mode_three_needs_a_slab():
    with pytest.raises(InputError, match="III moves the faces along z"):
        DefectField(PLANE, Crack([0, 0.5], 1.0, mode="III"))


def test_a_lone_hollow_ahead_of_a_tip_is_no_advance():
    sites = PLANE.lattice.sites([-12, -12], [12, 12], origin=[0, 0])
    gauge = CrackGauge(DefectField(PLANE, Crack([-5, ROW / 2], 0.0)), sites)
    u = np.zeros(sites.shape)
    for x, way in ((6 * A, -1), (7 * A, 1)):
        u[np.linalg.norm(sites - [x, 0], axis=1).argmin(), 0] = 0.28 * A * way
    assert gauge.advance(u) == 0
    assert gauge.advance(np.outer(sites[:, 1] > ROW / 2, [0, 0.6 * A])) > 15
