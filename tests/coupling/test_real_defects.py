"""Indentation, dislocations and a crack in real crystals, against LAMMPS and large cells of atoms alone.

With `-s` they print the figures of docs/verification.md.
"""

import itertools
import warnings

import numpy as np
import pytest
from materials import GPA, lammps_with, material, positions_in

import atomistic as md
from atomistic.analysis import differential_displacements
from bridging.coupled.setup import body_of, matter_of
from bridging.schema.load import load_case
from coupling import CrackGauge, DefectField, InputWarning, QuasiStatic

pytestmark = pytest.mark.long
MINIMISE = "minimize 0 {} 20000 200000"


def case_body(name, *settings):
    return body_of(*matter_of(load_case(name, settings)))


def regions(x, y, overlap):
    return f"atoms.region.lo=[{-x},{-y},0]", f"atoms.region.hi=[{x},{y},9]", f"coupling.overlap={overlap}"


def cylinder(crystal, radius):
    """Return the sites of a cylinder with a shell round it, which of them are that shell, and the box."""
    outer = radius + crystal.force_range
    box = md.Box(
        [-outer - 90, -outer - 90, 0], [outer + 90, outer + 90, crystal.lattice.cell[2]], [False, False, True]
    )
    sites = crystal.lattice.sites(box.lo, box.hi, origin=[0, 0, 0], periodic=box.periodic)
    sites = sites[np.hypot(*sites[:, :2].T) < outer]
    return sites, np.hypot(*sites[:, :2].T) > radius, box


def held_cylinder(body, radius, dt=1.0):
    """Return the body's defects among atoms alone, as a run and its sites."""
    crystal = body.crystal
    sites, _, box = cylinder(crystal, radius)
    field = DefectField(crystal, body.field.defects)
    atoms = crystal.atoms_at(sites + field(sites), crystal.lattice.sublattices(sites, body.origin), box)
    shell = md.Prescribed(lambda x: np.hypot(*x[:, :2].T) > radius)
    return md.QuasiStatic(atoms, crystal.terms, dt, conditions=shell, sites=sites, field=field), sites


def hold(lmp, rows):
    lmp.commands_list(
        ["group held id " + " ".join(map(str, np.flatnonzero(rows) + 1)), "fix held held setforce 0 0 0"]
    )
    lmp.command("min_modify line quadratic")


def test_aluminium_gives_the_load_curve_and_the_first_drop_of_lammps():
    whole = [
        f"{table}.{key}"
        for table in ("box", "continuum.region")
        for key in ("lo=[-150,-149.5,0]", "hi=[150,0,3]")
    ]
    inner = [
        "atoms.region.lo=[-90,-90,0]",
        "atoms.region.hi=[90,0,3]",
        "coupling.overlap=30",
        "coupling.coarsest=14",
    ]
    body = case_body("indent-aluminium", *whole, *inner)
    loading = QuasiStatic(body)
    ours = {}
    with warnings.catch_warnings(action="ignore", category=InputWarning):
        while max(loads := [0.0, *ours.values()]) == loads[-1]:
            loading.dt = 1.0 if loading.time < 7.9 else 0.1
            loading.run(1)
            ours[round(loading.time, 6)] = -loading.loads()["tip"][1]

    lattice = body.crystal.lattice
    sites = lattice.sites(
        [-150, -149.5, 0], [150, 0, lattice.cell[2]], origin=[0, 0, 0], periodic=[False, False, True]
    )
    lmp = lammps_with("Al", sites, 1, [-180, -180, 0], [180, 30, lattice.cell[2]], "f f p")
    hold(lmp, sites[:, 1] < -149.4)
    theirs = {}
    for depth in itertools.chain(list(ours)[:8], (round(8 + 0.1 * k, 6) for k in itertools.count(1))):
        lmp.commands_list(
            [f"fix tip all indent 10 cylinder z 0.3 {40 - depth} 40 units box", "fix_modify tip energy yes"]
        )
        lmp.commands_list(["thermo_style custom f_tip[2]", MINIMISE.format(2e-3)])
        theirs[depth] = lmp.last_thermo()["f_tip[2]"]
        if theirs[depth] < max(theirs.values()):
            break
    peaks = [max(curve.items(), key=lambda point: point[1]) for curve in (ours, theirs)]
    errors = {depth: ours[depth] / theirs[depth] - 1 for depth in ours if depth <= min(peaks)[0]}
    print(f"\nthe load drops after {peaks[0]}, and in LAMMPS after {peaks[1]}; before it is off by {errors}")
    assert max(map(abs, errors.values())) < 0.02 and peaks[0] == pytest.approx(peaks[1], rel=0.05)


def core_slips(sites, positions, crystal, at):
    """Return the slips, in Burgers vectors, between the columns within 12 Å of a screw, in a fixed order."""
    b = crystal.lattice.cell[2]
    near = np.hypot(*(sites[:, :2] - at).T) < 12
    order = np.lexsort(sites[near].round(4).T)
    atoms = md.Atoms(positions[near][order], box=md.Box([-20, -20, 0], [20, 20, b], [False, False, True]))
    return differential_displacements(atoms, sites[near][order], b).difference / b


@pytest.fixture
def iron_cylinder():
    """LAMMPS on a screw in a held cylinder of radius 100 Å, started from matscipy's field."""
    field = pytest.importorskip("matscipy.dislocation").AnisotropicDislocation
    axes = np.array([[1, 1, -2], [-1, 1, 0], [1, 1, 1]])
    crystal = material("Fe", tuple(map(tuple, axes)))
    sites, shell, box = cylinder(crystal, 100)
    screw = field(axes, axes[1], axes[2], np.full(3, crystal.lattice.constant / 2), 243.3, 145.0, 116.0)
    start = box.wrap(sites + screw.displacement(sites, np.array([1.166, 0.673, 0])))
    lmp = lammps_with("Fe", start, 1, box.lo, box.hi, "f f p")
    hold(lmp, shell)
    lmp.command(MINIMISE.format(1e-4))
    return lmp, lambda: core_slips(sites, positions_in(lmp), crystal, [1.166, 0.673])


