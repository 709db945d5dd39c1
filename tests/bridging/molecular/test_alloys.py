"""Each type finds its element in an EAM table, from a case and from Python."""

import numpy as np
import pytest
from disordered import fluid
from lammps_oracle import Oracle, potential_file
from molecular_cases import final, write_case
from running import run_case

import atomistic as md
from atomistic.io import read, write

pytestmark = pytest.mark.filterwarnings("error::atomistic.InputWarning")

TABLE = "NiAlH_jea.eam.alloy"


def alloy(*masses):
    atoms = fluid(side=4, types=len(masses), spacing=2.5, units="metal")
    atoms.masses = np.array(masses, float)[atoms.types - 1]
    return atoms


def energy(atoms, elements=None):
    return md.ForceField(atoms, md.EAM(potential_file(TABLE), elements)).evaluate(atoms.positions).energy


def in_lammps(atoms, elements):
    with Oracle(atoms, [md.EAM(potential_file(TABLE), elements)]) as lmp:
        return pytest.approx(lmp.evaluate().energy, rel=1e-7)


def run(folder, atoms, **keys):
    potential = [{"kind": "eam", "file": str(potential_file(TABLE)), **keys}]
    return run_case(
        write_case(folder, potential, atoms=atoms, units="metal", run={"steps": 0}), folder / "out"
    )


@pytest.mark.parametrize(
    ("masses", "comments", "elements"),
    [
        ((26.98, 58.69), [], ["Al", "Ni"]),
        ((59, 27), [], ["Ni", "Al"]),
        ((27,), [], ["Al"]),
        ((30.5, 62.5), ["Al", "Ni"], ["Al", "Ni"]),
        ((2.014, 58.69), ["H", "the metal"], ["H", "Ni"]),
    ],
)
def test_a_data_files_comments_or_masses_choose(tmp_path, masses, comments, elements):
    atoms, path = alloy(*masses), tmp_path / "alloy.data"
    write(path, atoms)
    lines = path.read_text().splitlines()
    for row, comment in enumerate(comments, lines.index("Masses") + 2):
        lines[row] += f" # {comment}"
    path.write_text("\n".join(lines))
    expected = in_lammps(atoms, elements)
    assert energy(read(path)) == expected
    assert run(tmp_path, {"file": path.name}).energy["potential"][0] == expected
    assert list(final(tmp_path / "out").atoms.type_names.values()) == elements


def test_masses_of_one_are_no_masses():
    with pytest.warns(md.InputWarning, match="Taking type 1 as Ni, type 2 as Al"):
        assert energy(alloy(1, 1)) == in_lammps(alloy(1, 1), ["Ni", "Al"])


def test_a_file_with_no_masses_follows_the_table(tmp_path):
    atoms, path = alloy(5, 7), tmp_path / "alloy.data"
    write(path, atoms)
    head, _, rest = path.read_text().partition("Masses")
    path.write_text(head + rest[rest.index("Atoms") :])
    with pytest.warns(md.InputWarning, match="in the table's order"):
        results = run(tmp_path, {"file": path.name})
    assert results.energy["potential"][0] == in_lammps(atoms, ["Ni", "Al"])


def test_a_lattices_mass_chooses_before_its_spacing_is_found(tmp_path):
    """Aluminium's cell is 4.05 Å, and nickel's 3.52."""
    atoms = {"lattice": "fcc", "spacing": "stress-free", "region": {"lo": [0] * 3, "hi": [4.2] * 3}}
    run(tmp_path, atoms | {"mass": 26.98})
    assert final(tmp_path / "out").atoms.positions.max() == pytest.approx(4.05, abs=0.01)


@pytest.mark.parametrize(
    ("masses", "elements", "message"),
    [
        ((63.5, 107.9), None, "no element has the mass of type 1.*type 1 as Ni, type 2 as Al"),
        ((58.7, 58.7), None, "several types.*type 1 as Ni, type 2 as Ni"),
        ((27, 58.7), ["Ni", "Al"], "type 1 is taken as Ni.*that of Al"),
    ],
)
def test_doubts_are_warnings(tmp_path, masses, elements, message):
    write(tmp_path / "alloy.data", alloy(*masses))
    with pytest.warns(md.InputWarning, match=message):
        energy(alloy(*masses), elements)
    with pytest.warns(md.InputWarning, match=message):
        run(tmp_path, {"file": "alloy.data"}, **({"elements": elements} if elements else {}))


def test_half_a_match_out_of_order_is_refused():
    with pytest.raises(md.InputError, match="element of type 2"):
        energy(alloy(27, 100))
