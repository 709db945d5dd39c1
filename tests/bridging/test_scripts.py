"""Python as a way in: a script gives its case file's run, and all kinds of run are used alike."""

import inspect
import io
from pathlib import Path

import numpy as np
import pytest
from bodies import chain, inclusion
from matplotlib.figure import Figure
from running import run_case

import atomistic as md
import bridging
import coupling
import meshless

LIQUID = """
dimension = 2
box = { lo = [0.0, 0.0], hi = [7.2, 7.2] }
atoms = { lattice = "square", spacing = 1.2 }
potential = [{ kind = "lj", cutoff = 2.5, shift = "force" }]
initial = { temperature = 0.5 }
run = { time = 0.777 }
"""
STRETCHED = """
dimension = 1
atoms = { lattice = "chain", spacing = "stress-free", region = { lo = [0.0], hi = [60.0] } }
potential = [{ kind = "lj", cutoff = 2.5, shift = "force" }]
continuum = { spacing = 2.8, region = { lo = [40.0], hi = [124.0] } }
coupling = { method = "absorbing" }
initial = { displacement = ["0.01 * x"] }
run = { time = 7.77 }
"""


def molecular_script():
    box = md.Box([0, 0], [7.2, 7.2])
    atoms = md.Atoms(md.Lattice("square", 1.2).sites(box.lo, box.hi, periodic=True), box=box)
    simulation = md.Simulation(atoms, md.LennardJones(cutoff=2.5, shift="force"))
    simulation.set_temperature(0.5, seed=1)
    simulation.run(time=0.777)
    return simulation


def continuum_script():
    def load(points, t):
        return 100e6 * np.cos(np.pi * t / 120e-6) ** 2 if t < 60e-6 else 0.0

    steel = meshless.Elastic.isotropic(1, young=200e9, density=7850.0)
    conditions = [meshless.Prescribed("xmin"), meshless.Traction("xmax", load)]
    bar = meshless.Body(meshless.Domain.grid([0], [1], 0.01), steel, conditions=conditions)
    motion = meshless.Dynamics(bar, u=meshless.solve_static(bar))
    motion.run(time=1e-3)
    return motion


def coupled_script():
    law = md.LennardJones(cutoff=2.5, shift="force")
    crystal = coupling.Crystal(md.Lattice("chain", coupling.stress_free_spacing("chain", law)), law)
    body = coupling.CoupledBody(crystal, coupling.Block(0, 60), coupling.Block(40, 124), 2.8)
    motion = coupling.CoupledDynamics(body, coupling.Absorbing())
    motion.start(lambda p: 0.01 * p)
    motion.run(time=7.77)
    return motion


@pytest.mark.parametrize(
    ("script", "case"),
    [(molecular_script, LIQUID), (continuum_script, "steel-bar"), (coupled_script, STRETCHED)],
    ids=["molecular", "continuum", "coupled"],
)
def test_a_short_script_gives_the_case_files_run(script, case, tmp_path):
    assert len(inspect.getsourcelines(script)[0]) <= 20  # which leaves five for the imports
    if "\n" in case:
        (tmp_path / "case.toml").write_text(case)
        case = tmp_path / "case.toml"
    results = run_case(case, tmp_path / "out")
    run = script()
    for name, value in run.measure()._asdict().items():
        if name in results.energy:
            assert value == pytest.approx(results.energy[name][-1], rel=1e-9, abs=1e-13), name
    assert run.energies().kinetic > 0


def molecular():
    simulation = md.Simulation(md.Atoms([[0.0, 0.0], [1.3, 0.0]]), md.LennardJones(), md.VelocityVerlet(0.01))
    return simulation


def continuum(dimension=1):
    domain = meshless.Domain.grid([0] * dimension, [2] * dimension, 0.5)
    material = meshless.Elastic.isotropic(dimension, 1.0, 0.3)
    held = meshless.Prescribed("xmin", lambda p, t: 0.01 * np.sin(t))
    return meshless.Dynamics(meshless.Body(domain, material, conditions=held), 0.01)


def coupled(body=None):
    motion = coupling.CoupledDynamics(body or chain(20, 50), dt=0.01, substeps=4)
    motion.start(lambda x: 0.01 * np.sin(x))
    return motion


