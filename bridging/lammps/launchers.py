"""What `mpiexec` and `srun` tell a process of the job that it is part of."""

import os
from typing import Any

from _groundwork.errors import InputError
from _groundwork.mpi import start_mpi

# How MPICH, Intel MPI and Slurm's PMI-2, and then Open MPI, tell a rank and the number of processes.
_LAUNCHERS = (("PMI_RANK", "PMI_SIZE"), ("OMPI_COMM_WORLD_RANK", "OMPI_COMM_WORLD_SIZE"))
_MARKS = ("PMI_", "PMIX_", "OMPI_COMM_WORLD_", "OMPI_MCA_ess", "OMPI_MCA_orte", "SLURM_PROCID", "SLURM_STEP")
_SPECIAL_STEPS = 0xFFFFFFF0  # from here up, Slurm's steps are a batch script or an interactive shell
_CURE = (
    "Start them with the mpiexec of mpi4py's MPI library, or with a plugin that suits it, such as "
    "srun --mpi=pmi2. Or start one process only."
)


def launched() -> tuple[int, int]:
    """Return this process's rank and the number of processes, if possible without starting MPI."""
    for names in _LAUNCHERS:
        rank, size = map(_number, names)
        if rank is not None and size is not None:
            return rank, size
    if (task := _slurm_task()) is not None:
        return task
    if (rank := _number("PMIX_RANK")) is None:
        return 0, 1
    try:  # PMIx tells the size to MPI alone
        return rank, max(start_mpi().COMM_WORLD.size, rank + 1)
    except (ImportError, RuntimeError):
        return rank, rank + 1


def world() -> Any:
    """Return the communicator of all the launched processes, or refuse if MPI does not join them."""
    size = launched()[1]
    has_mpi = any(name.startswith(("PMI_", "PMIX_", "OMPI_COMM_WORLD_")) for name in os.environ)
    if not has_mpi:
        raise InputError(
            f"srun started {size} processes with no MPI plugin, so they are not one job. {_CURE}"
        )
    try:
        communicator = start_mpi().COMM_WORLD
    except (ImportError, RuntimeError) as error:
        cause = str(error).partition("\n")[0]
        raise InputError(
            f"{size} MPI processes need mpi4py on every one ({cause}). Run: pip install mpi4py mpich"
        ) from None
    if communicator.size != size:
        launcher = "srun" if _slurm_task() else "The launcher"
        raise InputError(
            f"{launcher} started {size} processes, but mpi4py's MPI library joins {communicator.size} of "
            f"them, so they are not one job. {_CURE}"
        )
    return communicator


def forget_launcher() -> None:
    """For a child process: it inherits its parent's place in a job, but not the line to the launcher."""
    for name in [name for name in os.environ if name.startswith(_MARKS)]:
        del os.environ[name]


def _slurm_task() -> tuple[int, int] | None:
    """A batch script and a shell have Slurm's variables too, but are one process."""
    rank = _number("SLURM_PROCID")
    step = _number("SLURM_STEP_ID") or _number("SLURM_STEPID") or 0
    if rank is None or step >= _SPECIAL_STEPS or (rank == 0 and "SLURM_PTY_PORT" in os.environ):
        return None
    signs = ("SLURM_STEP_NUM_TASKS", "SLURM_STEP_ID", "SLURM_STEPID", "PMIX_RANK")
    if rank == 0 and not any(name in os.environ for name in signs):
        return None
    return rank, _number("SLURM_STEP_NUM_TASKS") or _number("SLURM_NTASKS") or rank + 1


def _number(name: str) -> int | None:
    text = os.environ.get(name, "")
    return int(text) if text.isdecimal() else None
