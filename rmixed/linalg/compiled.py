"""Compiled loops."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any, TypeVar

Result = TypeVar("Result")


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
        compiled = numba.njit(cache=True, **options)(function)
    except RuntimeError:  # numba found no place for its cache
        return numba.njit(**options)(function)
    if cache := getattr(compiled, "_cache", None):
        cache.load_overload = partial(_unless_damaged, cache.load_overload, cache.flush)
        cache.save_overload = partial(_unless_damaged, cache.save_overload, cache.flush)
    return compiled


def _unless_damaged(use: Callable[..., Any], empty: Callable[[], None], *arguments: Any) -> Any:
    """A full disk or a killed process can leave any bytes in the cache, and the loop is then compiled again."""
    try:
        return use(*arguments)
    except Exception:
        with suppress(OSError):
            empty()
        return None
