"""The steps at which a run writes."""

from dataclasses import dataclass

from bridging.schema.common import OutputTable

_DEFAULT_ROWS = 200
_DEFAULT_FRAMES = (25, 17, 13, 9, 5, 3)  # each has frames at the quarters, or at half time
_DEFAULT_FRAME_POINTS = 400_000  # atoms and nodes over all frames: under 100 MB


def with_defaults(output: OutputTable, steps: int, stride: int, points: int) -> OutputTable:
    """Fill in the intervals, as whole numbers of `stride`: the steps that a model takes as one."""

    def whole_strides(interval: int) -> int:
        return _ceil(interval, stride) * stride

    frames = next((n for n in _DEFAULT_FRAMES if n * points <= _DEFAULT_FRAME_POINTS), 2)
    return output.filled(
        every=whole_strides(output.every or max(steps // _DEFAULT_ROWS, 1)),
        frames=frames if output.frames is None else output.frames,
        checkpoint_every=whole_strides(output.checkpoint_every),
    )


@dataclass(frozen=True)
class Schedule:
    """Rows and checkpoints come at intervals; frames are spread evenly from the first step to the last."""

    steps: int
    stride: int
    every: int
    frames: int
    checkpoint_every: int

    def is_row(self, step: int) -> bool:
        return step % self.every == 0

    def is_frame(self, step: int) -> bool:
        return self.frames > 0 and self._frame_from(step) == step

    def is_checkpoint(self, step: int) -> bool:
        return step % self.checkpoint_every == 0 or step == self.last_whole_stride

    @property
    def last_whole_stride(self) -> int:
        """The step that a longer run goes on from."""
        return self.steps - self.steps % self.stride

    def next_stop(self, step: int) -> int:
        """Return the first step after `step` at which something is written."""
        stops = [step - step % interval + interval for interval in (self.every, self.checkpoint_every)]
        stops += [self.last_whole_stride, self._frame_from(step + 1), self.steps]
        return min(stop for stop in stops if stop > step)

    def _frame_from(self, step: int) -> int:
        """Return the first frame's step at or after `step`."""
        strides, gaps = _ceil(self.steps, self.stride), self.frames - 1
        if gaps < 1 or strides == 0:
            return self.steps
        index = _ceil(_ceil(step, self.stride) * gaps, strides)
        return min(index * strides // gaps * self.stride, self.steps)


def _ceil(numerator: int, denominator: int) -> int:
    return -(-numerator // denominator)
