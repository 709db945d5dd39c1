"""Showing how far a run has come."""

import contextlib
import shutil
import time
from collections.abc import Callable, Iterator

Reporter = Callable[[int, int], None]
"""Is told the step reached and the last step."""

_BURST_SECONDS = 0.25  # the longest that a signal or a progress bar waits


@contextlib.contextmanager
def progress_bar(label: str) -> Iterator[Reporter]:
    """Yield what moves a bar of plain text, which needs no widgets in a notebook."""
    from tqdm import tqdm

    columns, rows = shutil.get_terminal_size()  # tqdm draws nothing on a terminal that tells no size
    with tqdm(desc=label, unit=" steps", ncols=columns, nrows=rows) as bar:

        def report(done: int, total: int) -> None:
            bar.total = total
            bar.update(done - bar.n)

        yield report


class Pace:
    """Cuts a run into bursts of whole strides, each a fraction of a second long."""

    def __init__(self, stride: int) -> None:
        self._stride = stride
        self._steps = stride
        self.seconds = 0.0
        """What the last burst took."""

    @contextlib.contextmanager
    def burst(self, most: int) -> Iterator[int]:
        """Yield the number of steps to take now, and time them."""
        count = min(self._steps, most)
        started = time.perf_counter()
        yield count
        self.seconds = time.perf_counter() - started
        strides = count / self._stride * _BURST_SECONDS / max(self.seconds, 1e-6)
        self._steps = self._stride * max(1, int(strides))
