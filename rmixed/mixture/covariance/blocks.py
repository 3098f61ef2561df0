"""Arithmetic on block-diagonal matrices, in time and memory that are linear in the number of blocks.

A matrix is stored as the entries of its blocks, end to end. Blocks of one size lie together, so that each operation is
that of ``Dense`` on one stack for each size.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence

import numpy as np

from rmixed._typing import Array, Indices
from rmixed.mixture.covariance.algebra import DENSE, Dense

Partition = tuple[tuple[int, ...], ...]


class Blocks(Dense):
    """Entries of shape (..., Σb²), which stand in the rows ``left`` and the columns ``right`` of the whole matrix."""

    def __init__(self, partition: Partition) -> None:
        self.partition, sizes = partition, sorted({len(block) for block in partition})
        self.groups: list[Indices] = [np.array([sorted(b) for b in partition if len(b) == size]) for size in sizes]
        self.left = np.concatenate([group.repeat(group.shape[1]) for group in self.groups])
        self.right = np.concatenate([np.tile(group, group.shape[1]).ravel() for group in self.groups])
        self._ends = np.cumsum([group.size * group.shape[1] for group in self.groups])[:-1]
        self._places = np.argsort(np.concatenate([group.ravel() for group in self.groups]))
        self._diagonal = np.flatnonzero(self.left == self.right)[self._places]

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Blocks) and other.partition == self.partition

    def __hash__(self) -> int:
        return hash(self.partition)

    def split(self, stack: Array) -> list[Array]:
        """For each size b, the (..., blocks, b, b) matrices."""
        parts = zip(np.split(stack, self._ends, axis=-1), self.groups, strict=True)
        return [part.reshape(*stack.shape[:-1], *group.shape, group.shape[1]) for part, group in parts]

    def join(self, parts: Iterable[Array]) -> Array:
        return np.concatenate([part.reshape(*part.shape[:-3], -1) for part in parts], axis=-1)

    def entries_of(self, block: Sequence[int]) -> Indices:
        """Where the (b, b) matrix of a block's columns, in the given order, is stored."""
        ranks = np.argsort(np.argsort(block))
        return self._diagonal[min(block)] + len(block) * ranks[:, None] + ranks

    def _blockwise(self, operation: Callable[..., Array], *stacks: Array) -> Array:
        return self.join(operation(*parts) for parts in zip(*map(self.split, stacks), strict=True))

    def each(self, numbers: Array) -> Array:
        return numbers[..., None]

    def from_diagonal(self, diagonal: Array) -> Array:
        return diagonal[..., self.left] * (self.left == self.right)

    def diagonal(self, stack: Array) -> Array:
        return stack[..., self._diagonal]

    def rows(self, stack: Array, chosen: list[int]) -> Array:
        rows = np.zeros((*stack.shape[:-1], len(chosen), self._places.size))
        for i, row in enumerate(chosen):
            rows[..., i, self.right[self.left == row]] = stack[..., self.left == row]
        return rows

    def transposed(self, stack: Array) -> Array:
        return self._blockwise(DENSE.transposed, stack)

    def times(self, left: Array, right: Array) -> Array:
        return self._blockwise(DENSE.times, left, right)

    def apply(self, stack: Array, vectors: Array) -> Array:
        return self.map(stack, vectors[..., None])[..., 0]

    def map(self, stack: Array, columns: Array) -> Array:
        mapped = np.empty((*np.broadcast_shapes(stack.shape[:-1], columns.shape[:-2]), *columns.shape[-2:]))
        for part, group in zip(self.split(stack), self.groups, strict=True):
            mapped[..., group, :] = part @ columns[..., group, :]
        return mapped

    def outer(self, left: Array, right: Array) -> Array:
        return left[..., self.left] * right[..., self.right]

    def cross(self, left: Array, right: Array) -> Array:
        return self.join(DENSE.cross(left[..., group, :], right[..., group, :]) for group in self.groups)

    def root(self, covariances: Array) -> Array:
        return self._blockwise(DENSE.root, covariances)

    def triangular(self, factors: Array) -> Array:
        return self._blockwise(DENSE.triangular, factors)

    def inverse(self, roots: Array) -> Array:
        return self._blockwise(DENSE.inverse, roots)

    def logdets(self, covariances: Array) -> Array:
        return np.sum([DENSE.logdets(part).sum(axis=-1) for part in self.split(covariances)], axis=0)

    def singular_values(self, stack: Array) -> Array:
        return self.join(DENSE.singular_values(part)[..., None] for part in self.split(stack))

    def extents(self, columns: Array) -> Array:
        return np.concatenate([DENSE.extents(columns[block]) for group in self.groups for block in group])
