"""Run tasks that release the GIL on all allowed cores.

Numba's own parallel layers can abort a process that forks or calls them from two
threads, so kernels are serial and this pool shares the work out.
"""

import contextlib
import contextvars
import functools
import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, TypeVar

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")
_RESULTS_HELD = 64
_share: contextvars.ContextVar[int | None] = contextvars.ContextVar("share", default=None)
"""The threads left to a task that runs beside others."""


class _BlasLimit:
    """The user's limit on BLAS's threads, which we follow, and which we lower at times."""

    def __init__(self) -> None:
        self._lock, self._n_holders = threading.Lock(), 0
        self._users: list[int] = []

    @functools.cached_property
    def _libraries(self) -> list[Any]:
        from threadpoolctl import ThreadpoolController

        found = ThreadpoolController()
        return found.select(user_api="blas").lib_controllers or found.lib_controllers

    def _read(self) -> list[int]:
        return self._users if self._n_holders else [lib.num_threads for lib in self._libraries]

    def _write(self, counts: list[int]) -> None:
        for library, count in zip(self._libraries, counts, strict=True):
            library.set_num_threads(count)

    def users(self) -> int | None:
        with self._lock:
            return min(filter(None, self._read()), default=None)

    @contextlib.contextmanager
    def lowered(self) -> Iterator[None]:
        with self._lock:
            self._users = self._read()
            self._n_holders += 1
            self._write([1] * len(self._users))
        try:
            yield
        finally:
            with self._lock:
                self._n_holders -= 1
                if not self._n_holders:
                    self._write(self._users)

    def forget_holders(self) -> None:
        """Undo what the parent's other threads hold, in a forked child."""
        if self._n_holders:
            self._write(self._users)
        self._lock, self._n_holders = threading.Lock(), 0


_blas = _BlasLimit()
_pool: ThreadPoolExecutor


def _new_pool() -> None:
    global _pool
    _pool = ThreadPoolExecutor(os.cpu_count(), thread_name_prefix="siegel")
    _blas.forget_holders()


_new_pool()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_new_pool)


def n_threads() -> int:
    """Return the number of usable cores, capped by ``OMP_NUM_THREADS`` and by BLAS's limit.

    The second is what ``threadpoolctl.threadpool_limits`` sets.
    """
    if share := _share.get():
        return share
    affinity = getattr(os, "sched_getaffinity", None)
    cores = len(affinity(0)) if affinity else os.cpu_count() or 1
    variable = os.environ.get("OMP_NUM_THREADS", "").partition(",")[0].strip()
    return min(filter(None, [cores, variable.isdigit() and int(variable), _blas.users()]))


def blas_on_one_thread() -> contextlib.AbstractContextManager[None]:
    """Keep BLAS serial while our own threads call it. `n_threads` stays as it was."""
    return _blas.lowered()


def for_each_range(task: Callable[[int, int], None], total: int, length: int) -> None:
    """Call ``task(start, stop)`` on consecutive ranges that cover ``range(total)``."""
    starts = iter(range(0, total, length))

    available = n_threads() if total > length else 1
    n_helpers = max(min(available, -(-total // length)) - 1, 0)

    def work() -> None:
        token = _share.set(available // (n_helpers + 1) if n_helpers else _share.get())
        try:
            for start in starts:
                task(start, min(start + length, total))
        finally:
            _share.reset(token)
            for _ in starts:  # After an error or an interrupt, leave the others nothing.
                pass

    helpers: list[Future[None]] = []
    with blas_on_one_thread() if n_helpers else contextlib.nullcontext():
        with contextlib.suppress(RuntimeError):  # The pool closes when the main thread ends.
            for _ in range(n_helpers):
                helpers.append(_pool.submit(contextvars.copy_context().run, work))
        try:
            work()
        finally:
            errors = [helper.exception() for helper in helpers if not helper.cancel()]
    for error in filter(None, errors):
        raise error


def map_in_threads(
    function: Callable[[_Item], _Result], items: Sequence[_Item]
) -> Iterator[_Result]:
    """Yield results in order. Sums and errors are then those of a single thread."""
    outcomes: dict[int, _Result | ValueError] = {}

    def attempt(k: int, _: int) -> None:
        try:
            outcomes[k] = function(items[first + k])
        except ValueError as error:
            outcomes[k] = error

    for first in range(0, len(items), _RESULTS_HELD):
        count = min(_RESULTS_HELD, len(items) - first)
        for_each_range(attempt, count, 1)
        for outcome in map(outcomes.pop, range(count)):
            if isinstance(outcome, ValueError):
                raise outcome
            yield outcome
