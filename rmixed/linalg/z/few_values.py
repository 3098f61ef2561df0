"""A wide term with few values in each row, such as the indicators of many species. Products skip its zeros."""

from __future__ import annotations

from itertools import product

import numpy as np

from rmixed._typing import Array, Indices

# Skipping the zeros pays if there are this many columns for each value of the fullest row.
_LEAST_WIDTH = 6


class FewValues:
    """`_values` is (k, n), for k values a row, and `_places` has their positions in a flat (q, m) table."""

    def __init__(self, values: Array, levels: Indices, n_levels: int, count: int) -> None:
        self._columns = np.ascontiguousarray(np.argsort(values == 0, axis=1, kind="stable")[:, :count].T)
        self._values = np.take_along_axis(values.T, self._columns, axis=0)
        self._places, self._shape = self._columns * n_levels + levels, (values.shape[1], n_levels)
        self._size = values.shape[1] * n_levels

    @classmethod
    def of(cls, values: Array, levels: Indices, n_levels: int) -> FewValues | None:
        """From (n, q) values, or None if too few of them are zero."""
        if values.shape[1] < _LEAST_WIDTH or not len(values) or np.count_nonzero(values) * _LEAST_WIDTH > values.size:
            return None
        count = int(np.count_nonzero(values, axis=1).max())
        return cls(values, levels, n_levels, count) if 0 < count * _LEAST_WIDTH <= values.shape[1] else None

    def _pairs(self) -> tuple[Indices, Array]:
        """(k², n): the positions in a flat (q, q, m) stack of each row's pairs of values, and their products."""
        pairs = list(product(range(len(self._values)), repeat=2))
        places = [self._columns[a] * self._size + self._places[b] for a, b in pairs]
        return np.array(places), np.array([self._values[a] * self._values[b] for a, b in pairs])

    def gram(self, weights: Array | None) -> Array:
        places, products = self._pairs()
        weighted = products if weights is None else products * weights
        sums = np.bincount(places.ravel(), weighted.ravel(), self._shape[0] * self._size)
        return np.asarray(sums, float).reshape(-1, *self._shape)

    def quadratic_forms(self, stack: Array) -> Array:
        places, products = self._pairs()
        return (stack.take(places) * products).sum(0)

    def project(self, columns: Array) -> Array:
        """A (q, m) table for each row of `columns`."""
        sums = [np.bincount(self._places.ravel(), (self._values * row).ravel(), self._size) for row in columns]
        return np.reshape(sums, (len(columns), *self._shape))

    def expand(self, tables: Array) -> Array:
        return (tables.reshape(*tables.shape[:-2], self._size).take(self._places, axis=-1) * self._values).sum(-2)
