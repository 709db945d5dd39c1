"""What the molecular figures show, against the files that they are drawn from."""

import numpy as np
import pytest
from matplotlib.collections import LineCollection
from running import run_case

from atomistic.io import read_frames
from bridging import Results
from bridging.molecular.figures import animation, figures


def test_variants_share_axes_for_each_energy(tmp_path):
    results = run_case("polymer", tmp_path, "run.steps=50", "analysis.start=0")
    drawn = {axes.get_ylabel(): axes for axes in dict(figures(results))["variants"].axes}
    flexible = Results(tmp_path / "variants" / "flexible")
    for name in ("kinetic", "potential", "total"):
        lines = drawn[f"{name} energy (reduced units)"].lines
        assert [line.get_label() for line in lines] == ["flexible", "angles", "angles and dihedrals"]
        assert lines[0].get_ydata() == pytest.approx(flexible.energy[name])


def test_an_animation_reads_out_the_temperature(tmp_path):
    results = run_case("lj-walls", tmp_path, "run.steps=400", "output.frames=3", "analysis.start=0")
    for figure, frame in zip(animation(results), read_frames(tmp_path / "atoms.extxyz"), strict=True):
        reading = float(figure.axes[1].get_title().split()[1])
        assert reading == pytest.approx(np.mean(frame.atoms.velocities**2), rel=1e-3)


def test_a_path_thickens_as_it_comes_nearer(tmp_path):
    coming = ["atoms.count=1", "atoms.positions=[[0, 0, 0]]", "atoms.velocities=[[0, -1, 0]]"]
    results = run_case("chamber-lj", tmp_path, *coming, "run.time=1")
    collections = dict(figures(results))["paths"].axes[0].collections
    path = next(each for each in collections if isinstance(each, LineCollection))
    travelled = [np.linalg.norm(piece[1]) for piece in path.get_segments()]
    assert np.corrcoef(travelled, path.get_linewidths())[0, 1] > 0.99
