"""Arrays that are costly to work out, kept in the user's cache folder. Losing them loses only time."""

import contextlib
import hashlib
import os
from pathlib import Path

import numpy as np

from _groundwork.arrays import Snapshot


def digest(*parts: object) -> str:
    """Return a key that stands for all these: bytes, arrays, or things that their `repr` tells."""
    pieces = (
        part
        if isinstance(part, bytes)
        else part.tobytes()
        if isinstance(part, np.ndarray)
        else repr(part).encode()
        for part in parts
    )
    return hashlib.sha256(b"".join(hashlib.sha256(piece).digest() for piece in pieces)).hexdigest()[:32]


def load_arrays(key: str) -> Snapshot | None:
    """Return what was saved, or None if it is not there or is damaged."""
    try:
        with np.load(_path(key)) as stored:
            return dict(stored)
    except Exception:  # a damaged archive can raise nearly anything
        return None


def save_arrays(key: str, arrays: Snapshot) -> None:
    with contextlib.suppress(OSError, RuntimeError):  # a read-only home, or none
        path = _path(key)
        path.parent.mkdir(parents=True, exist_ok=True)
        part = path.with_suffix(f".{os.getpid()}.npz")
        np.savez(part, **arrays)  # type: ignore[arg-type]
        part.replace(path)


def _path(key: str) -> Path:
    home = Path(os.environ.get("XDG_CACHE_HOME", ""))  # its specification has a relative one ignored
    return (home if home.is_absolute() else Path.home() / ".cache") / "bridging" / f"{key}.npz"
