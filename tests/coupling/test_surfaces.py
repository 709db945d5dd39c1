"""Bodies whose atoms reach a free surface: against LAMMPS, and against the balance of forces and momentum."""

from dataclasses import replace

import numpy as np
import pytest
from bodies import block, crystal

import atomistic as md
import bridging
from coupling import (
    AtomForce,
    AtomisticTwin,
    Ball,
    Block,
    CoupledBody,
    CoupledDynamics,
    Crystal,
    ForceBased,
    InputWarning,
    QuasiStatic,
    Region,
)

long = pytest.mark.long
PLANE = crystal("triangular", "lj")
A = PLANE.lattice.spacing
TURNS = {"100": ((1, 0, 0), (0, 1, 0), (0, 0, 1)), "111": ((1, 1, -2), (1, 1, 1), (1, -1, 0))}


def held_at(end, sites, solid):
    """A support takes the layers that have lost a nearest neighbour, or are nearest to a point on it."""
    points = np.random.default_rng(0).uniform([end, -3, 0], [end, 3, 1], (500, 3))
    nearest = np.linalg.norm(sites - points[:, None], axis=2).argmin(axis=1)
    depths = np.abs(end - sites[:, 0])
    return (depths < solid.layer(0)) | (depths < depths[nearest].max() + 1e-6)


def stretched_both_ways(element, face, thickness, is_wire):
    """Return the end force and the middle's strain (2, 2), held and then stretched: ours, and LAMMPS's."""
    solids = pytest.importorskip("solids")
    solid = replace(solids.SOLIDS[element], orient=TURNS[face])
    length = 75.0 if is_wire else 150.0
    hi = np.array([length, thickness / 2, thickness / 2 if is_wire else solid.repeats[2]])
    lo = -hi * [1, 1, is_wire]
    periodic = [False, False, not is_wire]
    pulled = [
        md.Prescribed("xmin"),
        md.Prescribed("xmax", lambda x, t: [0.01 * length * t, 0, 0], name="end"),
    ]
    law = md.EAM(dict(solid.potential)["file"])
    body = CoupledBody(
        Crystal.stress_free(solid.lattice, law, orient=solid.orient),
        Block([-42, *lo[1:]], [42, *hi[1:]]),
        Block(lo, hi),
        6.5,
        overlap=24,
        box=None if is_wire else md.Box(lo, hi, periodic),
        origin=[0, 0, 0],
        conditions=pulled,
    )

    def strain(sites, u):
        middle = np.abs(sites[:, 0]) < 16
        return np.linalg.lstsq(np.c_[sites, np.ones(len(sites))][middle], u[middle, 0])[0][0]

    ours, theirs = [], []
    loading = QuasiStatic(body)
    with solids.Deck(solid, solid.sites(lo, hi, periodic), lo, hi, periodic) as deck:
        x = deck.sites[:, 0]
        left, right = (held_at(side * length, deck.sites, solid) for side in (-1, 1))
        deck.hold("left", left)
        deck.hold("end", right)
        for step in (0, 1):
            loading.run(step)
            ours.append([loading.loads()["end"][0], strain(body.sites, loading.displacements)])
            deck.move(
                np.outer(np.interp(x, [x[left].max(), x[right].min()], [0, 1]), [0.01 * length * step, 0, 0])
            )
            deck.relax()
            theirs.append([-deck.value("f_end[1]"), strain(deck.sites, deck.displacements())])
    return np.array(ours), np.array(theirs)


@pytest.mark.parametrize(
    ("element", "face", "thickness", "is_wire"),
    [
        pytest.param(element, face, thickness, is_wire, marks=[] if is_quick else long)
        for element in ("Au", "Cu", "Fe")
        for face in TURNS
        for thickness, is_wire in ((40, False), (63, False), (40, True))
        for is_quick in [(element, face, thickness, is_wire) == ("Au", "100", 40, False)]
    ],
)
def test_films_and_wires_pull_on_their_ends_as_in_lammps(element, face, thickness, is_wire):
    ours, theirs = stretched_both_ways(element, face, thickness, is_wire)
    # Held at its length, the middle hardly strains, so its error counts against the stretched one's.
    errors = np.abs((ours - theirs) / np.c_[theirs[:, 0], [theirs[1, 1]] * 2]).max(axis=0)
    print(f"\n{element} ({face}) {thickness} {'wire' if is_wire else 'film'}: {errors.round(3)}")
    assert errors.max() < (0.1 if is_wire else 0.05)


def test_a_thin_wire_is_warned_of(shared, tmp_path):
    with pytest.warns(InputWarning, match="mostly faces and edges"):
        bridging.run(shared / "faults/coupled/gold-wire/case.toml", tmp_path, settings=["run.time=0"])


def half_plane(atoms, **options):
    whole = block([-30, -28], [30, 0], A)
    return CoupledBody(PLANE, atoms, whole, 2.5 * A, overlap=8 * A, origin=[0, 0], **options)


