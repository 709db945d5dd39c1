"""How matter responds: to heat and pressure, from its fluctuations; and to a strain, from its stress."""

import numpy as np
from numpy.typing import ArrayLike

from _groundwork.arrays import Floats, Snapshot
from _groundwork.errors import InputError
from atomistic.analysis.averages import BlockAverage, Estimate
from atomistic.structure.units import UNITS

_FEWEST = 100  # samples
_SMOOTH = 0.015  # of the median stress: the noise that is left in the curve
_DROP = 0.08  # of the largest stress: a smaller drop may be noise


class Fluctuations:
    """Takes the states of a run in equilibrium, and gives its heat capacity and its compressibility:

        at a `temperature`:    C = var(U + P V) / k_B T² + f k_B / 2,    κ = var(V) / (k_B T ⟨V⟩)
        at constant energy:    C = (f k_B / 2) / (1 − f var(K) / 2⟨K⟩²)   (Lebowitz, Percus and Verlet, 1967)

    U is the potential energy, K the kinetic, and f the `degrees_of_freedom`. With a `pressure` P, C is at
    constant pressure; without, at constant volume. The first samples are dropped, until the rest is steady.
    If it never is, an `InputError` says so.
    """

    def __init__(
        self,
        degrees_of_freedom: int,
        temperature: float | None = None,
        pressure: float | None = None,
        units: str = "reduced",
    ) -> None:
        self._freedom, self._temperature, self._pressure = degrees_of_freedom, temperature, pressure
        self._units = UNITS[units]
        self._moments = BlockAverage()
        self._first = np.zeros(2)  # the samples count from it, lest round-off swamp their variance

    def __repr__(self) -> str:
        return f"<Fluctuations of {self._moments.count} samples>"

    def add(self, kinetic: float, potential: float, volume: float = 0.0) -> None:
        enthalpy = potential + (self._pressure or 0.0) * volume / self._units.pressure_factor
        sample = np.array([kinetic if self._temperature is None else enthalpy, volume])
        if self._moments.count == 0:
            self._first = sample
        self._moments.add([sample - self._first, (sample - self._first) ** 2])

    def heat_capacity(self) -> Estimate:
        """Return C of all the atoms, in units of k_B, and its error."""
        half = self._freedom / 2

        def capacity(moments: Floats) -> float:
            mean, variance = self._first[0] + moments[0, 0], moments[1, 0] - moments[0, 0] ** 2
            if self._temperature is None:
                return half / (1 - half * variance / mean**2)
            return half + variance / (self._units.boltzmann * self._temperature) ** 2

        return self._steady().estimate(capacity)

    def compressibility(self) -> Estimate:
        """Return the isothermal −(∂V/∂P) / V and its error."""
        if not self._temperature or self._pressure is None:
            raise InputError("A compressibility needs a run at a constant temperature and pressure.")
        thermal = self._units.boltzmann * self._temperature * self._units.pressure_factor
        return self._steady().estimate(
            lambda m: (m[1, 1] - m[0, 1] ** 2) / (thermal * (self._first[1] + m[0, 1]))
        )

    def _steady(self) -> BlockAverage:
        if self._moments.count < _FEWEST:
            raise InputError(f"it needs {_FEWEST} samples, and has {self._moments.count}.")
        if steady := self._moments.steady(lambda moments: moments[0]):
            return steady
        raise InputError("the run still drifts in its second half. Run longer.")

    def snapshot(self) -> Snapshot:
        return self._moments.snapshot() | {"first": self._first.copy()}

    def restore(self, snapshot: Snapshot) -> None:
        self._moments.restore(snapshot)
        self._first = snapshot["first"].copy()


def smoothed(stress: ArrayLike) -> Floats:
    """Return a curve's running mean, over as many samples as bring its noise to 1.5% of its median."""
    stress = np.asarray(stress, dtype=float)
    if len(stress) < 10:
        return stress
    noise = 1.4826 * np.median(np.abs(np.diff(stress, 2))) / np.sqrt(6)
    height = max(np.median(np.abs(stress)), noise, 1e-300)
    reach = int(min((noise / (_SMOOTH * height)) ** 2 / 2, len(stress) / 25))
    rows = np.arange(len(stress))
    half = np.minimum(reach, np.minimum(rows, rows[::-1]))
    sums = np.concatenate([[0.0], np.cumsum(stress)])
    return (sums[rows + half + 1] - sums[rows - half]) / (2 * half + 1)


def yield_point(strain: ArrayLike, stress: ArrayLike) -> tuple[float, float] | None:
    """Return the strain and the stress at the curve's first peak, or None if the stress never drops."""
    strain, stress = np.asarray(strain, dtype=float), np.asarray(stress, dtype=float)
    moves = strain - strain[0]
    sign = np.sign(moves[np.abs(moves).argmax()])
    end = int(np.argmax(np.append(sign * np.diff(strain) < 0, True))) + 1  # unloading is no yield
    curve = sign * smoothed(stress[:end])
    if len(curve) < 10:
        return None
    peaks = np.maximum.accumulate(curve)
    has_dropped = (peaks - curve > _DROP * curve.max()) & (peaks > 0.3 * curve.max())
    has_dropped[-(len(curve) // 25 + 1) :] &= curve[-1] < 0.7 * peaks[-1]  # the ends are less smooth
    if not has_dropped.any():
        return None
    top = int(curve[: has_dropped.argmax()].argmax())
    return float(strain[top]), float(sign * curve[top])
