"""Starting MPI."""

import os
import sys
from typing import Any


def start_mpi() -> Any:
    """Return mpi4py's MPI. An MPICH with no PMIx would abort under it, so there it starts alone."""
    import mpi4py

    if "mpi4py.MPI" in sys.modules or "PMIX_RANK" not in os.environ:
        from mpi4py import MPI

        return MPI
    mpi4py.rc(initialize=False, finalize=True)
    from mpi4py import MPI

    library = MPI.Get_library_version().lower()
    is_deaf = library.startswith("mpich") and "pmix" not in library
    hidden = {name: os.environ.pop(name) for name in list(os.environ) if is_deaf and name.startswith("PMIX_")}
    MPI.Init_thread()
    os.environ.update(hidden)
    return MPI
