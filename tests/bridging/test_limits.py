"""Bounds on case files and on memory, and folders on file systems without locks."""

import errno
import os
import subprocess
import sys
import tomllib

import pytest
import tomli_w
from hypothesis import given
from hypothesis import strategies as st
from running import cli, sets

from _groundwork import memory
from bridging import InputError, one_run, preparing
from bridging.output.claim import locked
from bridging.schema.load import load_case, read_toml

DEEP = ".".join("a" * 2000)
linux = pytest.mark.skipif(sys.platform != "linux", reason="the limit is Linux's")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (f"\n{DEEP} = 1", "line 2: a key is more than 16 names deep"),
        (f"[{DEEP}]", "names deep"),
        ("x = {" + " . ".join(['"a"', "'.'"] * 1000) + " = 1}", "names deep"),
        ('t = """\n"#\n"""\nx = 0.' + "3" * 5000, "line 4: a number has more than 300 digits"),
        ("x = 0x" + "f" * 5000, "more than 300 digits"),
        ("x = " + "{a=" * 100, "nest too deeply"),
        ("".join(f"[a{k}]\n" for k in range(50_001)), "more than 50000 keys"),
        ("#" * 16_000_001, "larger than a case may be, 16 MB"),
    ],
    ids=["key", "table", "quoted key", "float", "integer", "brackets", "keys", "size"],
)
def test_a_case_past_a_bound_never_reaches_the_parser(tmp_path, monkeypatch, text, message):
    (tmp_path / "a.toml").write_text(text)
    monkeypatch.delattr(tomllib, "loads")
    with pytest.raises(InputError, match=message):
        load_case(tmp_path / "a.toml")


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        (f"{DEEP}=1", "names deep"),
        (f"run={{{DEEP}=1}}", "--set run: a key is more"),
        ("run.dt=0." + "1" * 400, "--set run.dt: a number has more"),
        ("run.dt=" + "[" * 40 + "]" * 40, "nest too deeply"),
    ],
    ids=["key", "table", "number", "brackets"],
)
def test_settings_and_sweeps_are_bounded_too(tmp_path, setting, message):
    for words in (["check", "wave-1d", "--set"], ["sweep", "wave-1d", "--out", tmp_path, "--vary"]):
        outcome = cli(*words, setting)
        assert outcome.status == 2 and message in outcome.err and len(outcome.err) < 300


def test_text_is_no_key_and_no_number():
    assert load_case("wave-1d", [f"title={DEEP}"]).title == DEEP
    assert load_case("wave-1d", [f"title=1\n{DEEP}=1"]).title.endswith("a.a=1")


TEXTS = st.lists(
    st.sampled_from(['"', "'", '"""', "'''", "\\", "\n", "#", "[" * 20, ".a" * 20, "7" * 400])
).map("".join)


@given(
    st.dictionaries(TEXTS.map(" {}".format), TEXTS | st.floats(allow_nan=False), max_size=3), st.booleans()
)
def test_whatever_text_holds_it_reads_back(tmp_path_factory, table, multiline):
    path = tmp_path_factory.getbasetemp() / "a.toml"
    text = f"# it's {DEEP[:99]}\n" + tomli_w.dumps(table, multiline_strings=multiline)
    path.write_text(text)
    assert read_toml(path) == table
    path.write_text(f"{text}{DEEP[:99]} = 1")
    with pytest.raises(InputError, match="names deep"):
        read_toml(path)


@pytest.mark.parametrize(
    ("membership", "mount", "files", "cache"),
    [
        ("0::/slurm/job/step", "/ {} rw - cgroup2 cgroup2 rw", ("max", "current"), "inactive_file"),
        (
            "0::/pod/slurm/job/step",
            "/pod {} rw shared:9 - cgroup2 none rw",
            ("max", "current"),
            "active_file",
        ),
        (
            "5:pids:/\n4:cpu,memory:/slurm/job/step",
            "/ {} rw - cgroup cgroup rw,cpu,memory",
            ("limit_in_bytes", "usage_in_bytes"),
            "total_inactive_file",
        ),
    ],
    ids=["version 2", "in a container", "version 1"],
)
def test_the_tightest_enclosing_cgroup_counts_with_its_usage(
    tmp_path, monkeypatch, membership, mount, files, cache
):
    (tmp_path / "cgroup").write_text(membership + "\n")
    (tmp_path / "mountinfo").write_text(f"36 32 0:33 {mount.format(tmp_path)}\n")
    for name, *sizes in (("slurm", 900, 350), ("slurm/job", 400, 330), ("slurm/job/step", "max", 300)):
        (tmp_path / name).mkdir()
        for file, size in zip(files, sizes, strict=True):
            (tmp_path / name / f"memory.{file}").write_text(f"{size}{'000000' * (size != 'max')}\n")
        (tmp_path / name / "memory.stat").write_text(f"anon 7\n{cache} 20000000\n")
    monkeypatch.setattr(memory, "_PROCESS", tmp_path)
    assert memory.available_memory() == (400 - 330 + 20) * 1e6


@linux
def test_a_limit_on_the_address_space_counts():
    script = (
        "import psutil, resource; from _groundwork.memory import available_memory\n"
        "resource.setrlimit(resource.RLIMIT_AS, (psutil.Process().memory_info().vms + 200_000_000, -1))\n"
        "held = bytearray(50_000_000); print(available_memory())"
    )
    assert float(subprocess.check_output([sys.executable, "-c", script])) == pytest.approx(150e6, abs=5e6)


def allow(monkeypatch, size):
    """Leave so much memory free, and let no model count as too small to ask."""
    monkeypatch.setattr(memory, "_ALWAYS_FITS", 0)
    for module in (preparing, one_run):
        monkeypatch.setattr(module, "available_memory", lambda: size)


@pytest.mark.parametrize("name", ["lj-walls", "poisson", "wave-1d"])
def test_the_whole_model_must_fit(tmp_path, monkeypatch, name):
    needed = preparing.prepare(load_case(name)).memory()
    allow(monkeypatch, 0.99 * needed)
    outcome = cli("run", name, "--out", tmp_path / "out")
    assert outcome.status == 2 and f"The model would need about {memory.in_bytes(needed)}" in outcome.err
    assert not (tmp_path / "out").exists()


def test_the_reference_must_fit_beside_the_model(tmp_path, monkeypatch):
    allow(monkeypatch, 1.01 * preparing.prepare(load_case("wave-1d")).memory())
    words = ["run", "wave-1d", "--out", tmp_path, *sets("run.steps=0", "output.plots=false")]
    assert "or run without --reference" in cli(*words, "--reference").err
    assert cli(*words).status == 0


@pytest.fixture(params=[errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP], ids=errno.errorcode.get)
def no_flock(request, monkeypatch):
    def flock(*_):
        raise OSError(request.param, os.strerror(request.param))

    monkeypatch.setattr(pytest.importorskip("fcntl"), "flock", flock)


def test_without_flock_one_run_at_a_time_holds_a_folder(tmp_path, no_flock):
    (tmp_path / ".bridging-lock").touch()  # as a run on another file system left it
    for _ in range(2):
        with locked(tmp_path), pytest.raises(InputError, match="another run"), locked(tmp_path):
            pass


def test_without_flock_a_killed_run_frees_its_folder(tmp_path, no_flock):
    (child := os.fork()) or _die_holding(tmp_path)
    assert os.waitpid(child, 0)[1] == 0 and any(tmp_path.iterdir())
    with locked(tmp_path) as folder:
        assert folder.root == tmp_path


def _die_holding(root):
    try:
        with locked(root):
            os._exit(0)
    finally:
        os._exit(1)
