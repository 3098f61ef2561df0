"""The manifold of covariance matrices, in the Bures-Wasserstein or the affine-invariant metric."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from rmixed._typing import Array
from rmixed.errors import DataError, check_count, check_option
from rmixed.manifolds import geodesics
from rmixed.manifolds.base import Manifold, check_symmetric, finite_array
from rmixed.manifolds.spd_spaces import AffineSpace, BuresScalarSpace, BuresSpace, SPDSpace, regular_factor


@dataclass(frozen=True)
class SPD(Manifold):
    """Symmetric positive definite matrices.

    Parameters
    ----------
    order : int
        The number of rows, q.
    metric : {"bures", "affine"}
        The Bures-Wasserstein metric also reaches and leaves singular matrices. The affine-invariant one suits costs
        that keep away from them, such as a log-determinant.
    count : int, optional
        Makes a point a stack of shape (count, q, q).

    Examples
    --------
    >>> space = SPD(2).at(np.diag([4.0, 1.0]))
    >>> space.retract(np.array([0.0, 0.0, -1.0])).point
    array([[4., 0.],
           [0., 0.]])
    """

    order: int
    metric: str = "bures"
    count: int | None = None

    def __post_init__(self) -> None:
        check_count("order", self.order)
        if self.metric not in ("bures", "affine"):
            check_option("metric", self.metric, ("bures", "affine"))
        if self.count is not None:
            check_count("count", self.count)

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of a point."""
        return (self.order, self.order) if self.count is None else (self.count, self.order, self.order)

    @property
    def dimension(self) -> int:
        return (self.count or 1) * self.order * (self.order + 1) // 2

    def from_factor(self, factor: Array) -> SPDSpace:
        """The tangent space at ΛΛᵀ for any square Λ, or a stack of them.

        The affine metric first raises singular values to a millionth of the largest.
        """
        if self.metric == "affine":
            return AffineSpace(regular_factor(factor))
        return BuresScalarSpace(factor) if self.order == 1 else BuresSpace(factor)

    def at(self, point: Array) -> SPDSpace:
        try:
            factor = np.asarray(np.linalg.cholesky(point), dtype=float)
        except np.linalg.LinAlgError:
            values, vectors = np.linalg.eigh(point)
            return self.from_factor(vectors * np.sqrt(np.maximum(values, 0.0))[..., None, :])
        return AffineSpace(factor) if self.metric == "affine" else self.from_factor(factor)

    def check_point(self, point: Any) -> Array:
        name = f"A point of {self}"
        return self._check_definite(check_symmetric(finite_array(point, name, self.shape), name), name)

    def _check_definite(self, matrix: Array, name: str) -> Array:
        values = np.linalg.eigvalsh(matrix)
        if (values[..., 0] < -1e-12 * values[..., -1]).any():
            raise DataError(f"{name} must have no negative eigenvalue, but has {values.min():.3g}.")
        if self.metric == "affine":
            try:
                np.linalg.cholesky(matrix)
            except np.linalg.LinAlgError:
                raise DataError(
                    f"{name} must not be singular. Use metric='bures', which allows singular matrices."
                ) from None
        return matrix

    def random_point(self, rng: np.random.Generator) -> Array:
        sample = rng.standard_normal((*self.shape[:-1], 2 * self.order + 2))
        return sample @ sample.swapaxes(-1, -2) / sample.shape[-1]

    def rescaled(self, point: Array, factor: float) -> Array:
        return factor**2 * point

    def distance(self, point: Any, other: Any) -> Any:
        """The length of the shortest path between two points. Either may be a stack of points.

        Examples
        --------
        >>> float(SPD(2).distance(np.eye(2), np.diag([16.0, 25.0])))
        5.0
        """
        squares = geodesics.METRICS[self.metric].squared_distance(*self._pair(point, other))
        return np.sqrt(squares if self.count is None else squares.sum(axis=-1))

    def log(self, point: Any, other: Any) -> Array:
        """The velocity, a symmetric matrix, of the shortest path that leaves ``point`` and is at ``other`` at time 1.

        Either may be a stack of points. ``point`` must not be singular.

        Examples
        --------
        >>> SPD(1).log([[1.0]], [[9.0]])
        array([[4.]])
        """
        return geodesics.METRICS[self.metric].log(*self._pair(point, other))

    def exp(self, point: Any, velocity: Any) -> Array:
        """Where the geodesic that leaves ``point`` with the symmetric matrix ``velocity`` is at time 1.

        Either may be a stack. ``point`` must not be singular.

        Examples
        --------
        Stepping along the average of the logarithms leads to the mean of several matrices:

        >>> spd, matrices = SPD(2, "affine"), np.array([np.diag([1.0, 2.0]), np.diag([9.0, 8.0])])
        >>> mean = matrices.mean(axis=0)
        >>> for _ in range(10):
        ...     mean = spd.exp(mean, spd.log(mean, matrices).mean(axis=0))
        >>> mean.diagonal().round(6)
        array([3., 4.])
        """
        point, velocity = self._stacks(point=point, velocity=velocity)
        return geodesics.METRICS[self.metric].exp(self._check_definite(point, "point"), velocity)

    def _pair(self, point: Any, other: Any) -> tuple[Array, Array]:
        point, other = self._stacks(point=point, other=other)
        return self._check_definite(point, "point"), self._check_definite(other, "other")

    def _stacks(self, **named: Any) -> list[Array]:
        """Symmetric arrays that end in the shape of a point, and broadcast against each other."""
        stacks = []
        for name, values in named.items():
            stack = finite_array(values, name)
            if stack.shape[-len(self.shape) :] != self.shape or not stack.size:
                raise DataError(f"{name} must have shape {self.shape}, or be a stack of those, not {stack.shape}.")
            stacks.append(check_symmetric(stack, name))
        try:
            np.broadcast_shapes(*(stack.shape for stack in stacks))
        except ValueError:
            shapes = " and ".join(str(stack.shape) for stack in stacks)
            raise DataError(f"{' and '.join(named)} are stacks of different lengths: {shapes}.") from None
        return stacks
