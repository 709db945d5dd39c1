"""Files packed by gzip, bzip2 or xz. The content tells the packing of one read, the name of one written."""

import bz2
import gzip
import lzma
import os
import zlib
from collections.abc import Callable
from functools import lru_cache
from pathlib import Path
from typing import Any, BinaryIO

from _groundwork.errors import InputError

LARGEST_UNPACKED = 10**9
"""Bytes. A few kilobytes can unpack to more than any memory holds."""

_PACKINGS: dict[str, tuple[bytes, Callable[..., Any]]] = {
    ".gz": (b"\x1f\x8b", gzip.open),
    ".bz2": (b"BZh", bz2.open),
    ".xz": (b"\xfd7zXZ\0", lzma.open),
}
_CHUNK = 2**20


def plain_suffix(path: str | os.PathLike[str]) -> str:
    """Return the ending that tells a file's format: `.dump` for `a.dump.gz`."""
    path = Path(path)
    return (Path(path.stem) if path.suffix.lower() in _PACKINGS else path).suffix.lower()


def is_named_packed(path: str | os.PathLike[str]) -> bool:
    return Path(path).suffix.lower() in _PACKINGS


def open_packing(path: str | os.PathLike[str], append: bool = False) -> BinaryIO:
    """Open a file for writing, packed as its name says."""
    _, opener = _PACKINGS.get(Path(path).suffix.lower(), (b"", open))
    return opener(path, "ab" if append else "wb")


def open_unpacked(path: str | os.PathLike[str]) -> tuple[BinaryIO, int]:
    """Open a file for reading. Return its unpacked content as a stream, and that content's size."""
    try:
        status = Path(path).stat()
        opener = _opener(path) if Path(path).is_file() else open  # a pipe can be read only once
        if opener is open:
            return Path(path).open("rb"), status.st_size
        size = _unpacked_size(str(path), (status.st_ino, status.st_size, status.st_ctime_ns))
        return opener(path, "rb"), size
    except InputError:
        raise
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"{path}: cannot be read ({cause}). Check the path.") from None


def _opener(path: str | os.PathLike[str]) -> Callable[..., Any]:
    with Path(path).open("rb") as file:
        head = file.read(8)
    return next((opener for mark, opener in _PACKINGS.values() if head.startswith(mark)), open)


@lru_cache(maxsize=4)
def _unpacked_size(path: str, _version: tuple[int, ...]) -> int:
    """Unpack the whole file and keep none of it, so that its checksum is tested before it is parsed."""
    size = 0
    try:
        with _opener(path)(path, "rb") as stream:
            while size <= LARGEST_UNPACKED and (chunk := stream.read(_CHUNK)):
                size += len(chunk)
    except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
        raise InputError(
            f"{path}: is compressed, but damaged or cut short ({error}). Copy or write it again in full."
        ) from None
    if size > LARGEST_UNPACKED:
        raise InputError(
            f"{path}: unpacks to more than the limit of {LARGEST_UNPACKED / 1e9:g} GB. Unpack it first."
        )
    return size
