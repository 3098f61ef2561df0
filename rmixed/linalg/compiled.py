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
    if cache := getattr(compiled, "_cache", None):  # a folder that exists may still be full
        cache.save_overload = partial(_unless_unwritable, cache.save_overload)
    return compiled


def _unless_unwritable(save: Callable[..., None], *arguments: Any) -> None:
    with suppress(OSError):
        save(*arguments)
