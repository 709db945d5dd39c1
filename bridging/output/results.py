"""An output folder, read back."""

import json
import os
import re
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from _groundwork.arrays import Floats
from _groundwork.errors import InputError
from _groundwork.text import read_text
from bridging.output import FORMAT
from bridging.output.claim import REFERENCE
from bridging.output.frames import NODE_FRAMES
from bridging.schema.case import kind_of
from bridging.schema.load import read_toml


class Results:
    """A run's files, finished or not. `case` is its `case.toml` as a dictionary."""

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
        """The fully atomistic run of `--reference`."""
        return Results(self.folder / REFERENCE) if "displacement_error" in self.summary else None

    def table(self, name: str) -> dict[str, Floats]:
        """Return a CSV file's columns by name."""
        header, *lines = read_text(self.folder / name).strip().split("\n")
        names = header.split(",")
        if lines and lines[-1].count(",") < len(names) - 1:  # cut short by a crash
            lines.pop()
        try:
            return dict(zip(names, np.loadtxt(lines, delimiter=",", ndmin=2).T, strict=True))
        except ValueError as error:
            raise InputError(
                f"{self.folder / name}: is not as the run wrote it ({error}). Run it again."
            ) from None

    def node_frames(self) -> list[tuple[float, Path]]:
        """Return the time and the VTU file of each of the continuum's frames."""
        index = self.folder / NODE_FRAMES
        entries = re.findall(r'timestep="([^"]+)" file="([^"]+)"', read_text(index)) if index.exists() else []
        return [(float(time), self.folder / name) for time, name in entries]
