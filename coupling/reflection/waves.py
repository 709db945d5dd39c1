"""A crystal's plane waves of one kind along one direction."""

from typing import NamedTuple

import numpy as np

from _groundwork.arrays import Bools, Floats
from coupling.material.phonons import Phonons

PRESSURE, SHEAR = "pressure", "shear"


class Waves(NamedTuple):
    """Wavevectors (w, d), frequencies (w,) and polarisations (w, d)."""

    wavevectors: Floats
    frequencies: Floats
    polarisations: Floats


class Ray:
    """The waves whose wavevectors have a `slant`, in degrees from `axis` towards the next axis.

    Pressure waves are the fastest branch, and shear waves the slowest. Head on, they are told apart by their
    polarisation instead, since their branches may cross.
    """

    def __init__(self, phonons: Phonons, wave: str = PRESSURE, axis: int = 0, slant: float = 0.0) -> None:
        d = phonons.vectors.shape[1]
        self._phonons = phonons
        self._wave = wave
        self._normal = np.eye(d)[axis]
        self._is_head_on = slant == 0
        turn = np.radians(slant)
        self._direction = np.cos(turn) * self._normal + np.sin(turn) * np.eye(d)[(axis + 1) % d]

    def waves(self, wavenumbers: Floats) -> Waves:
        return self._at(np.outer(wavenumbers, self._direction))

    def last_wavenumber(self) -> float:
        """Return the wavenumber up to which the waves gain in frequency."""
        nearest = np.sort(np.linalg.norm(self._phonons.vectors, axis=1))[1]
        trials = np.linspace(0, 2.5 * np.pi / nearest, 1001)
        frequencies = self.waves(trials).frequencies
        least = 1e-7 * self._phonons.modes(np.outer(trials, self._direction))[0].max()  # more than round-off
        return float(trials[np.argmin(np.diff(frequencies) > least)])

    def arrive(self, wavenumbers: Floats) -> Bools:
        """Return which waves carry their energy along the axis. In a crystal, it need not follow k."""
        waves = self.waves(wavenumbers)
        nudged = self._at(waves.wavevectors + 1e-6 * np.outer(wavenumbers, self._normal))
        return nudged.frequencies > (1 + 0.03e-6) * waves.frequencies

    def _at(self, wavevectors: Floats) -> Waves:
        frequencies, polarisations = self._phonons.modes(wavevectors)
        if self._is_head_on:
            is_pressure = np.abs(self._normal @ polarisations) > 0.7
            branch = np.argmax(is_pressure == (self._wave == PRESSURE), axis=1)
        else:
            branch = np.full(len(wavevectors), -1 if self._wave == PRESSURE else 0)
        each = np.arange(len(wavevectors))
        return Waves(wavevectors, frequencies[each, branch], polarisations[each, :, branch])
