"""Vecchia's approximation: each place depends on the earlier ones only through the nearest few.

The inverse of the covariance is then TᵀT, where a row of T is a place less its regression on those neighbours, over the
standard deviation that remains. The order runs from coarse to fine, and is the same in any units.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from rmixed._typing import Array, Indices
from rmixed.kernels.precision import Precision, Triangle
from rmixed.linalg.threads import in_threads, thread_count

# In a search the places lie within a unit cube, and those of different levels this far apart.
_LEVELS_APART = 1000.0
_CHUNK_PAIRS, _MOST_HALVINGS = 2**19, 24

Correlations = Callable[[Array], tuple[Array, Array]]


def searchable(positions: Array, known: Array) -> Array:
    """Positions, of which the first column is a level, in the units of the `known` ones."""
    places, extent = positions[:, 1:] - known[:, 1:].min(0), np.ptp(known[:, 1:], axis=0).max()
    return np.column_stack([positions[:, 0] * _LEVELS_APART, places / extent])


def untied(known: Array) -> Array:
    """`searchable` positions, moved by a little more than rounding, which then never decides between two neighbours."""
    return searchable(known, known) + 1e-10 * np.random.default_rng(0).uniform(-1, 1, known.shape)


class Conditioning:
    """The `order` of the places, each one's set of itself and its earlier neighbours, and the distances within it."""

    def __init__(self, positions: Array, count: int) -> None:
        self.order = _coarse_to_fine(points := untied(positions))
        found = _earlier_neighbours(points[self.order], count)
        self.sets = np.empty((len(positions), count + 1), np.intp)
        self.sets[self.order] = np.column_stack([self.order, np.where(found < 0, -1, self.order[found])])
        later, earlier = np.tril_indices(count + 1, -1)
        size = max(_CHUNK_PAIRS // len(later), 1)
        self._chunks = [slice(start, start + size) for start in range(0, len(positions), size)]

        def apart(chunk: slice) -> Array:
            columns = (column[self.sets[chunk]] for column in positions.T[1:])
            return np.sqrt(sum((own.take(later, 1) - own.take(earlier, 1)) ** 2 for own in columns))

        self._apart = in_threads(apart, self._chunks)

    def rows(self, correlations: Correlations, scale: float, variances: Array) -> Array:
        """(2 + parameters, places, set): T for `scale` times the correlations, with these variances on the diagonal;
        its slope by `scale`; and those by the correlations' parameters. Raises LinAlgError if there is no such T."""
        from rmixed.linalg.fields.loops import regress

        def of_chunk(at: int) -> Array:
            (pairs, slopes), sets = correlations(self._apart[at]), self.sets[self._chunks[at]]
            changes = np.empty((1 + len(slopes), *pairs.shape))
            changes[0], found = pairs, np.zeros((2 + len(slopes), *sets.shape))
            np.multiply(slopes, scale, out=changes[1:])
            regress(sets, variances, scale, changes[0], changes, np.eye(len(changes))[0], found)
            return found

        rows = np.concatenate(in_threads(of_chunk, range(len(self._chunks))), axis=1)
        if not np.isfinite(rows).all():
            raise np.linalg.LinAlgError("the places' covariance is not positive definite")
        return rows

    @cached_property
    def _triangle(self) -> Triangle:
        ranks, used = np.argsort(self.order), self.sets >= 0
        return Triangle(self.order, ranks[np.nonzero(used)[0]], ranks[self.sets[used]])

    def precision(self, rows: Array, slopes: Array) -> Precision:
        return self._triangle.precision(rows[self.sets >= 0], slopes[:, self.sets >= 0])

    def solved(self, rows: Array, vectors: Array, transposed: bool) -> Array:
        """T⁻¹ or T⁻ᵀ times each vector."""
        from rmixed.linalg.fields.loops import substitute

        found = np.array(vectors, order="C")
        substitute(self.order, self.sets, rows, found.reshape(-1, len(rows)), transposed)
        return found


def _coarse_to_fine(points: Array) -> Indices:
    """Nearly the max-min order. On ever finer grids, each cell that has no point yet takes its most central one."""
    rounds, cells = np.full(len(points), _MOST_HALVINGS), np.round(points[:, 0] / _LEVELS_APART).astype(np.intp)
    for halvings in range(_MOST_HALVINGS):
        corners = np.floor(points[:, 1:].clip(0, 1 - 1e-9) * 2.0**halvings)
        for column in corners.T:
            cells = np.unique(2 * cells + (column % 2).astype(np.intp), return_inverse=True)[1]
        ranked = np.lexsort([((points[:, 1:] * 2.0**halvings - corners - 0.5) ** 2).sum(1), rounds, cells])
        first = ranked[np.diff(cells[ranked], prepend=-1) > 0]
        rounds[first] = np.minimum(rounds[first], halvings)
        if len(first) == len(points):
            break
    return np.lexsort([np.random.default_rng(0).random(len(points)), rounds])


def _earlier_neighbours(points: Array, count: int) -> Indices:
    """For each point, the nearest of those before it in its level; −1 where there are too few."""
    found, stop = np.full((len(points), count), -1), len(points)
    while stop > 1:
        # Most of the points in the tree come before those that are asked about, so few more than `count` are needed.
        tree, start, asked = KDTree(points[:stop]), 3 * stop // 4, count + count // 2 + 2
        pending = np.arange(start, stop)
        while len(pending):
            near = tree.query(points[pending], asked, distance_upper_bound=_LEVELS_APART / 2, workers=thread_count())[1]
            earlier = near < pending[:, None]
            first = np.argsort(~earlier, axis=1, kind="stable")[:, :count]
            found[pending] = np.take_along_axis(np.where(earlier, near, -1), first, axis=1)
            pending, asked = pending[(earlier.sum(1) < count) & (near[:, -1] < stop)], 2 * asked
        stop = start
    return found
