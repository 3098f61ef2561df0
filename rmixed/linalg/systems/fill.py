"""The fill between two remaining factors when the first is eliminated.

Two blocks of K that touch the same level of the first factor, Lₑ at level i of one remaining factor and Rₑ′ at
level j of the other, add LₑᵀRₑ′ to block (i, j) of the Schur complement. A `Fill` finds those (i, j) once, and then
computes that product and its two adjoints. When both are the same factor, only i ≤ j is kept.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse

from rmixed._typing import Array, Indices
from rmixed.linalg.stacks import multiply, multiply_transposed, sum_by
from rmixed.linalg.systems.fill_interface import Fill
from rmixed.linalg.threads import threaded_blas
from rmixed.linalg.z.gram import Cross, meetings

# Above this many pairs of blocks, loading the compiled loops is quicker than listing the pairs.
_MOST_LISTED = 300_000
# Blocks of one entry are listed up to this many pairs, if a table of all pairs of levels is no larger.
_MOST_SCALAR = 3_000_000
# How many operations of a dense product cost as much as one through an index.
_DENSE_ADVANTAGE = 24


def plan_fill(left: Cross, right: Cross, direct: tuple[Indices, Indices]) -> Fill:
    """Choose the kernel that suits the pattern. `direct` lists, sorted, the pairs of levels that must be present."""
    begin = np.arange(len(left.first)) if left is right else right.starts[left.first]
    partners = right.starts[left.first + 1] - begin
    pairs = int(partners.sum())
    if left.levels[0] * left.levels[1] * right.levels[1] <= _DENSE_ADVANTAGE * pairs:
        return DenseFill(left, right, direct)
    if pairs <= _MOST_LISTED:
        return ListedFill(left, right, direct, begin, partners)
    scalar = left.values.shape[:2] == right.values.shape[:2] == (1, 1)
    if scalar and max(pairs, left.levels[1] * right.levels[1]) <= _MOST_SCALAR:
        return ScalarFill(left, right, direct, begin, partners)
    from rmixed.linalg.systems.compiled_fill import CompiledFill

    return CompiledFill(left, right, direct, begin, partners)


class DenseFill(Fill):
    """Most levels meet: plain matrix products."""

    def __init__(self, left: Cross, right: Cross, direct: tuple[Indices, Indices]) -> None:
        levels = left.levels[1], right.levels[1]
        present = np.triu(np.ones(levels, bool)) if left is right else np.ones(levels, bool)
        self.outer, self.inner = np.nonzero(present)
        self.direct = present.cumsum().reshape(levels)[direct] - 1
        self.work = 2.0 * left.levels[0] * present.size
        self._left, self._right, self._blocks = left, right, Cross(self.outer, self.inner, np.empty(0), levels)

    def product(self, left: Array, right: Array) -> Array:
        return self._blocks.collect(self._times(self._left.spread(left).T, self._right.spread(right)))

    def left_adjoint(self, blocks: Array, right: Array) -> Array:
        return self._left.collect(self._times(self._right.spread(right), self._blocks.spread(blocks).T))

    def right_adjoint(self, blocks: Array, left: Array) -> Array:
        return self._right.collect(self._times(self._left.spread(left), self._blocks.spread(blocks)))

    @staticmethod
    def _times(left: Array, right: Array) -> Array:
        # This is NumPy's BLAS beside the solver's, so it must be all the larger to gain by threads.
        with threaded_blas(left.size * right.shape[1] / 30):
            return left @ right


class ListedFill(Fill):
    """Few levels meet: every pair (e, e′) is listed with its block."""

    def __init__(
        self, left: Cross, right: Cross, direct: tuple[Indices, Indices], begin: Indices, partners: Indices
    ) -> None:
        self._left = np.repeat(np.arange(len(begin)), partners)
        self._right = np.arange(len(self._left)) + np.repeat(begin + partners - partners.cumsum(), partners)
        outer, inner = np.append(direct[0], left.second[self._left]), np.append(direct[1], right.second[self._right])
        self.outer, self.inner, slots = meetings(outer, inner, (left.levels[1], right.levels[1]))
        self.direct, self._slots = slots[: len(direct[0])], slots[len(direct[0]) :]
        self.work = 200.0 * len(self._slots)
        self._counts = len(left.first), len(right.first)

    def product(self, left: Array, right: Array) -> Array:
        products = multiply(left.take(self._left, axis=-1).swapaxes(0, 1), right.take(self._right, axis=-1))
        return sum_by(self._slots, products, len(self.outer))

    def left_adjoint(self, blocks: Array, right: Array) -> Array:
        products = multiply_transposed(right.take(self._right, axis=-1), blocks.take(self._slots, axis=-1))
        return sum_by(self._left, products, self._counts[0])

    def right_adjoint(self, blocks: Array, left: Array) -> Array:
        products = multiply(left.take(self._left, axis=-1), blocks.take(self._slots, axis=-1))
        return sum_by(self._right, products, self._counts[1])


class ScalarFill(Fill):
    """Blocks of one entry: the listed pairs are a sparse matrix with a row for each e, and each sum is a product."""

    def __init__(
        self, left: Cross, right: Cross, direct: tuple[Indices, Indices], begin: Indices, partners: Indices
    ) -> None:
        width, self._starts = right.levels[1], np.append(0, partners.cumsum()).astype(np.int32)
        self._right = np.repeat(begin - self._starts[:-1], partners)
        self._right += np.arange(len(self._right))
        keys, own = right.second.astype(np.intp).take(self._right), direct[0].astype(np.intp) * width + direct[1]
        keys += np.repeat(left.second.astype(np.intp) * width, partners)
        seen = np.zeros(left.levels[1] * width, bool)
        seen[keys] = seen[own] = True
        distinct, slots = np.flatnonzero(seen), np.empty(len(seen), np.int32)
        slots[distinct] = np.arange(len(distinct), dtype=np.int32)
        self.outer, self.inner = np.divmod(distinct.astype(np.int32), np.int32(width))
        self.direct, self._slots, self._partners = slots.take(own), slots.take(keys), len(right.first)
        self.work = 20.0 * len(keys)

    def _by_pair(self, values: Array, columns: Indices, width: int) -> sparse.csr_array:
        return sparse.csr_array((values, columns, self._starts), shape=(len(self._starts) - 1, width))

    def _to_blocks(self, right: Array) -> sparse.csr_array:
        return self._by_pair(right.take(self._right), self._slots, len(self.outer))

    def product(self, left: Array, right: Array) -> Array:
        return (left.ravel() @ self._to_blocks(right))[None, None]

    def left_adjoint(self, blocks: Array, right: Array) -> Array:
        return (self._to_blocks(right) @ blocks.ravel())[None, None]

    def right_adjoint(self, blocks: Array, left: Array) -> Array:
        return (left.ravel() @ self._by_pair(blocks.take(self._slots), self._right, self._partners))[None, None]
