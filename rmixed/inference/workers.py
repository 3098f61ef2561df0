"""Chunks of work on joblib's workers, with one progress bar."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from numbers import Integral
from typing import Any, TypeVar

from rmixed._progress import Progress
from rmixed.errors import OptionError

Result = TypeVar("Result")


def in_workers(
    work: Callable[..., list[Result]],
    tasks: Iterable[tuple[Any, ...]],
    sizes: Sequence[int],
    label: str,
    n_jobs: int,
    progress: bool | None,
) -> list[Result]:
    """The results of `work(*task)` end to end, in the tasks' order. `sizes` are the tasks' shares of the bar."""
    if isinstance(n_jobs, bool) or not isinstance(n_jobs, Integral) or n_jobs == 0:
        raise OptionError(f"n_jobs must be a number of processes, or -1 for one on each core, not {n_jobs!r}.")
    if n_jobs == 1 or len(sizes) < 2:
        finished = (work(*task) for task in tasks)
    else:
        from joblib import Parallel, delayed

        finished = Parallel(n_jobs, return_as="generator")(delayed(work)(*task) for task in tasks)
    results: list[Result] = []
    with Progress(label, sum(sizes), progress) as bar:
        for part, size in zip(finished, sizes, strict=True):
            results += part
            bar.update(size)
    return results
