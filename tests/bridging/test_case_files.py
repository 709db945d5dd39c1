import codecs
import contextlib
import tomllib

import pytest
import tomli_w
from hypothesis import given, settings
from hypothesis import strategies as st
from running import cli, run_case, sets

from bridging import InputError
from bridging.builtin import builtin_cases
from bridging.schema.load import load_case

TEXT = builtin_cases()["wave-1d"].read_text(encoding="utf-8").replace("A wave runs", "Ångström")
SAVED = {
    "byte-order mark": codecs.BOM_UTF8 + TEXT.encode(),
    "UTF-16": TEXT.encode("utf-16"),
    "UTF-16 with no mark": TEXT.encode("utf-16-be"),
    "code page": TEXT.encode("cp1252", errors="replace"),
    "CRLF": TEXT.replace("\n", "\r\n").encode(),
    "CR": TEXT.replace("\n", "\r").encode(),
    "tabs": TEXT.replace(" = ", "\t=\t").encode(),
    "comments and blank lines": TEXT.replace("\n", "  # note\n\n").encode(),
    "no final newline": TEXT.rstrip().encode(),
    "capitals": TEXT.replace('"chain"', '"Chain"').replace('"springs"', '"SPRINGS"').encode(),
}


def loaded(folder, content, *changes):
    (folder / "in.toml").write_bytes(content if isinstance(content, bytes) else content.encode())
    return load_case(folder / "in.toml", changes)


@pytest.mark.parametrize("form", SAVED)
def test_a_case_reads_the_same_however_it_is_saved(tmp_path, form):
    case = loaded(tmp_path, SAVED[form])
    assert case.title.startswith("Ångström")
    assert case.as_table() == loaded(tmp_path, TEXT).as_table()


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("substeps", "substep", ["run.substep", "Did you mean 'substeps'"]),
        ("[coupling]", "[copling]", ["copling", "Did you mean 'coupling'"]),
        ('"springs"', '"spring"', ["potential[0].kind", "Did you mean 'springs'"]),
        ("dt = 0.01", "dt = 0,01", ["line", "decimal comma"]),
        ("dt = 0.01", 'dt = "0,01"', ["run.dt", "decimal comma"]),
        ("[14.8]", "[14,8]", ["atoms.region.hi", "decimal comma"]),
        ("dt = 0.01", "dt = .01", ["line", "digit on each side"]),
        ('lattice = "chain"', r'file = "C:\Users\me\in.data"', ["line", "Windows path"]),
        ('lattice = "chain"', r'file = "runs\new.data"', ["atoms.file", "Windows path"]),
        ('"chain"', "“chain”", ["line", "word processor"]),
        ("dimension = 1", "", ["dimension"]),
        ("time = 20.0", "", ["run.time", "missing"]),
        ("time = 20.0", "time = 20.0\nsteps = 3", ["run.steps", "one of them"]),
        ("time = 20.0", "time = 20.0\nintegrator = 'rk4'", ["run.integrator", "no effect"]),
        ("time = 20.0", "time = " + "[" * 5000, ["nest too deeply"]),
    ],
    ids=lambda value: str(value)[:20],
)
def test_an_error_names_the_file_the_place_and_the_cause(tmp_path, old, new, words):
    with pytest.raises(InputError) as error:
        loaded(tmp_path, TEXT.replace(old, new))
    assert all(word in str(error.value) for word in ["in.toml", *words]), error.value


@pytest.mark.parametrize("value", ["nan", "inf", "0", "-1", "true"])
@pytest.mark.parametrize(
    "key",
    [
        "atoms.spacing",
        "atoms.mass",
        "potential[0].stiffness",
        "continuum.spacing",
        "coupling.overlap",
        "coupling.slope",
        "run.dt",
        "run.substeps",
        "output.every",
        "output.checkpoint_every",
    ],
)
def test_impossible_numbers_are_refused_by_key(key, value):
    outcome = cli("check", "wave-1d", *sets(f"{key}={value}"))
    assert outcome.status == 2
    assert f"{key}: " in outcome.err


def test_settings_reach_into_lists_and_replace_the_runs_length():
    case = load_case("wave-1d", ["potential.0.stiffness=2", "atoms.region.hi=[15]", "run.steps=1e3"])
    assert (case.potential[0].stiffness, case.atoms.region[0].hi) == (2, [15])
    assert (case.run.time, case.run.steps) == (None, 1000)


@pytest.mark.parametrize("name", builtin_cases())
def test_a_built_in_case_reads_back_equal(tmp_path, name):
    table = load_case(name).as_table()
    assert loaded(tmp_path, tomli_w.dumps(table)).as_table() == table


@pytest.mark.parametrize("name", ["ripple-1d", "polymer", "steel-bar"])
def test_the_saved_case_has_its_defaults_and_repeats_the_run(tmp_path, name):
    first = run_case(
        name, tmp_path / "first", "run.steps=200", *["variant=[]", "analysis={}"] * (name == "polymer")
    )
    again = run_case(first.folder / "case.toml", tmp_path / "again")
    assert {"dt", "seed"} <= set(first.case["run"]) and {"every", "frames"} <= set(first.case["output"])
    assert again.case == first.case
    assert (again.folder / "energy.csv").read_bytes() == (first.folder / "energy.csv").read_bytes()


@settings(max_examples=300)
@given(st.sampled_from(list(builtin_cases().values())), st.data())
def test_a_mangled_file_raises_only_the_products_error(tmp_path_factory, path, data):
    content = bytearray(path.read_bytes())
    for _ in range(data.draw(st.integers(1, 3))):
        start = data.draw(st.integers(0, len(content)))
        content[start : start + data.draw(st.integers(0, 12))] = data.draw(st.binary(max_size=3))
    with contextlib.suppress(InputError):
        assert loaded(tmp_path_factory.getbasetemp(), bytes(content)).dimension in (1, 2, 3)


VALUES = st.sampled_from(
    [
        "1",
        "-1.5",
        "nan",
        "1e400",
        "9" * 400,
        "true",
        "x",
        "''",
        "[]",
        "[[]]",
        "[1, 'a']",
        "{}",
        "[{}]",
        "{kind=1}",
        "1979-05-27",
    ]
)


@settings(max_examples=600)
@given(st.sampled_from(list(builtin_cases())), st.data(), VALUES)
def test_a_value_of_any_type_raises_only_the_products_error(name, data, value):
    key = data.draw(st.sampled_from([key for key, _ in load_case(name).leaves()]))
    key = key if data.draw(st.booleans()) else key.rpartition(".")[0] or key
    with contextlib.suppress(InputError):
        assert tomllib.loads(tomli_w.dumps(load_case(name, [f"{key}={value}"]).as_table()))
