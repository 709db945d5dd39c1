"""Results with error bars, against closed forms; and first steps that must go right."""

import re

import numpy as np
import pytest
from molecular_cases import final, write_case
from running import cli, run_case
from scipy.signal import lfilter

import atomistic as md
import bridging
from atomistic import analysis, builders

LJ = [{"kind": "lj", "shift": "force"}]
FENE = {"kind": "fene", "stiffness": 30.0, "max_length": 1.5}


def wandering(frames, memory, count=200):
    """Return walks with D = 1/2 in a frame, whose steps forget themselves in so many frames."""
    kicks = np.random.default_rng(0).standard_normal((frames + 10 * memory, count, 3))
    decay = np.exp(-1 / memory)
    return np.cumsum(lfilter([1 - decay], [1, -decay], kicks, axis=0)[10 * memory :], axis=0)


@pytest.mark.parametrize("memory", [1, 10])
def test_diffusion_is_fitted_past_the_free_flight(memory):
    found = analysis.diffusion_constant(wandering(2000, memory), 1.0)
    assert abs(found.mean - 0.5) < 3 * found.error < 0.05


@pytest.mark.parametrize(
    ("trajectory", "said"),
    [
        (wandering(60, 200), "has not settled"),
        (np.diff(wandering(200, 1), axis=0), "less than their own size"),
    ],
)
def test_free_flight_and_a_solid_have_no_diffusion_constant(trajectory, said):
    with pytest.raises(md.InputError, match=said):
        analysis.diffusion_constant(trajectory, 1.0, size=3.0 * ("size" in said))


@pytest.mark.long
def test_an_ideal_gas_has_its_heat_capacity_compressibility_and_diffusion(tmp_path):
    tables = {
        "atoms": {"count": 40, "density": 0.3},
        "thermostat": {"temperature": 2.0, "damping_time": 0.25},
        "run": {"dt": 0.05, "steps": 20_000},
        "output": {"every": 10, "frames": 0},
    }
    case = write_case(tmp_path, [], **tables, barostat={"pressure": 0.5, "damping_time": 1.0})
    held = run_case(case, tmp_path / "held").summary
    fixed = run_case(write_case(tmp_path, [], **tables, analysis={"msd": True}), tmp_path / "fixed").summary
    for found, exact in (
        (held["volume"], 41 * 4.0),
        (held["heat_capacity"], 1.5 + 41 / 40),
        (held["compressibility"], 2.0),
        (fixed["heat_capacity"], 1.5),
        (fixed["diffusion_constant"], 0.5),
    ):
        assert abs(found["mean"] - exact) <= 3.5 * found["error"] + 1e-9 < 0.25 * exact


def test_a_cold_crystal_at_constant_energy_has_the_heat_capacity_of_dulong_and_petit(tmp_path):
    atoms = {"lattice": "fcc", "cells": 3, "spacing": 1.11}
    tables = {"initial": {"temperature": 0.2}, "analysis": {"start": 5.0}, "output": {"every": 20}}
    case = write_case(tmp_path, LJ, atoms=atoms, run={"dt": 0.005, "steps": 40_000}, **tables)
    assert run_case(case, tmp_path / "out").summary["heat_capacity"]["mean"] == pytest.approx(3, rel=0.15)


def test_friction_that_spoils_the_diffusion_is_warned_of(tmp_path):
    tables = {"analysis": {"start": 4.0, "msd": True}, "run": {"dt": 0.004, "time": 60.0}, "output": {}}
    case = write_case(
        tmp_path, LJ, atoms={"count": 200, "density": 0.3}, thermostat={"temperature": 1.5}, **tables
    )
    with pytest.warns(bridging.InputWarning, match="diffusion_constant is too low"):
        dragged = run_case(case, tmp_path / "dragged").summary
    free = run_case(case, tmp_path / "free", "thermostat.kind=rescaling").summary
    assert dragged["diffusion_constant"]["mean"] < 0.8 * free["diffusion_constant"]["mean"]
    assert not free["warnings"]


@pytest.mark.parametrize("sign", [1, -1])
def test_the_yield_point_is_the_first_peak_under_the_noise(sign):
    strain = np.linspace(0, 0.5, 400)
    stress = 20 * strain * np.exp(-strain / 0.05) + 0.4 * (1 - np.exp(-strain / 0.02)) + strain**2 * 4
    noisy = stress + np.random.default_rng(0).normal(0, 0.04, 400)
    at, height = analysis.yield_point(sign * strain, sign * noisy)
    assert sign * at == pytest.approx(0.06, abs=0.02) and sign * height == pytest.approx(0.756, abs=0.04)
    assert analysis.yield_point(strain, noisy - stress + 3 * strain) is None


