"""Ramps, barostats, strains and stages on the LAMMPS engine, and exported."""

import subprocess

import numpy as np
import pytest
from disordered import fluid, leaning, polyethylene
from engines import ON_LAMMPS, assert_same_run, exported_thermo, mpirun, program, run_exported
from molecular_cases import CHAIN_TERMS, bent_chains, case_of, final, write_case
from running import cli, run_case, sets

from atomistic.io import read
from bridging import Results

pytest.importorskip("mpi4py")
pytest.importorskip("lammps")

LJ = [{"kind": "lj", "shift": "force"}]
LIQUID = {
    "atoms": {"lattice": "fcc", "cells": [5, 5, 5], "density": 0.7},
    "initial": {"temperature": 2.0},
    "run": {"dt": 0.005, "steps": 200},
}
POLYETHYLENE = [
    {"kind": "lj", "epsilon": 0.112, "sigma": 4.01, "cutoff": 10.5, "bonded_scale": [0, 0, 0]},
    {"kind": "bond", "stiffness": 350.0, "length": 1.53},
    {"kind": "angle", "stiffness": 60.0, "angle": 109.5},
    {"kind": "multi-harmonic", "a1": 1.73, "a2": -4.49, "a3": 0.776, "a4": 6.99},
]


@pytest.mark.parametrize(
    "terms",
    [
        [{"kind": "cosine-angle", "stiffness": 1.5}, {"kind": "smooth-dihedral", "stiffness": 0.7}],
        [{"kind": "smooth-dihedral", "stiffness": 0.7, "sign": -1, "multiplicity": 3}],
        [{"kind": "smooth-dihedral", "stiffness": 0.7, "multiplicity": 0}],
        [CHAIN_TERMS[2], {"kind": "opls", "k1": 0.3, "k2": -0.1, "k3": 0.5, "k4": 0.2}],
    ],
)
@pytest.mark.filterwarnings("ignore::bridging.InputWarning")
def test_the_terms_of_polymers_agree(tmp_path, terms):
    case = case_of(tmp_path, bent_chains(), CHAIN_TERMS[:2] + terms)
    run_case(case, tmp_path / "native")
    run_case(case, tmp_path / "lammps", ON_LAMMPS)
    assert_same_run(tmp_path / "lammps", tmp_path / "native", 1e-7)


def test_polyethylene_runs_from_a_data_file_in_real_units(tmp_path):
    case = case_of(tmp_path, polyethylene(), POLYETHYLENE, run={"dt": 1.0, "steps": 200})
    run_case(case, tmp_path / "native")
    run_case(case, tmp_path / "lammps", ON_LAMMPS)
    assert_same_run(tmp_path / "lammps", tmp_path / "native", 1e-7)
    native = final(tmp_path / "native").atoms
    assert run_exported(case, tmp_path / "exported").positions == pytest.approx(native.positions, abs=1e-7)
    again = read(tmp_path / "native" / "final.data", units="real")
    assert np.array_equal(again.dihedrals.members, polyethylene().dihedrals.members)


@pytest.mark.parametrize(
    ("atoms", "strain"),
    [
        (fluid, ["0.2 * t", "-0.1 * sin(t)", 0]),
        (fluid, [0, "0.1 * t", 0, "0.3 * t", "-0.1 * t", "0.5 * t"]),
        (lambda: leaning(fluid()), ["0.2 * t", 0, 0, 0, 0, "0.3 * t"]),
        (lambda: fluid(2, 9), ["0.1 * t", 0, "2.5 * t"]),
    ],
)
def test_a_box_is_strained_alike_all_three_ways(tmp_path, atoms, strain):
    """The bath is too weak to act. Only the native engine scales the velocities with the box."""
    tables = {"deform": {"strain": strain}, "thermostat": {"temperature": 1.0, "damping_time": 1e9}}
    case = case_of(tmp_path, atoms(), LJ, **tables)
    native, theirs = (run_case(case, tmp_path / name, f"run.engine={name}") for name in ("native", "lammps"))
    assert list(theirs.energy) == list(native.energy)
    boxes = [final(tmp_path / name).atoms.box for name in ("native", "lammps")]
    for box in (boxes[1], run_exported(case, tmp_path / "exported").box):
        d = boxes[0].dimension  # a dump has three
        assert box.edges[:d, :d] == pytest.approx(boxes[0].edges, abs=1e-9)
    for name in (name for name in native.energy if name.startswith("stress")):
        assert theirs.energy[name][0] == pytest.approx(native.energy[name][0], abs=1e-9)
    assert theirs.energy["potential"][1] == pytest.approx(native.energy["potential"][1], rel=0.03)


