"""Fit a `Problem` with statsmodels, in a process of its own that can be stopped.

As a program it reads one pickled job, and writes a pickled `Attempt` as each is finished.
"""

from __future__ import annotations

import faulthandler
import math
import os
import pickle
import sys
import time
import warnings
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import block_diag

from rmixed._typing import Array, Indices
from rmixed.comparison.results import read_effects, read_solution
from rmixed.comparison.solution import AGREEMENT, Solution
from rmixed.comparison.translation import Problem

# Tried in turn when the default stops short. Only the last keeps to a pattern of free parameters.
_FURTHER_METHODS = ("powell", "nm", "lbfgs")
# None of them is begun once this share of the time limit is spent.
_PATIENCE = 0.2


class Attempt(NamedTuple):
    """`method` is None for the default. `result` is a solution, or the error that ended the attempt."""

    method: str | None
    result: Solution | str


def attempts(problem: Problem, target: float, timeout: float) -> Iterator[Attempt]:
    """The default fit, and then other optimisers until one reports the criterion `target`."""
    # Loaded before the clock starts.
    import statsmodels.regression.mixed_linear_model  # noqa: F401

    deadline = time.perf_counter() + _PATIENCE * timeout
    for method in (None, *(_FURTHER_METHODS[-1:] if len(problem.correlated) > 1 else _FURTHER_METHODS)):
        result = _attempt(problem, method)
        yield Attempt(method, result)
        reached = isinstance(result, Solution) and abs(result.reported - target) <= AGREEMENT
        if reached or time.perf_counter() > deadline:
            return


def _attempt(problem: Problem, method: str | None) -> Solution | str:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            solution = _fit(problem, method)
        except Exception as error:
            return f"{type(error).__name__}: {error}".rstrip(": .")
    said = (*(str(warning.message) for warning in caught), *solution.warnings)
    return replace(solution, warnings=tuple(dict.fromkeys(said)))


def _fit(problem: Problem, method: str | None) -> Solution:
    from statsmodels.regression.mixed_linear_model import MixedLM, MixedLMParams, VCSpec

    members = np.split(np.argsort(problem.groups, kind="stable"), np.cumsum(np.bincount(problem.groups))[:-1])
    matrices = [[_expanded(problem, c.term, c.columns, rows) for rows in members] for c in problem.components]
    columns = [[list(map(str, range(matrix.shape[1]))) for matrix in by_group] for by_group in matrices]
    components = VCSpec([f"component {k}" for k in range(len(matrices))], columns, matrices)
    blocks, options = [problem.Z[t] for t in problem.correlated], dict[str, Any](reml=problem.reml, method=method)
    if len(blocks) > 1:
        pattern = block_diag(*(np.ones((Z.shape[1], Z.shape[1])) for Z in blocks))
        options["free"] = MixedLMParams.from_components(
            np.ones(problem.X.shape[1]), pattern, vcomp=np.ones(len(matrices))
        )
    began = time.perf_counter()
    model = MixedLM(problem.y, problem.X, problem.groups, np.hstack(blocks) if blocks else None, components)
    results = model.fit(**options)
    seconds = time.perf_counter() - began
    effects, said = read_effects(results)
    modes = None if effects is None else _modes(problem, members, effects)
    return replace(read_solution(results, _covariances(problem, results), modes, said), seconds=seconds)


def _expanded(problem: Problem, term: int, columns: list[int], rows: Indices) -> Array:
    """A group's rows of Z, with the columns once for each level that the group holds."""
    levels, places = np.unique(problem.codes[term][rows], return_inverse=True)
    matrix = np.zeros((len(rows), len(levels), len(columns)))
    matrix[np.arange(len(rows)), places] = problem.Z[term][rows[:, None], columns]
    return matrix.reshape(len(rows), -1)


def _covariances(problem: Problem, results: Any) -> list[Array]:
    covariances, start = [np.zeros((Z.shape[1], Z.shape[1])) for Z in problem.Z], 0
    for t in problem.correlated:
        at = slice(start, start := start + len(covariances[t]))
        covariances[t] = np.asarray(results.cov_re)[at, at]
    for component, variance in zip(problem.components, results.vcomp, strict=True):
        covariances[component.term][component.columns, component.columns] = variance
    return covariances


def _modes(problem: Problem, members: Sequence[Indices], effects: list[Array]) -> list[Array]:
    modes = [np.zeros((codes.max() + 1, Z.shape[1])) for codes, Z in zip(problem.codes, problem.Z, strict=True)]
    parts = [(t, list(range(modes[t].shape[1]))) for t in problem.correlated]
    parts += [(component.term, component.columns) for component in problem.components]
    for rows, values in zip(members, effects, strict=True):
        start = 0
        for t, columns in parts:
            levels = np.unique(problem.codes[t][rows])
            at = slice(start, start := start + len(levels) * len(columns))
            modes[t][levels[:, None], columns] = values[at].reshape(len(levels), -1)
    return modes


def _limit_memory(gigabytes: float) -> None:
    """On Linux, make an allocation beyond the limit fail. Elsewhere there is only the estimate made beforehand."""
    with suppress(ImportError, OSError, ValueError, OverflowError), open("/proc/self/statm") as counts:
        import resource

        # The libraries' own buffers, which are mapped as they are first used, do not count as the model's.
        allowed = int(counts.read().split()[5]) * resource.getpagesize() + int((gigabytes + 1) * 1e9)
        resource.setrlimit(resource.RLIMIT_DATA, (allowed, resource.getrlimit(resource.RLIMIT_DATA)[1]))


def main() -> None:
    problem, target, timeout, gigabytes = pickle.load(sys.stdin.buffer)
    channel = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    if math.isfinite(timeout):
        # In case the process that would stop this one has itself been killed.
        faulthandler.dump_traceback_later(timeout + 10, exit=True)
    _limit_memory(gigabytes)
    for attempt in attempts(problem, target, timeout):
        pickle.dump(tuple(attempt), channel)
        channel.flush()


if __name__ == "__main__":
    main()
