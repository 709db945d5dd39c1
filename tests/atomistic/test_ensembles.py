"""Thermostats, the barostat and a strained box, against exact distributions, NIST and LAMMPS."""

import csv
from copy import deepcopy
from itertools import pairwise

import numpy as np
import pytest
from disordered import fluid, leaning
from lammps_oracle import Oracle
from scipy import stats

import atomistic as md
from atomistic import analysis
from atomistic.analysis import block_average

long = pytest.mark.long
BATHS = [md.Langevin, md.StochasticRescaling]


def crystal(cells, density):
    lattice = md.Lattice("fcc", (4 / density) ** (1 / 3) / 2**0.5)
    box = md.Box(np.zeros(3), cells * lattice.cell)
    return md.Atoms(lattice.sites(box.lo, box.hi, periodic=True), box=box)


def liquid(cells, density, temperature, term):
    atoms = crystal(cells, density)
    md.Simulation(atoms, term, md.Langevin(0.005, 3.0, 0.2)).run(600)
    md.Simulation(atoms, term, md.Langevin(0.005, temperature, 0.2)).run(600)
    atoms.velocities -= atoms.velocities.mean(axis=0)
    return atoms


def sampled(simulation, count, every, read):
    values = []
    simulation.run(count * every, md.Observer(every, lambda now: values.append(read(now))))
    return np.array(values[1:])


def differ_by(one, other):
    """Return the difference of two estimates, in standard errors."""
    return abs(one.mean - other.mean) / np.hypot(one.error, other.error)


@pytest.mark.parametrize(
    ("dimension", "pressure"),
    [(3, 0.5), pytest.param(2, [0.5, None], marks=long), pytest.param(1, 0.5, marks=long)],
)
def test_an_ideal_gas_has_its_exact_volumes(dimension, pressure):
    """Their density is Vᴺ exp(−P V / k_B T). With five atoms, one more or less in that power shows."""
    box = md.Box(np.zeros(dimension), np.full(dimension, 24 ** (1 / dimension)))
    gas = md.Atoms(np.random.default_rng(0).uniform(0, 2, (5, dimension)), box=box)
    simulation = md.Simulation(gas, [], md.Langevin(0.05, 2.0, 0.5), barostat=md.Barostat(pressure, 1.0))
    volumes = sampled(simulation, 500, 60, lambda now: now.volume)
    fits = [stats.kstest(volumes, stats.gamma(shape, scale=4).cdf).pvalue for shape in (5, 6, 7)]
    assert fits[1] > 0.01 and max(fits[0], fits[2]) < 1e-4


def test_rescaling_gives_the_canonical_kinetic_energy_and_keeps_the_momentum():
    atoms = fluid(2, side=2)
    momentum = atoms.masses @ atoms.velocities
    flow = momentum @ momentum / (2 * atoms.masses.sum())
    simulation = md.Simulation(
        atoms, md.LennardJones(shift="force"), md.StochasticRescaling(0.005, 0.8, 0.02)
    )
    heat = sampled(simulation, 1000, 16, lambda now: now.measure().kinetic) - flow
    assert stats.kstest(heat, stats.gamma(len(atoms) - 1, scale=0.8).cdf).pvalue > 0.01
    assert atoms.masses @ atoms.velocities == pytest.approx(momentum)


@pytest.mark.parametrize("bath", BATHS)
def test_the_temperature_follows_a_ramp(bath):
    simulation = md.Simulation(fluid(side=8), md.LennardJones(), bath(0.004, lambda t: 3 - 0.5 * t, 0.03))
    history = md.History(every=10)
    simulation.run(1000, history)
    slope, start = np.polyfit(history["time"][10:], history["temperature"][10:], 1)
    assert (slope, start) == pytest.approx((-0.5, 3.0), rel=0.05)


@pytest.mark.parametrize("bath", BATHS)
@pytest.mark.parametrize("is_copied", [False, True])
def test_a_run_in_300_pieces_is_one_run(bath, is_copied):
    """A gas with no forces keeps round-off from growing, so the pieces must draw the very same noise."""
    whole, parts = fluid(), fluid()
    md.Simulation(whole, [], bath(0.005, 1.0)).run(300 * 20)
    for _ in range(300):
        if is_copied:
            parts = md.Atoms(parts.positions, box=parts.box, velocities=parts.velocities, ids=parts.ids)
        md.Simulation(parts, [], bath(0.005, 1.0)).run(20)
    assert parts.positions == pytest.approx(whole.positions, abs=1e-9)


