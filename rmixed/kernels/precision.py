"""A sparse precision Q over positions, with its slopes Q̇ by a kernel's values."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from rmixed._typing import Array, Indices


class Root(NamedTuple):
    """Q[order][:, order] = TᵀT for the sparse `triangle` T, and the slopes of log det Q."""

    triangle: Any
    order: Indices
    logdet_slopes: Array


class Precision(NamedTuple):
    """Q's `entries` and their (values, entries) `slopes`, at the distinct places `rows` ≥ `columns`.

    The places include the diagonal and are the same at all values, so that one symbolic factorisation serves a whole
    fit. A kernel that knows a `root` saves the factorisation of Q.
    """

    rows: Indices
    columns: Indices
    entries: Array
    slopes: Array
    root: Root | None = None

    @classmethod
    def of_triangle(cls, order: Indices, rows: Indices, columns: Indices, entries: Array, slopes: Array) -> Precision:
        """From the entries of T and their slopes, at places that count along `order`.

        A row of T is a position less its regression on earlier ones, over the standard deviation that remains.
        """

        def matrix(values: Array) -> Any:
            return sparse.csr_array((values, (rows, order[columns])), (len(order),) * 2)

        root, pattern = matrix(entries), matrix(np.ones(len(rows)))
        places = sparse.tril(pattern.T @ pattern).tocoo()
        halves = [root.T @ matrix(slope) for slope in slopes]
        found = _entries([root.T @ root, *(half + half.T for half in halves)], places.row, places.col)
        logdet_slopes = 2 * (slopes[:, rows == columns] / entries[rows == columns]).sum(1)
        return cls(places.row, places.col, found[0], found[1:], Root(root[:, order], order, logdet_slopes))

    def symmetric(self, entries: Array) -> Any:
        """The whole sparse matrix that has these entries at Q's places."""
        halved = np.where(self.rows == self.columns, entries / 2, entries)
        half = sparse.csr_array((halved, (self.rows, self.columns)))
        return half + half.T


def _entries(matrices: Sequence[Any], rows: Indices, columns: Indices) -> Array:
    return np.array([np.ravel(sparse.csr_array(matrix)[rows, columns]) for matrix in matrices])


def markov_precision(order: Indices, correlations: Array, slopes: Array) -> Precision:
    """Of a series in this order, from the correlation of each two neighbours."""
    return Precision.of_triangle(order, *markov_triangle(correlations, slopes))


def markov_triangle(correlations: Array, slopes: Array) -> tuple[Indices, Indices, Array, Array]:
    """The rows, columns, entries and slopes of such a series' T, whose rows are (−r, 1) / √(1 − r²)."""
    later, scales = np.arange(1, len(correlations) + 1), 1 / np.sqrt((1 - correlations) * (1 + correlations))
    rows, columns = np.concatenate([[0], later, later]), np.concatenate([[0], later, later - 1])
    entries = np.concatenate([[1.0], scales, -correlations * scales])
    changes = np.hstack([np.zeros((len(slopes), 1)), slopes * correlations * scales**3, -slopes * scales**3])
    return rows, columns, entries, changes
