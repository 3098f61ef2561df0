"""Compiled products with the blocks of K. Vectors stand side by side, as the last axis of a (q, levels, k) table."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from rmixed._typing import Array, Indices
from rmixed.linalg.compiled import kernel
from rmixed.linalg.threads import in_threads
from rmixed.linalg.z.gram import Cross

# Work is cut by its size alone, so that the rounding does not depend on the number of cores.
_LEAST_SHARE, _MOST_SHARES = 50_000, 8
_NARROW = 4
_NO_TABLE, _NO_VECTORS = np.zeros((0, 0, 0)), np.zeros((0, 0))


class Coupling:
    """B, the blocks of K between one factor's levels and the effects of later factors, level by level."""

    def __init__(self, crosses: Sequence[Cross], offsets: Sequence[int], size: int) -> None:
        """Each cross's second factor begins at its offset, among `size` effects."""
        widths, self.size = [cross.values.shape[1] for cross in crosses], size
        each = list(zip(crosses, offsets, widths, strict=True))
        columns = np.concatenate([at + b * c.levels[1] + c.second for c, at, width in each for b in range(width)])
        self._order: Indices | slice = slice(None)
        if sum(widths) > 1:
            self._order = np.argsort(np.concatenate([np.tile(c.first, width) for c, _, width in each]), kind="stable")
        self._columns = columns[self._order].astype(np.uint32)
        self._starts = np.sum([width * cross.starts for cross, _, width in each], axis=0).astype(np.uint64)
        # Each share adds into its own copy of the result, which must stay small beside its entries.
        shares = min(len(columns) // _LEAST_SHARE, max(len(columns) // (32 * size), 2), _MOST_SHARES) // 2 * 2 or 1
        cuts = np.searchsorted(self._starts, len(columns) * np.arange(1, shares) / shares).tolist()
        self._shares = list(pairwise([0, *cuts, len(self._starts) - 1]))
        self._values = self._arranged(crosses)

    def _arranged(self, crosses: Sequence[Cross]) -> Array:
        flat = [cross.values.reshape(len(cross.values), -1) for cross in crosses]
        return np.ascontiguousarray((flat[0] if len(flat) == 1 else np.hstack(flat))[:, self._order])

    def with_values(self, crosses: Sequence[Cross]) -> Coupling:
        coupling = copy.copy(self)
        coupling._values = self._arranged(crosses)
        return coupling

    def forward(self, vectors: Array) -> Array:
        """B·vectors."""
        return self.both(vectors, _NO_TABLE, _NO_TABLE)[0]

    def backward(self, table: Array) -> Array:
        """Bᵀ·table."""
        return self.both(_NO_VECTORS, table, _NO_TABLE)[1]

    def both(self, vectors: Array, table: Array = _NO_TABLE, stack: Array = _NO_TABLE) -> tuple[Array, Array]:
        """F = B·vectors and Bᵀ(table + stack·F), in one pass. An empty argument is left out."""
        count = max(vectors.shape[-1], table.shape[-1])
        vectors, table, stack = map(np.ascontiguousarray, (vectors, table, stack))
        forward = np.empty((len(self._values), len(self._starts) - 1, count))

        narrow = (0,) * count if count <= _NARROW else ()

        def share(ends: tuple[int, int]) -> Array:
            backward = np.zeros((self.size if table.size or stack.size else 0, count))
            _sweep(*ends, narrow, self._starts, self._columns, self._values, vectors, table, stack, forward, backward)
            return backward

        total, *others = in_threads(share, self._shares)
        for other in others:
            total += other
        return forward, total


def sum_congruent(blocks: Array, stack: Array, source: Indices, target: Indices, count: int) -> Array:
    """For each of `count` targets, the sum over its blocks Bₑ of Bₑ·stack[source[e]]·Bₑᵀ."""
    sums = np.zeros((len(blocks), len(blocks), count))
    _add_congruent(np.ascontiguousarray(blocks), np.ascontiguousarray(stack), source, target, sums)
    return sums


def paired_products(cross: Cross, left: Array, right: Array) -> Array:
    """The blocks of left·rightᵀ on the pattern of a cross."""
    count = len(cross.first)
    blocks, left, right = np.empty((len(left), len(right), count)), *map(np.ascontiguousarray, (left, right))
    cuts = np.linspace(0, count, min(count // _LEAST_SHARE, _MOST_SHARES) + 2).astype(int).tolist()
    in_threads(lambda ends: _pair(*ends, cross.first, cross.second, left, right, blocks), pairwise(cuts))
    return blocks


@kernel
def _sweep(
    low: int, high: int, narrow: tuple[int, ...], starts: Indices, columns: Indices, values: Array,
    vectors: Array, table: Array, stack: Array, forward: Array, backward: Array,
) -> None:  # fmt: skip
    """The length of a tuple is part of its type, so the loops over `narrow` many vectors are unrolled."""
    order, count = len(values), np.uint64(len(narrow) if len(narrow) else forward.shape[2])
    total = np.empty(forward.shape[2])
    for i in range(low, high):
        for a in range(order if vectors.size else 0):
            for c in range(count):
                total[c] = 0.0
            for e in range(starts[i], starts[i + 1]):
                value, column = values[a, e], columns[e]
                for c in range(count):
                    total[c] += value * vectors[column, c]
            for c in range(count):
                forward[a, i, c] = total[c]
        for a in range(order if backward.size else 0):
            for c in range(count):
                total[c] = table[a, i, c] if table.size else 0.0
            for b in range(order if stack.size else 0):
                for c in range(count):
                    total[c] += stack[a, b, i] * forward[b, i, c]
            for e in range(starts[i], starts[i + 1]):
                value, column = values[a, e], columns[e]
                for c in range(count):
                    backward[column, c] += value * total[c]


@kernel
def _add_congruent(blocks: Array, stack: Array, source: Indices, target: Indices, sums: Array) -> None:
    for a in range(blocks.shape[0]):
        for b in range(blocks.shape[0]):
            for c in range(blocks.shape[1]):
                for d in range(blocks.shape[1]):
                    for e in range(len(source)):
                        product = blocks[a, c, e] * stack[c, d, np.uint64(source[e])] * blocks[b, d, e]
                        sums[a, b, np.uint64(target[e])] += product


@kernel
def _pair(low: int, high: int, first: Indices, second: Indices, left: Array, right: Array, blocks: Array) -> None:
    for a in range(len(left)):
        for b in range(len(right)):
            for e in range(low, high):
                total, i, j = 0.0, np.uint64(first[e]), np.uint64(second[e])
                for c in range(np.uint64(left.shape[2])):
                    total += left[a, i, c] * right[b, j, c]
                blocks[a, b, e] = total
