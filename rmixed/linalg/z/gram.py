"""The cross-products K = ZᵀZ of the random-effect columns, block by block.

Factor j has q columns and m levels. A vector of effects holds each factor's (q, m) table in turn, so k such
vectors are a (..., k, total) array. Kⱼⱼ is block-diagonal, a (q, q, m) stack. Kⱼₖ has a (qⱼ, qₖ) block for each
pair of levels that meet in some row. With multiple membership, so has Kⱼⱼ for each pair above its diagonal.

Where a factor's levels are related by a root L, a vector of effects holds the independent ones, and K = LᵀK₀L. The
blocks are those of K₀.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate
from typing import Any

import numpy as np
from scipy import sparse

from rmixed._typing import Array, Indices
from rmixed.linalg.relations import LevelRelation
from rmixed.linalg.stacks import multiply, sum_by

Pair = tuple[int, int]

# A block of K with so few entries is held dense, however empty it is.
_MOST_DENSE = 20_000


class EffectLayout:
    """Where each factor's effects lie in a vector of all effects."""

    def __init__(self, shapes: Sequence[tuple[int, int]], relations: Sequence[LevelRelation | None] = ()) -> None:
        self.shapes = tuple(shapes)
        self.relations = tuple(relations) if any(relations) else ()
        ends = list(accumulate((q * m for q, m in shapes), initial=0))
        self.slices = tuple(map(slice, ends, ends[1:]))
        self.total = ends[-1]

    def split(self, effects: Array) -> list[Array]:
        """A (..., q, m) view for each factor."""
        lead = effects.shape[:-1]
        return [effects[..., at].reshape(lead + shape) for at, shape in zip(self.slices, self.shapes, strict=True)]

    def by_level(self, effects: Array) -> list[Array]:
        """Each factor's (..., q, m) table of its levels' effects."""
        return self.split(self.correlate(effects))

    def correlate(self, effects: Array) -> Array:
        """L times each vector."""
        return self.map_related(lambda relation, table: relation.correlate(table), effects)

    def adjoint(self, by_level: Array) -> Array:
        """Lᵀ times each vector."""
        return self.map_related(lambda relation, table: relation.adjoint(table), by_level)

    def map_related(self, function: Callable[[Any, Array], Array], effects: Array) -> Array:
        """The effects, with `function(relation, table)` in place of each table whose levels are related."""
        if not self.relations:
            return effects
        tables = zip(self.relations, self.split(effects), strict=True)
        return self.join([function(relation, table) if relation else table for relation, table in tables])

    @staticmethod
    def join(tables: Sequence[Array]) -> Array:
        """The inverse of `split`."""
        flat = [table.reshape(*table.shape[:-2], table.shape[-2] * table.shape[-1]) for table in tables]
        return flat[0] if len(flat) == 1 else np.concatenate(flat or [np.zeros(0)], axis=-1)


