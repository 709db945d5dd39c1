"""Compiling loops that call formulas from other files, without losing the cache or trusting a stale one."""

import inspect
import zlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from numba.extending import register_jitable

from _groundwork import lanes
from _groundwork.arrays import Floats
from _groundwork.jit import OPTIONS, Function, compiled

# These loops allocate nothing, so they need not count references to arrays. They fix the order of their
# own arithmetic, which keeps an atom's result the same however the atoms are split among threads.
_LOOP_OPTIONS: dict[str, Any] = {"_nrt": False, "fastmath": False}


def formula(function: Function) -> Function:
    """Decorate a function that stays plain Python, and is pasted into the compiled loops that call it."""
    return register_jitable(**(OPTIONS | _LOOP_OPTIONS), forceinline=True)(function)


def loop(*formulas: Callable[..., Any], variant: tuple[int, ...] = ()) -> Callable[[Function], Function]:
    """Decorate a compiled loop. `formulas` are those that it calls from outside this folder, and
    `variant` the flags that it was made with.

    Numba's cache sees a change in the loop's own file only, so the loop's name is made to tell the rest.
    """

    def decorate(function: Function) -> Function:
        files = [
            *sorted(Path(__file__).parent.glob("*.py")),
            Path(lanes.__file__),
            *(Path(inspect.getfile(inspect.unwrap(f))) for f in formulas),
        ]
        codes = [inspect.unwrap(each).__code__ for each in formulas]  # a notebook's formula has no file
        bodies = repr([(code.co_code, code.co_consts, code.co_names) for code in codes]).encode()
        stamp = zlib.crc32(b"".join(map(_checksum, files)) + bodies)
        flags = "".join(str(int(flag)) for flag in variant)
        names = [function.__name__, *(each.__name__ for each in formulas), f"{flags}_{stamp:08x}"]
        function.__qualname__ = "_".join(names)
        return compiled(function, **_LOOP_OPTIONS)

    return decorate


@cache
def _checksum(path: Path) -> bytes:
    return zlib.crc32(path.read_bytes() if path.is_file() else b"").to_bytes(4)


def aligned_rows(count: int) -> Floats:
    """Return zeros (count, 4) of which no row straddles two cache lines."""
    memory = np.zeros(4 * count + 8)
    start = -memory.ctypes.data % 64 // 8
    return memory[start : start + 4 * count].reshape(count, 4)


def as_rows(table: Any) -> Floats:
    """Return a table (..., 4) as aligned rows (n, 4)."""
    rows = aligned_rows(np.size(table) // 4)
    rows[:] = np.reshape(table, (-1, 4))
    return rows
