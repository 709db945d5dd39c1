"""The fully atomistic run of `--reference`, and how far the coupled run is from it."""

from typing import Any

from _groundwork.arrays import Snapshot
from bridging.coupled.lattice_output import LatticeOutput
from bridging.coupled.model import CoupledModel, limits_of
from bridging.model import Model
from bridging.output.folder import Folder
from coupling import AtomisticTwin, QuasiStaticTwin

_FRAME_ATOMS = 2_100_000  # over all frames


class ReferenceModel(Model):
    def __init__(self, coupled: Model) -> None:
        assert isinstance(coupled, CoupledModel)
        self._coupled = coupled
        case = coupled.case
        self.motion = (
            QuasiStaticTwin(coupled.body, coupled.motion.dt, **limits_of(case))
            if case.follows_a_path
            else AtomisticTwin(coupled.body, coupled.motion.dt, case.run.seed)
        )
        self.atom_count = len(self.motion.sites)
        self.stride = coupled.stride
        self.output = LatticeOutput(case, self.motion)
        # A large body keeps fewer frames, each at the time of one of the coupled run's.
        frames = case.output.frames or 0
        fitting = [
            n
            for n in range(3, min(frames, _FRAME_ATOMS // self.atom_count) + 1)
            if (frames - 1) % (n - 1) == 0
        ]
        self.case = case.filled(output=case.output.filled(frames=max(fitting, default=min(frames, 2))))

    def start(self) -> None:
        if isinstance(self.motion, QuasiStaticTwin):
            return self.motion.start()
        coupled, temperature = self._coupled, self.case.initial.temperature or 0.0
        self.motion.start(*coupled.fields, relax=coupled.relaxes, temperature=temperature)

    def advance(self, steps: int) -> None:
        self.motion.run(steps)

    def energies(self) -> dict[str, float]:
        return self.motion.energies() | self.output.temperature()

    def sample(self, folder: Folder, step: int) -> None:
        self.output.sample(folder)

    def write_frame(self, folder: Folder, index: int, step: int) -> None:
        self.output.write_frame(folder)

    def write_final(self, folder: Folder) -> None:
        self.output.write_final(folder)

    def snapshot(self) -> Snapshot:
        return self.motion.snapshot()

    def restore(self, snapshot: Snapshot) -> None:
        self.motion.restore(snapshot)

    def memory(self) -> float:
        return self.motion.memory

    def results(self) -> dict[str, Any]:
        """Compare the two runs as they now stand."""
        own = self.output.crack() | self.output.temperature() | self.output.probed()
        differences = self.motion.compare(self._coupled.motion)
        if self.case.follows_a_path:  # it has no waves
            del differences["reflected_fraction"]
        return {
            "reference_atoms": self.atom_count,
            **differences,
            **{f"reference_{name}": value for name, value in own.items()},
        }
