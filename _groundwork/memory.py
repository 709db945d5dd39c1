"""Refusing a model that cannot fit, before it is allocated."""

import contextlib
import re
import sys
from collections.abc import Iterator
from pathlib import Path

from _groundwork.errors import InputError

_ALWAYS_FITS = 64e6  # bytes; below this the system is not asked
_PROCESS = Path("/proc/self")
# For each version of control groups: the files of the limit and the usage, and the prefix in memory.stat.
_CGROUP_FILES = {
    "cgroup2": ("memory.max", "memory.current", ""),
    "cgroup": ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_"),
}


def available_memory() -> float:
    """Return the bytes that this process can still take."""
    import psutil

    rooms = [float(psutil.virtual_memory().available), *_rooms_in_cgroups()]
    if sys.platform == "linux":
        import resource

        taken = psutil.Process().memory_info()
        for kind, used in ((resource.RLIMIT_AS, taken.vms), (resource.RLIMIT_DATA, taken.data)):
            if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:  # ulimit -v and -d
                rooms.append(float(limit - used))
    return max(min(rooms), 0.0)


def require_memory(size: float, what: str, cure: str, free: float | None = None) -> None:
    """Raise unless `size` bytes are free. `what` would need them; `cure` is a sentence.

    Once a part of them is taken, give what was `free` before.
    """
    if size <= _ALWAYS_FITS:
        return
    free = available_memory() if free is None else free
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


def _rooms_in_cgroups() -> Iterator[float]:
    """Yield what is left under each limit that a container or a batch job has set."""
    for version, folder in _cgroups():
        limit_file, usage_file, prefix = _CGROUP_FILES[version]
        try:
            room = float((folder / limit_file).read_text())
        except (OSError, ValueError):  # no limit here
            continue
        with contextlib.suppress(OSError, ValueError):
            room -= float((folder / usage_file).read_text())
            # The usage counts cached files, which give way.
            stats = (folder / "memory.stat").read_text()
            room += sum(map(float, re.findall(rf"^{prefix}(?:in)?active_file (\d+)", stats, re.MULTILINE)))
        yield room


def _cgroups() -> Iterator[tuple[str, Path]]:
    """Yield the version and the folder of this process's control group, and of each that encloses it."""
    try:
        memberships, mounts = (
            (_PROCESS / name).read_text(errors="replace") for name in ("cgroup", "mountinfo")
        )
    except OSError:  # not Linux
        return
    own = {}
    for controllers, name in re.findall(r"^\d+:([^:\n]*):(.*)$", memberships, re.MULTILINE):
        if not controllers or "memory" in controllers.split(","):
            own["cgroup" if controllers else "cgroup2"] = Path(name)
    for root, point, version in re.findall(
        r"^\S+ \S+ \S+ (\S+) (\S+) .* - (cgroup2?) ", mounts, re.MULTILINE
    ):
        if version in own:
            # A container may see only a branch of the tree, with its own group at the top.
            below = own[version].relative_to(root) if own[version].is_relative_to(root) else Path()
            for folder in (below, *below.parents):
                yield version, point / folder
