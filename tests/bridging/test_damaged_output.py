"""Checkpoints and tables read back as they were written, or are refused."""

import contextlib

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays
from mesh_files import damaged

from bridging import InputError, Results
from bridging.output.checkpoint import Checkpoint, Progress
from bridging.output.folder import Folder

ARRAYS = arrays(st.sampled_from([float, int, bool]), array_shapes(min_dims=0, min_side=0))


@given(st.dictionaries(st.sampled_from(["u", "header", "engine/u", "file"]), ARRAYS, max_size=4), st.text())
def test_a_checkpoint_reads_back_to_the_bit(tmp_path_factory, state, title):
    folder = Folder(tmp_path_factory.getbasetemp())
    Checkpoint(Progress({"title": title}, step=3), state).save(folder)
    loaded = Checkpoint.load(folder)
    assert loaded.progress == Progress({"title": title}, step=3) and loaded.state.keys() == state.keys()
    for name, values in state.items():
        np.testing.assert_array_equal(loaded.state[name], values, strict=True)


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    folder = Folder(tmp_path_factory.mktemp("saved"))
    checkpoint = Checkpoint(Progress({"dimension": 1}, step=7), {"u": np.arange(900.0), "v": np.ones(2)})
    checkpoint.save(folder)
    return folder, checkpoint, (folder.root / "checkpoint.npz").read_bytes()


def test_a_checkpoint_with_any_byte_changed_is_the_same_or_refused(saved):
    folder, checkpoint, content = saved
    # The middle is one array's numbers, and those are all alike to the reader.
    for at in [*range(0, len(content) - 7700, 7), *range(len(content) - 220, len(content), 2)]:
        (folder.root / "checkpoint.npz").write_bytes(
            content[:at] + bytes([content[at] ^ 0x41]) + content[at + 1 :]
        )
        with contextlib.suppress(InputError):
            np.testing.assert_equal(vars(Checkpoint.load(folder)), vars(checkpoint))


def test_an_array_that_seems_shorter_is_refused(saved):
    folder, _, content = saved
    (folder.root / "checkpoint.npz").write_bytes(content.replace(b"(900,)", b"(100,)"))
    with pytest.raises(InputError, match="is damaged"):
        Checkpoint.load(folder)


@given(st.data())
def test_a_damaged_checkpoint_is_the_same_or_refused(saved, data):
    folder, checkpoint, content = saved
    (folder.root / "checkpoint.npz").write_bytes(data.draw(damaged(content)))
    with contextlib.suppress(InputError):
        np.testing.assert_equal(vars(Checkpoint.load(folder)), vars(checkpoint))


def with_table(root, rows):
    (root / "case.toml").write_text("[atoms]")
    with contextlib.closing(Folder(root)) as folder:
        for step, (kinetic, potential) in enumerate(rows):
            folder.add_row("energy.csv", step / 4, {"kinetic": kinetic, "potential": potential}, step)
    return Results(root)


@given(arrays(float, st.tuples(st.integers(1, 5), st.just(2))))
def test_a_table_reads_back_with_every_digit(tmp_path_factory, rows):
    energy = with_table(tmp_path_factory.getbasetemp(), rows).energy
    np.testing.assert_array_equal(np.column_stack([energy["kinetic"], energy["potential"]]), rows)


@pytest.mark.filterwarnings("ignore:loadtxt")
@given(st.data())
def test_a_damaged_table_is_read_or_refused(tmp_path_factory, data):
    rows = np.arange(8).reshape(4, 2) / 7
    results = with_table(tmp_path_factory.getbasetemp(), rows)
    content = (results.folder / "energy.csv").read_bytes()
    (results.folder / "energy.csv").write_bytes(changed := data.draw(damaged(content)))
    try:
        table = results.energy
    except InputError as error:
        assert "energy.csv" in str(error)
        return
    assert len({len(column) for column in table.values()}) == 1
    if content.startswith(changed):
        np.testing.assert_array_equal(table["potential"], rows[: changed.count(b"\n") - 1, 1])
