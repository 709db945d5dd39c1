"""The physics of each built-in molecular case."""

import shutil

import numpy as np
import pytest
from lammps_oracle import Oracle
from molecular_cases import bent_chains, final
from PIL import Image
from running import cli, run_case
from scipy.integrate import quad, solve_ivp
from scipy.optimize import brentq

import atomistic as md
from atomistic.io import read, read_frames, write
from bridging import Results

ALONE = "variant=[]"


def spread(values):
    return np.ptp(values) / np.abs(values).max()


def test_chamber_single_turns_where_its_energy_and_angular_momentum_say(tmp_path):
    results = run_case("chamber-single", tmp_path, "run.time=1.5", "output.every=5")

    def wall(r):  # in nm and nm/s, per unit mass
        return np.exp(4 * (r - 10))

    turning = brentq(lambda r: 110**2 / (2 * r**2) + wall(r) - 250 - wall(34**0.5), 10, 13)
    assert turning == pytest.approx(11.328, abs=5e-4)
    assert 1e9 * results.summary["largest_radius"] == pytest.approx(turning, abs=5e-5)
    assert spread(results.energy["total"]) < 5e-6
    assert results.energy["angular_momentum"] / -110e-27 == pytest.approx(1, rel=1e-11)
    print("turning radius", results.summary["largest_radius"], "against", turning)


@pytest.mark.parametrize("count", [2, 5])
def test_chamber_lj_converges_on_dop853_at_fourth_order(tmp_path, count):
    def end(dt):
        run_case("chamber-lj", tmp_path / str(dt), f"atoms.count={count}", f"run.dt={dt}", "run.time=16")
        return final(tmp_path / str(dt)).atoms.positions

    def rates(_, state):
        x, v = state.reshape(2, count, 3)
        apart, r = x[:, None] - x, np.linalg.norm(x, axis=1, keepdims=True)
        r2 = np.sum(apart**2, axis=2, keepdims=True) + np.diag([np.inf] * count)[..., None]
        pairs = 24 * 0.2 * (2 * (9 / r2) ** 6 - (9 / r2) ** 3) / r2 * apart
        return np.ravel([v, pairs.sum(axis=1) - 4 * np.exp(4 * (r - 10)) * x / r])

    ends = [end(dt) for dt in (0.01, 0.005, 0.0025)]
    start = read(tmp_path / "0.01" / "atoms.extxyz", 0)
    exact = solve_ivp(
        rates, (0, 16), np.ravel([start.positions, start.velocities]), "DOP853", rtol=1e-13, atol=1e-13
    )
    errors = [np.abs(x.ravel() - exact.y[: 3 * count, -1]).max() for x in ends]
    orders = np.log2(errors[:-1]) - np.log2(errors[1:])
    print("errors", errors, "orders", orders)
    assert errors[1] < 1e-6
    assert np.all((orders > 3.7) & (orders < 5.1))


def test_lj_walls_keeps_its_atoms_and_its_energy(tmp_path):
    results = run_case("lj-walls", tmp_path)
    positions = np.array([frame.atoms.positions for frame in read_frames(tmp_path / "atoms.extxyz")])
    assert positions.shape == (25, 100, 2)
    assert 0.7 < positions.min() < 1.2
    assert 18.8 < positions.max() < 19.3
    assert results.energy["temperature"][0] == pytest.approx(10)
    assert results.summary["energy_error"] < 5e-4
    assert len(results.table("paths.csv")) == 1 + 10 * 2
    speeds = results.table("speeds.csv")
    assert speeds["density"] == pytest.approx(speeds["maxwell"], abs=0.02)


def test_lj_periodic_agrees_with_lammps_from_the_same_start(tmp_path):
    results = run_case("lj-periodic", tmp_path, "run.steps=1000", "analysis.start=0")
    term = md.LennardJones(5.0, 1.0, 3.98405, shift="force")
    with Oracle(read(tmp_path / "atoms.extxyz", 0), [term]) as lmp:
        theirs = lmp.run(1000, 0.001)
    print("difference", np.abs(final(tmp_path).atoms.positions - theirs.positions).max())
    assert final(tmp_path).atoms.positions == pytest.approx(theirs.positions, abs=1e-7)
    assert results.energy["temperature"][[0, -1]] == pytest.approx([1, theirs.temperature])
    assert results.energy["pressure"][-1] == pytest.approx(theirs.pressure)


