"""One source of a run's error."""

from typing import NamedTuple

from _groundwork.arrays import Floats


class Part(NamedTuple):
    """Its `size`, as a share of the result, and the undeformed `place` (d,) where it is largest."""

    source: str
    size: float
    place: Floats
