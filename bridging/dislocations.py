"""What a run writes of its dislocations: their cores in a plane or a slab, and their lines in a solid."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

import atomistic as md
from _groundwork.arrays import Floats, Snapshot
from _groundwork.errors import InputError, prefixed, warn
from atomistic.analysis import Cores, DislocationLine, DislocationTracker, dislocation_lines
from atomistic.analysis.dislocations import has_straight_lines
from atomistic.analysis.lines import can_extract, families_of, require_extraction
from bridging.output.folder import Folder
from bridging.output.frames import CRACK, DISLOCATIONS, LENGTHS, LINES, LOADS
from bridging.output.glide import drag_coefficient, lone_glide
from bridging.schema.case import Case

_THICKEST_SLAB = 40.0  # spacings
_UNSTEADY = 0.25  # of the drag: heat alone gives a short warm run nearly so large an error
_PASCAL_SECONDS = {"metal": 0.16021766, "si": 1.0, "real": 6.9477e-6}  # in one unit of drag


class DislocationReport:
    """Of some `atoms`, whose grains have these `lattices`. Without any, it reports nothing."""

    def __init__(self, case: Case, atoms: md.Atoms, lattices: Sequence[md.Lattice]) -> None:
        self._case, self._lattices = case, lattices
        self._tracker = DislocationTracker()
        self._results: dict[str, Any] = {}
        is_wanted = bool(case.output.defects and lattices and case.dimension > 1)
        kinds = {table.kind for table in case.defect}
        is_thin = bool(lattices) and _is_a_slab(atoms, lattices[0].spacing)
        is_straight = bool(kinds & {"dislocation", "crack"}) or (is_thin and "loop" not in kinds)
        self._has_cores = is_wanted and is_straight and has_straight_lines(atoms, lattices)
        asked = case.output.dislocation_lines
        if asked:
            with prefixed("output.dislocation_lines"):
                if not lattices:
                    raise InputError("needs a crystal. Give atoms.lattice, or remove it.")
                require_extraction(lattices[0], atoms.box)
        by_default = (
            is_wanted and asked is None and not self._has_cores and can_extract(lattices[0], atoms.box)
        )
        self._has_lines = bool(asked or by_default)

    def add_rows(
        self, folder: Folder, time: float, step: int, look: Callable[[], tuple[Cores, md.Box | None]]
    ) -> None:
        if self._has_cores:
            cores, box = look()
            ids, places = self._tracker.follow(cores, box)
            rows = np.hstack([places, cores.burgers])[np.argsort(ids)].tolist()
            text = "".join(
                f"{step},{time:.15g},{number},{_cells(row)}\n"
                for number, row in zip(np.sort(ids), rows, strict=True)
            )
            header = ",".join(["step", "time", "id", "x", "y", "bx", "by", "bz"][: 5 + self._case.dimension])
            folder.append(DISLOCATIONS, text, header + "\n")

    def add_lengths(self, folder: Folder, time: float, step: int, atoms: Callable[[], md.Atoms]) -> None:
        if self._has_lines:
            lengths = _by_family(dislocation_lines(atoms(), self._lattices[0]))
            columns = {family: lengths.get(family, 0.0) for family in families_of(self._lattices[0])}
            folder.add_row(LENGTHS, time, {"total": sum(lengths.values())} | columns, step)

    def conclude(self, folder: Folder, atoms: Callable[[], md.Atoms]) -> None:
        """Write the last lines, and find the results among all the rows."""
        if self._has_lines:
            lines = dislocation_lines(atoms(), self._lattices[0])
            rows = (
                f"{number},{_cells([*point, *line.burgers])}\n"
                for number, line in enumerate(lines, 1)
                for point in line.points.tolist()
            )
            folder.write(LINES, "id,x,y,z,bx,by,bz\n" + "".join(rows))
            self._results["dislocation_lengths"] = _by_family(lines)
        if self._has_cores and (folder.root / DISLOCATIONS).exists():
            cores = folder.table(DISLOCATIONS)
            last = np.count_nonzero(cores["step"] == self._case.run.step_count())
            self._results |= {"dislocations": int(last)} if len(cores["id"]) else {}
            self._results |= self._of_a_glide(folder, cores) | _first_emission(folder, cores)

    def results(self) -> dict[str, Any]:
        return self._results

    def snapshot(self) -> Snapshot:
        return (
            {f"cores/{name}": each for name, each in self._tracker.snapshot().items()}
            if self._has_cores
            else {}
        )

    def restore(self, snapshot: Snapshot) -> None:
        own = {
            name.removeprefix("cores/"): each for name, each in snapshot.items() if name.startswith("cores/")
        }
        if own:
            self._tracker.restore(own)
        else:  # the run began in a release that did not look for them
            self._has_cores = False

    def _of_a_glide(self, folder: Folder, cores: dict[str, Floats]) -> dict[str, float]:
        case = self._case
        is_placed = [table.kind for table in case.defect if table.kind in ("dislocation", "crack")] == [
            "dislocation"
        ]
        glide = lone_glide(cores) if is_placed and case.run.kind != "static" else None
        if glide is None:
            return {}
        # Along a load path, it may go round a periodic box in one step unseen.
        may_lap = case.run.kind == "quasi-static" and case.box and case.box.flags[0]
        found = {} if may_lap else {"glide_distance": float(glide.distances[-1])}
        if not (folder.root / LOADS).exists():
            return found
        loads = folder.table(LOADS)
        if case.run.kind == "quasi-static" and (stresses := glide.stresses(loads, loads["time"])) is not None:
            found["peak_shear_stress"] = float(stresses.max())
        elif fit := drag_coefficient(glide, loads):
            drag, error = fit
            found |= {"drag_coefficient": drag, "drag_coefficient_error": error}
            if error > _UNSTEADY * drag:
                warn(
                    f"drag_coefficient: is uncertain by {error / drag:.0%}, since the glide is not steady. "
                    "It may still be gathering speed. Raise run.time, or hold the stress constant."
                )
            if case.dimension == 3 and case.units in _PASCAL_SECONDS:
                found["drag_coefficient_in_Pa_s"] = drag * _PASCAL_SECONDS[case.units]
        return found


def _is_a_slab(atoms: md.Atoms, spacing: float) -> bool:
    """Whether they are so thin along z that dislocations run straight through."""
    sides = np.ptp(atoms.positions, axis=0)
    return bool(sides[2:].sum() < min(_THICKEST_SLAB * spacing, sides[:2].min() / 2))


def _first_emission(folder: Folder, cores: dict[str, Floats]) -> dict[str, float]:
    """Return the intensity at which a crack's body first has a dislocation that it did not begin with."""
    crack = folder.table(CRACK) if (folder.root / CRACK).exists() else {}
    if len(np.unique(crack.get("intensity", []))) < 2:
        return {}
    counts = np.array([np.count_nonzero(cores["time"] == time) for time in crack["time"]])
    later = np.flatnonzero(counts > counts[0])
    return {"intensity_at_the_first_emission": float(crack["intensity"][later[0]])} if len(later) else {}


def _by_family(lines: list[DislocationLine]) -> dict[str, float]:
    families = sorted({line.family for line in lines})
    return {family: sum(line.length for line in lines if line.family == family) for family in families}


def _cells(values: Sequence[float]) -> str:
    return ",".join(f"{value:.8g}" for value in values)