@pytest.mark.parametrize("kind", ["langevin", pytest.param("rescaling", marks=pytest.mark.long)])
def test_stages_cool_and_stretch_alike_all_three_ways(tmp_path, kind):
    stages = [
        {"name": "melt", "set": ["run.steps=1000"]},
        {"name": "cool", "set": ['thermostat.temperature="1.2 - 0.04 * t"', "run.steps=1500"]},
        {
            "name": "pull it",
            "set": [
                "thermostat.temperature=0.9",
                'deform.strain=["0.02 * t", "free", "free"]',
                "run.steps=1000",
            ],
        },
    ]
    bath = {"temperature": 1.2, "kind": kind, "damping_time": 0.2}
    barostat = {"pressure": 1.0, "damping_time": 1.0}
    case = write_case(tmp_path, LJ, **LIQUID, thermostat=bath, barostat=barostat, stage=stages)
    native, theirs = (run_case(case, tmp_path / name, f"run.engine={name}") for name in ("native", "lammps"))
    for name, tolerance in (("temperature", 0.04), ("density", 0.015)):
        for stage in ("cool", "pull it"):
            found, expected = (each.stages[stage].energy[name].mean() for each in (theirs, native))
            assert found == pytest.approx(expected, rel=tolerance)
    assert theirs.energy["lx"][-1] == pytest.approx(1.1 * theirs.stages["cool"].energy["lx"][-1])
    assert cli("export", case, "--out", tmp_path / "exported").status == 0
    subprocess.run(
        [program("lmp"), "-in", "in.lammps", "-screen", "none"], cwd=tmp_path / "exported", check=True
    )
    last = exported_thermo(tmp_path / "exported")
    assert last["Volume"] == pytest.approx(native.stages["pull it"].energy["volume"].mean(), rel=0.04)
    assert last["Lx"] / last["Ly"] == pytest.approx(1.1**1.5, rel=0.02)


def test_a_strained_run_goes_on_where_it_stopped_and_on_two_processes(tmp_path):
    tables = {"thermostat": {"temperature": 1.0}, "barostat": {"pressure": ["fixed", "1 + t", 1.0]}}
    case = write_case(tmp_path, LJ, **LIQUID, **tables, deform={"strain": ["0.1 * t", "free", "free"]})
    run_case(case, tmp_path / "one", ON_LAMMPS)
    longer = run_case(case, tmp_path / "one", ON_LAMMPS, "run.steps=400", resume=True)
    done = mpirun(case, tmp_path / "two", ON_LAMMPS)
    assert done.returncode == 0, done.stderr
    for energy in (longer.energy, Results(tmp_path / "two").energy):
        assert energy["strain_xx"] == pytest.approx(0.1 * energy["time"], abs=1e-9)


@pytest.mark.parametrize("command", ["run", "export"])
@pytest.mark.parametrize(
    ("setting", "key"),
    [('barostat.pressure="sin(t)"', "barostat.pressure"), ('deform.strain=["t", 0, 0]', "deform")],
)
def test_what_lammps_cannot_do_is_refused_by_name(tmp_path, command, setting, key):
    case = write_case(tmp_path, LJ, **LIQUID)
    outcome = cli(command, case, *sets(setting, ON_LAMMPS), "--out", tmp_path / "out")
    assert outcome.status == 2 and f"{key}: LAMMPS's" in outcome.err


def test_a_stress_that_lammps_gets_wrong_is_refused(tmp_path):
    terms = [*CHAIN_TERMS[:2], {"kind": "smooth-dihedral", "stiffness": 0.7}]
    case = case_of(tmp_path, bent_chains(), terms, barostat={"pressure": 1.0})
    assert "smooth-dihedral: LAMMPS's stress" in cli("export", case, "--out", tmp_path / "out").err
