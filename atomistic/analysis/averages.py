"""Means of correlated samples, with error bars from blocks."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from _groundwork.arrays import Floats, Snapshot
from _groundwork.checks import whole_number
from _groundwork.errors import InputError


class Estimate(NamedTuple):
    """A mean and its standard error: numbers, or arrays of a sample's shape. One sample's error is NaN."""

    mean: Any
    error: Any


class BlockAverage:
    """Averages a stream of numbers or arrays in constant memory.

    It keeps between `blocks` and twice as many sums of consecutive samples, joining neighbours when they
    run out. The error is honest once a block outlasts the samples' correlation.
    """

    def __init__(self, blocks: int = 10) -> None:
        self._blocks = whole_number(blocks, "The number of blocks", least=2)
        self._sums = np.empty(0)
        self._block_size = 1
        self.count = 0

    def __repr__(self) -> str:
        return f"<BlockAverage of {self.count} samples>"

    def add(self, sample: ArrayLike) -> None:
        sample = np.asarray(sample, dtype=float)
        if self.count == 0:
            self._sums = np.zeros((2 * self._blocks, *sample.shape))
        if sample.shape != self._sums.shape[1:]:
            raise InputError(f"Every sample needs the shape {self._sums.shape[1:]}, not {sample.shape}.")
        if self.count == len(self._sums) * self._block_size:
            joined = self._sums[::2] + self._sums[1::2]
            self._sums = np.concatenate([joined, np.zeros_like(joined)])
            self._block_size *= 2
        self._sums[self.count // self._block_size] += sample
        self.count += 1

    def estimate(self, function: Callable[[Floats], Any] = lambda mean: mean) -> Estimate:
        """Return `function` of the mean of all samples, and its error."""
        if self.count == 0:
            raise InputError("There are no samples to average.")
        full = self._sums[: self.count // self._block_size] / self._block_size
        return Estimate(function(self._sums.sum(axis=0) / self.count), _jackknife(full, function))

    def steady(self, watched: Callable[[Floats], Any] = lambda mean: mean) -> "BlockAverage | None":
        """Return the average without its first blocks, as many as it takes for `watched` of the rest to show
        no trend. If half of them do not do, return None.
        """
        full = self._sums[: self.count // self._block_size]
        for first in range(1, len(full) // 2 + 1):
            means = np.array([np.ravel(watched(each / self._block_size)) for each in full[first:]])
            if len(means) > 4 and not _has_trend(means):
                rest = BlockAverage(self._blocks)
                rest._sums = np.concatenate([self._sums[first:], 0 * self._sums[:first]])
                rest._block_size, rest.count = self._block_size, self.count - first * self._block_size
                return rest
        return None

    def snapshot(self) -> Snapshot:
        return {"sums": self._sums.copy(), "sizes": np.array([self.count, self._block_size])}

    def restore(self, snapshot: Snapshot) -> None:
        self._sums = snapshot["sums"].copy()
        self.count, self._block_size = snapshot["sizes"].tolist()


def block_average(samples: ArrayLike, blocks: int = 10) -> Estimate:
    """Return the mean of `samples` (t, ...) over time, and its error from that many equal blocks."""
    samples = np.asarray(samples, dtype=float)
    if samples.ndim == 0 or len(samples) == 0:
        raise InputError("There are no samples to average. Give a series of them.")
    blocks = min(whole_number(blocks, "The number of blocks", least=2), len(samples))
    means = samples[len(samples) % blocks :].reshape(blocks, -1, *samples.shape[1:]).mean(axis=1)
    return Estimate(samples.mean(axis=0), _jackknife(means, lambda mean: mean))


def _has_trend(means: Floats) -> bool:
    """Whether the blocks' means (b, k) follow a line, or the first stands out, by 4 standard errors."""
    places = np.arange(len(means)) - (len(means) - 1) / 2
    slopes = places @ means / (places @ places)
    scatter = (means - np.outer(places, slopes)).std(axis=0, ddof=2)
    is_sloped = np.abs(slopes) * np.sqrt(places @ places) > 4 * scatter
    stands_out = np.abs(means[0] - means[1:].mean(axis=0)) > 4 * means[1:].std(axis=0, ddof=1)
    return bool(
        np.any((is_sloped | stands_out) & (np.ptp(means, axis=0) > 1e-12 * np.abs(means).max(axis=0)))
    )


def _jackknife(means: Floats, function: Callable[[Floats], Any]) -> Any:
    """Return √((b − 1) var fᵢ), where fᵢ is the function of the mean of all b blocks but the i-th."""
    count = len(means)
    if count < 2:
        return np.nan * np.asarray(function(means[0]))
    with np.errstate(invalid="ignore"):  # the function may be infinite
        return np.sqrt(
            (count - 1) * np.var([function(m) for m in (means.sum(axis=0) - means) / (count - 1)], axis=0)
        )
