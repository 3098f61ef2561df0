"""Compiled loops, and the threads that they run on.

Kernels release the GIL and are run on plain threads that live for one call. Unlike numba's own thread
pools, that is safe after a fork and when several of the user's threads fit models at once.
"""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable
from functools import cache
from typing import Any, TypeVar

Chunk = TypeVar("Chunk")
Result = TypeVar("Result")

_LIMITS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS")


def kernel(function: Callable[..., Result]) -> Callable[..., Result]:
    """Compile a loop at its first call, and keep the machine code on disk if any folder is writable.

    This imports numba, so a module that defines kernels is itself imported only when it is needed.
    """
    import numba

    # Sums may be reordered, which lets them vectorise; NaN and infinity keep their meaning.
    options: dict[str, Any] = {
        "nogil": True,
        "error_model": "numpy",
        "fastmath": {"reassoc", "contract"},
        "no_cfunc_wrapper": True,
    }
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:  # numba found no place for its cache
        return numba.njit(**options)(function)


def thread_count() -> int:
    """How many threads CPU affinity, the environment and any active threadpoolctl limit allow."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    # OpenMP allows a list, with one count for each depth of nesting.
    settings = (os.environ.get(name, "").split(",")[0].strip() for name in _LIMITS)
    limits = [int(text) for text in settings if text.isdecimal()]
    limits += [library.num_threads or 0 for library in _blas_libraries()]
    return min([cores, *(limit for limit in limits if limit > 0)])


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
