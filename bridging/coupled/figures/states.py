"""A coupled run's saved states, as the figures use them."""

import contextlib
from collections.abc import Container, Iterator
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np

from _groundwork.arrays import Floats, Ints
from _groundwork.errors import InputError
from atomistic.io import read_frames
from bridging.output.frames import ATOM_FRAMES, FINAL_ATOMS, FINAL_NODES
from bridging.results import Results
from bridging.style import time_unit
from meshless import read_vtu

_MOST_STATES = 200


class Points(NamedTuple):
    """Atoms or nodes at one time: undeformed positions, displacements and velocities (n, d), and α (n,)."""

    time: float
    sites: Floats
    displacement: Floats
    velocity: Floats
    alpha: Floats


class State(NamedTuple):
    atoms: Points
    nodes: Points
    reference: Points | None
    cells: list[Ints] | None = None
    """The corners of the continuum's triangles and quadrilaterals, if it is flat."""

    def across(self) -> "State":
        """Return the mean over each cross-section of a body that is long in x, as one in one dimension."""

        def mean(points: Points) -> Points:
            x, plane = np.unique(points.sites[:, 0].round(4), return_inverse=True)
            u, v, alpha = (
                np.bincount(plane, values) / np.bincount(plane)
                for values in (points.displacement[:, 0], points.velocity[:, 0], points.alpha)
            )
            return Points(points.time, x[:, None], u[:, None], v[:, None], alpha)

        return State(mean(self.atoms), mean(self.nodes), self.reference and mean(self.reference))

    def line(self) -> tuple[int, int] | None:
        """Return the axis and the largest component of a body whose nodes lie on a line."""
        spread = np.ptp(self.nodes.sites, axis=0) > 0
        sizes = np.abs(np.vstack([self.atoms.displacement, self.nodes.displacement])).max(axis=0)
        return (int(spread.argmax()), int(sizes.argmax())) if spread.sum() == 1 else None

    def along(self, axis: int, component: int) -> "State":
        """Return one component of the state as that of a body in one dimension."""

        def flat(points: Points) -> Points:
            vectors = (
                points.sites[:, [axis]],
                points.displacement[:, [component]],
                points.velocity[:, [component]],
            )
            return Points(points.time, *vectors, points.alpha)

        return State(flat(self.atoms), flat(self.nodes), self.reference and flat(self.reference))


class View(NamedTuple):
    """What a figure needs beside the states. `periods` (d,) are 0 if open; `shown` is a field of `Points`."""

    title: str
    units: str
    periods: Floats
    shown: str = "displacement"
    is_static: bool = False
    has_cuts: bool = False
    along: str = "x"
    component: str = "displacement"
    """The names of what is drawn of a body on a line."""
    interfaces: tuple[dict, ...] = ()
    time_unit: str = ""

    @classmethod
    def of(cls, results: Results) -> "View":
        case = results.case
        box = case.get("box")
        periods = np.subtract(box["hi"], box["lo"]) * box["periodic"] if box else np.zeros(3)
        is_static = case["run"]["kind"] == "static"
        # A wave hardly shows in the displacement of a strained body.
        is_strained = case["initial"].get("relax") or np.any(case["coupling"].get("prestrain", 0))
        shown = "velocity" if is_strained and case["run"]["kind"] == "dynamic" else "displacement"
        has_cuts = shown == "displacement" and any(
            each["kind"] in ("dislocation", "crack") for each in case.get("defect", [])
        )
        interfaces = tuple(results.summary.get("interfaces", ())) if case.get("grain") else ()
        return cls(
            results.title,
            results.units,
            periods,
            shown,
            is_static,
            has_cuts,
            interfaces=interfaces,
            time_unit=time_unit(case),
        )

    def on_a_line(self, axis: int, component: int, dimension: int) -> "View":
        name = "displacement" + f" along {'xyz'[component]}" * (dimension > 1)
        return self._replace(along="xyz"[axis], component=name)

    def moment(self, time: float) -> str:
        return "equilibrium" if self.is_static else f"t = {time:.4g}{self.time_unit}"


class States:
    """The frames of a run, or its final state if it saved none. They are read one at a time."""

    def __init__(self, results: Results) -> None:
        self._results, self._dimension = results, results.case["dimension"]
        self._frames = results.node_frames()
        self._atoms_file = ATOM_FRAMES if self._frames else FINAL_ATOMS
        if not self._frames and (results.folder / FINAL_NODES).exists():
            self._frames = [(float(results.energy["time"][-1]), results.folder / FINAL_NODES)]
        self._every = len(self._frames) // _MOST_STATES + 1
        self.times = [time for time, _ in self._frames[:: self._every]]
        self.line: tuple[int, int] | None = None
        """Its `State.line`, to which all the states are then reduced."""
        if self.times and np.count_nonzero(np.ptp(self._nodes(*self._frames[0])[0].sites, axis=0)) == 1:
            lines = [
                state.line() for state in self.at(self.times[len(self.times) // 2 :][:1] + self.times[:1])
            ]
            self.line = lines[-1] if lines else None

    def __iter__(self) -> Iterator[State]:
        return self.at(self.times)

    def at(self, times: Container[float]) -> Iterator[State]:
        reference = self._results.reference
        twins = self._atoms(reference.folder / self._atoms_file, 1) if reference else iter(())
        twin = next(twins, None)
        frames = self._frames[:: self._every]
        for (time, path), atoms in zip(
            frames, self._atoms(self._results.folder / self._atoms_file, self._every), strict=False
        ):
            while twin and twin.time < atoms.time:
                twin = next(twins, None)
            if time in times:
                nodes, cells = self._nodes(time, path)
                state = State(atoms, nodes, twin if twin and twin.time == atoms.time else None, cells)
                yield state.along(*self.line) if self.line else state

    @cached_property
    def snapshot_times(self) -> list[float]:
        """Up to five times, evenly spread, at which the reference too has a frame."""
        times, reference = self.times, self._results.reference
        gaps = reference.case["output"]["frames"] - 1 if reference else 0
        if gaps > 0 and len(times) > gaps and (len(times) - 1) % gaps == 0:
            times = times[:: (len(times) - 1) // gaps]
        return [times[k] for k in np.unique(np.linspace(0, len(times) - 1, 5).round().astype(int))]

    def _atoms(self, path: Path, every: int) -> Iterator[Points]:
        with contextlib.suppress(InputError):  # a frame that a crash cut short
            for frame in read_frames(path, every=every):
                atoms, columns, info = frame.atoms, frame.columns, frame.info
                moved = columns["disp"][:, : self._dimension]
                yield Points(
                    float(info["time"]), atoms.positions - moved, moved, atoms.velocities, columns["alpha"]
                )

    def _nodes(self, time: float, path: Path) -> tuple[Points, list[Ints]]:
        points, cells, fields = read_vtu(path)
        vectors = (
            array[:, : self._dimension] for array in (points, fields["displacement"], fields["velocity"])
        )
        flat = [corners for kind, corners in cells if kind in ("triangle", "quad")]
        return Points(time, *vectors, fields["alpha"]), flat  # type: ignore[call-arg]
