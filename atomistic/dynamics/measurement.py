"""What is measured on all the atoms at one step."""

import math
from dataclasses import dataclass, field

from _groundwork.arrays import Floats
from atomistic.dynamics.box_controls import VOIGT, indices
from atomistic.structure.box import Box


@dataclass(frozen=True)
class Measurement:
    """Whole-system values at one step. `energies` splits the potential energy by term.

    `work` is what supports and loads have done, so `total − work` is conserved. With none, it is None.
    `stress` (d, d) is in the pressure's unit, with tension positive. Once the `box` changes, a `History` has
    its `volume`, `density` and lengths `lx`..., and the components `stress_xx`...
    """

    step: int
    time: float
    kinetic: float
    potential: float
    total: float
    temperature: float
    pressure: float
    energies: dict[str, float]
    work: float | None = None
    stress: Floats | None = field(default=None, compare=False, repr=False)
    box: Box | None = field(default=None, compare=False, repr=False)
    atom_count: int = field(default=0, compare=False, repr=False)
    box_changes: bool = field(default=False, compare=False, repr=False)

    @property
    def volume(self) -> float:
        """The box's. In open space it is NaN."""
        return self.box.volume if self.box else math.nan

    @property
    def density(self) -> float:
        """Atoms per volume."""
        return self.atom_count / self.volume

    def __getitem__(self, name: str) -> float:
        return (self._of_the_box() | self._asdict())[name]

    def _asdict(self) -> dict[str, float]:
        names = ("step", "time", "kinetic", "potential", "total", "temperature", "pressure", "work")
        sums = {name: getattr(self, name) for name in names if getattr(self, name) is not None}
        return sums | self.energies | (self._of_the_box() if self.box_changes else {})

    def _of_the_box(self) -> dict[str, float]:
        if self.box is None or self.stress is None:
            return {}
        return {
            "volume": self.volume,
            "density": self.density,
            **{f"l{axis}": length for axis, length in zip("xyz", self.box.lengths.tolist(), strict=False)},
            **{f"stress_{name}": float(self.stress[indices(name)]) for name in VOIGT[self.box.dimension]},
        }
