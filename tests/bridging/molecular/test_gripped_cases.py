"""`[[boundary]]` in a case of atoms alone."""

import numpy as np
import pytest
from molecular_cases import final, write_case
from running import cli, run_case

import atomistic as md

SHEET = {"lattice": "triangular", "spacing": 1.12, "region": {"lo": [0, 0], "hi": [9, 7]}}
BOUNDARY = [
    {"on": "ymin", "displacement": [0, 0], "name": "floor"},
    {"on": "ymax", "displacement": ["free", "0.3 * t"], "force": [0.2, 0]},
]


def pulled_sheet(folder, **tables):
    return write_case(folder, [{"kind": "lj", "shift": "force"}], 2, atoms=SHEET, boundary=BOUNDARY, **tables)


@pytest.mark.parametrize(
    ("settings", "integrator"),
    [
        ([], md.VelocityVerlet(0.002)),
        (["run.integrator=rk4"], md.RungeKutta4(0.002)),
        (["thermostat={temperature=0.1, damping_time=0.5}"], md.Langevin(0.002, 0.1, 0.5, seed=1)),
    ],
    ids=["verlet", "rk4", "langevin"],
)
def test_a_case_is_its_script(tmp_path, settings, integrator):
    case = pulled_sheet(tmp_path, initial={"temperature": 0.05})
    results = run_case(case, tmp_path / "out", "run.steps=130", *settings)

    atoms = md.Atoms(md.Lattice("triangular", 1.12).sites([0, 0], [9, 7]))
    conditions = [
        md.Prescribed("ymin", name="floor"),
        md.Prescribed("ymax", [None, lambda points, t: 0.3 * t], name="top"),
        md.AtomForce("ymax", [0.2, 0], name="top"),
    ]
    simulation = md.Simulation(atoms, md.LennardJones(shift="force"), integrator, conditions=conditions)
    simulation.set_temperature(0.05, seed=1)
    simulation.run(130)

    assert np.array_equal(final(tmp_path / "out").atoms.positions, atoms.positions)
    loads = results.table("loads.csv")
    assert list(loads)[:6] == ["step", "time", "floor_fx", "floor_fy", "boundary2_fx", "boundary2_fy"]
    assert loads["step"].tolist() == [0, 50, 100, 130]
    assert [column[-1] for column in loads.values()][2:6] == [*np.concatenate([*simulation.loads().values()])]
    if not isinstance(integrator, md.Langevin):
        energy = results.energy
        assert np.ptp(energy["total"] - energy["work"]) < 1e-3 * energy["work"][-1]
        assert results.summary["energy_error"] < 1e-3


def test_a_resumed_run_is_the_unbroken_one(tmp_path):
    case = pulled_sheet(tmp_path, minimise={})
    run_case(case, tmp_path / "whole")
    run_case(case, tmp_path / "parts", "run.steps=73")
    run_case(case, tmp_path / "parts", resume=True)
    for name in ("energy.csv", "loads.csv", "final.extxyz"):
        assert (tmp_path / "parts" / name).read_text() == (tmp_path / "whole" / name).read_text()


def test_a_static_run_finds_the_stretched_chain(tmp_path):
    chain = {"lattice": "chain", "spacing": 1.0, "region": {"lo": [0], "hi": [10]}}
    ends = [{"on": "xmin", "displacement": [0]}, {"where": "x > 9.5", "displacement": ["0.3 + t"]}]
    springs = [{"kind": "springs", "stiffness": 5.0}]
    case = write_case(tmp_path, springs, 1, atoms=chain, boundary=ends, run={"kind": "static"})
    results = run_case(case, tmp_path / "out")
    assert final(tmp_path / "out").columns["disp"][:, 0] == pytest.approx(0.03 * np.arange(11), abs=1e-5)
    assert results.table("loads.csv")["boundary2_fx"] == pytest.approx([0.15], abs=1e-5)
    assert results.energy["kinetic"] == [0]


@pytest.mark.parametrize(
    ("table", "named"),
    [
        ({"on": "ymax", "traction": [0, 1]}, "boundary[0].on: a traction or a pressure needs an area"),
        ({"where": "y > 50", "force": [0, 1]}, "boundary[0].force: takes no atom"),
        ({"on": "ymx", "displacement": [0, 0]}, "Did you mean 'ymax'"),
        ({"on": "ymax", "value": 1}, "Poisson"),
    ],
)
def test_refusals(tmp_path, table, named):
    outcome = cli("check", write_case(tmp_path, [{"kind": "lj"}], 2, atoms=SHEET, boundary=[table]))
    assert (outcome.status, named in outcome.err) == (2, True), outcome.err
