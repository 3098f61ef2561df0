"""ZᵀQZ for a sparse symmetric Q, such as the inverse of the residuals' covariance within subjects."""

from __future__ import annotations

from itertools import combinations_with_replacement
from typing import Any, NamedTuple

import numpy as np

from rmixed._typing import Array, Indices
from rmixed.linalg.z.gram import Cross, Gram, Pair, meetings
from rmixed.linalg.z.random_design import RandomDesign, TermColumns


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


def _visits(term: TermColumns, rows: Indices) -> tuple[Indices, Indices, Array]:
    """For each time that one of these rows is at a level: its place among them, the level, and Z's values there."""
    if term.has_one_level_a_row:
        return np.arange(len(rows)), term.membership[rows], term.values[rows]
    found = [(piece.indicators[rows].tocoo(), piece.values) for piece in term.pieces]
    parts = [(at.row, at.col, values[rows[at.row]] * at.data[:, None]) for at, values in found]
    places, levels, values = map(np.concatenate, zip(*parts, strict=True))
    return places, levels.astype(np.intp), values


class PairedDesign:
    """Z, with the rows and columns of all the entries of Q, in both triangles. An entry may be listed twice."""

    def __init__(self, random: RandomDesign, rows: Indices, columns: Indices) -> None:
        self._random, self._count = random, len(rows)
        self._diagonal: list[_Part] = []
        self._cross: dict[Pair, tuple[Indices, Indices, _Part]] = {}
        for j, k in combinations_with_replacement(range(len(random)), 2):
            entries, own, left = _visits(random[j], rows)
            chosen, other, right = _visits(random[k], columns[entries])
            entries, own, left = entries[chosen], own[chosen], left[chosen]
            if j == k:
                same = np.flatnonzero(own == other)
                values = left[same].T.copy(), right[same].T.copy()
                self._diagonal.append(_Part(entries[same], own[same], random[j].n_levels, *values))
            apart = np.flatnonzero(own < other) if j == k else np.arange(len(own))
            if len(apart):
                first, second, slots = meetings(own[apart], other[apart], (random[j].n_levels, random[k].n_levels))
                values = left[apart].T.copy(), right[apart].T.copy()
                self._cross[j, k] = first, second, _Part(entries[apart], slots, len(first), *values)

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
            total += np.bincount(part.entries, part.forms(stack), self._count)
        for pair, (_, _, part) in self._cross.items():
            total += 2 * np.bincount(part.entries, part.forms(matrix.cross[pair].values), self._count)
        return total
