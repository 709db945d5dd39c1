"""What the runner needs of a model."""

import contextlib
from abc import ABC, abstractmethod
from typing import Any, TextIO

from _groundwork.arrays import Floats, Snapshot
from _groundwork.errors import InputError, RunError
from bridging.output.folder import Folder
from bridging.schema.case import Case


class Halted(RunError):
    """A model has stopped at `step` in a sound state, from which it can go on."""

    def __init__(self, message: str, step: int) -> None:
        super().__init__(message)
        self.step = step


class Model(ABC):
    """A case made ready to step. Making one refuses bad input, and does no long computation.

    Each kind is made of its case and, in a later stage, of the model of the stage before.
    """

    case: Case
    """The case with the model's defaults filled in, `run.dt` among them if it takes steps."""
    motion: Any
    """What takes the steps."""
    atom_count = 0
    node_count = 0
    crystal: Any
    """The `coupling.Crystal` of a body that is built of one."""
    perfect: Any = None
    """Atoms alone, as they were before any point defects were put in."""
    free_sites: Any
    """The sites (n, d) of a crystal at which a point defect may lie."""
    stride = 1
    """The steps that the model takes as one. Only a run's last call to `advance` may end between strides."""

    @property
    @abstractmethod
    def points(self) -> Floats:
        """The places (n, d) by which the boundaries choose: the atoms' sites, and the nodes."""

    def start(self) -> None:  # noqa: B027 (optional)
        """Do the long work before step 0, such as minimising or solving. A resumed run restores instead."""

    def advance(self, steps: int) -> None:
        """Take steps. The trajectory does not depend on how a run is cut into calls."""
        self.motion.run(steps)

    @abstractmethod
    def energies(self) -> dict[str, float]:
        """Return a row of `energy.csv`, from `kinetic`, `potential` and `total` on."""

    @abstractmethod
    def write_frame(self, folder: Folder, index: int, step: int) -> None: ...

    @abstractmethod
    def write_final(self, folder: Folder) -> None: ...

    def write_atoms(self, stream: TextIO, header: dict[str, Any]) -> None:
        """Write one frame of the atoms as they are now."""
        raise NotImplementedError

    def write_nodes(self, folder: Folder) -> None:  # noqa: B027 (optional)
        """Write the nodes' present state as the final one."""

    def snapshot(self) -> Snapshot:
        """Return copies of all that `restore` needs to go on bit for bit."""
        return self.motion.snapshot()

    def restore(self, snapshot: Snapshot) -> None:
        self.motion.restore(snapshot)

    @abstractmethod
    def memory(self) -> float:
        """Estimate the bytes that a run needs."""

    def sample(self, folder: Folder, step: int) -> None:  # noqa: B027 (optional)
        """Gather or write more at every `output.every` steps. What is gathered belongs in the snapshot."""

    def results(self) -> dict[str, Any]:
        """Return the headline results, for `summary.json` and the closing lines."""
        return {}

    def crystal_facts(self) -> dict[str, Any]:
        """Return what any summary says of the crystal and its defects."""
        return {}

    def facts(self) -> dict[str, Any]:
        """Return what `bridging check` prints beside the sizes: stable steps, derived constants."""
        return {}

    def warm_up(self) -> None:
        """Compile the stepping kernels, so that `loop_seconds` counts stepping alone."""
        if self.case.run.kind == "quasi-static":  # finding the first equilibrium has done so
            return
        state = self.snapshot()
        with contextlib.suppress(RunError, InputError):  # the run itself meets it, after writing step 0
            self.advance(self.stride)
        self.restore(state)
