"""Arithmetic on stacks of square matrices, which are stored whole or, if they are diagonal, as their diagonals.

The two classes have the same methods, so that code for a diagonal mixture takes no time or memory of order d².
"""

from __future__ import annotations

import numpy as np

from rmixed._typing import Array
from rmixed.errors import OptionError
from rmixed.manifolds.base import symmetric_part


def transposed(stack: Array) -> Array:
    return stack.swapaxes(-1, -2)


def triangular_root(factors: Array) -> Array:
    """The lower Cholesky factor of AAᵀ for each A, without forming that product."""
    upper = np.asarray(np.linalg.qr(transposed(factors), mode="r"))
    return transposed(upper) * np.copysign(1.0, np.diagonal(upper, axis1=-2, axis2=-1))[..., None, :]


def cholesky(matrix: Array, name: str) -> Array:
    """The factor of a matrix that the user gave."""
    sizes = np.sqrt(np.abs(matrix.diagonal()))
    if (np.abs(matrix - matrix.T) > 1e-6 * np.outer(sizes, sizes)).any():
        raise OptionError(f"{name} must be symmetric. Use (A + A.T) / 2.")
    try:
        return np.asarray(np.linalg.cholesky(symmetric_part(matrix)), dtype=float)
    except np.linalg.LinAlgError:
        raise OptionError(f"{name} must be positive definite, as a covariance matrix and its inverse are.") from None


class Dense:
    """Matrices of shape (..., d, d)."""

    def each(self, numbers: Array) -> Array:
        """One number for each matrix, ready to multiply it."""
        return numbers[..., None, None]

    def from_diagonal(self, diagonal: Array) -> Array:
        return diagonal[..., None] * np.eye(diagonal.shape[-1])

    def diagonal(self, stack: Array) -> Array:
        return np.diagonal(stack, axis1=-2, axis2=-1)

    def rows(self, stack: Array, chosen: list[int]) -> Array:
        """Some rows of each matrix, written out."""
        return stack[..., chosen, :]

    def transposed(self, stack: Array) -> Array:
        return transposed(stack)

    def times(self, left: Array, right: Array) -> Array:
        return left @ right

    def square(self, roots: Array) -> Array:
        """RRᵀ."""
        return self.times(roots, self.transposed(roots))

    def apply(self, stack: Array, vectors: Array) -> Array:
        """Each matrix times its own vector."""
        return (stack @ vectors[..., None])[..., 0]

    def map(self, stack: Array, columns: Array) -> Array:
        """Each matrix times columns of shape (..., d, n)."""
        return stack @ columns

    def outer(self, left: Array, right: Array) -> Array:
        return left[..., :, None] * right[..., None, :]

    def cross(self, left: Array, right: Array) -> Array:
        """The sum of the outer products of columns of shape (..., d, n)."""
        return left @ transposed(right)

    def root(self, covariances: Array) -> Array:
        """Lower Cholesky factors of matrices that rounding may have left slightly indefinite."""
        try:
            return np.asarray(np.linalg.cholesky(covariances), dtype=float)
        except np.linalg.LinAlgError:
            values, vectors = np.linalg.eigh(covariances)
            least = 1e-15 * np.where(values[..., -1:] > 0, values[..., -1:], 1.0)
            return triangular_root(vectors * np.sqrt(np.maximum(values, least))[..., None, :])

    def triangular(self, factors: Array) -> Array:
        return triangular_root(factors)

    def inverse(self, roots: Array) -> Array:
        """Of lower triangular matrices. Solving the transposes needs no pivots, and so keeps the zeros."""
        return transposed(np.asarray(np.linalg.inv(transposed(roots)), dtype=float))

    def logdets(self, covariances: Array) -> Array:
        return np.linalg.slogdet(covariances)[1]

    def singular_values(self, stack: Array) -> Array:
        return np.asarray(np.linalg.svd(stack, compute_uv=False))

    def extents(self, columns: Array) -> Array:
        """The root sum of squares of (d, n) columns along each of d principal directions."""
        values = np.linalg.svd(columns, compute_uv=False)
        return np.append(values, np.zeros(len(columns) - values.size))


class Diagonal(Dense):
    """Diagonals of shape (..., d)."""

    def each(self, numbers: Array) -> Array:
        return numbers[..., None]

    def from_diagonal(self, diagonal: Array) -> Array:
        return diagonal

    def diagonal(self, stack: Array) -> Array:
        return stack

    def rows(self, stack: Array, chosen: list[int]) -> Array:
        return stack[..., None, :] * (np.array(chosen)[:, None] == np.arange(stack.shape[-1]))

    def transposed(self, stack: Array) -> Array:
        return stack

    def times(self, left: Array, right: Array) -> Array:
        return left * right

    def apply(self, stack: Array, vectors: Array) -> Array:
        return stack * vectors

    def map(self, stack: Array, columns: Array) -> Array:
        return stack[..., None] * columns

    def outer(self, left: Array, right: Array) -> Array:
        return left * right

    def cross(self, left: Array, right: Array) -> Array:
        return np.einsum("...dn,...dn->...d", left, right)

    def root(self, covariances: Array) -> Array:
        return np.sqrt(np.where(covariances > 0, covariances, 1e-15))

    def triangular(self, factors: Array) -> Array:
        return factors

    def inverse(self, roots: Array) -> Array:
        return 1 / roots

    def logdets(self, covariances: Array) -> Array:
        return np.log(covariances).sum(axis=-1)

    def singular_values(self, stack: Array) -> Array:
        return stack

    def extents(self, columns: Array) -> Array:
        return np.linalg.norm(columns, axis=-1)


DENSE, DIAGONAL = Dense(), Diagonal()