def twin():
    motion = coupling.AtomisticTwin(chain(20, 50), 0.01)
    motion.start(lambda x: 0.01 * np.sin(x))
    return motion


every_kind = pytest.mark.parametrize("make", [molecular, continuum, coupled, twin])


@every_kind
def test_observers_see_every_multiple_and_change_nothing(make, capsys):
    watched, alone, history = make(), make(), md.History(5)
    watched.run(100, history, progress=True)
    alone.run(time=1.0)
    assert history["step"].tolist() == list(range(0, 101, 5))
    assert history["time"] == pytest.approx(0.01 * history["step"])
    assert watched.energies() == alone.energies()
    assert history["total"][-1] == pytest.approx(alone.energies().kinetic + alone.energies().potential)
    assert "100/100" in capsys.readouterr().err


@every_kind
def test_a_new_step_goes_on_from_the_present_time(make):
    run, fine = make(), make()
    run.run(100)
    run.dt = 0.005
    assert run.time == 1.0
    state = run.snapshot()
    run.run(time=0.5)
    assert (run.step, run.time) == (200, 1.5)
    fine.dt = 0.005
    fine.run(300)
    assert run.energies().kinetic == pytest.approx(fine.energies().kinetic, rel=0.02)
    fine.restore(state)
    assert fine.time == 1.0


@every_kind
def test_a_run_needs_one_length_and_says_what_it_is(make):
    run = make()
    for wrong in ({}, {"steps": 3, "time": 1.0}, {"time": -1.0}, {"steps": 2.5}):
        with pytest.raises(bridging.InputError):
            run.run(**wrong)
    run.run(8)
    assert "at step 8, t = 0.08" in repr(run)


@pytest.mark.parametrize(
    "make",
    [
        molecular,
        continuum,
        coupled,
        twin,
        lambda: continuum(2),
        lambda: continuum(3),
        lambda: coupled(inclusion("triangular", "springs", 5, 10, 3)),
    ],
)
def test_runs_and_their_bodies_are_drawn_in_one_call(make):
    run, history = make(), md.History(10)
    run.run(20, history)
    for thing in (run, getattr(run, "body", None) or run.atoms, history):
        figure = bridging.plot(thing)
        assert isinstance(figure, Figure) and (figure.axes[0].has_data() or figure.axes[0].collections)
        figure.savefig(io.BytesIO())
    with pytest.raises(bridging.InputError, match="cannot draw a Crystal"):
        bridging.plot(chain(20, 50).crystal)


def test_results_give_frames_and_figures(tmp_path, capsys):
    settings = {"run": {"time": np.float64(2)}, "output.frames": 5, "output.plots": False, "title": 'a "b"'}
    bridging.run("wave-1d", tmp_path, settings=settings, progress=True)
    assert "200/200" in capsys.readouterr().err
    results = bridging.Results(tmp_path)
    assert results.title == 'a "b"' and "finished at t = 2" in repr(results)
    assert [frame.info["time"] for frame in results.atom_frames()] == [0, 0.5, 1, 1.5, 2]
    assert [results.atoms(k).info["time"] for k in (None, 0, 1, -1, -2)] == [2, 0, 0.5, 2, 1.5]
    assert results.atoms(0).columns["disp"][0, 0] == pytest.approx(0.01)
    assert results.nodes().fields["displacement"] == pytest.approx(results.nodes(-1).fields["displacement"])
    assert bridging.plot(results, "spacetime").axes[0].images
    for wrong, message in (
        (lambda: results.atoms(5), "no frame 5"),
        (lambda: results.plot("enrgy"), "'energy'"),
    ):
        with pytest.raises(bridging.InputError, match=message):
            wrong()
    with pytest.raises(bridging.InputError, match="write a field as an expression"):
        bridging.run("wave-1d", tmp_path, settings={"initial.velocity": [np.sin]})


@pytest.mark.long
def test_the_example_notebook_runs_and_shows_its_figures(tmp_path):
    import nbclient
    import nbformat

    notebook = nbformat.read(Path(__file__).parents[2] / "docs" / "coupled.ipynb", as_version=4)
    nbclient.execute(notebook, cwd=tmp_path, timeout=600, extra_arguments=["--HistoryManager.enabled=False"])
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert sum("image/png" in output.get("data", {}) for output in outputs) == 3
    assert any("100%" in output.get("text", "") for output in outputs)
