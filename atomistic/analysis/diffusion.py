"""The diffusion constant, from the lags at which the displacement is diffusive."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from _groundwork.arrays import Floats, Snapshot
from _groundwork.checks import number
from _groundwork.errors import InputError
from atomistic.analysis.averages import Estimate

_GROUPS = 16  # of atoms, whose scatter gives the error
_MOST_ATOMS = 20_000
_EXPONENTS = (0.95, 1.1)  # of the growth with the lag. From above, the slope gets there sooner.
_LOOSEST = 0.15  # relative error of a slope that tells anything
_OVERLAP = 1.2  # successive windows share a half


class Lag(NamedTuple):
    """The mean-square displacement after a `time`, and its `slope` from there to twice that time."""

    time: float
    displacement: float
    slope: float
    error: float

    @property
    def exponent(self) -> float:
        return math.log2(max(1 + self.slope * self.time / self.displacement, 1e-9))


class Diffusion:
    """Takes unwrapped positions (n, d) at equal `interval`s, and keeps a few of them.

    It measures lags of 1, 2, 4... intervals. D is the slope of the mean-square displacement over 2d, at the
    first lag from which that grows in proportion to the time and is above `size`², an atom's size squared.
    """

    def __init__(self, interval: float, size: float = 0.0) -> None:
        self.interval = number(interval, "The interval")
        self._size = number(size, "The size", "zero or more")
        self._count = 0
        self._origins: list[Floats] = []  # for each lag (2, n, d): the last two positions that it took
        self._sums: list[Floats] = []  # for each lag: the samples, and Σ of displacement, rise and rise²

    def __repr__(self) -> str:
        return f"<Diffusion over {self._count} samples>"

    def add(self, positions: ArrayLike) -> None:
        x = np.asarray(positions, dtype=float)
        x = x[:: 1 + len(x) // _MOST_ATOMS]
        if self._count == 0:
            self._first = x.copy()
        for level in range(self._count.bit_length()):
            windows, rest = divmod(self._count, 2**level)
            if rest:
                break
            if windows == 1:
                self._origins.append(np.stack([self._first, x]))
                self._sums.append(np.zeros(4))
                continue
            before, middle = self._origins[level]
            halves = (_by_group(middle - before) + _by_group(x - middle)) / 2
            rises = _by_group(x - before) - halves
            self._sums[level] += np.array([len(rises), halves.sum(), rises.sum(), rises @ rises])
            self._origins[level] = np.stack([middle, x])
        self._count += 1

    def lags(self) -> list[Lag]:
        """Return the lags that have been measured well."""
        found = []
        for level, (count, displacement, rise, square) in enumerate(self._sums):
            if count >= _GROUPS and displacement > 0:
                time = self.interval * 2**level
                error = _OVERLAP * math.sqrt(max(square / count - (rise / count) ** 2, 0) / (count - 1))
                if error < _LOOSEST * displacement / count:
                    found.append(Lag(time, displacement / count, rise / count / time, error / time))
        return found

    def diffusive_lag(self) -> Lag:
        """Return the lag at which D is fitted, or raise an `InputError` that says why there is none."""
        lags = self.lags()
        for k, lag in enumerate(lags[:-1]):
            is_linear = _EXPONENTS[0] < lag.exponent < _EXPONENTS[1] and lag.displacement > self._size**2
            if is_linear and all(
                abs(each.slope - lag.slope) < 3 * each.error + 0.02 * lag.slope for each in lags[k:]
            ):
                return lag
        if not lags:
            raise InputError("there are too few samples of the displacement. Run longer.")
        last = lags[-1]
        if last.displacement < self._size**2:
            raise InputError(f"in a time of {last.time:g} the atoms move less than their own size.")
        raise InputError(
            f"at a lag of {last.time:g} the displacement has not settled to growing as t: it grows as "
            f"t^{last.exponent:.2f}. Run longer."
        )

    def estimate(self) -> Estimate:
        """Return D and its error, or raise an `InputError` that says why there is none."""
        lag, axes = self.diffusive_lag(), self._first.shape[1]
        return Estimate(lag.slope / (2 * axes), lag.error / (2 * axes))

    def snapshot(self) -> Snapshot:
        state = {"count": self._count, "origins": self._origins, "sums": self._sums}
        return {name: np.array(value) for name, value in state.items()} | (
            {"first": self._first.copy()} if self._count else {}
        )

    def restore(self, snapshot: Snapshot) -> None:
        self._count = int(snapshot["count"])
        self._origins, self._sums = list(snapshot["origins"].copy()), list(snapshot["sums"].copy())
        if self._count:
            self._first = snapshot["first"].copy()


def diffusion_constant(trajectory: ArrayLike, interval: float, size: float = 0.0) -> Estimate:
    """Return D and its error, from unwrapped positions (frames, n, d). See `Diffusion`."""
    frames = np.asarray(trajectory, dtype=float)
    if frames.ndim != 3 or frames.size == 0:
        raise InputError(f"A trajectory needs the shape (frames, atoms, dimension), not {frames.shape}.")
    diffusion = Diffusion(interval, size)
    for positions in frames:
        diffusion.add(positions)
    return diffusion.estimate()


def _by_group(moves: Floats) -> Floats:
    """Return the mean square of the moves (n, d) in each group. A chain's rows mostly share one."""
    squares = np.einsum("na,na->n", moves, moves)
    starts = np.linspace(0, len(squares), min(_GROUPS, len(squares)) + 1).astype(int)
    return np.add.reduceat(squares, starts[:-1]) / np.diff(starts)
