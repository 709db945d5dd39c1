"""A folder that a run writes into, by whole files and by streams that grow."""

import contextlib
import os
from collections.abc import Iterator, Mapping
from functools import partial
from pathlib import Path
from types import SimpleNamespace
from typing import BinaryIO, TextIO, cast

import numpy as np

from _groundwork.arrays import Floats
from _groundwork.errors import InputError

MANIFEST = ".bridging-files"
"""Lists the files that the product wrote in a folder. Only those are ever deleted."""


class Folder:
    """Every file goes through here, so that the manifest knows it and a checkpoint can cover it."""

    def __init__(self, root: Path) -> None:
        self.root = root
        self._streams: dict[str, BinaryIO] = {}
        self._unsynced: list[Path] = []
        self._columns: dict[str, list[str]] = {}

    def path(self, name: str) -> Path:
        """Record a file as the product's own, and return where to write it."""
        path = self.root / name
        path.parent.mkdir(parents=True, exist_ok=True)
        with (self.root / MANIFEST).open("a", encoding="utf-8") as manifest:
            manifest.write(f"\n{name}")
        return path

    @contextlib.contextmanager
    def whole(self, name: str, durable: bool = False) -> Iterator[Path]:
        """Yield a path to write to, which then becomes `name` in one step: readers never see half a file.

        A `durable` file is on the disk before it takes its name; the others get there by the next `sync`.
        """
        path = self.path(name)
        draft = _draft_of(path)
        try:
            yield draft
            if durable:
                _flush_to_disk(draft)
            else:
                self._unsynced.append(path)
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)

    def write(self, name: str, text: str) -> None:
        with self.whole(name) as path:
            path.write_text(text, encoding="utf-8")

    def append(self, name: str, text: str, header: str = "", footer: str = "") -> None:
        """Add to a stream. A new one starts with `header`; `footer` always stands at its end."""
        if name not in self._streams:
            self._streams[name] = self.path(name).open("wb", buffering=0)
        stream = self._streams[name]
        start = stream.tell()
        ending = footer.encode()
        content = memoryview(((header if start == 0 else "") + text).encode() + ending)
        try:
            while content:
                content = content[stream.write(content) :]
        except OSError:  # leave no half a row behind
            stream.truncate(start)
            raise
        stream.seek(-len(ending), os.SEEK_CUR)

    def add_row(self, name: str, time: float, values: Mapping[str, float], step: int | None = None) -> None:
        """Add a row to a CSV stream, with every digit of its values."""
        cells = {} if step is None else {"step": str(step)}
        cells |= {"time": f"{time:.15g}"} | {column: repr(float(value)) for column, value in values.items()}
        if kept := self._columns.get(name):  # a run from an earlier release goes on with the columns it had
            cells = {column: cell for column, cell in cells.items() if column in kept}
        self.append(name, ",".join(cells.values()) + "\n", header=",".join(cells) + "\n")

    def table(self, name: str) -> dict[str, Floats]:
        """Return a CSV stream's columns, with the rows from before a resume too."""
        header, *lines = (self.root / name).read_text(encoding="utf-8").splitlines()
        names = header.split(",")
        rows = np.loadtxt(lines, delimiter=",", ndmin=2) if lines else np.zeros((0, len(names)))
        return dict(zip(names, rows.T, strict=True))

    def stream(self, name: str) -> TextIO:
        """Return a stream as a file to write to, so that no frame is ever whole in memory."""
        return cast(TextIO, SimpleNamespace(write=partial(self.append, name)))

    def sync(self) -> dict[str, tuple[int, str]]:
        """Put all that is written on the disk, and return each stream's length and footer."""
        for path in self._unsynced:
            _flush_to_disk(path)
        self._unsynced.clear()
        marks = {}
        for name, stream in self._streams.items():
            os.fsync(stream.fileno())
            with (self.root / name).open("rb") as file:
                file.seek(stream.tell())
                marks[name] = (stream.tell(), file.read().decode())
        return marks

    def rewind(self, marks: dict[str, tuple[int, str]]) -> None:
        """Cut the streams back to what `sync` returned, to go on from there."""
        own = self.own_files()
        for name, (length, _) in marks.items():
            path = self.root / name
            if path not in own or path.stat().st_size < length:
                raise InputError(
                    f"{path}: is missing, or shorter than at the checkpoint, so the run cannot go on. "
                    "Put it back, or start again with --force."
                )
        for name, (length, footer) in marks.items():
            stream = self._streams[name] = (self.root / name).open("r+b", buffering=0)
            stream.truncate(length)
            if name.endswith(".csv"):
                self._columns[name] = stream.readline().decode(errors="replace").rstrip().split(",")
            stream.seek(length)
            self.append(name, "", footer=footer)

    def own_files(self) -> set[Path]:
        """Return the files here that the product wrote."""
        manifest = self.root / MANIFEST
        names = (
            set(manifest.read_text(encoding="utf-8", errors="replace").split("\n"))
            if manifest.is_file()
            else set()
        )
        inside = self.root.resolve()
        paths = [self.root / name for name in names if name and "\0" not in name]
        paths += map(_draft_of, list(paths))
        return {path for path in paths if path.is_file() and path.parent.resolve().is_relative_to(inside)}

    def clear(self) -> None:
        """Delete the product's own files, and the folders that this leaves empty."""
        # Checkpoints go first, so that none outlives the files that it describes.
        files = sorted(self.own_files(), key=lambda path: path.suffix != ".npz")
        for path in files:
            path.unlink()
        (self.root / MANIFEST).unlink(missing_ok=True)
        for folder in {path.parent for path in files} - {self.root}:
            with contextlib.suppress(OSError):
                folder.rmdir()

    def close(self) -> None:
        while self._streams:
            self._streams.popitem()[1].close()


def _draft_of(path: Path) -> Path:
    """The suffix stays, since writers choose their format by it."""
    return path.with_name(f".draft-{path.name}")


def _flush_to_disk(path: Path) -> None:
    with path.open("r+b") as file:
        os.fsync(file.fileno())
