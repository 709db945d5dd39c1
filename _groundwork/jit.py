"""One set of compile options for every kernel.

A cached kernel keeps stale copies of what it calls in other files, so keep a kernel with its callees.
"""

from collections.abc import Callable
from typing import Any, TypeVar

import numba

Function = TypeVar("Function", bound=Callable[..., Any])

# All of fastmath but "nnan" and "ninf", which would remove the checks for a run that blows up.
OPTIONS: dict[str, Any] = {
    "fastmath": {"nsz", "arcp", "contract", "afn", "reassoc"},
    "error_model": "numpy",
    "nogil": True,
}


def compiled(function: Function, **options: Any) -> Function:
    """Compile on first call, and cache on disk wherever there is a folder to write to."""
    try:
        return numba.njit(cache=True, **(OPTIONS | options))(function)
    except RuntimeError:  # a read-only install with no writable home
        return numba.njit(**(OPTIONS | options))(function)


def kernel(function: Function) -> Function:
    """Decorate a serial loop."""
    return compiled(function)


def inlined(function: Function) -> Function:
    """Decorate a helper that is pasted into the kernels that call it."""
    return numba.njit(inline="always", **OPTIONS)(function)
