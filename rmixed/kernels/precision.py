"""A sparse precision Q over positions, with its slopes Q̇ by a kernel's values."""

from __future__ import annotations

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

    def symmetric(self, entries: Array) -> Any:
        """The whole sparse matrix that has these entries at Q's places."""
        below = self.rows != self.columns
        places = np.append(self.rows, self.columns[below]), np.append(self.columns, self.rows[below])
        return sparse.csr_array((np.append(entries, entries[below]), places))


class Triangle:
    """The pattern of a T with Q = TᵀT, whose `rows` and `columns` count along the `order` of the positions.

    A row of T is a position less its regression on earlier ones, over the standard deviation that remains.
    """

    def __init__(self, order: Indices, rows: Indices, columns: Indices) -> None:
        self._order, self._sorted = order, np.lexsort([order[columns], rows])
        rows, self._columns = rows[self._sorted], columns[self._sorted]
        self._starts, self._diagonal = np.searchsorted(rows, np.arange(len(order) + 1)), rows == self._columns
        # Each entry meets itself, and those before it in its row, in an entry of Q.
        counts = np.arange(1, len(rows) + 1) - self._starts[rows]
        self._later = np.repeat(np.arange(len(rows), dtype=np.int32), counts)
        self._earlier = self._later - (np.repeat(counts.cumsum() - 1, counts) - np.arange(counts.sum())).astype(
            np.int32
        )
        positions = order[self._columns].astype(np.int64)
        keys, self._slots = np.unique(
            positions[self._later] * len(order) + positions[self._earlier], return_inverse=True
        )
        self._places: tuple[Any, Any] = np.divmod(keys, len(order))

    def precision(self, entries: Array, slopes: Array) -> Precision:
        """From the entries of T and their slopes."""
        entries, slopes = entries[self._sorted], slopes[:, self._sorted]
        later, earlier = entries[self._later], entries[self._earlier]
        changes = [np.bincount(self._slots, own[self._later] * earlier + later * own[self._earlier]) for own in slopes]
        triangle = sparse.csr_array((entries, self._columns, self._starts), (len(self._order),) * 2, copy=True)
        root = Root(triangle, self._order, 2 * (slopes[:, self._diagonal] / entries[self._diagonal]).sum(1))
        products = np.asarray(np.bincount(self._slots, later * earlier), float)
        return Precision(*self._places, products, np.array(changes), root)


def markov_precision(order: Indices, correlations: Array, slopes: Array) -> Precision:
    """Of a series in this order, from the correlation of each two neighbours."""
    rows, columns, entries, changes = markov_triangle(correlations, slopes)
    return Triangle(order, rows, columns).precision(entries, changes)


def markov_triangle(correlations: Array, slopes: Array) -> tuple[Indices, Indices, Array, Array]:
    """The rows, columns, entries and slopes of such a series' T, whose rows are (−r, 1) / √(1 − r²)."""
    later, scales = np.arange(1, len(correlations) + 1), 1 / np.sqrt((1 - correlations) * (1 + correlations))
    rows, columns = np.concatenate([[0], later, later]), np.concatenate([[0], later, later - 1])
    entries = np.concatenate([[1.0], scales, -correlations * scales])
    changes = np.hstack([np.zeros((len(slopes), 1)), slopes * correlations * scales**3, -slopes * scales**3])
    return rows, columns, entries, changes
