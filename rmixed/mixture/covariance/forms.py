"""The four values of ``covariance_type``.

A tied mixture is a full one whose matrices are equal, and a spherical one is a diagonal one whose entries are equal. A
form therefore says only how matrices are stored, and along which axis of their stack they are equal.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from rmixed._typing import Array
from rmixed.manifolds import SPD
from rmixed.mixture.covariance.algebra import DENSE, DIAGONAL, Dense


@dataclass(frozen=True)
class Form:
    """A stack has a matrix for each of K components; the compact array, as scikit-learn has it, omits the repeats."""

    algebra: Dense
    shared_axis: int | None = None

    def stack_shape(self, count: int, order: int) -> tuple[int, ...]:
        return (count, order, order) if self.algebra is DENSE else (count, order)

    def shape(self, count: int, order: int) -> tuple[int, ...]:
        """Of the compact array."""
        return tuple(length for axis, length in enumerate(self.stack_shape(count, order)) if axis != self.shared_axis)

    def manifold(self, count: int, order: int) -> SPD:
        """Of the covariances: the compact array, as a stack of matrices of order d or 1."""
        shape = self.shape(count, order)
        inner = order if self.algebra is DENSE else 1
        return SPD(inner, "affine", int(np.prod(shape)) // inner**2)

    def count_parameters(self, count: int, order: int) -> int:
        """The free weights, means and covariances."""
        return count - 1 + count * order + self.manifold(count, order).dimension

    def compact(self, stack: Array) -> Array:
        return stack.copy() if self.shared_axis is None else np.asarray(stack.take(0, self.shared_axis))

    def expand(self, compact: Array, count: int, order: int) -> Array:
        """The stack, from the entries of the compact array in any shape."""
        compact, axis = compact.reshape(self.shape(count, order)), self.shared_axis
        return compact if axis is None else np.expand_dims(compact, axis).repeat((count, order)[axis], axis)

    def summed(self, stack: Array) -> Array:
        """The adjoint of ``expand``."""
        return stack if self.shared_axis is None else stack.sum(self.shared_axis)

    def pooled(self, stack: Array, count: int) -> Array:
        """The stack with entries that must be equal replaced by their mean. It may hold several mixtures in a row."""
        if self.shared_axis is None:
            return stack
        grouped, axis = stack.reshape(-1, count, *stack.shape[1:]), self.shared_axis + 1
        return grouped.mean(axis, keepdims=True).repeat(grouped.shape[axis], axis).reshape(stack.shape)

    def covariances(self, scatters: Array, masses: Array, count: int) -> Array:
        """The likeliest covariances, for each component's sum of squares and mass."""
        return self.pooled(scatters, count) / self.pooled(self.algebra.each(masses), count)


FULL, TIED, SPHERICAL = Form(DENSE), Form(DENSE, 0), Form(DIAGONAL, 1)
FORMS = {"full": FULL, "tied": TIED, "diag": Form(DIAGONAL), "spherical": SPHERICAL}
