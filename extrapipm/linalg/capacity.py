"""Refusing a factor that cannot fit, before the system kills the process for touching it."""

import mmap
import os
import sys
from contextlib import suppress
from pathlib import Path

LARGEST_INDEX = 2**31 - 1
HOPELESS = 3 * LARGEST_INDEX  # entries that a better ordering would not bring within reach
ALWAYS_FITS = 2**26  # bytes; reading the limits would cost more than using this much
CGROUP_ROOT = Path("/sys/fs/cgroup")
OWN_PAGES = Path("/proc/self/statm")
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


def memory_in_use() -> int:
    """The bytes of this process that no file backs, or 0 where the system does not say."""
    with suppress(OSError, ValueError):
        resident, shared = map(int, OWN_PAGES.read_text().split()[1:3])
        return (resident - shared) * mmap.PAGESIZE
    return 0


def too_large(entries: float, index_bytes: float = 0) -> MemoryError:
    size, limit, used = 8 * entries + index_bytes, memory_limit(), memory_in_use()
    reason = "that overflows 32-bit indices"
    if size > limit - used:
        reason = f"this process may use {limit / 2**30:.3g} GiB and holds {used / 2**30:.3g}"
    return MemoryError(
        f"the factor of the KKT matrix needs at least {entries:.3g} entries "
        f"({size / 2**30:.3g} GiB), and {reason}"
    )


def require_memory(entries: float, index_bytes: float = 0, held_bytes: float = 0) -> None:
    """Raise MemoryError unless a factor of so many numbers can be stored and indexed.

    `held_bytes` is the part of it that is in memory already.
    """
    size = 8 * entries + index_bytes
    if size > ALWAYS_FITS and (
        entries > LARGEST_INDEX or size - held_bytes > memory_limit() - memory_in_use()
    ):
        raise too_large(entries, index_bytes)