@dataclass(frozen=True)
class Cross:
    """Kⱼₖ: values[:, :, e] is the block of the levels (first[e], second[e]), sorted by first and then second."""

    first: Indices
    second: Indices
    values: Array
    levels: Pair

    @cached_property
    def starts(self) -> Indices:
        """Where each level of the first factor begins among the blocks."""
        return np.concatenate([[0], np.bincount(self.first, minlength=self.levels[0]).cumsum()])

    def spread(self, values: Array) -> Array:
        """The dense matrix that has the given blocks at this pattern."""
        dense = np.zeros((values.shape[0], self.levels[0], values.shape[1], self.levels[1]))
        dense[:, self.first, :, self.second] = values.transpose(2, 0, 1)
        return dense.reshape(values.shape[0] * self.levels[0], -1)

    def collect(self, dense: Array) -> Array:
        """The blocks of a dense matrix at this pattern."""
        blocks = dense.reshape(-1, self.levels[0], dense.shape[1] // self.levels[1], self.levels[1])
        return blocks[:, self.first, :, self.second].transpose(1, 2, 0)

    @cached_property
    def matrix(self) -> Any:
        """Kⱼₖ as a matrix: dense if small or well filled, else sparse."""
        (height, width, count), (rows, columns) = self.values.shape, self.levels
        if rows * columns <= max(4 * count, _MOST_DENSE // (height * width)):
            return self.spread(self.values)
        indices = np.tile((self.second[:, None] + columns * np.arange(width)).ravel(), height)
        pointers = np.append((self.starts[:-1] + count * np.arange(height)[:, None]).ravel(), count * height) * width
        data = self.values.transpose(0, 2, 1).ravel()
        return sparse.csr_array((data, indices, pointers), shape=(height * rows, width * columns))

    def forward(self, effects: Array) -> Array:
        """Kⱼₖ times each row."""
        if self._is_light(effects):
            return sum_by(self.first, effects.take(self.second, axis=1) * self.values[0, 0], self.levels[0])
        return (self.matrix @ effects.T).T

    def backward(self, effects: Array) -> Array:
        """Kₖⱼ times each row."""
        if self._is_light(effects):
            return sum_by(self.second, effects.take(self.first, axis=1) * self.values[0, 0], self.levels[1])
        return (self._transposed @ effects.T).T

    def _is_light(self, effects: Array) -> bool:
        """Whether a product is over before a sparse matrix could be built for it."""
        scalar, large = self.values.shape[:2] == (1, 1), self.levels[0] * self.levels[1] > _MOST_DENSE
        return scalar and large and 0 < len(effects) <= 8 and len(self.first) < 5000

    @cached_property
    def _transposed(self) -> Any:
        return self.matrix.T


@dataclass(frozen=True)
class Gram:
    """A symmetric matrix with the pattern of ZᵀZ. `cross` has the pairs of factors j ≤ k."""

    diagonal: tuple[Array, ...]
    cross: dict[Pair, Cross]
    relations: tuple[LevelRelation | None, ...] = ()

    @cached_property
    def layout(self) -> EffectLayout:
        return EffectLayout([(stack.shape[-2], stack.shape[-1]) for stack in self.diagonal], self.relations)

    @property
    def is_plain(self) -> bool:
        """Whether each factor's own part of K is block-diagonal."""
        return not self.relations and all(j < k for j, k in self.cross)

    def multiply(self, effects: Array) -> Array:
        """K times each row of a (k, total) array."""
        if not self.diagonal:
            return effects
        effects = self.layout.correlate(effects)
        tables = zip(self.layout.split(effects), self.diagonal, strict=True)
        product, at = EffectLayout.join([multiply(table, stack) for table, stack in tables]), self.layout.slices
        for (j, k), block in self.cross.items():
            product[:, at[j]] += block.forward(effects[:, at[k]])
            product[:, at[k]] += block.backward(effects[:, at[j]])
        return self.layout.adjoint(product)

    def __add__(self, other: Gram) -> Gram:
        """The cross-products of two sets of rows together."""
        diagonal = tuple(a + b for a, b in zip(self.diagonal, other.diagonal, strict=True))
        cross = {pair: _merge(block, other.cross[pair]) for pair, block in self.cross.items()}
        return Gram(diagonal, cross, self.relations)


def _merge(a: Cross, b: Cross) -> Cross:
    first, second, slot = meetings(np.append(a.first, b.first), np.append(a.second, b.second), a.levels)
    return Cross(first, second, sum_by(slot, np.concatenate([a.values, b.values], axis=-1), len(first)), a.levels)


def meetings(first: Indices, second: Indices, levels: Pair) -> tuple[Indices, Indices, Indices]:
    """The distinct pairs of codes in sorted order, and which of them each row is."""
    partner = np.full(levels[0], -1)
    partner[first] = second
    if partner.min() >= 0 and np.array_equal(partner[first], second):  # nested: nothing to sort
        return np.arange(levels[0]), partner, first
    distinct: Indices
    keys = first.astype(np.int64) * levels[1] + second
    if levels[0] * levels[1] <= 4 * len(keys):
        seen = np.bincount(keys, minlength=levels[0] * levels[1]) > 0
        distinct, slot = np.flatnonzero(seen), (seen.cumsum() - 1)[keys]
    elif int(levels[0] * levels[1]) << (bits := len(keys).bit_length()) < 2**63:
        distinct, slot = _distinct_packed(keys, bits)
    else:
        distinct, slot = np.unique(keys, return_inverse=True)
    return *np.divmod(distinct, levels[1]), slot


def _distinct_packed(keys: Indices, bits: int) -> tuple[Indices, Indices]:
    """As `np.unique` with its inverse. Sorting keys with their positions in the low bits is quicker than `argsort`."""
    keys <<= bits
    keys |= np.arange(len(keys))
    keys.sort()
    positions, is_new, slot = keys & ((1 << bits) - 1), np.ones(len(keys), bool), np.empty(len(keys), np.intp)
    keys >>= bits
    np.not_equal(keys[1:], keys[:-1], out=is_new[1:])
    slot[positions] = is_new.cumsum() - 1
    return keys[is_new], slot
