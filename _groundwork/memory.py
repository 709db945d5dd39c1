"""Refusing a model that cannot fit, before it is allocated."""

from pathlib import Path

from _groundwork.errors import InputError

_ALWAYS_FITS = 64e6  # bytes; below this the system is not asked
_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def available_memory() -> float:
    """Return the bytes that this process can still take."""
    import psutil

    limits = [float(psutil.virtual_memory().available)]
    for path in map(Path, _CONTAINER_LIMITS):
        try:
            limits.append(float(path.read_text()))
        except (OSError, ValueError):  # no container, or no limit
            continue
    return min(limits)


def require_memory(size: float, what: str, cure: str) -> None:
    """Raise unless `size` bytes are free. `what` would need them; `cure` is a sentence."""
    if size <= _ALWAYS_FITS:
        return
    free = available_memory()
    if not size <= free:
        raise InputError(
            f"{what} would need about {in_bytes(size)} of memory, and {in_bytes(free)} is free. {cure}"
        )


def in_bytes(size: float) -> str:
    """Return a size as people read it."""
    for unit, factor in (("TB", 1e12), ("GB", 1e9), ("MB", 1e6)):
        if size >= factor:
            return f"{size / factor:.3g} {unit}"
    return f"{size / 1e3:.3g} kB"
