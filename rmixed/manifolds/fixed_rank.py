"""Full-rank q × d matrices L modulo rotations: the covariances LLᵀ of rank d, in the Bures-Wasserstein metric.

A change ξ of L has no part of a rotation if Lᵀξ is symmetric, and those changes are the tangent vectors.
Let L = Q [P; 0] S Vᵀ, with Q a product of d reflections and P orthogonal. Then ξ = Q [PA; B] Vᵀ, where B is free and
SA is symmetric. The coordinates are one for each pair i ≤ j of A, and then B. No step forms a q × q matrix.
L + ξ is a geodesic, along which ξ stays tangent.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy.linalg import lapack

from rmixed._lazy import lazy
from rmixed._typing import Array
from rmixed.errors import DataError, OptionError, check_count
from rmixed.manifolds.base import Manifold, TangentSpace, finite_array


class FixedRankSpace(TangentSpace):
    """`point` is L, in the rotation in which it was given."""

    def __init__(self, point: Array) -> None:
        rows, rank = point.shape
        self.point, self.size = point, rows * rank - rank * (rank - 1) // 2
        self._reflections, self._lengths = lapack.dgeqrf(point)[:2]
        self._left, self.singular_values, self._right = np.linalg.svd(np.triu(self._reflections[:rank]))

    @lazy
    def _symmetric(self) -> Array:
        """(pairs, d²): PA for each of the first coordinates."""
        rank = len(self.singular_values)
        i, j = np.triu_indices(rank)
        angles, each = np.arctan2(self.singular_values[j], self.singular_values[i]), np.arange(len(i))
        changes = np.zeros((len(i), rank, rank))
        changes[each, i, j] = np.sin(angles)
        changes[each, j, i] = np.where(i == j, 1.0, np.cos(angles))
        return (self._left @ changes).reshape(len(i), -1)

    def _reflected(self, matrix: Array, transpose: str) -> Array:
        return lapack.dormqr("L", transpose, self._reflections, self._lengths, matrix, 64 * matrix.shape[1])[0]

    @lazy
    def axes(self) -> Array:
        """An orthogonal q × q matrix whose first columns are L's left singular vectors."""
        turned, rank = np.eye(len(self.point)), len(self._left)
        turned[:rank, :rank] = self._left
        return self._reflected(turned, "N")

    @lazy
    def directions(self) -> Array:
        """(size, q, d): the change of L along each coordinate."""
        return self._changes(np.eye(self.size))

    def _changes(self, vectors: Array) -> Array:
        (rows, rank), pairs = self.point.shape, len(self._symmetric)
        inner = np.hstack([vectors[:, :pairs] @ self._symmetric, vectors[:, pairs:]]).reshape(-1, rows, rank)
        outer = self._reflected(inner.swapaxes(0, 1).reshape(rows, -1), "N")
        return outer.reshape(rows, -1, rank).swapaxes(0, 1) @ self._right

    def ambient(self, v: Array) -> Array:
        return self._changes(v[None])[0]

    def gradient(self, euclidean_gradient: Array) -> Array:
        inner, rank = self._reflected(np.asarray(euclidean_gradient, float) @ self._right.T, "T"), len(self._left)
        return np.concatenate([self._symmetric @ inner[:rank].ravel(), inner[rank:].ravel()])

    def hessian(self, euclidean_gradient: Array, euclidean_hessian_of_v: Array, v: Array) -> Array:
        return self.gradient(euclidean_hessian_of_v)

    def retract(self, v: Array) -> FixedRankSpace:
        return FixedRankSpace(self.point + self.ambient(v))

    def transport(self, v: Array, to: FixedRankSpace) -> Array:
        """The change is first turned as L must be to come nearest to the other point."""
        left, _, right = np.linalg.svd(self.point.T @ to.point)
        return to.gradient(self.ambient(v) @ left @ right)

    def velocity(self, v: Array, to: FixedRankSpace) -> Array:
        return to.gradient(self.ambient(v))

    def magnitudes(self) -> Array:
        return np.full(self.size, self.singular_values[0])


class FixedRank(Manifold):
    """Matrices L of `rows` rows and `rank` independent columns, where L and its rotations LQ are the same point.

    So a point stands for the covariance matrix LLᵀ of that rank, and a cost must depend on L only through LLᵀ.
    Gradients are by L. A step takes time in proportion to the rows, and may reach a matrix of lower rank.

    Examples
    --------
    >>> FixedRank(5, 2).dimension
    9
    """

    def __init__(self, rows: int, rank: int) -> None:
        check_count("The number of rows of a FixedRank manifold", rows)
        check_count("The rank of a FixedRank manifold", rank)
        if rank > rows:
            raise OptionError(f"a matrix of {rows} rows cannot have rank {rank}. Choose a rank of at most {rows}.")
        self.rows, self.rank = rows, rank

    def __repr__(self) -> str:
        return f"FixedRank({self.rows}, {self.rank})"

    @property
    def dimension(self) -> int:
        return self.rows * self.rank - self.rank * (self.rank - 1) // 2

    def at(self, point: Any) -> FixedRankSpace:
        return FixedRankSpace(np.asarray(point, dtype=float))

    def check_point(self, point: Any) -> Array:
        matrix = finite_array(point, f"A point of {self}", (self.rows, self.rank))
        if (rank := np.linalg.matrix_rank(matrix)) < self.rank:
            raise DataError(f"A point of {self} must have independent columns, but its rank is {rank}.")
        return matrix

    def random_point(self, rng: np.random.Generator) -> Array:
        return rng.standard_normal((self.rows, self.rank))

    def rescaled(self, point: Array, factor: float) -> Array:
        return factor * point


def principal_rotation(loadings: Array) -> Array:
    """The rotation of L with orthogonal columns, longest first, each with its largest entry positive."""
    turned = loadings @ np.linalg.svd(loadings, full_matrices=False)[2].T
    largest = turned[np.abs(turned).argmax(axis=0), np.arange(turned.shape[1])]
    return turned * np.where(largest < 0, -1.0, 1.0) + 0.0
