"""Taking an output folder: one run at a time, and never over results without leave."""

import contextlib
from collections.abc import Iterator, Sequence
from pathlib import Path

import filelock

from _groundwork.errors import InputError
from bridging.output.folder import Folder

LOCK = ".bridging-lock"
REFERENCE = "reference"
"""The folder, inside a coupled run's, of its fully atomistic twin."""
VARIANTS = "variants"
"""The folder that holds one for each `[[variant]]`."""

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
    """Hold a folder. The system frees the lock when the process ends, however it ends."""
    created = [folder for folder in (root, *root.parents) if not folder.exists()]
    lock = filelock.FileLock(root / LOCK, timeout=0)
    try:
        root.mkdir(parents=True, exist_ok=True)
        lock.acquire()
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
        if created and {path.name for path in root.iterdir()} <= {LOCK}:  # refused before it wrote anything
            with contextlib.suppress(OSError):
                (root / LOCK).unlink(missing_ok=True)
                for empty in created:
                    empty.rmdir()
        lock.release()


def check_overwrite(folder: Folder, inputs: Sequence[Path], force: bool) -> None:
    """Raise unless a new run may replace what the folder holds. The run's own `inputs` never may be."""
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
    for inner in (folder.root / REFERENCE, *folder.root.glob(f"{VARIANTS}/*"), folder.root / VARIANTS):
        if inner.is_dir():
            Folder(inner).clear()
            (inner / LOCK).unlink(missing_ok=True)
            with contextlib.suppress(OSError):
                inner.rmdir()
    folder.clear()
