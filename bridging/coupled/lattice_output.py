"""What a coupled run and its fully atomistic twin both write of their atoms."""

from typing import TextIO

from _groundwork.arrays import Floats
from atomistic.io import write_xyz
from bridging.output.folder import Folder
from bridging.output.frames import ATOM_FRAMES, CRACK, FINAL_ATOMS
from bridging.schema.case import Case
from coupling import AtomisticTwin, CoupledDynamics


class LatticeOutput:
    """Frames, the free atoms' temperature, and how far a crack has run."""

    def __init__(self, case: Case, motion: CoupledDynamics | AtomisticTwin) -> None:
        self._title = case.title
        self._motion = motion
        self._alpha = motion.body.layout.weight(motion.sites)
        self.is_thermal = bool(case.thermostat or case.initial.temperature)

    def write_frame(self, folder: Folder) -> None:
        self._write(folder.stream(ATOM_FRAMES), {})

    def write_final(self, folder: Folder) -> None:
        with folder.whole(FINAL_ATOMS) as path, path.open("w", encoding="utf-8") as stream:
            self._write(stream, {"forces": self._motion.forces})

    def temperature(self) -> dict[str, float]:
        """Return the column for the purely atomistic zone's temperature, in a case that has one."""
        return {"temperature": self._motion.temperature()} if self.is_thermal else {}

    def crack(self) -> dict[str, float]:
        """Return the crack's advance, in a body that can crack."""
        return {"crack_advance": self._motion.crack_advance()} if self._motion.body.can_crack else {}

    def sample(self, folder: Folder) -> None:
        if crack := self.crack():
            folder.add_row(CRACK, self._motion.time, {"advance": crack["crack_advance"]})

    def _write(self, stream: TextIO, columns: dict[str, Floats]) -> None:
        motion = self._motion
        header = {"step": motion.step, "time": motion.time, "title": self._title}
        columns = columns | {"disp": motion.displacements, "alpha": self._alpha}
        write_xyz(stream, motion.to_atoms(), columns, header)
