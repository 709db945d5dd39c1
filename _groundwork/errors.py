"""The product's own errors. A message names the place, the cause and the cure."""

import contextlib
import difflib
import sys
import warnings
from collections.abc import Iterable, Iterator
from contextvars import ContextVar
from typing import Any

_PACKAGES = ("_groundwork", "atomistic", "meshless", "coupling", "bridging")

INSTALL_LAMMPS = "pip install lammps mpich mpi4py"
"""All that the `lammps` extra holds. Without the last two, LAMMPS brings its potentials but cannot run."""


class InputError(ValueError):
    """The input cannot be run as it stands."""


class RunError(RuntimeError):
    """A run that had started could not go on."""


class InputWarning(UserWarning):
    """The input runs, but part of it is left out or may not be what was meant."""


# Every package exports them. A traceback shows this name, and not the private one of this module.
InputError.__module__ = RunError.__module__ = InputWarning.__module__ = "bridging"


class RunStopped(RunError):
    """A check has stopped a run that did not blow up. The message has the step and the cure."""


def warn(message: str) -> None:
    """Give an `InputWarning`, from the user's line that led to it."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").partition(".")[0] in _PACKAGES:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, InputWarning, stacklevel=level)


_is_resuming = ContextVar("is_resuming", default=False)


@contextlib.contextmanager
def resuming() -> Iterator[None]:
    """Build a stored run again. It keeps what it began with, so `refuse` only warns."""
    token = _is_resuming.set(True)
    try:
        yield
    finally:
        _is_resuming.reset(token)


def refuse(message: str) -> None:
    """Raise an `InputError` for input that earlier releases took."""
    if not _is_resuming.get():
        raise InputError(message)
    warn(message)


@contextlib.contextmanager
def prefixed(label: str, unless: tuple[str, ...] = (), joint: str = ": ") -> Iterator[None]:
    """Start what is refused with `label`, unless its message starts with one of these already."""
    try:
        yield
    except InputError as error:
        if str(error).startswith(unless):
            raise
        raise InputError(f"{label}{joint}{error}").with_traceback(error.__traceback__) from None


@contextlib.contextmanager
def recorded_warnings() -> Iterator[list[str]]:
    """Yield a list that gains each `InputWarning`'s text once. They still go where they would have."""
    texts: list[str] = []
    filters = list(warnings.filters)
    show = warnings.showwarning

    def record(
        message: Warning | str, category: type[Warning], filename: str, lineno: int, *_: Any, **__: Any
    ) -> None:
        if issubclass(category, InputWarning):
            if str(message) in texts:
                return
            texts.append(str(message))
        with warnings.catch_warnings():
            warnings.filters[:] = filters  # type: ignore[index]
            warnings.showwarning = show
            warnings.warn_explicit(message, category, filename, lineno)

    with warnings.catch_warnings(action="always", category=InputWarning):
        warnings.showwarning = record
        yield texts


def suggestion(word: str, known: Iterable[str]) -> str:
    """Return a sentence that offers the nearest known word, and lists them all."""
    names = list(known)
    swapped = [name for name in names if sorted(name) == sorted(word.lower())]
    nearest = swapped or difflib.get_close_matches(word.lower(), names, n=1)
    listing = f"Known: {', '.join(names) or 'none'}."
    return f"Did you mean '{nearest[0]}'? {listing}" if nearest else listing


def nearest_word(word: str, known: Iterable[str]) -> str | None:
    """Return the known word that this one may be a slip for, among too many to list."""
    names = {name.lower(): name for name in known}
    nearest = difflib.get_close_matches(word.lower(), names, n=1, cutoff=0.75)
    return names[nearest[0]] if nearest else None


def place(point: Iterable[float]) -> str:
    """Return a point as a message shows it."""
    return "(" + ", ".join(f"{coordinate:.6g}" for coordinate in point) + ")"
