"""Arrays that are costly to work out, kept in the user's cache folder. Losing them loses only time."""

import contextlib
import os
import zipfile
from pathlib import Path

import numpy as np

from _groundwork.arrays import Snapshot


def load_arrays(key: str) -> Snapshot | None:
    try:
        with np.load(_path(key)) as stored:
            return dict(stored)
    except (OSError, RuntimeError, ValueError, EOFError, zipfile.BadZipFile):
        return None


def save_arrays(key: str, arrays: Snapshot) -> None:
    with contextlib.suppress(OSError, RuntimeError):  # a read-only home, or none
        path = _path(key)
        path.parent.mkdir(parents=True, exist_ok=True)
        part = path.with_suffix(f".{os.getpid()}.npz")
        np.savez(part, **arrays)  # type: ignore[arg-type]
        part.replace(path)


def _path(key: str) -> Path:
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "bridging", f"{key}.npz")
