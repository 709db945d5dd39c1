"""Checkpoints: a NumPy archive of plain arrays, with one JSON header among them and no pickle."""

import json
import math
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np

from _groundwork.arrays import Snapshot
from _groundwork.errors import InputError
from bridging.output.folder import Folder

NAME = "checkpoint.npz"
FORMAT = 3
"""The version of the state's keys. The solvers' `restore` reads the earlier ones too."""

_STATE = "state/"
_MAY_CHANGE = (
    "run.time",
    "run.steps",
    "minimise.max_steps",
    "coupling.most_atoms",
    "barrier.max_sweeps",
    "title",
)


@dataclass
class Progress:
    """How far a run has come. All that it had to write up to `step` is in the streams."""

    case: dict[str, Any]
    step: int = 0
    frames: int = 0
    loop_seconds: float = 0.0
    streams: dict[str, tuple[int, str]] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    first_format: int = FORMAT
    """That of the checkpoints with which the run began."""


@dataclass
class Checkpoint:
    progress: Progress
    state: Snapshot

    def save(self, folder: Folder) -> None:
        self.progress.streams = folder.sync()
        header = json.dumps({"format": FORMAT, "arrays": len(self.state), **asdict(self.progress)})
        arrays: dict[str, Any] = {_STATE + name: values for name, values in self.state.items()}
        with folder.whole(NAME, durable=True) as path:
            np.savez(path, header=np.array(header), **arrays)

    @classmethod
    def load(cls, folder: Folder) -> "Checkpoint | None":
        path = folder.root / NAME
        if not path.exists():
            return None
        try:
            with path.open("rb") as file, np.load(file, allow_pickle=False) as archive:
                # NumPy may stop short of a member's end, and so of its checksum.
                if archive.zip.testzip() is not None:
                    raise ValueError("a checksum differs")
                header = json.loads(str(archive["header"]))
                version = header.pop("format")
                if version in range(1, FORMAT + 1):
                    names = [name for name in archive.files if name.startswith(_STATE)]
                    if header.pop("arrays", len(names)) != len(names):
                        raise ValueError("an array is lost")
                    state = {name.removeprefix(_STATE): archive[name] for name in names}
                    if {"atoms", "continuum"} <= header["case"].keys():  # before format 3, no body had any
                        header["case"]["continuum"].setdefault("surface_stress", False)
                        header["case"]["continuum"].setdefault("basis", "linear")  # nor B-splines
                    return cls(Progress(**{"first_format": version} | header), state)
        except MemoryError:
            raise
        except Exception:  # zipfile, its codecs and NumPy each report damage in their own way
            raise damaged(folder) from None
        raise InputError(
            f"{path}: has format {version}, and this release reads up to {FORMAT}. Upgrade bridging."
        )

    def require_same(self, case: dict[str, Any], chosen: dict[str, Any]) -> None:
        """Raise unless `case` is the saved one, but for the run's length. `chosen` is it without defaults.

        A key that an earlier release did not have is no change while it has its default.
        """
        before = _flatten(self.progress.case)
        relevant = before.keys() | _flatten(chosen).keys()
        after = {key: value for key, value in _flatten(case).items() if key in relevant}
        changes = [
            f"{key}: was {before.get(key, 'not set')} and is now {after.get(key, 'not set')}."
            for key in {**before, **after}
            if not _is_same(before.get(key), after.get(key)) and key not in _MAY_CHANGE
        ]
        if changes:
            cure = "--resume can only lengthen a run. Undo the change, or start again with --force."
            raise InputError("\n".join([*changes[:8], cure]))


def damaged(folder: Folder) -> InputError:
    return InputError(f"{folder.root / NAME}: is damaged, or is no checkpoint. Start again with --force.")


def _is_same(before: Any, after: Any) -> bool:
    """Lengths that follow from a stress-free lattice are found to about 1e-8, and no better."""
    if isinstance(before, list) and isinstance(after, list) and len(before) == len(after):
        return all(map(_is_same, before, after))
    return before == after or (
        isinstance(before, float) and isinstance(after, float) and math.isclose(before, after, rel_tol=1e-7)
    )


def _flatten(value: Any, key: str = "") -> dict[str, Any]:
    if isinstance(value, dict):
        parts = {f"{key}.{name}".lstrip("."): item for name, item in value.items()}
    elif isinstance(value, list) and any(isinstance(item, dict) for item in value):
        parts = {f"{key}[{index}]": item for index, item in enumerate(value)}
    else:
        return {key: value}
    return {name: leaf for part, item in parts.items() for name, leaf in _flatten(item, part).items()}