def test_sides_that_lag_behind_a_strain_are_warned_of(tmp_path):
    tables = {
        "atoms": {"lattice": "fcc", "cells": 4, "spacing": "stress-free"},
        "deform": {"strain": ["0.02 * t", "free", "free"]},
        "barostat": {"pressure": 0.0, "damping_time": 200.0},
        "thermostat": {"temperature": 0.01},
    }
    with pytest.warns(bridging.InputWarning, match="along y and z is off"):
        run_case(write_case(tmp_path, LJ, **tables), tmp_path / "out", "output.every=2")


@pytest.mark.parametrize(("dimension", "density"), [(3, 0.85), (3, 1.0), (2, 0.6)])
def test_a_melt_is_pushed_apart_and_its_last_state_starts_another_case(tmp_path, dimension, density):
    atoms = {"chains": 20, "beads": 25, "spacing": 0.97, "shape": "random", "density": density}
    tables = {"thermostat": {"temperature": 1.0}, "initial": {"temperature": 1.0}}
    first = run_case(write_case(tmp_path, [*LJ, FENE], dimension, atoms=atoms, **tables), tmp_path / "first")
    assert first.energy["temperature"] == pytest.approx(1.0, abs=0.2)
    case = write_case(tmp_path, [*LJ, FENE], dimension, atoms={"file": "first/final.data"})
    second = run_case(case, tmp_path / "second")
    assert second.energy["total"][0] == pytest.approx(first.energy["total"][-1], rel=1e-9)


def test_pushing_apart_keeps_the_chains_size():
    atoms = builders.chains(40, 30, 0.97, md.Box(np.zeros(3), np.full(3, 11.2)), shape="random")
    before = analysis.Molecules(atoms).radius_of_gyration()
    md.push_apart(atoms, [md.LennardJones(), md.FENE(30.0, 1.5)], 1.0)
    assert np.corrcoef(before, analysis.Molecules(atoms).radius_of_gyration())[0, 1] > 0.8
    assert len(md.find_pairs(atoms.positions, 0.8, atoms.box).first) == 0


@pytest.mark.parametrize(("kind", "dimension", "count"), [("fcc", 3, 108), ("bcc", 3, 54), ("square", 2, 9)])
def test_a_lattice_is_given_by_its_density(tmp_path, kind, dimension, count):
    case = write_case(tmp_path, LJ, dimension, atoms={"lattice": kind, "cells": 3, "density": 0.8})
    run_case(case, tmp_path / "out", "run.steps=0")
    atoms = final(tmp_path / "out").atoms
    assert len(atoms) == count and count / atoms.box.volume == pytest.approx(0.8)


@pytest.mark.parametrize("seed", range(3))
def test_random_atoms_start_clear_of_the_walls(shared, tmp_path, seed):
    case = shared / "faults" / "molecular" / "atoms-in-the-walls" / "case.toml"
    results = run_case(case, tmp_path, f"run.seed={seed}", "run.time=5")
    assert results.summary["temperature"]["mean"] == pytest.approx(2.0, abs=0.35)


def test_a_dihedral_at_straight_joints_is_named_and_the_smooth_one_runs(shared, tmp_path):
    case = shared / "faults" / "molecular" / "straight-dihedral" / "case.toml"
    assert re.search("warning: dihedral: .*smooth-dihedral", cli("check", case).err)
    results = run_case(case, tmp_path, "potential[3].kind=smooth-dihedral")
    assert results.summary["temperature"]["mean"] == pytest.approx(1.0, rel=0.1)
    assert not results.summary["warnings"]


def test_the_drift_that_a_bath_leaves_is_not_handed_on(tmp_path):
    stages = [{"name": "bath"}, {"name": "coast", "set": ["thermostat=false"]}]
    case = write_case(
        tmp_path, LJ, atoms={"count": 50, "density": 0.2}, thermostat={"temperature": 2.0}, stage=stages
    )
    run_case(case, tmp_path / "out")
    drifts = [
        np.abs(final(tmp_path / "out" / name).atoms.velocities.sum(axis=0)).max()
        for name in ("bath", "coast")
    ]
    assert drifts[0] > 1 and drifts[1] < 1e-10
