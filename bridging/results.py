"""An output folder, read back."""

import importlib
import json
import os
import re
from collections import deque
from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import islice
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING, Any

import numpy as np

from _groundwork.arrays import Floats
from _groundwork.errors import InputError, suggestion
from _groundwork.text import read_text
from bridging.output import FORMAT
from bridging.output.claim import REFERENCE, stages_in
from bridging.output.folder import Folder
from bridging.output.frames import (
    ATOM_FRAMES,
    DISLOCATIONS,
    FINAL_ATOMS,
    FINAL_NODES,
    LINES,
    LOADS,
    NODE_FRAMES,
)
from bridging.schema.case import kind_of
from bridging.schema.load import read_toml

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from atomistic.io import Frame
    from meshless import NodeFrame


class Results:
    """A run's files, finished or not. `case` is its `case.toml` as a dictionary.

    >>> import bridging
    >>> _ = bridging.run("wave-1d", "out/wave", settings={"run.time": 1.0, "output.plots": False})
    >>> results = Results("out/wave")
    >>> results.atoms().columns["disp"].shape, results.nodes(0).fields["alpha"].shape
    ((75, 3), (30,))
    >>> figure = results.plot("energy")
    """

    def __init__(self, folder: str | os.PathLike[str]) -> None:
        self.folder = Path(folder)
        for name in ("case.toml", "energy.csv"):
            if not (self.folder / name).is_file():
                raise InputError(
                    f"{folder}: has no {name}, so it is not a run's output. Give the folder of --out."
                )
        self.case = read_toml(self.folder / "case.toml")
        self.kind = kind_of("atoms" in self.case, "continuum" in self.case)
        self.title: str = self.case.get("title", "")
        self.units: str = self.case.get("units", "reduced")
        if (version := self.summary.get("format", FORMAT)) != FORMAT:
            raise InputError(
                f"{folder}: has format {version}, and this release reads {FORMAT}. Upgrade bridging."
            )

    def __repr__(self) -> str:
        state = "finished" if self.summary else "stopped"
        title = f" ({self.title!r})" if self.title else ""
        time = self.energy["time"][-1]
        return f"<Results of a {self.kind} run in {self.folder}{title}, {state} at t = {time:g}>"

    @cached_property
    def summary(self) -> dict[str, Any]:
        """`summary.json`, which is empty until the run has finished."""
        path = self.folder / "summary.json"
        try:
            return json.loads(read_text(path)) if path.exists() else {}
        except json.JSONDecodeError as error:
            raise InputError(f"{path}, line {error.lineno}: is damaged. --resume writes it again.") from None

    @cached_property
    def energy(self) -> dict[str, Floats]:
        """The columns of `energy.csv`."""
        return self.table("energy.csv")

    @cached_property
    def reference(self) -> "Results | None":
        """The fully atomistic run of `--reference`; with stages, that of the last."""
        if self.stages:
            return list(self.stages.values())[-1].reference
        return Results(self.folder / REFERENCE) if "displacement_error" in self.summary else None

    @cached_property
    def stages(self) -> "dict[str, Results]":
        """The results of each `[[stage]]` that has begun, by its name."""
        folders = {name: self.folder / name for name in stages_in(Folder(self.folder))}
        return {name: Results(folder) for name, folder in folders.items() if (folder / "energy.csv").exists()}

    def table(self, name: str) -> dict[str, Floats]:
        """Return a CSV file's columns by name."""
        return read_table(self.folder / name)

    def _forces(self) -> dict[str, Floats]:
        """Return the columns of `loads.csv` that are forces."""
        return {name: column for name, column in self.table(LOADS).items() if name[-3:-1] == "_f"}

    def node_frames(self) -> list[tuple[float, Path]]:
        """Return the time and the VTU file of each of the continuum's frames."""
        index = self.folder / NODE_FRAMES
        entries = re.findall(r'timestep="([^"]+)" file="([^"]+)"', read_text(index)) if index.exists() else []
        later = [
            (start + time, path) for start, stage in self._starts() for time, path in stage.node_frames()
        ]
        return [(float(time), self.folder / name) for time, name in entries] + later

    def nodes(self, frame: int | None = None) -> "NodeFrame":
        """Return the nodes' fields in one frame, counted as in a list; by default, in the final state."""
        from meshless import read_vtu

        if frame is None and (self.folder / FINAL_NODES).exists():
            return read_vtu(self.folder / FINAL_NODES)
        return read_vtu(self._pick(self.node_frames(), frame, "nodes")[1])

    def atom_frames(self, every: int = 1) -> Iterator["Frame"]:
        """Yield the atoms' frames, each with its `atoms`, further `columns`, and `info["time"]`."""
        from atomistic.io import read_frames

        if (self.folder / ATOM_FRAMES).exists():
            yield from read_frames(self.folder / ATOM_FRAMES, every)
        for start, stage in self._starts():
            for frame in stage.atom_frames(every):
                frame.info["time"] = start + frame.info.get("time", 0.0)
                yield frame

    def atoms(self, frame: int | None = None) -> "Frame":
        """Return the atoms in one frame, counted as in a list; by default, in the final state."""
        from atomistic.io import read_frames

        if frame is None and (self.folder / FINAL_ATOMS).exists():
            return next(read_frames(self.folder / FINAL_ATOMS))
        # Only those frames are kept that may turn out to be the one.
        if frame is not None and frame >= 0:
            return self._pick(list(islice(self.atom_frames(), frame, frame + 1)), 0, "atoms", frame)
        return self._pick(deque(self.atom_frames(), maxlen=-(frame or -1)), frame, "atoms")

    def plot(self, name: str | None = None) -> "Figure":
        """Return the figure that a run saves as `name`.png; by default, its first."""
        import matplotlib

        from bridging.style import STYLE

        known = []
        with matplotlib.rc_context(STYLE):
            for own, figure in self._figures():
                if name in (None, own, f"{own}.png"):
                    return figure
                known.append(own)
        raise InputError(f"{self.folder}: has no figure '{name or 'yet'}'. {suggestion(name or '', known)}")

    def _figures(self) -> "Iterator[tuple[str, Figure]]":
        yield from self._drawer().figures(self)
        if self.case.get("binding") or self.case.get("plane"):
            yield from importlib.import_module("bridging.figures.energetics").figures(self)

    def _drawer(self) -> ModuleType:
        """Return the module with this kind of run's `figures` and `animation`."""
        if "barrier" in self.case:
            return importlib.import_module("bridging.figures.barrier")
        return importlib.import_module(
            "bridging.stage_figures" if self.stages else f"bridging.{self.kind}.figures"
        )

    def _starts(self) -> "Iterator[tuple[float, Results]]":
        """Yield each stage, after the time at which it starts."""
        start = 0.0
        for stage in self.stages.values():
            yield start, stage
            start += float(stage.energy["time"][-1])

    def _pick(self, frames: Sequence[Any], index: int | None, what: str, asked: int | None = None) -> Any:
        try:
            return frames[-1 if index is None else index]
        except IndexError:
            number = index if asked is None else asked
            which = "frame" if number is None else f"frame {number}"
            raise InputError(
                f"{self.folder}: has no {which} of {what}. output.frames says how many are saved."
            ) from None


def read_table(path: Path) -> dict[str, Floats]:
    header, *lines = read_text(path).split("\n")
    names = header.split(",")
    lines = [line for line in lines[:-1] if line.strip()]  # a row with no line end was cut by a crash
    if not lines and path.name in (DISLOCATIONS, LINES):  # there may be none
        return {name: np.zeros(0) for name in names}
    if not lines:
        raise InputError(f"{path}: has no whole row. Run the case again.")
    try:
        return dict(zip(names, np.loadtxt(lines, delimiter=",", ndmin=2, comments=None).T, strict=True))
    except ValueError as error:
        raise InputError(f"{path}: is not as the run wrote it ({error}). Run it again.") from None
