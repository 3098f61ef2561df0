"""The fill between two remaining factors when the first is eliminated.

Two blocks of K that touch the same level of the first factor, Lₑ at level i of one remaining factor and Rₑ′ at
level j of the other, add LₑᵀRₑ′ to block (i, j) of the Schur complement. A `Fill` finds those (i, j) once, and then
computes that product and its two adjoints. When both are the same factor, only i ≤ j is kept.
"""

from __future__ import annotations

import numpy as np

from rmixed._typing import Array, Indices
from rmixed.linalg.stacks import multiply, multiply_transposed, sum_by
from rmixed.linalg.systems.fill_interface import Fill
from rmixed.linalg.threads import threaded_blas
from rmixed.linalg.z.gram import Cross, meetings

# Above this many pairs of blocks, loading the compiled loops is quicker than listing the pairs.
_MOST_LISTED = 300_000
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
