"""Cases on meshes as the meshers save them. The plate has E = 100, ν = 0 and a unit traction."""

import pytest
from mesh_files import BY_GMSH, deck, instance, part
from running import cli, run_case

pytestmark = pytest.mark.filterwarnings("ignore::bridging.InputWarning")


@pytest.mark.parametrize(
    "name",
    [
        "abaqus-nset-elset",
        "abaqus-cpe4",
        "abaqus-reference-point",
        "gmsh-overlapping-numbered-groups",
        "gmsh-binary-saveall",
        "med-groups",
    ],
)
def test_the_plate_stretches_by_hookes_law(shared, tmp_path, name):
    summary = run_case(shared / "faults" / name / "case.toml", tmp_path).summary
    assert summary["tip_displacement"] == pytest.approx([0.02, 0], abs=1e-9)


@pytest.mark.parametrize(("name", "other"), [("abaqus-two-parts", "Q-1"), ("abaqus-instances", "P-2")])
def test_parts_that_only_touch_are_refused_by_name(shared, name, other):
    outcome = cli("check", shared / "faults" / name / "case.toml")
    assert outcome.status == 2 and f"The parts P-1 and {other} touch or overlap at (2, " in outcome.err


TIED = deck(
    part(more="*Surface, name=start\n1, S4\n5, S4\n*Surface, name=end\n4, S2\n8, S2"),
    instance()
    + instance("P-2", "P", "4., 1., 0.", "4., 1., 0., 4., 1., 1., 180.")
    + "*Tie, name=T\nP-1.end, P-2.end",
)


@pytest.mark.parametrize(
    ("name", "content", "held", "pulled", "length"),
    [
        ("a.inp", TIED.encode(), "P-1.start", "P-2.start", 4),
        ("a.msh", BY_GMSH["block-order3.msh"], "left", 3, 2),
    ],
    ids=["tied instances", "cubic pyramids"],
)
def test_a_bar_stretches_by_its_whole_length(tmp_path, name, content, held, pulled, length):
    (tmp_path / name).write_bytes(content)
    rest = [0] * (1 + (name == "a.msh"))
    (tmp_path / "bar.toml").write_text(
        f"dimension = {len(rest) + 1}\ncontinuum.mesh = '{name}'\nmaterial = {{young = 100, poisson = 0}}\n"
        f"run.kind = 'static'\n[[boundary]]\non = '{held}'\ndisplacement = {[0, *rest]}\n"
        f"[[boundary]]\non = {pulled!r}\ntraction = {[1, *rest]}"
    )
    summary = run_case(tmp_path / "bar.toml", tmp_path / "out").summary
    assert summary["max_displacement"] == pytest.approx(length / 100, rel=1e-6)
