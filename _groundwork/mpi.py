"""Starting MPI, and LAMMPS on it."""

import os
import re
import sys
from typing import Any

INSTALL_LAMMPS = "pip install lammps mpich mpi4py"
SILENT = ["-log", "none", "-screen", "none", "-nocite"]
NO_OUTPUT = ["variable never equal 1e15", "thermo v_never"]
"""Or LAMMPS works out every energy in the last step of each run, which under SNAP takes 60% longer."""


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


def cause_of(error: Exception) -> str:
    """Return LAMMPS's message without its source line and its links."""
    text = getattr(error, "message", None) or str(error)
    text = re.sub(r"^ERROR( on proc \d+)?: |\s*\([^()]*\.(cpp|h):\d+\)|\s*For more information.*", "", text)
    first_line = text.strip().partition("\n")[0].rstrip(".")
    return f"LAMMPS stopped: {first_line or type(error).__name__}."