def slips_of(run):
    return core_slips(run.sites, run.sites + run.displacements, run.body.crystal, [1.166, 0.673])


def test_a_screw_in_iron_has_the_core_of_lammps(iron_cylinder):
    run = QuasiStatic(case_body("screw-iron"))
    run.start()
    error = np.abs(slips_of(run) - iron_cylinder[1]()).max()
    print(f"\nthe slips differ by at most {error:.1e} b")
    assert error < 0.002


def test_a_screw_in_iron_has_the_peierls_stress_of_lammps(iron_cylinder):
    lmp, their_slips = iron_cylinder
    run = QuasiStatic(case_body("screw-iron", 'boundary[0].displacement=[0, 0, "t * y"]'))
    run.start()

    def ours(step):
        run.dt = step
        with warnings.catch_warnings(action="ignore", category=InputWarning):
            run.run(1)
        return slips_of(run)

    def theirs(step):
        lmp.commands_list(
            [
                f"variable dz atom {step}*y",
                "displace_atoms all move 0 0 v_dz units box",
                MINIMISE.format(1e-3),
            ]
        )
        return their_slips()

    def yield_strain(advance):
        """The core's slips change smoothly until it jumps."""
        slips = [advance(0.004) for _ in range(3)][-1]
        for k in range(1, 60):
            before, slips = slips, advance(2e-4)
            if np.abs((slips - before + 0.5) % 1 - 0.5).max() > 0.08:
                return 0.012 + 2e-4 * k
        raise AssertionError("it never moved")

    stresses = [
        GPA * run.body.crystal.elastic_constants[3, 3] * yield_strain(each) for each in (ours, theirs)
    ]
    print(f"\nthe Peierls stress is {stresses[0]:.3f} GPa, and in LAMMPS {stresses[1]:.3f}")
    assert stresses[0] == pytest.approx(stresses[1], rel=0.05) and stresses[0] > 0.9


def separation(sites, positions):
    """Return the distance between the places where the slip on the glide plane is a quarter and three
    quarters.
    """
    u = positions - sites
    upper, lower = (np.flatnonzero(np.abs(sites[:, 1] - y) < 0.1) for y in (2.087, 0.0))
    x = np.linspace(-40, 40, 1601)
    along = [
        np.interp(x, *(each[rows][sites[rows, 0].argsort(), 0] for each in (positions, u)))
        for rows in (upper, lower)
    ]
    slip = (along[0] - along[1]) / 2.5561
    return float(np.ptp(np.interp([0.25, 0.75], slip[::-1], x[::-1])))


def compare(name, unit, coupled, held, resolution):
    """Print both against the number of atoms, and require that coupling does as well with a fifth of them.

    The largest coupled body stands for the converged value. Errors under the `resolution` count as none.
    """
    print(f"\n{name}, in {unit}")
    for kind, rows in (("held cylinder", held), ("coupled", coupled)):
        for count, value in rows:
            print(f"| {kind} | {count} | {value:.4f} |")
    for count, value in coupled[:-1]:
        error = max(abs(value - coupled[-1][1]), resolution)
        assert all(abs(other - coupled[-1][1]) > error for atoms, other in held if atoms < 5 * count)


def test_an_edge_dislocation_in_copper_splits_as_in_a_converged_cell():
    coupled = []
    for sizes in ((40, 20, 12), (50, 28, 16), (70, 45, 20)):
        run = QuasiStatic(body := case_body("edge-copper", *regions(*sizes)))
        run.start()
        coupled.append((len(run.sites), separation(run.sites, run.sites + run.displacements)))
    held = []
    for radius in (50, 75, 100, 150, 250):
        alone, sites = held_cylinder(body, radius)
        alone.start()
        held.append((len(sites), separation(sites, alone.atoms.positions)))
    compare("The partials' distance", "Å", coupled, held, 0.05)
    assert coupled[-1][1] == pytest.approx(held[-1][1], abs=body.crystal.lattice.spacing) and held[-1][1] > 25


def breaking_intensity(run, advance):
    """Return K, in MPa √m, at which a bond first breaks: by bisection from the last state before it."""
    run.start()
    run.dt = 0.08
    run.run(2)
    assert advance() == 0
    step = 0.04
    while step > 5e-4:
        before = run.snapshot()
        run.dt = step
        run.run(1)
        if advance() > 0:
            run.restore(before)
            step /= 2
    return 0.615 + run.time + step


def test_the_first_bond_of_a_crack_in_silicon_breaks_as_in_a_converged_cell():
    coupled = []
    for sizes in ((30, 30, 12), (45, 45, 18), (65, 65, 20)):
        run = QuasiStatic(body := case_body("crack-silicon", *regions(*sizes)))
        with warnings.catch_warnings(action="ignore" if sizes[0] < 60 else "error", category=InputWarning):
            coupled.append((len(run.sites), breaking_intensity(run, run.crack_advance)))
    held = []
    for radius in (40, 80, 160, 320):
        alone, sites = held_cylinder(body, radius)
        gauge = CrackGauge(body.field, sites, alone.atoms.box)
        held.append(
            (
                len(sites),
                breaking_intensity(alone, lambda a=alone, g=gauge, s=sites: g.advance(a.atoms.positions - s)),
            )
        )
    compare("K at the first break", "MPa √m", coupled, held, 7e-4)
    assert coupled[-1][1] == pytest.approx(held[-1][1], rel=0.02)
