"""Fill with too many pairs to list: each outer level is gathered in a dense work vector (Gustavson's method)."""

from __future__ import annotations

from collections.abc import Callable
from itertools import pairwise
from typing import Any

import numpy as np

from rmixed._typing import Array, Indices
from rmixed.errors import DataError
from rmixed.linalg.compiled import kernel
from rmixed.linalg.memory import memory_limit
from rmixed.linalg.systems.fill_interface import Fill
from rmixed.linalg.threads import in_threads, thread_count
from rmixed.linalg.z.gram import Cross

_MOST_ENTRIES = 250_000_000
_ENTRY_BYTES = 64  # its indices, and its copies on the way to a solver
_PAIRS_PER_THREAD = 2_000_000

# Unsigned indices spare the compiled loops the test for negative ones.
_INDEX = np.uint32


class CompiledFill(Fill):
    def __init__(
        self, left: Cross, right: Cross, direct: tuple[Indices, Indices], begin: Indices, partners: Indices
    ) -> None:
        outers, self._width = left.levels[1], right.levels[1]
        order = np.argsort(left.second.astype(np.uint16) if outers < 2**16 else left.second, kind="stable")
        first = begin[order]
        parts = _starts(left.second, outers), order, first, first + partners[order], right.second
        self._walk = tuple(part.astype(_INDEX) for part in parts)
        load: Any = np.bincount(left.second, partners, outers)
        entries = int(min(_MOST_ENTRIES, memory_limit() / _ENTRY_BYTES))
        self._pattern = self._find_pattern(direct, load, entries // (left.values.shape[1] * right.values.shape[1]))
        self.outer = np.repeat(np.arange(outers, dtype=np.int32), np.diff(self._pattern[0]))
        self.inner = self._pattern[1].view(np.int32)
        self.direct = self._pattern[0][direct[0]] + np.arange(len(direct[0])) - _starts(direct[0], outers)[direct[0]]
        self.work = 20.0 * load.sum()
        self._load, self._counts = load.cumsum(), (len(left.first), len(right.first))

    def _find_pattern(self, direct: tuple[Indices, Indices], load: Array, limit: int) -> tuple[Indices, Indices]:
        room = min(int(np.minimum(load + 1, self._width).sum()), limit)
        starts, inner = np.zeros(len(load) + 1, _INDEX), np.empty(room + self._width, _INDEX)
        required = _starts(direct[0], len(load)).astype(_INDEX), direct[1].astype(_INDEX)
        if not _mark(*self._walk, *required, np.full(self._width, -1, np.int32), starts, inner, room):
            raise DataError(
                f"the grouping factors are crossed so heavily that the factorisation needs more than {limit:,} "
                "blocks, too many for the memory. Use solver='auto' or 'iterative', or drop a random term."
            )
        return starts, inner[: starts[-1]].copy()

    def _run(self, task: Callable[[int, int], None]) -> None:
        """Share the outer levels among threads, by their number of pairs."""
        shares = 1 if self._load[-1] < 2 * _PAIRS_PER_THREAD else 2 * thread_count()
        cuts = np.searchsorted(self._load, self._load[-1] * np.arange(1, shares) / shares).tolist()
        in_threads(lambda ends: task(*ends), pairwise([0, *cuts, len(self._load)]))

    def product(self, left: Array, right: Array) -> Array:
        left, right = (np.ascontiguousarray(stack.swapaxes(0, 1)) for stack in (left, right))
        blocks = np.empty((len(left), len(right), len(self.outer)))
        self._run(
            lambda *ends: _scatter(*self._walk, *self._pattern, *ends, np.zeros(self._width), left, right, blocks)
        )
        return blocks

    def left_adjoint(self, blocks: Array, right: Array) -> Array:
        blocks, right = np.ascontiguousarray(blocks), np.ascontiguousarray(right.swapaxes(0, 1))
        left = np.zeros((len(blocks), right.shape[1], self._counts[0]))
        self._run(lambda *ends: _gather(*self._walk, *self._pattern, *ends, np.zeros(self._width), left, right, blocks))
        return left.swapaxes(0, 1)

    def right_adjoint(self, blocks: Array, left: Array) -> Array:
        blocks, left = np.ascontiguousarray(blocks), np.ascontiguousarray(left.swapaxes(0, 1))
        right = np.zeros((blocks.shape[1], left.shape[1], self._counts[1]))
        _spread(*self._walk, *self._pattern, 0, len(self._load), np.zeros(self._width), left, right, blocks)
        return right.swapaxes(0, 1)


def _starts(codes: Indices, count: int) -> Indices:
    return np.concatenate([[0], np.bincount(codes, minlength=count).cumsum()])


# In every kernel, outer level i has the left blocks entry[visits[i]:visits[i + 1]]. The one at position v pairs with
# the right blocks begin[v]:end[v], whose levels are in `level`. The blocks of i are inner[starts[i]:starts[i + 1]].


@kernel
def _mark(
    visits: Indices, entry: Indices, begin: Indices, end: Indices, level: Indices,
    required_starts: Indices, required: Indices, seen: Indices, starts: Indices, inner: Indices, room: int,
) -> bool:  # fmt: skip
    count = 0
    for i in range(len(starts) - 1):
        for p in range(required_starts[i], required_starts[i + 1]):
            seen[required[p]] = i
            inner[count] = required[p]
            count += 1
        for v in range(visits[i], visits[i + 1]):
            for e in range(begin[v], end[v]):
                if seen[level[e]] != i:
                    seen[level[e]] = i
                    inner[count] = level[e]
                    count += 1
        if count > room:
            return False
        starts[i + 1] = count
    return True


@kernel
def _scatter(
    visits: Indices, entry: Indices, begin: Indices, end: Indices, level: Indices, starts: Indices, inner: Indices,
    low: int, high: int, work: Array, left: Array, right: Array, blocks: Array,
) -> None:  # fmt: skip
    for i in range(low, high):
        for a in range(left.shape[0]):
            for b in range(right.shape[0]):
                for r in range(left.shape[1]):
                    values = right[b, r]
                    for v in range(visits[i], visits[i + 1]):
                        scale = left[a, r, entry[v]]
                        for e in range(begin[v], end[v]):
                            work[level[e]] += scale * values[e]
                for p in range(starts[i], starts[i + 1]):
                    blocks[a, b, p] = work[inner[p]]
                    work[inner[p]] = 0.0


@kernel
def _gather(
    visits: Indices, entry: Indices, begin: Indices, end: Indices, level: Indices, starts: Indices, inner: Indices,
    low: int, high: int, work: Array, left: Array, right: Array, blocks: Array,
) -> None:  # fmt: skip
    for i in range(low, high):
        for a in range(left.shape[0]):
            for b in range(right.shape[0]):
                for p in range(starts[i], starts[i + 1]):
                    work[inner[p]] = blocks[a, b, p]
                for r in range(left.shape[1]):
                    values = right[b, r]
                    for v in range(visits[i], visits[i + 1]):
                        total = 0.0
                        for e in range(begin[v], end[v]):
                            total += work[level[e]] * values[e]
                        left[a, r, entry[v]] += total


@kernel
def _spread(
    visits: Indices, entry: Indices, begin: Indices, end: Indices, level: Indices, starts: Indices, inner: Indices,
    low: int, high: int, work: Array, left: Array, right: Array, blocks: Array,
) -> None:  # fmt: skip
    for i in range(low, high):
        for a in range(left.shape[0]):
            for b in range(right.shape[0]):
                for p in range(starts[i], starts[i + 1]):
                    work[inner[p]] = blocks[a, b, p]
                for r in range(left.shape[1]):
                    values = right[b, r]
                    for v in range(visits[i], visits[i + 1]):
                        scale = left[a, r, entry[v]]
                        for e in range(begin[v], end[v]):
                            values[e] += scale * work[level[e]]
