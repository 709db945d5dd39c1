"""The continuum's share α of the matter, as s goes from 0 at the atoms' side of the overlap to 1."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from _groundwork.arrays import Floats
from _groundwork.errors import InputError

Blend = Callable[[Floats], Floats]
"""Any function that rises from α(0) = 0 to α(1) = 1."""


@dataclass(frozen=True)
class Arctangent:
    """α = ½ + arctan(b (2s − 1)) / (2 arctan b), with b the `slope`. A steeper one reflects more."""

    slope: float = 2.0

    def __post_init__(self) -> None:
        if not 0 < self.slope < np.inf:
            raise InputError(f"The blend's slope must be a positive number, not {self.slope}.")

    def __call__(self, s: Floats) -> Floats:
        return 0.5 + np.arctan(self.slope * (2 * s - 1)) / (2 * np.arctan(self.slope))


def linear(s: Floats) -> Floats:
    """α = s."""
    return s


def smoothstep(s: Floats) -> Floats:
    """α = 3s² − 2s³."""
    return s * s * (3 - 2 * s)
