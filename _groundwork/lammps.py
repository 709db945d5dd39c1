"""One process's LAMMPS, and its errors."""

import contextlib
import re
import shutil
import tempfile
from collections.abc import Iterator, Sequence
from functools import cache
from pathlib import Path
from types import NoneType
from typing import Any

import numpy as np

from _groundwork.arrays import Floats, Ints
from _groundwork.errors import INSTALL_LAMMPS, InputError, RunError
from _groundwork.mpi import start_mpi

_SILENT = ["-log", "none", "-screen", "none", "-nocite"]
NO_OUTPUT = ["variable never equal 1e15", "thermo v_never"]
"""Or LAMMPS works out every energy in the last step of each run, which under SNAP takes 60% longer."""


def cause_of(error: Exception) -> str:
    """Return LAMMPS's message without its source line and its links."""
    text = getattr(error, "message", None) or str(error)
    text = re.sub(r"^ERROR( on proc \d+)?: |\s*\([^()]*\.(cpp|h):\d+\)|\s*For more information.*", "", text)
    first_line = text.strip().partition("\n")[0].rstrip(".")
    return f"LAMMPS stopped: {first_line or type(error).__name__}."


def is_shared(error: Exception) -> bool:
    """Whether this was raised on every process. After any other error, the rest wait for ever."""
    return type(error.__context__ if isinstance(error, InputError | RunError) else error) in (
        Exception,
        NoneType,
    )


@contextlib.contextmanager
def explained(kind: type[Exception]) -> Iterator[None]:
    """Turn LAMMPS's plain exceptions, which have its source lines in them, into this kind."""
    try:
        yield
    except Exception as error:
        if type(error).__name__ not in ("Exception", "MPIAbortException"):
            raise
        raise kind(cause_of(error)) from None


@contextlib.contextmanager
def needing_lammps(who: str) -> Iterator[None]:
    """Say what to install, if LAMMPS or MPI cannot be loaded."""
    try:
        yield
    except (ImportError, OSError, RuntimeError) as error:
        cause = str(error).partition("\n")[0]
        raise InputError(f"{who} ({cause}). Run: {INSTALL_LAMMPS}") from None


class Instance:
    """One process's part of a LAMMPS on a `communicator`, or by default one of its own.

    What is not defined here is the `lammps` package's.
    """

    def __init__(self, communicator: Any = None) -> None:
        if communicator is None:
            with contextlib.suppress(ImportError, RuntimeError):
                communicator = start_mpi().COMM_SELF  # which also loads the library that LAMMPS is linked to
        with needing_lammps("A LAMMPS potential needs the lammps package"):
            from lammps import lammps

            try:
                self._lammps = lammps(cmdargs=list(_SILENT), comm=communicator)
            except Exception as error:
                if "not compiled with real MPI" not in str(error) or communicator.size > 1:
                    raise
                self._lammps = lammps(cmdargs=list(_SILENT))

    def commands_list(self, commands: Sequence[str]) -> None:
        self._lammps.commands_list([re.sub(r'"([^"]*)"', _in_ascii, command) for command in commands])

    def __getattr__(self, name: str) -> Any:
        return getattr(self._lammps, name)

    def array(self, name: str) -> np.ndarray:
        """Return a view of this process's atoms' values, such as "x", "f" or "id"."""
        if count := self._lammps.extract_setting("nlocal"):
            return self._lammps.numpy.extract_atom(name)[:count]
        return np.empty((0, 3)) if name in ("x", "v", "f") else np.empty(0, np.int64)

    def computed(self, name: str, columns: int = 0) -> Floats:
        """Return a compute's values (k,) or (k, columns) for this process's atoms."""
        from lammps import LMP_STYLE_ATOM, LMP_TYPE_ARRAY, LMP_TYPE_VECTOR

        shape = (self._lammps.extract_setting("nlocal"), columns)[: 1 + bool(columns)]
        kind = LMP_TYPE_ARRAY if columns else LMP_TYPE_VECTOR
        values = self._lammps.numpy.extract_compute(name, LMP_STYLE_ATOM, kind)
        return np.array(values[: shape[0]]) if shape[0] else np.empty(shape)

    def unwrapped(self, rows: Ints | slice = slice(None)) -> Floats:
        """Return the positions (k, 3) of some of this process's atoms, with the periods crossed."""
        bits = self._lammps.extract_setting("IMGBITS")
        images = (self.array("image")[rows, None] >> bits * np.arange(3) & 2**bits - 1) - 2 ** (bits - 1)
        lo, hi, xy, yz, xz = self._lammps.extract_box()[:5]
        edges = np.diag(np.subtract(hi, lo)) + np.array([[0, 0, 0], [xy, 0, 0], [xz, yz, 0]])
        return self.array("x")[rows] + images @ edges


def _in_ascii(quoted: re.Match[str]) -> str:
    """LAMMPS drops the letters of a path that are not ASCII, so it is given a link with a plain name."""
    if quoted[0].isascii():
        return quoted[0]
    path = Path(quoted[1])
    link = Path(tempfile.mkdtemp(dir=_links().name), re.sub(r"[^\w.-]", "_", path.name, flags=re.ASCII))
    try:
        link.symlink_to(path)
    except OSError:
        shutil.copy(path, link)
    return f'"{link}"'


@cache
def _links() -> tempfile.TemporaryDirectory:
    return tempfile.TemporaryDirectory(
        prefix="bridging-", dir=None if tempfile.gettempdir().isascii() else "/tmp"
    )
