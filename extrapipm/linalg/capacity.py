"""Refusing a factor that cannot fit, before the system kills the process for touching it."""

import os
import sys
from contextlib import suppress
from pathlib import Path

LARGEST_INDEX = 2**31 - 1
HOPELESS = 3 * LARGEST_INDEX  # entries that a better ordering would not bring within reach
ALWAYS_FITS = 2**26  # bytes; reading the limits would cost more than using this much
CGROUP_ROOT = Path("/sys/fs/cgroup")
CGROUP_MEMBERSHIP = Path("/proc/self/cgroup")


def _cgroup_limits() -> list[int]:
    """The limits of this process's control group and of those above it, in either version."""
    files = [CGROUP_ROOT / "memory.max", CGROUP_ROOT / "memory/memory.limit_in_bytes"]
    with suppress(OSError, ValueError):
        for line in CGROUP_MEMBERSHIP.read_text().splitlines():
            _, controllers, name = line.split(":", 2)
            group = Path(name.lstrip("/"))
            for folder in (group, *group.parents):
                if not controllers:
                    files.append(CGROUP_ROOT / folder / "memory.max")
                elif "memory" in controllers.split(","):
                    files.append(CGROUP_ROOT / "memory" / folder / "memory.limit_in_bytes")
    limits = []
    for file in files:
        with suppress(OSError, ValueError):  # absent, or the word "max"
            limits.append(int(file.read_text()))
    return limits


def memory_limit() -> float:
    """The most bytes that this process may use, or infinity where the system does not say."""
    limits = _cgroup_limits()
    if sys.platform != "win32":  # Windows refuses the allocation itself
        import resource

        limits.append(resource.getrlimit(resource.RLIMIT_AS)[0])
        with suppress(OSError, ValueError):
            limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    return min((limit for limit in limits if limit > 0), default=float("inf"))


def too_large(entries: float) -> MemoryError:
    size, limit = 8 * entries, memory_limit()
    reason = "that overflows 32-bit indices"
    if size > limit:
        reason = f"this process may use {limit / 2**30:.3g} GiB"
    return MemoryError(
        f"the factor of the KKT matrix needs at least {entries:.3g} entries "
        f"({size / 2**30:.3g} GiB), and {reason}"
    )


def require_room(entries: float) -> None:
    """Raise MemoryError unless a factor of so many numbers can be stored and indexed."""
    if 8 * entries > ALWAYS_FITS and entries > min(LARGEST_INDEX, memory_limit() / 8):
        raise too_large(entries)
