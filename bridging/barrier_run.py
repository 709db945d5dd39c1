"""A barrier case's run: an elastic band between two states, at each load."""

import os
import time
from collections.abc import Sequence
from typing import Any

import numpy as np
import tomli_w

import atomistic as md
from _groundwork.errors import InputError, RunError, prefixed, warn
from _groundwork.progress import Reporter
from atomistic.statics.band import StateLost
from bridging.energetics import Energetics, write_table
from bridging.one_run import SUMMARY, summary_of
from bridging.output.checkpoint import Checkpoint, Progress, damaged
from bridging.output.claim import clear_results
from bridging.output.folder import Folder
from bridging.output.frames import ATOM_FRAMES, BANDS, BARRIERS, FINAL_ATOMS, PATH
from bridging.preparing import prepare
from bridging.results import read_table
from bridging.schema.case import Case
from bridging.schema.load import load_case
from bridging.stepping import deferred_signals

_CHECKPOINT_SECONDS = 60.0


def last_case(source: str | os.PathLike[str], case: Case, settings: Sequence[str]) -> Case:
    """Return the case of the path's last state."""
    assert case.barrier is not None
    try:
        return load_case(source, [*settings, *case.barrier.set])
    except InputError as error:
        raise InputError(f"{str(error).replace('--set ', '', 1)}\n(in barrier.set)") from None


class BarrierRun:
    """Making one builds the first state's `model`, and unless it resumes the last's. It writes nothing.

    A checkpoint holds the band at the load `progress.step`, whose results are not yet written.
    """

    def __init__(self, case: Case, last: Case, saved: Checkpoint | None) -> None:
        assert case.barrier is not None
        self._table, self._saved = case.barrier, saved
        self.model = model = prepare(case, saved)
        self._case = model.case.filled(run=model.case.run.filled(kind="barrier"))
        self._energetics = Energetics(model, is_at_rest=True)
        with prefixed("barrier.set"):
            self._last = None if saved else prepare(last)

    def open(self, folder: Folder, warned: list[str]) -> None:
        """Relax both states, or restore the band. The folder changes once nothing more can be refused."""
        case, saved, table = self._case, self._saved, self._table
        if saved:
            saved.require_same(case.as_table(digests=True), case.as_table(digests=True, defaults=False))
            if case.run.step_count() < saved.progress.step:
                raise InputError("run.time: the run is past it already. --resume can only lengthen a run.")
        self.model.start()
        if saved:
            try:
                self._band = md.ElasticBand._resumed(self.model.motion, saved.state, table.tolerance)
            except (KeyError, ValueError):
                raise damaged(folder) from None
            folder.rewind(saved.progress.streams)
            (folder.root / SUMMARY).unlink(missing_ok=True)
        else:
            assert self._last is not None
            with prefixed("barrier.set"):
                self._last.start()
                motions = self.model.motion, self._last.motion
                self._band = md.ElasticBand(*motions, table.images, tolerance=table.tolerance)
            clear_results(folder)
        folder.write("case.toml", tomli_w.dumps(case.as_table()))
        if not saved:
            folder.add_row("energy.csv", 0.0, self.model.energies(), 0)
        self._progress = saved.progress if saved else Progress(case.as_table(digests=True))
        warned[:] = dict.fromkeys([*self._progress.warnings, *warned])
        self._folder, self._progress.warnings = folder, warned
        self._saved = self._last = None

    def finish(self, report: Reporter) -> dict[str, Any]:
        """Find the path at each load, and return the summary. Its barrier is that at t = 0."""
        progress, band, run = self._progress, self._band, self._case.run
        self._save()
        while True:
            self._converge(report)
            self._save()
            band.review()
            self._write()
            if progress.step == run.step_count():
                break
            try:
                band.load_to((progress.step + 1) * (run.dt or 1.0))
            except StateLost as error:
                warn(f"{error} The run ends there.")
                break
            progress.step += 1
        first = {name: column[0] for name, column in read_table(self._folder.root / BARRIERS).items()}
        own = {name: float(first[name]) for name in ("barrier", "reverse_barrier")}
        own |= {"images": self._table.images, "converged": bool(first["converged"])}
        summary = summary_of(self.model, progress.step, progress.loop_seconds)
        summary |= self.model.crystal_facts()
        if self.model.node_count:
            summary["error_estimate"] = float(first["error_estimate"])
        return summary | self._energetics.results(self._folder, report) | own

    def _converge(self, report: Reporter) -> None:
        band, progress, most = self._band, self._progress, self._table.max_sweeps
        saved_at = time.monotonic()
        with deferred_signals() as signals:
            while not band.is_converged and band.sweeps < most:
                started = time.perf_counter()
                band.sweep()
                progress.loop_seconds += time.perf_counter() - started
                progress.frames += 1  # here, the sweeps at all loads
                loads_left = self._case.run.step_count() - progress.step
                expected = band._expected_sweeps(most)
                report(progress.frames, progress.frames - band.sweeps + (1 + loads_left) * expected)
                if signals or time.monotonic() - saved_at > _CHECKPOINT_SECONDS:
                    self._save()
                    saved_at = time.monotonic()
                if signals:
                    raise RunError(f"Stopped by {signals[0]} after sweep {band.sweeps}. Go on with --resume.")

    def _save(self) -> None:
        Checkpoint(self._progress, self._band.snapshot()).save(self._folder)

    def _write(self) -> None:
        band, folder, step = self._band, self._folder, self._progress.step
        columns = ["image", "distance", "energy", "slope"]
        rows = [
            [k, *row]
            for k, row in enumerate(np.transpose([band.distances, band.energies, band.slopes]).tolist())
        ]
        if step == 0:
            write_table(folder, PATH, columns, rows)
            self._write_frames()
        for row in rows if self._case.run.step_count() else ():
            folder.add_row(BANDS, band.time, dict(zip(columns, row, strict=True)), step)
        found = {"barrier": band.barrier, "reverse_barrier": band.reverse_barrier}
        checks = {
            "sweeps": band.sweeps,
            "converged": band.is_converged,
            "error_estimate": band.error_estimate,
        }
        folder.add_row(BARRIERS, band.time, self._load() | found | checks, step)

    def _load(self) -> dict[str, float]:
        """Return a crack's intensity, or the shear stress that the supports put on a dislocation."""
        land = self._band._land
        field = land.system.atoms.boundary.field
        if not field:
            return {}
        sites = land.system.sites
        moved = land.system.guess(land.time)[: len(sites)]
        return field._driving(sites, moved, land.time)  # type: ignore[attr-defined]

    def _write_frames(self) -> None:
        """Each image is a frame, and the saddle is the final state. The model ends in the first again."""
        band, folder, model = self._band, self._folder, self.model
        lists = band._land.system.atoms.force_field
        before = lists.snapshot()

        def shown(image: int) -> dict[str, Any]:
            band._land.show(band._x[image], 0.0)
            return {
                "step": 0,
                "time": 0.0,
                "image": image,
                "energy": band.energies[image],
                "title": self._case.title,
            }

        with folder.whole(ATOM_FRAMES) as path, path.open("w", encoding="utf-8") as stream:
            for image in range(len(band.energies)):
                model.write_atoms(stream, shown(image))
        with folder.whole(FINAL_ATOMS) as path, path.open("w", encoding="utf-8") as stream:
            model.write_atoms(stream, shown(band.saddle))
        model.write_nodes(folder)
        shown(0)
        lists.restore(before)
