"""Z for rows with K linear predictors, where each column of a term feeds one of them.

Row i then has K rows Zᵢ. Values by row have an axis of predictors before that of the rows, and weights are (K, K, n).
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np

from rmixed._typing import Array, Indices
from rmixed.linalg.z.gram import Cross, Gram
from rmixed.linalg.z.random_design import RandomDesign, TermColumns


class JointDesign(RandomDesign):
    """The terms' `feeds` are places among `count` predictors."""

    def __init__(self, terms: Iterable[TermColumns], n_rows: int, count: int) -> None:
        super().__init__(terms, n_rows)
        self.count = count
        self._feeds = [np.zeros(t.values.shape[1], np.intp) if t.feeds is None else t.feeds for t in self]

    def take(self, rows: Any) -> JointDesign:
        taken = super().take(rows)
        return JointDesign(taken, taken.n_rows, self.count)

    @cached_property
    def parts(self) -> list[tuple[RandomDesign, Indices]]:
        """For each predictor, the columns that feed it, and the places of their effects among all."""
        every: Any = np.arange(self.layout.total)
        tables, found = self.layout.split(every), []
        for k in range(self.count):
            each = [(term, table, feeds == k) for term, table, feeds in zip(self, tables, self._feeds, strict=True)]
            terms = [term.with_values(term.values.T[own].T) for term, _, own in each if own.any()]
            places = np.concatenate([np.zeros(0, np.intp), *(table[own].ravel() for _, table, own in each)])
            found.append((RandomDesign(terms, self.n_rows), places))
        return found

    def _pairs(self, j: int, k: int) -> Iterator[tuple[tuple[int, int], tuple[int, int], Array]]:
        """Each column of one factor with each of another: their places, their predictors, and their product."""
        for (a, left), (b, right) in product(enumerate(self._own[j][0]), enumerate(self._own[k][0])):
            yield (a, b), (self._feeds[j][a], self._feeds[k][b]), left * right

    def _by_predictor(self, j: int) -> list[tuple[int, Indices, Array]]:
        """Each predictor that a factor feeds, with the places and the values of those columns."""
        places = {p: np.flatnonzero(self._feeds[j] == p) for p in set(self._feeds[j].tolist())}
        return [(p, own, self._own[j][0][own]) for p, own in places.items()]

    def gram(self, weights: Array | None = None) -> Gram:
        """Σ ZᵢᵀWᵢZᵢ. Without weights, each Wᵢ is the identity."""
        weights = np.eye(self.count) if weights is None else weights

        def blocks(j: int, k: int, incidence: Any) -> Array:
            if incidence.is_one_slot:
                total = np.empty((len(self._feeds[j]), len(self._feeds[k]), 1))
                for (p, a, left), (q, b, right) in product(self._by_predictor(j), self._by_predictor(k)):
                    total[a[:, None], b] = incidence.products(left * weights[p, q], right)
                return total
            sums = [incidence.sum(values * weights[fed]) for _, fed, values in self._pairs(j, k)]
            return np.reshape(sums, (len(self._feeds[j]), len(self._feeds[k]), incidence.size))

        diagonal = tuple([blocks(j, j, squared) for j, (_, _, squared) in enumerate(self._own)])
        cross = {
            (j, k): Cross(first, second, blocks(j, k, incidence), (self[j].n_levels, self[k].n_levels))
            for (j, k), (first, second, incidence) in self._joint.items()
        }
        return Gram(diagonal, cross, self.layout.relations)

    def project(self, columns: Any) -> Array:
        """Σ Zᵢᵀmᵢ for each (K, n) array of a stack, or for K dense or sparse (k, n) arrays in a list."""
        by_predictor = columns if isinstance(columns, list) else columns.swapaxes(0, 1)
        found = np.empty((by_predictor[0].shape[0], self.layout.total))
        for (part, places), own in zip(self.parts, by_predictor, strict=True):
            found[:, places] = part.project(own)
        return found

    def expand(self, effects: Array) -> Array:
        return np.stack([part.expand(effects.take(places, axis=-1)) for part, places in self.parts], axis=-2)

    def quadratic_forms(self, matrix: Gram) -> Array:
        """Zᵢ·matrix·Zᵢᵀ, as a (K, K, n) array."""
        stacks = [(j, j, 0.5 * matrix.diagonal[j], squared) for j, (_, _, squared) in enumerate(self._own)]
        stacks += [(j, k, matrix.cross[j, k].values, incidence) for (j, k), (_, _, incidence) in self._joint.items()]
        half = np.zeros((self.count, self.count, self.n_rows))
        for j, k, stack, incidence in stacks:
            if incidence.is_one_slot:
                for (p, a, left), (q, b, right) in product(self._by_predictor(j), self._by_predictor(k)):
                    half[p, q] += incidence.bilinear(left, stack[a[:, None], b], right)
                continue
            for place, fed, values in self._pairs(j, k):
                half[fed] += values * incidence.gather(stack[place], self.n_rows)
        return half + half.swapaxes(0, 1)
