"""The built-in cases of dislocations, against LAMMPS on all their atoms. Each takes minutes."""

import numpy as np
import pytest
from bicrystals import Statics, all_atoms
from lammps_oracle import Oracle
from running import run_case

from atomistic.analysis import find_dislocations
from bridging.preparing import prepare
from bridging.schema.load import load_case

pytestmark = pytest.mark.long
MEGAPASCALS = 160218.0  # in one eV/Å³


def whole_body(results):
    """Return a run's body, all of its atoms in the defects' field, their sites, and which are held."""
    body = prepare(load_case(results.folder / "case.toml"), None, None).body
    atoms = all_atoms(body)
    sites = atoms.positions.copy()
    atoms.positions += body.field(sites)
    return body, atoms, sites, body._specimen.boundary_on(body.layout, sites).held.any(axis=1)


def group(lammps, name, chosen):
    lammps.command(f"group {name} id " + " ".join(map(str, np.flatnonzero(chosen) + 1)))


def test_the_drag_on_an_edge_in_aluminium(tmp_path):
    """Heat makes the dislocation diffuse, so each of the two values scatters by 3%."""
    stress, time, dt = 100 / MEGAPASCALS, 300.0, 0.005
    ramp = f"boundary[1].traction=['{stress} * min(t / 15, 1)', 0, 0]"
    results = run_case("mobility-aluminium", tmp_path, ramp, f"run.time={time}", "output.frames=0")
    body, atoms, sites, is_held = whole_body(results)
    (length, _, width), b = atoms.box.lengths, np.linalg.norm(body.field.burgers[0])
    is_top = sites[:, 1] > sites[:, 1].max() - 1
    with Oracle(atoms, body.terms) as lammps:
        for name, chosen in (("base", is_held), ("top", is_top), ("bath", ~is_held & (sites[:, 1] < -70))):
            group(lammps, name, chosen)
        push = stress * length * width / is_top.sum()
        lammps.command("neighbor 1.0 bin", "velocity all create 600 7", "velocity base set 0 0 0")
        lammps.command(
            f"variable push equal {push}*(1-exp(-step*{dt}/7))", "fix push top addforce v_push 0 0"
        )
        lammps.command("fix bath bath langevin 300 300 2 11", "fix base base setforce 0 0 0")
        states = [lammps.run(1000, dt) for _ in range(round(time / dt / 1000))]
    # Orowan: each lap of the dislocation moves the top face by one Burgers vector.
    glides = [(each.positions - sites)[sites[:, 1] > 40, 0].mean() * length / b for each in states]
    speed = np.polyfit(1000 * dt * np.arange(len(glides))[8:], glides[8:], 1)[0]
    ours, theirs = results.summary["drag_coefficient"], stress * b / speed
    warmth = np.mean([each.temperature for each in states[8:]]) / (1 - is_held.mean())
    print(f"\nB is {0.16022 * ours:.3g} Pa s, and {0.16022 * theirs:.3g} in LAMMPS at {warmth:.0f} K")
    assert ours == pytest.approx(theirs, rel=0.1)


def test_the_critical_stress_of_a_row_of_voids(tmp_path):
    results = run_case("voids-aluminium", tmp_path, "output.frames=0")
    body, atoms, sites, is_held = whole_body(results)
    area, stresses = atoms.box.lengths[[0, 2]].prod(), []
    shares = np.interp(
        sites[:, 1], [sites[is_held & (sites[:, 1] < 0), 1].max(), sites[is_held, 1].max()], [0, 1]
    )
    with Statics(atoms, body.terms) as lammps:
        lammps.hold("base", is_held & (sites[:, 1] < 0))
        lammps.hold("top", is_held & (sites[:, 1] > 0))
        last = 0.0
        for shift in (0.0, 1.0, 2.0, 2.6, *np.arange(3.0, 4.5, 0.2)):
            lammps.move(np.outer(shares, [shift - last, 0, 0]))
            lammps.relaxed(2e-4)
            stresses.append(-lammps.force_on("top")[0] / area)
            last = shift
            print(f"{shift:.1f} Å: {MEGAPASCALS * stresses[-1]:.1f} MPa", flush=True)
            if shift > 3 and stresses[-1] < stresses[-2]:
                break
    ours = results.summary["peak_shear_stress"]
    print(f"It breaks free at {MEGAPASCALS * ours:.1f} MPa, and {MEGAPASCALS * max(stresses):.1f} in LAMMPS")
    assert stresses[-1] < max(stresses) and ours == pytest.approx(max(stresses), rel=0.05)


def test_a_lomer_dipole_stops_where_lammpss_does(tmp_path):
    """It also prints the error against the number of atoms, for fixed regions of several heights."""
    results = run_case("lomer-dipole", tmp_path / "moving", "output.frames=0")
    body, atoms, sites, is_held = whole_body(results)
    first = atoms.positions.copy()
    with Statics(atoms, body.terms) as lammps:
        lammps.hold("outer", is_held)
        for strain in np.diff([0, *(0.015 + results.energy["time"])]):
            lammps.move(np.outer(sites[:, 1], [strain, 0, 0]))
            atoms.positions = lammps.relaxed(1e-4)
    found = find_dislocations(atoms, body.crystal.lattice)
    theirs = centres(found.places, found.burgers[:, 0])
    print(f"\nLAMMPS's {len(sites)} atoms have cores at {theirs.round(1).tolist()}")
    runs = {"moving": results}
    for half in (30, 36, 48, 70):
        region = f"atoms.region={{lo = [-200, -{half}, 0], hi = [200, {half}, 2.9]}}"
        runs[half] = run_case(
            "lomer-dipole", tmp_path / str(half), "output.frames=0", "coupling.adaptive=false", region
        )
    for name, run in runs.items():
        frame, cores = run.atoms(), run.table("dislocations.csv")
        is_last = cores["time"] == cores["time"][-1]
        places = centres(np.column_stack([cores["x"], cores["y"]])[is_last], cores["bx"][is_last])
        error = displacement_error(frame, sites, atoms.positions - sites, first - sites)
        where = f"{is_last.sum()} cores round {places.round(1).tolist()}"
        print(f"{name}: {len(frame.atoms)} atoms, {where}, error {error:.2%}")
        if name == "moving":
            assert np.ptp(theirs[:, 0]) > 300
            strays = np.linalg.norm(places - theirs, axis=1)
    assert strays.max() < 2.86


def centres(places, burgers):
    """Return the left dislocation's place and the right one's. One that has split counts by its parts' b."""
    sides = (places[:, 0] < 0, places[:, 0] > 0)
    return np.array([np.average(places[side], axis=0, weights=burgers[side]) for side in sides])


def displacement_error(frame, sites, theirs, placed):
    """Return the L2 error over the free atoms, relative to what the load has moved them by."""
    from scipy.spatial import KDTree

    is_free, ours = frame.columns["alpha"] == 0, frame.columns["disp"]
    rows = KDTree(sites).query((frame.atoms.positions - ours)[is_free])[1]
    return np.linalg.norm(ours[is_free] - theirs[rows]) / np.linalg.norm((theirs - placed)[rows])