@pytest.mark.long
def test_the_mixtures_densities_behave_differently(tmp_path):
    def run(density, time=30):
        smaller = ("atoms.count=[375, 25]", f"run.time={time}", "analysis.start=15", "analysis.every=50")
        results = run_case("binary-mixture", tmp_path / str(density), f"atoms.density={density}", *smaller)
        assert results.summary["temperature"]["mean"] == pytest.approx(1, abs=0.03)
        return results.summary["pressure"]["mean"] / density, results.table("rdf.csv")

    gas, dilute = run(0.01, time=400)  # its atoms seldom meet: g scatters by 8% at 30, and by 1% at 400
    (_, clusters), (_, liquid) = map(run, (0.2, 0.5))
    assert 0.85 < gas < 1  # nearly ideal, and g is nearly the Boltzmann factor of one pair
    well = (dilute["r"] > 1.05) & (dilute["r"] < 1.5)
    pair = 4 * (dilute["r"][well] ** -12 - dilute["r"][well] ** -6 - 2.5**-12 + 2.5**-6)
    assert np.mean(dilute["g_1_1"][well] / np.exp(-pair)) == pytest.approx(1, abs=0.05)
    far = (liquid["r"] > 3) & (liquid["r"] < 4)
    assert clusters["g"][far].mean() > 1.04  # matter has gathered
    assert liquid["g"][far].mean() == pytest.approx(1, abs=0.02)
    for name, contact in (("g_1_1", 1.0), ("g_1_2", 1.5), ("g_2_2", 2.0)):
        assert liquid["r"][liquid[name].argmax()] == pytest.approx(1.1 * contact, abs=0.12)


@pytest.mark.long
def test_polymers_curl_or_stay_straight(tmp_path):
    results = run_case("polymer", tmp_path, "run.time=120", "analysis.start=70", plots=True)
    assert results.summary["variants"] == ["flexible", "angles"]
    runs = [Results(tmp_path / "variants" / "flexible"), Results(tmp_path / "variants" / "angles"), results]
    flexible, bent, stiff = (run.summary["end_to_end"]["mean"] for run in runs)
    assert flexible < 6 < bent < 14 < stiff
    assert (tmp_path / "variants.png").exists()


@pytest.mark.parametrize(("stiffness", "angle"), [(2.0, 180.0), (5.0, 120.0)])
def test_angles_of_a_chain_with_no_lj_follow_boltzmann(tmp_path, stiffness, angle):
    settings = ["potential.0.active=false", "potential.3.active=false", "run.time=200", "analysis.start=20"]
    settings += [f"potential.2.stiffness={stiffness}", f"potential.2.angle={angle}"]
    found = run_case("polymer", tmp_path, *settings).summary

    def weight(theta):
        return np.sin(theta) * np.exp(-stiffness * (theta - np.radians(angle)) ** 2)

    exact = quad(lambda theta: np.cos(theta) * weight(theta), 0, np.pi)[0] / quad(weight, 0, np.pi)[0]
    print("cos", found["cos_angle"], "against", exact)
    assert found["cos_angle"]["error"] < 0.003
    assert found["cos_angle"]["mean"] == pytest.approx(exact, abs=4 * found["cos_angle"]["error"])
    length = -found["bond_length"]["mean"] / np.log(-exact)
    assert found["persistence_length"]["mean"] == pytest.approx(length, rel=0.08)


def test_polymer_from_data_runs_as_written(shared, tmp_path):
    case = shutil.copy(shared / "cases" / "polymer-from-data.toml", tmp_path)
    atoms = bent_chains()
    write(tmp_path / "chains.data", atoms)
    assert cli("run", case, "--out", tmp_path / "out").status == 0
    energy = Results(tmp_path / "out").energy
    terms = [md.LennardJones([1, 0.5], [1, 1.2], 2.5), md.FENE(30, 1.5), md.Angle(5, 170), md.Dihedral(0.5)]
    with Oracle(atoms, terms) as lmp:
        assert energy["potential"][0] == pytest.approx(lmp.evaluate().energy, rel=1e-10)
    assert energy["step"].tolist() == list(range(0, 2001, 100))
    assert energy["temperature"][10:].mean() == pytest.approx(1, abs=0.15)
    assert len(list(read_frames(tmp_path / "out" / "atoms.extxyz"))) == 20


FIGURES = {
    "chamber-single": {"paths"},
    "chamber-lj": {"paths"},
    "lj-walls": {"paths", "speeds"},
    "lj-periodic": {"rdf", "msd"},
    "binary-mixture": {"rdf", "msd"},
    "polymer": {"chains"},
}


@pytest.mark.parametrize("name", FIGURES)
def test_figures_and_animation(tmp_path, name):
    run_case(name, tmp_path, ALONE, "run.steps=300", "output.frames=3", "analysis.start=0")
    assert cli("plot", tmp_path, "--animate").status == 0
    assert {path.stem for path in tmp_path.glob("*.png")} == {"energy", "atoms"} | FIGURES[name]
    with Image.open(tmp_path / "animation.gif") as animation:
        assert animation.n_frames == 3


@pytest.mark.long
@pytest.mark.parametrize("name", FIGURES)
def test_each_case_runs_as_it_is(tmp_path, name):
    outcome = cli("run", name, "--out", tmp_path)
    assert (outcome.status, outcome.err) == (0, "")
