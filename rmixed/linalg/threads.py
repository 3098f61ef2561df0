"""Which work gets threads.

NumPy and SciPy each bring a BLAS whose idle threads spin. A fit alternates between the two, and the pools then fight
over the cores: it can take three times as long as on one thread. So a fit holds every BLAS to one thread, and gives
them back only to calls that are large enough to gain.

Compiled loops release the GIL, and run on plain threads that live for one call. Unlike numba's own thread pools, that
is safe after a fork, and when several of the user's threads fit models at once.
"""

from __future__ import annotations

import os
import threading
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from functools import cache
from typing import Any, TypeVar

Chunk = TypeVar("Chunk")
Result = TypeVar("Result")

_LIMITS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS")
# Operations: below the first no BLAS call starts threads, and from the second one gains by them.
_UNTHREADED, _WORTH_THREADS = 2e6, 1e8

# The limits are the process's, so the fits that are under way share this record of them.
_lock = threading.Lock()
_holders: Counter[str] = Counter()
_own_limits: list[int] = []


def serial_blas(work: float) -> AbstractContextManager[None]:
    """Hold the BLAS to one thread during steps of this much work each."""
    return _holding("serial") if work > _UNTHREADED else nullcontext()


def threaded_blas(work: float) -> AbstractContextManager[None]:
    """Lift that hold for one call, if it is large. The user's own limits stay."""
    return _holding("threaded") if work > _WORTH_THREADS else nullcontext()


@contextmanager
def _holding(kind: str) -> Iterator[None]:
    _count(kind, 1)
    try:
        yield
    finally:
        _count(kind, -1)


def _count(kind: str, change: int) -> None:
    with _lock:
        _own_limits[:] = _users_limits()
        _holders[kind] += change
        held = _holders["serial"] and not _holders["threaded"]
        for library, limit in zip(_blas_libraries(), _own_limits, strict=True):
            library.set_num_threads(1 if held else limit)


def _users_limits() -> list[int]:
    return list(_own_limits) if _holders.total() else [library.num_threads or 1 for library in _blas_libraries()]


def thread_count() -> int:
    """How many threads CPU affinity, the environment and any active threadpoolctl limit allow."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    # OpenMP allows a list, with one count for each depth of nesting.
    settings = (os.environ.get(name, "").split(",")[0].strip() for name in _LIMITS)
    limits = [int(text) for text in settings if text.isdecimal()]
    return min([cores, *(limit for limit in limits + _users_limits() if limit > 0)])


def in_threads(function: Callable[[Chunk], Result], chunks: Iterable[Chunk]) -> list[Result]:
    """``[function(chunk) for chunk in chunks]``, on as many threads as are allowed."""
    pending = list(chunks)
    threads = min(len(pending), thread_count()) if len(pending) > 1 else 1
    if threads == 1:
        return [function(chunk) for chunk in pending]

    from concurrent.futures import ThreadPoolExecutor

    with ThreadPoolExecutor(threads) as pool:
        return list(pool.map(function, pending))


@cache
def _blas_libraries() -> list[Any]:
    """Handles on the loaded BLAS libraries: finding them takes milliseconds, asking them does not."""
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas").lib_controllers
