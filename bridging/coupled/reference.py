"""The fully atomistic run of `--reference`, and how far the coupled run is from it."""

from functools import partial
from typing import Any

from bridging.coupled.lattice_model import LatticeModel
from bridging.coupled.model import CoupledModel
from bridging.model import Model

_FRAME_ATOMS = 2_100_000  # over all frames


class ReferenceModel(LatticeModel):
    def __init__(self, coupled: Model, before: Model | None = None) -> None:
        assert isinstance(coupled, CoupledModel)
        self._coupled = coupled
        case = coupled.case
        twin, self._start = coupled.course.twin()
        if before:
            self._start = partial(coupled.course.follow, before.motion, twin)
        super().__init__(case, twin)
        self.is_thermal = coupled.is_thermal
        self.stride = coupled.stride
        # A large body keeps fewer frames, each at the time of one of the coupled run's.
        frames = case.output.frames or 0
        fitting = [
            n
            for n in range(3, min(frames, _FRAME_ATOMS // self.atom_count) + 1)
            if (frames - 1) % (n - 1) == 0
        ]
        self.case = case.filled(output=case.output.filled(frames=max(fitting, default=min(frames, 2))))

    def start(self) -> None:
        self._start()

    def energies(self) -> dict[str, float]:
        return self.motion.energies() | self.temperature()

    def memory(self) -> float:
        return self.motion.memory

    def results(self) -> dict[str, Any]:
        """Compare the two runs as they now stand."""
        own = self.crack() | self.temperature() | self.probed() | self.dislocations.results()
        differences = self.motion.compare(self._coupled.motion)
        if self.case.follows_a_path:  # it has no waves
            del differences["reflected_fraction"]
        return {
            "reference_atoms": self.atom_count,
            **differences,
            **{f"reference_{name}": value for name, value in own.items()},
        }