@pytest.mark.parametrize(
    "atoms",
    [
        block([-16, -16], [16, 0], A),
        block([-30, -17], [-4, 0], A),
        Region(Block([-24, -18], [-2, 0]), Ball([14, -15], 11.5)),
    ],
    ids=["in the middle", "in a corner", "two regions"],
)
def test_a_free_body_stays_where_it_is(atoms):
    body = half_plane(atoms)
    motion = CoupledDynamics(body, ForceBased(), dt=0.01)
    motion.start()
    before = motion.displacements.copy()
    motion.run(2000)
    assert body.surface_stress and np.abs(before).max() > 1e-3
    assert np.abs(motion.displacements - before).max() < 1e-4


@long
@pytest.mark.parametrize(
    "settings",
    [
        [],
        ["atoms.region.lo=[-90, -55, 0]", "atoms.region.hi=[10, 0, 3.614925]"],
        ["atoms.region.lo=[-40, -90, 0]", "atoms.region.hi=[55, 0, 3.614925]", "coupling.coarsest=15"],
        ["thermostat.temperature=300", "atoms.spacing=stress-free"],
    ],
    ids=["as given", "in a corner", "right across", "warm"],
)
def test_a_free_block_of_copper_stays_for_100_ps(shared, tmp_path, settings):
    case = shared / "faults/coupled/block-flies-away/case.toml"
    bridging.run(case, tmp_path, settings=[*settings, "run.steps=25000", "output.frames=2"])
    results = bridging.Results(tmp_path)

    def centre(frame):
        """Each scale counts by its weight. The nodes' volumes are those of their shape functions."""
        from bridging.preparing import prepare
        from bridging.schema.load import load_case

        body = prepare(load_case(case, settings)).body
        on_atoms = body.shares * body.whole_inertia
        on_nodes = body.continuum.mass.lumped
        u, c = results.atoms(frame).columns["disp"], results.nodes(frame).fields["displacement"]
        return (on_atoms @ u + on_nodes @ c) / (on_atoms.sum() + on_nodes.sum())

    moved = np.linalg.norm(centre(1) - centre(0))
    print(f"\nThe centre moves by {moved:.1e} Å")
    assert moved < 0.01


def test_the_reference_of_a_body_with_surface_stress_is_plain_molecular_dynamics():
    twin = AtomisticTwin(half_plane(block([-16, -16], [16, 0], A)), 0.01)
    twin.start()
    atoms = twin.to_atoms()
    assert twin.forces == pytest.approx(md.ForceField(atoms, PLANE.terms).forces(atoms.positions), abs=1e-12)


def test_without_it_the_strain_that_is_left_out_is_told():
    """A film with the surface stress τ shrinks by 2τ / Y t: −1.18% for this gold strip, in LAMMPS."""
    gold = Crystal.stress_free("fcc", md.EAM("Au_u3.eam"))
    whole = Block([-204, -28.6, 0], [204, 28.6, gold.lattice.cell[2]])
    options = {"overlap": 24, "origin": [0, 0, 0], "box": md.Box(whole.lo, whole.hi, [False, False, True])}
    atoms = Block([-50, *whole.lo[1:]], [50, *whole.hi[1:]])
    body = CoupledBody(
        gold, atoms, whole, 6.5, conditions=[md.Prescribed("xmin")], surface_stress=False, **options
    )
    assert body.strain_left_out == pytest.approx(0.0118, rel=0.25)
    with pytest.warns(InputWarning, match="surface_stress: is off"):
        QuasiStatic(body)


def balance_of(body):
    loading = QuasiStatic(body)
    loading.run(1)
    loads = np.array(list(loading.loads().values()))
    return np.linalg.norm(loads.sum(axis=0)) / np.linalg.norm(loads, axis=1).max()


@pytest.mark.parametrize("load", ["indenter", "buried force"])
def test_the_reactions_balance_the_loads(load):
    base = md.Prescribed("ymin")
    if load == "indenter":
        tip = md.Indenter(lambda t: [3.0, 8 - 0.15 * t], 8.0, 100.0)
        body = half_plane(block([-12, -16], [18, 0], A), conditions=[base], indenters=tip)
    else:
        push = AtomForce(lambda x: np.linalg.norm(x - [0, -14 * A], axis=1) < 1.5, [0.2, -0.3])
        body = half_plane(Ball([0, -14 * A], 11.5 * A), conditions=[base, push])
    assert balance_of(body) < 2e-3


@long
def test_the_base_bears_a_small_balls_load():
    nickel = Crystal.stress_free("fcc", md.EAM("Ni_u3.eam"))
    tip = md.Indenter(lambda t: [0.4, 15 - 0.6 * t, 0.0], 15.0, 10.0)
    regions = (Block([-size, -size, -size], [size, 0, size]) for size in (30, 70))
    options = {"overlap": 19, "coarsest": 20, "origin": [0, 0, 0], "conditions": [md.Prescribed("ymin")]}
    assert balance_of(CoupledBody(nickel, *regions, 6.0, indenters=tip, **options)) < 2e-3
