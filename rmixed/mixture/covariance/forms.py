"""The values of ``covariance_type``.

A tied mixture is a full one whose matrices are equal, and a spherical one is a diagonal one whose entries are equal. A
form therefore says only how matrices are stored, and along which axis of their stack they are equal. For factor
analysers that is said of the noise.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from rmixed._typing import Array
from rmixed.manifolds import SPD, FixedRank
from rmixed.mixture.covariance.algebra import DENSE, DIAGONAL, Dense
from rmixed.mixture.covariance.blocks import Blocks
from rmixed.mixture.covariance.factors import FactorMixture
from rmixed.mixture.covariance.parameters import Mixture


@dataclass(frozen=True)
class Form:
    """A stack has a matrix for each of K components; the compact array, as scikit-learn has it, omits the repeats."""

    algebra: Dense
    shared_axis: int | None = None

    @property
    def is_spherical(self) -> bool:
        """Whether one variance serves all columns, which must then share their units."""
        return self.shared_axis == 1

    def mixture(self, weights: Array, means: Array, roots: Array, loadings: Array | None = None) -> Mixture:
        if loadings is None:
            return Mixture(weights, means, roots, algebra=self.algebra)
        return FactorMixture(weights, means, roots, loadings=loadings)

    def span(self, order: int) -> int:
        """The most directions in which a covariance can follow its points, or 0 if it has no correlations."""
        return order if self.algebra is DENSE else 0

    def stack_shape(self, count: int, order: int) -> tuple[int, ...]:
        return (count, order, order) if self.algebra is DENSE else (count, order)

    def shape(self, count: int, order: int) -> tuple[int, ...]:
        """Of the compact array."""
        return tuple(length for axis, length in enumerate(self.stack_shape(count, order)) if axis != self.shared_axis)

    def manifolds(self, count: int, order: int) -> list[SPD]:
        """Of the covariances: the compact array, as stacks of matrices of one order."""
        inner = order if self.algebra is DENSE else 1
        return [SPD(inner, "affine", math.prod(self.shape(count, order)) // inner**2)]

    def pieces(self, compact: Array) -> list[Array]:
        """The entries that belong to each of the ``manifolds``."""
        return [compact]

    def assembled(self, pieces: list[Array], count: int, order: int) -> Array:
        """The stack, from a point of each of the ``manifolds``."""
        return self.expand(pieces[0], count, order)

    def count_parameters(self, count: int, order: int) -> int:
        """The free weights, means and covariances."""
        return count - 1 + count * order + sum(each.dimension for each in self.manifolds(count, order))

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


@dataclass(frozen=True)
class BlockForm(Form):
    """Columns are correlated only within their blocks."""

    algebra: Blocks

    def span(self, order: int) -> int:
        return self.algebra.groups[-1].shape[1]

    def stack_shape(self, count: int, order: int) -> tuple[int, ...]:
        return count, self.algebra.left.size

    def manifolds(self, count: int, order: int) -> list[SPD]:
        return [SPD(group.shape[1], "affine", count * len(group)) for group in self.algebra.groups]

    def pieces(self, compact: Array) -> list[Array]:
        return self.algebra.split(compact)

    def assembled(self, pieces: list[Array], count: int, order: int) -> Array:
        return np.hstack([piece.reshape(count, -1) for piece in pieces])


@dataclass(frozen=True)
class FactorForm(Form):
    """Diagonal or spherical noise, and loadings on ``rank`` factors."""

    rank: int = 1

    def span(self, order: int) -> int:
        return self.rank

    def count_parameters(self, count: int, order: int) -> int:
        """Many factors can give any covariance matrix, and then count as no more than its entries."""
        each = math.prod(self.shape(1, order)) + FixedRank(order, self.rank).dimension
        return count - 1 + count * (order + min(each, order * (order + 1) // 2))


FULL, TIED = Form(DENSE), Form(DENSE, 0)
FORMS = {"full": FULL, "tied": TIED, "diag": Form(DIAGONAL), "spherical": Form(DIAGONAL, 1)}
