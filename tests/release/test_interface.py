"""A program written against a release keeps working: its names, arguments, flags and case keys remain."""

import functools
import importlib
import json
from pathlib import Path

import interface
import pytest

RECORDS = sorted(Path(__file__).parent.glob("*/interface.json"))
releases = pytest.mark.parametrize(
    "released", [json.loads(path.read_text()) for path in RECORDS], ids=[path.parent.name for path in RECORDS]
)
BY_POSITION = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")


def broken_calls(before, now):
    """Yield each way in which a call that suited the arguments `before` could fail or change `now`."""
    today = {name: (place, kind, default) for place, (name, kind, default) in enumerate(now)}
    for place, (name, kind, default) in enumerate(before):
        if name not in today:
            yield f"{name} is gone"
            continue
        new_place, new_kind, new_default = today[name]
        if new_kind not in (kind, "POSITIONAL_OR_KEYWORD") or (kind in BY_POSITION and new_place != place):
            yield f"{name} has moved"
        if default not in ("required", new_default):
            yield f"{name} has another default"
    known = {name for name, _, _ in before}
    for name, kind, default in now:
        if name not in known and default == "required" and not kind.startswith("VAR"):
            yield f"{name} is new and required"


@releases
def test_every_name_takes_the_arguments_that_it_took(released):
    faults = []
    for path, members in released["names"].items():
        module, name = path.split(":")
        home = importlib.import_module(module)
        assert name in getattr(home, "__all__", dir(home)), path
        for member, before in members.items():
            thing = functools.reduce(getattr, filter(None, [name, member]), home)
            if before is not None:
                now = interface.arguments_of(thing)
                faults += [f"{path}.{member}: {fault}" for fault in broken_calls(before, now)]
    assert not faults


@releases
def test_objects_keep_their_attributes(released):
    now = interface.attributes()
    lost = {kind: set(names) - set(now[kind]) for kind, names in released["attributes"].items()}
    assert not any(lost.values()), lost


@releases
def test_commands_keep_their_flags(released):
    assert released["flags"].items() <= interface.flags().items()


@releases
def test_case_files_keep_their_keys_and_choices(released):
    now = interface.case_keys()
    for key, before in released["keys"].items():
        assert set(before["choices"]) <= set(now[key]["choices"]), key
    for key, today in now.items():
        table = key.rpartition(".")[0]
        is_old_table = not table or any(old.startswith(f"{table}.") for old in released["keys"])
        if today["required"] and is_old_table:
            assert released["keys"].get(key, {}).get("required"), f"{key} was not required"
