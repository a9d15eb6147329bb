"""Run tasks that release the GIL on all allowed cores.

Numba's own parallel layers can abort a process that forks or calls them from two
threads, so kernels are serial and this pool shares the work out.
"""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

_pool: ThreadPoolExecutor


def _new_pool() -> None:
    global _pool
    _pool = ThreadPoolExecutor(os.cpu_count(), thread_name_prefix="siegel")


_new_pool()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_new_pool)


def n_threads() -> int:
    """Return the number of usable cores, capped by ``OMP_NUM_THREADS``."""
    affinity = getattr(os, "sched_getaffinity", None)
    cores = len(affinity(0)) if affinity else os.cpu_count() or 1
    limit = os.environ.get("OMP_NUM_THREADS", "").partition(",")[0].strip()
    return min(cores, int(limit)) if limit.isdigit() and int(limit) > 0 else cores


def for_each_range(task: Callable[[int, int], None], total: int, length: int) -> None:
    """Call ``task(start, stop)`` on consecutive ranges that cover ``range(total)``."""
    starts = iter(range(0, total, length))

    def work() -> None:
        try:
            for start in starts:
                task(start, min(start + length, total))
        finally:
            for _ in starts:  # After an error or an interrupt, leave the others nothing.
                pass

    n_helpers = min(n_threads(), -(-total // length)) - 1 if total > length else 0
    helpers = [_pool.submit(work) for _ in range(n_helpers)]
    try:
        work()
    finally:
        errors = [helper.exception() for helper in helpers if not helper.cancel()]
    for error in filter(None, errors):
        raise error