@long
@pytest.mark.parametrize("barostat", [None, md.Barostat(1.0)])
def test_a_liquid_in_pieces_has_the_temperature_and_the_diffusion_of_one_run(barostat):
    term = md.LennardJones(shift="force")
    start = liquid(7, 0.7, 1.2, term)
    found = []
    for pieces in (1, 300):
        atoms = deepcopy(start)
        rows = []

        def note(now, rows=rows):
            if now.step:
                rows.append(
                    (now.measure().temperature, now.atoms.box.carried(now.atoms.positions, start.box))
                )

        for _ in range(pieces):
            simulation = md.Simulation(atoms, term, md.Langevin(0.005, 1.2), barostat=barostat)
            simulation.run(6000 // pieces, md.Observer(20, note))
        temperatures, places = zip(*rows, strict=True)
        found.append((np.mean(temperatures), analysis.diffusion_constant(places, 0.1, 1.0).mean))
    print(f"\ntemperature and D in one run and in 300: {found}")
    # Three times the scatter of such a difference, between six seeds.
    assert found[1][0] == pytest.approx(found[0][0], abs=0.025)
    assert found[1][1] == pytest.approx(found[0][1], abs=0.009)


def test_a_piston_keeps_its_speed_from_one_simulation_to_the_next():
    volumes = []
    for pieces in (1, 10):
        atoms = fluid(spacing=1.1)
        for _ in range(pieces):
            bath = md.Langevin(0.004, 1.0)
            md.Simulation(atoms, md.LennardJones(), bath, barostat=md.Barostat(0.5)).run(200 // pieces)
        volumes.append(atoms.box.volume)
    assert volumes[1] == pytest.approx(volumes[0], rel=1e-6)


def test_the_box_the_temperature_and_the_scheme_change_between_runs():
    simulation = md.Simulation(fluid(), md.LennardJones(), md.Langevin(0.004, 1.0, 0.05))
    simulation.run(20)
    simulation.temperature = 3.0
    simulation.box = simulation.box.deformed(np.diag([1.3, 1.0, 0.95]))
    simulation.run(100)
    assert simulation.measure().temperature == pytest.approx(3.0, rel=0.2)
    simulation.integrator = md.VelocityVerlet(0.002)
    with Oracle(simulation.atoms, [md.LennardJones()]) as lammps:
        simulation.run(50)
        assert simulation.atoms.positions == pytest.approx(lammps.run(50, 0.002).positions, abs=1e-9)


@pytest.mark.parametrize("shape", [lambda atoms: atoms, leaning])
def test_a_strained_box_has_the_forces_of_a_new_one(shape):
    """The neighbour list is carried along, through a large shear and a squeeze."""
    atoms, term = shape(fluid()), md.LennardJones()
    first = atoms.box.edges.copy()
    deform = md.Deform([lambda t: 0.3 * t, lambda t: -0.2 * t, 0, lambda t: -0.3 * t, 0, lambda t: 0.9 * t])
    simulation = md.Simulation(atoms, term, md.Langevin(0.004, 1.0), deform=deform)
    for _ in range(25):
        simulation.run(10)
        fresh = md.ForceField(deepcopy(atoms), term).evaluate(atoms.positions)
        assert simulation.measure().potential == pytest.approx(fresh.energy, rel=1e-11)
    assert atoms.box.edges == pytest.approx(first @ [[1.3, 0, 0], [0.9, 0.8, 0], [0, -0.3, 1]])


def test_a_strain_does_the_work_of_its_stress():
    atoms = fluid(spacing=1.1)
    deform = md.Deform([lambda t: -0.1 * t, 0, 0, 0, 0, lambda t: 0.1 * t])
    simulation = md.Simulation(atoms, md.LennardJones(shift="force"), md.VelocityVerlet(0.001), deform=deform)
    states = [simulation.measure(), *sampled(simulation, 250, 4, md.Simulation.measure)]
    work = 0.0
    for one, other in pairwise(states):
        middle = (one.box.edges + other.box.edges) / 2
        strain = np.linalg.solve(middle, other.box.edges - one.box.edges)
        work += np.sum((one.stress * one.volume + other.stress * other.volume) / 2 * strain)
    assert states[-1].total - states[0].total == pytest.approx(work, rel=0.01)


def test_with_no_thermostat_the_enthalpy_stays():
    term = md.LennardJones(shift="force")
    simulation = md.Simulation(
        liquid(4, 0.8, 1.0, term), term, md.VelocityVerlet(0.004), barostat=md.Barostat(1.0)
    )
    rows = sampled(simulation, 100, 40, lambda now: (now.measure().total + now.volume, now.volume))
    assert np.ptp(rows[:, 0]) < 0.2 * np.ptp(rows[:, 1])


def test_a_pulled_crystal_narrows_as_its_moduli_say():
    from coupling import Crystal

    term = md.LennardJones(shift="force")
    solid = Crystal.stress_free("fcc", term)
    box = md.Box(np.zeros(3), 4 * solid.lattice.cell)
    atoms = md.Atoms(solid.lattice.sites(box.lo, box.hi, periodic=True), box=box)
    controls = {"barostat": md.Barostat([None, 0, 0], 0.5), "deform": md.Deform([1e-3, None, None])}
    simulation = md.Simulation(atoms, term, md.Langevin(0.005, 0.0), **controls)
    simulation.run(3000)
    compliance = np.linalg.inv(solid.elastic_constants)[:3, 0]
    assert atoms.box.lengths / box.lengths - 1 == pytest.approx(1e-3 * compliance / compliance[0], rel=0.01)
    assert simulation.measure().stress[0, 0] == pytest.approx(1e-3 / compliance[0], rel=0.02)


@long
@pytest.mark.parametrize("bath", BATHS)
def test_the_liquid_has_the_densities_of_nist(shared, bath):
    lines = (shared / "data" / "nist-lj" / "eos-nvt-mc.csv").read_text().splitlines()
    rows = [
        row for row in csv.DictReader(each for each in lines if each[0] != "#") if float(row["rho"]) > 0.5
    ]
    term = md.LennardJones(cutoff=3.0, tail=True)
    for row in rows:
        temperature, density, pressure = (float(row[key]) for key in ("T", "rho", "P"))
        atoms = liquid(5, 0.8, temperature, term)
        simulation = md.Simulation(atoms, term, bath(0.005, temperature), barostat=md.Barostat(pressure))
        found = block_average(500 / sampled(simulation, 2200, 20, lambda now: now.volume)[200:])
        print(f"\nT = {temperature}, P = {pressure}: {found.mean:.4f} ± {found.error:.4f} for {density}")
        assert found.mean == pytest.approx(density, rel=0.005)


@long
@pytest.mark.parametrize("bath", BATHS)
@pytest.mark.parametrize(("state", "coupling"), [("liquid", "iso"), ("crystal", "aniso")])
def test_the_volume_has_the_mean_and_the_spread_of_lammps(bath, state, coupling):
    term, temperature = md.LennardJones(shift="force"), 1.0 if state == "liquid" else 0.4
    atoms = liquid(5, 0.75, 1.0, term) if state == "liquid" else crystal(5, 0.98)
    barostat = md.Barostat(1.0 if coupling == "iso" else [1.0] * 3)
    simulation = md.Simulation(atoms, term, bath(0.005, temperature), barostat=barostat)
    simulation.set_temperature(temperature)
    simulation.run(4000)
    with Oracle(atoms, [term]) as lammps:
        lammps.command("unfix move", "timestep 0.005", "velocity all zero linear")
        lammps.command(
            f"fix move all npt temp {temperature} {temperature} 0.5 {coupling} 1 1 2.5", "run 4000"
        )
        lammps.command("variable volume equal vol", "fix kept all vector 20 v_volume", "run 160000")
        theirs = np.array([lammps.lmp.extract_fix("kept", 0, 1, row) for row in range(8000)])
    ours = sampled(simulation, 8000, 20, lambda now: now.volume)
    for name, read in (("mean", lambda v: v), ("variance", lambda v: (v - v.mean()) ** 2)):
        both = [block_average(read(volumes), 20) for volumes in (ours, theirs)]
        print(f"\n{state}, {name}: " + " for ".join(f"{mean:.3f} ± {error:.3f}" for mean, error in both))
        assert differ_by(*both) < 3
