"""A product of correlations, each along one coordinate. On a full grid it is their Kronecker product, as is its Q."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from functools import reduce

import numpy as np

from rmixed._typing import Array, Indices
from rmixed.kernels.base import Correlation
from rmixed.kernels.precision import Precision, Triangle, markov_triangle


class Kronecker(Correlation):
    """Each of the `parts` is Markov, or has no correlation at all. `axes` name the coordinates."""

    name, words, is_spatial = "kron", "a product of correlations", True

    def __init__(self, parts: Sequence[Correlation], axes: Sequence[str]) -> None:
        super().__init__()
        self.parts = tuple(parts)
        self.names = tuple(f"{name}_{axis}" for part, axis in zip(parts, axes, strict=True) for name in part.names)

    @property
    def limits(self) -> list[tuple[float, float]]:
        return [limit for part in self.parts for limit in part.limits]

    def guess(self, correlation: float, distance: float) -> Array:
        return np.concatenate([part.guess(correlation, distance) for part in self.parts])

    def _each(self, values: Array) -> Iterator[tuple[int, Correlation, Array]]:
        ends = np.cumsum([len(part.names) for part in self.parts])
        return zip(range(len(self.parts)), self.parts, np.split(values, ends), strict=False)

    def matrices(self, values: Array, positions: Array) -> tuple[Array, Array]:
        found = [_along(part, own, positions[..., [axis]]) for axis, part, own in self._each(values)]
        factors = [matrix for matrix, _ in found]
        slopes = [math.prod(factors[:j] + factors[j + 1 :], start=own) for j, (_, own) in enumerate(found)]
        return reduce(np.multiply, factors), np.concatenate(slopes)

    def precision(self, values: Array, positions: Array) -> Precision | None:
        """None unless the positions fill a grid."""
        steps = [np.unique(column) for column in positions.T]
        if math.prod(map(len, steps)) != len(positions):
            return None
        rows, columns = np.zeros((2, 1), np.intp)
        entries, slopes = np.ones(1), np.zeros((0, 1))
        for axis, part, own in self._each(values):
            count, (a, b, root, changes) = len(steps[axis]), _triangle(part, own, steps[axis])
            rows, columns = (count * rows[:, None] + a).ravel(), (count * columns[:, None] + b).ravel()
            slopes = np.vstack([_outer(slopes, root), _outer(entries, changes)])
            entries = _outer(entries, root)
        return Triangle(np.lexsort(positions.T[::-1]), rows, columns).precision(entries, slopes)


def _outer(left: Array, right: Array) -> Array:
    """The Kronecker product along the last axis."""
    product = left[..., None] * right[..., None, :]
    return product.reshape(*product.shape[:-2], left.shape[-1] * right.shape[-1])


def _along(part: Correlation, values: Array, positions: Array) -> tuple[Array, Array]:
    """`Correlation.matrices`, for positions that may repeat."""
    if part.names:
        return part.matrices(values, positions)
    same = 1.0 * (positions == positions.swapaxes(1, 2))
    return same, np.zeros((0, *same.shape))


def _triangle(part: Correlation, values: Array, steps: Array) -> tuple[Indices, Indices, Array, Array]:
    """The rows, columns, entries and slopes of T along one axis."""
    if not part.names:
        return np.arange(len(steps)), np.arange(len(steps)), np.ones(len(steps)), np.zeros((0, len(steps)))
    pairs, slopes = part.matrices(values, np.column_stack([steps[:-1], steps[1:]])[..., None])
    return markov_triangle(pairs[:, 0, 1], slopes[..., 0, 1])
