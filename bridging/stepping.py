"""The run loop: step a model, write on schedule, and stop safely."""

import contextlib
import math
import signal
import threading
import time
from collections.abc import Iterator

from _groundwork.errors import InputError, RunError
from _groundwork.progress import Pace, Reporter
from bridging.model import Halted, Model
from bridging.output.checkpoint import Checkpoint, Progress
from bridging.output.folder import Folder
from bridging.output.schedule import Schedule

_CHECKPOINT_SECONDS = 300.0


class Stepper:
    """Takes one model from where `progress` stands to the end of its schedule."""

    def __init__(self, model: Model, folder: Folder, schedule: Schedule, progress: Progress) -> None:
        self.model = model
        self.folder = folder
        self.schedule = schedule
        self.progress = progress
        self._pace = Pace(model.stride)
        self._saved_at = time.monotonic()

    def record(self, save: bool = False) -> None:
        """Write what is due at this step."""
        step, schedule = self.progress.step, self.schedule
        if schedule.is_row(step):
            self._write_row()
            self.model.sample(self.folder, step)
        if schedule.is_frame(step):
            self.model.write_frame(self.folder, self.progress.frames, step)
            self.progress.frames += 1
        overdue = time.monotonic() - self._saved_at > _CHECKPOINT_SECONDS
        if (save or overdue or schedule.is_checkpoint(step)) and step % schedule.stride == 0:
            Checkpoint(self.progress, self.model.snapshot()).save(self.folder)
            self._saved_at = time.monotonic()

    def finish(self, report: Reporter) -> None:
        """Run to the last step and write the final state."""
        progress, steps = self.progress, self.schedule.steps
        if progress.step < steps:
            self.model.warm_up()
        with deferred_signals() as signals:
            while progress.step < steps:
                self._advance()
                stop = bool(signals)
                self.record(save=stop)
                report(progress.step, steps)
                if stop:
                    raise RunError(
                        f"Stopped by {signals[0]} at step {progress.step} of {steps}. Go on with --resume."
                    )
        # After the last checkpoint, so that a longer run drops a row that is off the schedule.
        if not self.schedule.is_row(steps):
            self._write_row()
        self.model.write_final(self.folder)

    def _advance(self) -> None:
        progress = self.progress
        with self._pace.burst(self.schedule.next_stop(progress.step) - progress.step) as count:
            try:
                self.model.advance(count)
            except Halted as halt:
                progress.step = halt.step
                Checkpoint(progress, self.model.snapshot()).save(self.folder)
                raise
            except InputError as error:  # a field that fails only at a later time
                raise RunError(f"After step {progress.step}: {error}") from None
        progress.loop_seconds += self._pace.seconds
        progress.step += count

    def _write_row(self) -> None:
        step = self.progress.step
        row = self.model.energies()
        if not all(map(math.isfinite, row.values())):
            raise RunError(f"The run blew up by step {step}: its energy is not finite. Try a smaller run.dt.")
        self.folder.add_row("energy.csv", step * (self.model.case.run.dt or 0.0), row, step)


@contextlib.contextmanager
def deferred_signals() -> Iterator[list[str]]:
    """Collect Ctrl-C and SIGTERM, to stop between steps. A second signal acts at once."""
    received: list[str] = []
    numbers = (signal.SIGINT, signal.SIGTERM) if threading.current_thread() is threading.main_thread() else ()

    def note(number: int, _frame: object) -> None:
        if received:
            raise KeyboardInterrupt
        received.append(signal.Signals(number).name)

    previous = {number: signal.signal(number, note) for number in numbers}
    try:
        yield received
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)
