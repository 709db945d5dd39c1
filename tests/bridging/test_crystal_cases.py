"""Crystals as people set them up: the inputs in `../shared/faults/crystals`, and their like."""

import subprocess
import sys

import ase.build
import ase.io
import numpy as np
import pytest
from running import cli

import bridging
from bridging.coupled.setup import matter_of
from bridging.schema.load import load_case

RIGHT = {
    "bop": {"potential_per_atom": -3.361},
    "cell-burgers": {"burgers_vectors": [[2.85532, 0, 0]]},
    "cell-format": {"lattice_constant": 3.61493, "potential_per_atom": -3.54022},
    "hcp-pyramidal": {"burgers_vectors": [[6.0842, 0, 0]]},
    "hcp-rounded-thirds": {"burgers_vectors": [[3.18421, 0, 0]]},
    "hcp-three-index-burgers": {"burgers_vectors": [[3.18421, 0, 0]]},
    "hexagonal-cell-four-index": {"potential_per_atom": -1.528686},
    "hybrid-interstitial": {"potential_per_atom": -8.413197},
    "hybrid-types-merged": {"potential_per_atom": -3.334020},
    "monolayer-stress-free": {"lattice_constant": 3.16752, "potential_per_atom": -7.162324},
    "pod": {"lattice_constant": 3.3001},
    "potential-labels": {"potential_per_atom": -6.164663},
    "stress-free-polytype": {"lattice_constant": 3.08251, "potential_per_atom": -6.339174},
    "table-keyword": {"potential_per_atom": -0.00537717},
    "wrong-well": {"lattice_constant": 3.52084},
}


@pytest.mark.parametrize("name", RIGHT)
def test_it_gives_lammpss_value(shared, tmp_path, name):
    case = shared / "faults/crystals" / name / "case.toml"
    if name == "bop":  # in a process that has run much else, that style has given forces that are not finite
        words = ["run", case, "--out", tmp_path, "--set", "output.plots=false"]
        subprocess.run([sys.executable, "-m", "bridging", *words], check=True, capture_output=True)
    else:
        bridging.run(case, tmp_path, settings={"output.plots": False})
    summary = bridging.Results(tmp_path).summary
    for key, value in RIGHT[name].items():
        assert np.array(summary[key]) == pytest.approx(np.array(value), rel=2e-5, abs=1e-9), key
    assert not summary["warnings"]


@pytest.mark.parametrize(
    ("name", "constants"),
    [
        ("cell-orient", {(0, 0): 0.806, (0, 1): 0.568, (3, 3): 0.354, (0, 5): 0}),
        ("stress-free-cell", {(0, 0): 1.923, (1, 1): 1.923, (0, 2): 0.577, (1, 5): 0}),
    ],
)
def test_it_gives_lammpss_elastic_constants(shared, name, constants):
    crystal = matter_of(load_case(shared / "faults/crystals" / name / "case.toml", []))[1].crystal
    for place, value in constants.items():
        assert crystal.elastic_constants[place] == pytest.approx(value, abs=1e-3)


CASE = """
dimension = 3
units = "metal"
box = {{ lo = [-20.0, -20.0, 0.0], hi = [20.0, 20.0, 5.0], periodic = [false, false, true], fit = true }}
atoms = {{ cell = "{}", {}, orient = ["[1-10]", "(111)", "auto"] }}
potential = {{ kind = "eam", file = "Cu_mishin1.eam.alloy" }}
defect = {{ kind = "dislocation", burgers = "1/2[1-10]", at = [0.3, 0.9] }}
run = {{ steps = 0 }}
"""


def case_of(folder, name, cell, size='spacing = "stress-free"'):
    ase.io.write(folder / name, cell)
    (folder / "case.toml").write_text(CASE.format(name, size))
    return folder / "case.toml"


@pytest.mark.parametrize("name", ["cu.cif", "POSCAR", "cu.vasp", "cu.cfg", "cu.xsf", "cu.cif.gz"])
def test_check_says_how_it_understood_a_cell_in_any_format(tmp_path, name):
    said = " ".join(cli("check", case_of(tmp_path, name, ase.build.bulk("Cu").repeat((2, 1, 1)))).out.split())
    assert "Fm-3m (225)" in said and "x = [1 -1 0], y = [1 1 1], z = [-1 -1 2]" in said
    assert "1/2[1 -1 0], 2.55614 long" in said


def test_a_cells_constant_is_the_conventional_one_unless_it_suits_the_first_edge(tmp_path):
    for constant, warnings in ((3.6, 0), (3.6 / 2**0.5, 1)):
        outcome = cli("check", case_of(tmp_path, "cu.cif", ase.build.bulk("Cu"), f"constant = {constant}"))
        assert "3.6 × 3.6 × 3.6" in outcome.out and outcome.err.count("first edge") == warnings


def test_a_cif_that_is_cut_or_partly_occupied_is_refused(tmp_path):
    case = case_of(tmp_path, "cu.cif", ase.build.bulk("Cu"))
    text = (tmp_path / "cu.cif").read_text()
    for content, fault in (
        (text[:200], "ASE cannot read"),
        (text.replace("1.0000\n", "0.5000\n"), "partly occupied"),
    ):
        (tmp_path / "cu.cif").write_text(content)
        outcome = cli("check", case)
        assert outcome.status != 0 and fault in outcome.err
