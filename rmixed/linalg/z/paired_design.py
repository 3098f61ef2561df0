"""ZᵀQZ for a sparse symmetric Q, such as the inverse of the residuals' covariance within subjects."""

from __future__ import annotations

from itertools import combinations_with_replacement
from typing import Any, NamedTuple

import numpy as np

from rmixed._typing import Array, Indices
from rmixed.linalg.z.gram import Cross, Gram, Pair, meetings
from rmixed.linalg.z.random_design import RandomDesign


class _Part(NamedTuple):
    """The `entries` of Q that add to one stack of ZᵀQZ, each at one of its `size` slots, with Z's values there."""

    entries: Any
    slots: Indices
    size: int
    left: Array
    right: Array

    def products(self, weights: Array) -> Array:
        weighted = self.left * weights[self.entries]
        return np.array([[np.bincount(self.slots, a * b, self.size) for b in self.right] for a in weighted])

    def forms(self, stack: Array) -> Array:
        return np.einsum("an,abn,bn->n", self.left, stack.take(self.slots, axis=-1), self.right)


class PairedDesign:
    """Z, with the rows and columns of all the entries of Q, in both triangles. An entry may be listed twice."""

    def __init__(self, random: RandomDesign, rows: Indices, columns: Indices) -> None:
        self._random, self._count = random, len(rows)
        self._diagonal: list[_Part] = []
        self._cross: dict[Pair, tuple[Indices, Indices, _Part]] = {}
        levels = [term.row_levels("residual=") for term in random]
        for j, k in combinations_with_replacement(range(len(random)), 2):
            own, other = levels[j][rows], levels[k][columns]

            def values(entries: Any, j: int = j, k: int = k) -> tuple[Array, Array]:
                return random[j].values[rows[entries]].T.copy(), random[k].values[columns[entries]].T.copy()

            if j == k:
                same = np.flatnonzero(own == other)
                self._diagonal.append(_Part(same, own[same], random[j].n_levels, *values(same)))
            apart = np.flatnonzero(own < other) if j == k else np.arange(len(rows))
            if len(apart):
                first, second, slots = meetings(own[apart], other[apart], (random[j].n_levels, random[k].n_levels))
                self._cross[j, k] = first, second, _Part(apart, slots, len(first), *values(apart))

    def gram(self, entries: Array) -> Gram:
        """ZᵀQZ. Its pattern does not depend on the entries' values."""
        random = self._random
        cross = {
            (j, k): Cross(first, second, part.products(entries), (random[j].n_levels, random[k].n_levels))
            for (j, k), (first, second, part) in self._cross.items()
        }
        return Gram(tuple([part.products(entries) for part in self._diagonal]), cross, random.layout.relations)

    def forms(self, matrix: Gram) -> Array:
        """An F on the entries of Q whose symmetric part is Z·matrix·Zᵀ, for a matrix with the pattern of `gram`."""
        total = np.zeros(self._count)
        for part, stack in zip(self._diagonal, matrix.diagonal, strict=True):
            total[part.entries] += part.forms(stack)
        for pair, (_, _, part) in self._cross.items():
            total[part.entries] += 2 * part.forms(matrix.cross[pair].values)
        return total
