"""NIST's Standard Reference Simulation figures for the Lennard-Jones fluid."""

import csv
from decimal import Decimal

import numpy as np
import pytest

import atomistic as md


@pytest.mark.parametrize("line", range(12))
def test_reference_configurations_match_in_every_printed_digit(shared, line):
    folder = shared / "data" / "nist-lj"
    lines = (folder / "reference-energies.csv").read_text().splitlines()
    row = list(csv.DictReader(each for each in lines if not each.startswith("#")))[line]
    half, cutoff = np.full(3, float(row["L"]) / 2), float(row["rc"])
    x = np.loadtxt(folder / f"lj-{row['config']}.xyz", skiprows=2, usecols=(1, 2, 3))
    atoms = md.Atoms(x, box=md.Box(-half, half))

    def evaluate(**options):
        return md.ForceField(atoms, md.LennardJones(cutoff=cutoff, **options)).evaluate(x)

    result = evaluate(shift="force" if row["scheme"] == "lfs" else "none")
    measured = {"U_pair": result.energy, "W_pair": np.trace(result.virial)}
    if row["scheme"] == "cut":
        measured["U_lrc"] = evaluate(tail=True).energy - result.energy
    for key, value in measured.items():
        assert Decimal(value).quantize(Decimal(row[key])) == Decimal(row[key]), key


@pytest.mark.long
def test_the_liquid_has_the_energy_and_pressure_of_monte_carlo():
    """500 atoms at T = 0.85 and ρ = 0.776, cut at 3 σ with tail corrections: U/N = −5.5121, P = 0.0068."""
    lattice = md.Lattice("fcc", (4 / 0.776) ** (1 / 3) / 2**0.5)
    box = md.Box(np.zeros(3), 5 * lattice.cell)
    atoms = md.Atoms(lattice.sites(box.lo, box.hi, periodic=True), box=box)
    simulation = md.Simulation(atoms, md.LennardJones(cutoff=3.0, tail=True), md.Langevin(0.005, 3.0, 0.2))
    simulation.run(1000)  # melts the crystal
    simulation.integrator = md.Langevin(0.005, 0.85, 0.5, seed=1)
    simulation.run(2000)
    history = md.History(every=20)
    simulation.run(40_000, [history])
    energy, pressure = history["potential"].mean() / 500, history["pressure"].mean()
    print(f"\nU/N = {energy:.4f}, P = {pressure:.4f}, T = {history['temperature'].mean():.4f}")
    assert energy == pytest.approx(-5.512, abs=0.01)
    assert pressure == pytest.approx(0.0068, abs=0.04)
