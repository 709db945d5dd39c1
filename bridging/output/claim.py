"""Taking an output folder: one run at a time, and never over results without leave."""

import contextlib
import os
import socket
import sys
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path

import filelock

from _groundwork.errors import InputError
from bridging.output.folder import Folder

LOCK = ".bridging-lock"
_OWNER = ".bridging-owner"  # stands in for the lock where the file system has none
REFERENCE = "reference"
"""The folder, inside a coupled run's, of its fully atomistic twin."""
VARIANTS = "variants"
"""The folder that holds one for each `[[variant]]`."""
STAGES = ".bridging-stages"
"""In a folder of stages: their names, a line each."""

# A run may write these, so one that is there counts as a result even where the manifest is gone.
_RESULTS = (
    "energy.csv",
    "summary.json",
    "case.toml",
    "final.*",
    "atoms.*",
    "continuum.pvd",
    "checkpoint.npz",
)
_FORMATS = (".csv", ".json", ".toml", ".extxyz", ".vtu", ".pvd", ".npz", ".dump", ".gsd", ".data")


@contextlib.contextmanager
def locked(root: Path) -> Iterator[Folder]:
    """Support a folder, until the process ends at the latest, however it ends."""
    created = [folder for folder in (root, *root.parents) if not folder.exists()]
    lock = contextlib.ExitStack()
    try:
        root.mkdir(parents=True, exist_ok=True)
        lock.enter_context(filelock.FileLock(root / LOCK, timeout=0) if _has_locks(root) else _owned(root))
    except filelock.Timeout:
        raise InputError(
            f"{root}: another run is writing here. Wait for it, or choose another --out."
        ) from None
    except OSError as error:
        raise InputError(f"{root}: cannot be written to ({error.strerror}). Choose another --out.") from None
    folder = Folder(root)
    try:
        yield folder
    finally:
        folder.close()
        if created and {path.name for path in root.iterdir()} <= {
            LOCK,
            _OWNER,
        }:  # refused before it wrote anything
            with contextlib.suppress(OSError):
                for name in (LOCK, _OWNER):
                    (root / name).unlink(missing_ok=True)
                for empty in created:
                    empty.rmdir()
        lock.close()


def _has_locks(root: Path) -> bool:
    """Cluster file systems may have no `flock`, and each version of filelock takes that another way."""
    if sys.platform != "win32":
        import fcntl

        with tempfile.TemporaryFile(dir=root) as probe:
            try:
                fcntl.flock(probe.fileno(), fcntl.LOCK_EX | fcntl.LOCK_NB)
            except OSError:
                return False
    return True


@contextlib.contextmanager
def _owned(root: Path) -> Iterator[None]:
    """Support a folder by a file that names this process. One that a dead process left is taken over."""
    path = root / _OWNER
    with contextlib.suppress(OSError, ValueError):
        owner = path.read_text(encoding="utf-8")
        host, pid, _ = owner.split("\n")
        if host == socket.gethostname() and owner != _identity(int(pid)):
            path.unlink()
    try:
        with path.open("x", encoding="utf-8") as file:
            file.write(_identity(os.getpid()))
    except FileExistsError:
        raise InputError(
            f"{root}: another run is writing here. Wait for it, or choose another --out. "
            f"If it died on another machine, delete {path}."
        ) from None
    try:
        yield
    finally:
        path.unlink(missing_ok=True)


def _identity(pid: int) -> str:
    """Name a live process. Its start tells it from a later one with the same number."""
    import psutil

    try:
        process = psutil.Process(pid)
        if process.status() == psutil.STATUS_ZOMBIE:
            return ""
        return f"{socket.gethostname()}\n{pid}\n{process.create_time() - psutil.boot_time():.2f}"
    except psutil.NoSuchProcess:
        return ""


def stages_in(folder: Folder) -> list[str]:
    """Return the subfolders that a run in stages has begun to write."""
    path = folder.root / STAGES
    names = path.read_text(encoding="utf-8", errors="replace").split("\n") if path.is_file() else []
    return [name for name in names if name[:1].isalnum() and not set(name) & set("/\\\0")]


def check_overwrite(folder: Folder, inputs: Sequence[Path], force: bool) -> None:
    """Raise unless a new run may replace what the folder holds. The run's own `inputs` never may be."""
    for name in stages_in(folder):
        check_overwrite(Folder(folder.root / name), inputs, force=True)
    own = folder.own_files()
    named = {path for name in _RESULTS for path in folder.root.glob(name) if path.suffix in _FORMATS}
    named |= set(folder.root.glob(f"{REFERENCE}/energy.csv"))
    for path in own | named:
        repeats_the_run = path in own and path.name == "case.toml"
        if not repeats_the_run and any(path.samefile(source) for source in inputs):
            raise InputError(
                f"{path}: is this run's input, and its output could replace it. Choose another --out."
            )
    if (own or named) and not force:
        raise InputError(
            f"{folder.root}: already holds results ({min(named or own).name}). "
            "Use --resume to go on, --force to replace them, or another --out."
        )


def clear_results(folder: Folder) -> None:
    """Delete an earlier run's files, with those of the runs inside it."""
    root = folder.root
    stages = [root / name for name in stages_in(folder)]
    for inner in (*stages, root / REFERENCE, *root.glob(f"{VARIANTS}/*"), root / VARIANTS):
        if inner.is_dir():
            (Folder.clear if inner.is_symlink() else clear_results)(Folder(inner))
            for name in (LOCK, _OWNER):
                (inner / name).unlink(missing_ok=True)
            with contextlib.suppress(OSError):
                inner.rmdir()
    folder.clear()
