"""How many threads the user allows."""

import os
import sys
from contextlib import suppress
from math import ceil

from extrapipm.linalg import capacity


def count_cores() -> int:
    """Those that this process may run on, or fewer if its container has a smaller quota."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    for names in (["cpu.max"], ["cpu/cpu.cfs_quota_us", "cpu/cpu.cfs_period_us"]):
        with suppress(OSError, ValueError):  # absent, or the word "max"
            words = " ".join((capacity.CGROUP_ROOT / name).read_text() for name in names).split()
            quota, period = map(int, words)
            if quota > 0:
                return min(cores or 1, ceil(quota / period))
    return cores or 1


def default_threads() -> int:
    """OMP_NUM_THREADS may list a count for each level of nesting. The first is ours."""
    asked = os.environ.get("OMP_NUM_THREADS", "").split(",")[0].strip()
    return int(asked) if asked.isdecimal() and int(asked) else count_cores()


def register_with_threadpoolctl() -> None:
    """Only if the user has imported it: importing extrapipm loads nothing optional."""
    if "threadpoolctl" not in sys.modules:
        return
    try:
        from threadpoolctl import LibController, register
    except ImportError:  # older than 3.2
        return

    class PoolController(LibController):
        user_api = internal_api = "extrapipm"
        filename_prefixes = ("pool.",)
        check_symbols = ("extrapipm_get_num_threads",)

        def get_num_threads(self) -> int:
            return self.dynlib.extrapipm_get_num_threads()

        def set_num_threads(self, num_threads: int) -> None:
            self.dynlib.extrapipm_set_num_threads(num_threads)

        def get_version(self) -> None:
            return None

    register(PoolController)
