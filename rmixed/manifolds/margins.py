"""Constraints on the row and column sums of a matrix, and the linear system that they lead to.

Projection, the Riemannian gradient and Newton's method for balancing all ask for the α and β that give
W ⊙ (α1ᵀ + 1βᵀ) prescribed row sums p and column sums q, for non-negative weights W:

    [diag(W1)  W        ] [α]   [p]
    [Wᵀ        diag(Wᵀ1)] [β] = [q]

Eliminating α leaves a graph Laplacian. It is singular along 1, and nearly so along more directions when W is close to
a permutation or to blocks, so its factor has a small ridge.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import lapack

from rmixed._typing import Array
from rmixed.errors import DataError
from rmixed.manifolds.base import finite_array
from rmixed.manifolds.entries import is_dense, outer

Solve = Callable[[Array, Array], tuple[Array, Array]]

RIDGE = 1e-13
# Masses that were each normalised in single precision have totals that differ by less than this share.
_TOTALS_TOLERANCE = 1e-6


class NewtonStep(NamedTuple):
    """α and β, the entries of α1ᵀ + 1βᵀ, and the slope at which the step lowers its convex cost."""

    a: Array
    b: Array
    change: Array
    promised: float


@dataclass(frozen=True, eq=False)
class Margins:
    """Prescribed row sums and column sums."""

    rows: Array
    columns: Array

    @property
    def shape(self) -> tuple[int, int]:
        return self.rows.size, self.columns.size

    def center(self) -> Array:
        """The matrix of rank 1 with these sums."""
        return np.outer(self.rows, self.columns / self.columns.sum())

    def tidy(self, matrix: Array) -> Array:
        """The part of a matrix that the constraints allow at all."""
        return matrix

    def error(self, matrix: Array) -> float:
        """The largest relative error of a sum."""
        return max(relative_error(matrix.sum(1), self.rows), relative_error(matrix.sum(0), self.columns))

    def sweep(self, matrix: Array, left: Array, right: Array) -> tuple[Array, Array, float]:
        """Sinkhorn's better scales for diag(left)·matrix·diag(right), and the error that they remove."""
        right = self.columns / (left @ matrix)
        better = self.rows / (matrix @ right)
        return better, right, relative_error(left, better)

    def system(self, weights: Array, ridge: float = RIDGE) -> Solve:
        """Factor the system once; the result maps p and q to α and β."""
        if not is_dense(weights):
            from rmixed.manifolds.laplacian import solve_sparse

            return lambda p, q: solve_sparse(weights, ridge, p, q)
        if weights.shape[0] >= weights.shape[1]:
            return _eliminate_rows(weights, ridge)
        solve = _eliminate_rows(weights.T, ridge)
        return lambda p, q: solve(q, p)[::-1]

    def newton_step(self, matrix: Any, weights: Any, ridge: float = RIDGE, settled: float = 0.0) -> NewtonStep:
        """Towards these sums, for a matrix whose entries change by weights ⊙ (α1ᵀ + 1βᵀ).

        A sum whose relative error is below ``settled`` is left alone: its rounding would hide a small sum's true error.
        """
        p, q = self.rows - matrix.sum(1), self.columns - matrix.sum(0)
        if settled:
            p, q = p * (np.abs(p) > settled * self.rows), q * (np.abs(q) > settled * self.columns)
        a, b = self.system(weights, ridge)(p, q)
        return NewtonStep(a, b, outer(np.add, matrix, a, b), float(p @ a + q @ b))


class RowMargins(Margins):
    """Only the row sums are prescribed, so β = 0."""

    def error(self, matrix: Array) -> float:
        return relative_error(matrix.sum(1), self.rows)

    def sweep(self, matrix: Array, left: Array, right: Array) -> tuple[Array, Array, float]:
        return self.rows / (matrix @ right), right, 0.0

    def system(self, weights: Array, ridge: float = RIDGE) -> Solve:
        totals = weights.sum(1)
        return lambda p, q: (p / totals, np.zeros_like(q))


class SymmetricMargins(Margins):
    """The matrix is symmetric, so β = α and (diag(W1) + W)α = p."""

    def tidy(self, matrix: Array) -> Array:
        return 0.5 * (matrix + matrix.T)

    def sweep(self, matrix: Array, left: Array, right: Array) -> tuple[Array, Array, float]:
        full = self.rows / (matrix @ left)
        better = np.sqrt(left) * np.sqrt(full)
        return better, better, relative_error(left, full)

    def system(self, weights: Array, ridge: float = RIDGE) -> Solve:
        if is_dense(weights):
            totals = weights.sum(1)
            solve = _factor(weights + np.diag(totals), ridge * totals)
        else:
            general = super().system(weights, ridge)

            def solve(right: Array) -> Array:
                return 0.5 * np.add(*general(right, right))

        def both(p: Array, q: Array) -> tuple[Array, Array]:
            alpha = solve(0.5 * (p + q))
            return alpha, alpha

        return both


def relative_error(values: Array, targets: Array) -> float:
    """The largest of abs(value/target − 1)."""
    return float(np.abs(values / targets - 1).max())


def _eliminate_rows(weights: Array, ridge: float) -> Solve:
    totals = weights.sum(1)
    scaled = weights / np.sqrt(totals)[:, None]
    laplacian = -(scaled.T @ scaled)
    # The diagonal from the other entries, since subtracting it from the column sums would cancel.
    np.fill_diagonal(laplacian, 0.0)
    np.fill_diagonal(laplacian, -laplacian.sum(1))
    solve = _factor(laplacian, ridge * weights.sum(0))

    def both(p: Array, q: Array) -> tuple[Array, Array]:
        beta = solve(q - (p / totals) @ weights)
        return (p - weights @ beta) / totals, beta

    return both


def _factor(matrix: Array, ridge: Array) -> Callable[[Array], Array]:
    """A solver for a diagonally dominant matrix, which is overwritten."""
    matrix[np.diag_indices_from(matrix)] += ridge
    upper = np.linalg.cholesky(matrix).T
    return lambda right: lapack.dpotrs(upper, right)[0]


def checked_margins(shape: tuple[int, ...], row_sums: Any, column_sums: Any) -> Margins:
    """The sums that a user asks for. One that is left out is uniform; with both left out they are all 1."""
    if row_sums is None and column_sums is None and shape[0] != shape[1]:
        raise DataError(
            f"only a square matrix can be doubly stochastic, and this one is {shape[0]} × {shape[1]}. "
            "For a transport plan, give row_sums and column_sums."
        )
    rows, columns = _checked_sums(row_sums, "row_sums", shape[0]), _checked_sums(column_sums, "column_sums", shape[1])
    if row_sums is None:
        rows *= columns.sum() / rows.size
    if column_sums is not None and abs(rows.sum() - columns.sum()) > _TOTALS_TOLERANCE * rows.sum():
        raise DataError(
            f"row_sums add up to {rows.sum():.12g} and column_sums to {columns.sum():.12g}, but the totals must agree."
        )
    return Margins(rows, columns * (rows.sum() / columns.sum()))


def _checked_sums(sums: Any, name: str, length: int) -> Array:
    if sums is None:
        return np.ones(length)
    values = finite_array(sums, name, (length,))
    if values.min() < 0:
        raise DataError(f"{name} must not be negative, but has {values.min():g} at position {values.argmin()}.")
    if not values.any():
        raise DataError(f"{name} must have a positive entry, but is all zero.")
    return values
