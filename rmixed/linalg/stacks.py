"""Stacks of small matrices, shaped (..., rows, columns, count) so that the long axis is the vectorised one."""

from __future__ import annotations

import numpy as np
from scipy.linalg import lapack

from rmixed._typing import Array, Indices

# From this order, it pays to copy a stack so that each product is one call of the BLAS.
_LEAST_FOR_BLAS = 24


def transposed(matrix: Array) -> Array:
    """Swap the last two axes of ordinary matrices."""
    return matrix.swapaxes(-1, -2)


def premultiply(matrix: Array, stack: Array) -> Array:
    """matrix · stackₗ for every l."""
    if matrix.shape[-2:] == (1, 1):
        return matrix[..., None] * stack
    product = matrix @ stack.reshape(*stack.shape[:-2], -1)
    return product.reshape(*product.shape[:-1], *stack.shape[-2:])


def postmultiply(stack: Array, matrix: Array) -> Array:
    """stackₗ · matrixᵀ for every l. Also maps the (..., k, q, levels) view of k vectors of effects by matrix."""
    if matrix.shape[-2:] == (1, 1):
        return matrix[..., None] * stack
    return matrix[..., None, :, :] @ stack


def sandwich(left: Array, stack: Array, right: Array) -> Array:
    """left · stackₗ · rightᵀ for every l."""
    if left.shape[-2:] == right.shape[-2:] == (1, 1):
        return (left * right)[..., None] * stack
    return postmultiply(premultiply(left, stack), right)


def multiply(left: Array, right: Array) -> Array:
    """leftₗ · rightₗ for every l."""
    if left.ndim == right.ndim == 3 and min(*left.shape[:2], right.shape[1]) >= _LEAST_FOR_BLAS:
        first, second = (np.ascontiguousarray(stack.transpose(2, 0, 1)) for stack in (left, right))
        return np.ascontiguousarray((first @ second).transpose(1, 2, 0))
    return np.einsum("...ijl,...jkl->...ikl", left, right)


def multiply_transposed(left: Array, right: Array) -> Array:
    """leftₗ · rightₗᵀ for every l."""
    return np.einsum("...ijl,...kjl->...ikl", left, right)


def add_identity(stack: Array) -> Array:
    """Add I to every matrix, in place."""
    for i in range(stack.shape[-2]):
        stack[..., i, i, :] += 1.0
    return stack


def invert(stack: Array) -> tuple[Array, Array]:
    """Inverses of matrices with positive pivots, in place, and the sum of their log-determinants."""
    inverse, pivots = sweep(stack)
    return inverse, np.log(pivots).sum((-2, -1))


def sweep(stack: Array) -> tuple[Array, Array]:
    """Inverses by Gauss-Jordan, in place, and the (..., order, count) pivots."""
    order = stack.shape[-2]
    pivots = np.empty((*stack.shape[:-3], order, stack.shape[-1]))
    for i in range(order):
        pivots[..., i, :] = stack[..., i, i, :]
        stack[..., i, i, :] = 1.0
        row = stack[..., i, :, :] / pivots[..., i, None, :]
        if order > 1:
            column = stack[..., :, i, None, :].copy()
            stack[..., :, i, :] = 0.0
            stack -= column * row[..., None, :, :]
        stack[..., i, :, :] = row
    return stack, pivots


def cholesky(stack: Array) -> Array:
    """The lower triangular factors of a (q, q, count) stack; raises LinAlgError unless all are positive definite."""
    lower = np.zeros_like(stack)
    for i in range(len(stack)):
        column = stack[i:, i] - np.einsum("abl,bl->al", lower[i:, :i], lower[i, :i])
        if not column[0].min() > 0:
            raise np.linalg.LinAlgError("the matrix is not positive definite")
        lower[i:, i] = column / np.sqrt(column[0])
    return lower


def sum_by(index: Indices, stack: Array, count: int) -> Array:
    """Add up the members of a stack that share an index."""
    rows = stack.reshape(-1, stack.shape[-1])
    return np.array([np.bincount(index, row, count) for row in rows], dtype=float).reshape(*stack.shape[:-1], count)


def inverse_cholesky(matrix: Array) -> Array:
    """L⁻¹ for matrix = LLᵀ; raises LinAlgError unless every (..., k, k) matrix is positive definite."""
    if matrix.ndim > 2:
        return np.linalg.inv(np.linalg.cholesky(matrix))
    lower, failed = lapack.dpotrf(matrix, lower=1)
    if failed:
        raise np.linalg.LinAlgError("the matrix is not positive definite")
    return lapack.dtrtri(lower, lower=1, overwrite_c=1)[0]
