"""What every manifold offers to the optimisers.

A tangent vector is a flat array of coordinates in which the metric is the plain dot product, so an optimiser needs
only ``@``. All that depends on the point (a factor, a basis, a linear system) lives in its ``TangentSpace``.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from scipy.linalg import lapack

from rmixed._typing import Array
from rmixed.errors import DataError, RmixedError


class StepError(RmixedError, ValueError):
    """A step is longer than the retraction allows. The optimisers then try a shorter one."""


class TangentSpace(ABC):
    """A point of a manifold together with its tangent vectors. It never changes.

    Attributes
    ----------
    point
        The ordinary value: an array, a matrix, or a tuple for a product.
    size : int
        The length of a tangent vector. It may exceed the manifold's dimension; then ``project`` matters.
    """

    point: Any
    size: int

    @abstractmethod
    def retract(self, v: Array) -> TangentSpace:
        """The tangent space at the point that the step ``v`` leads to."""

    @abstractmethod
    def transport(self, v: Array, to: Any) -> Array:
        """The tangent vector in the space ``to`` that corresponds to ``v``."""

    def velocity(self, v: Array, to: Any) -> Array:
        """The derivative of t ↦ retract(t·v) at t = 1, as a vector of ``to = retract(v)``.

        Its product with the gradient there is the exact slope that a line search needs.
        """
        return self.transport(v, to)

    def acceleration(self, v: Array) -> Array:
        """The covariant acceleration of t ↦ retract(t·v) at t = 0, which is zero for a second-order retraction."""
        return np.zeros_like(v)

    def project(self, v: Array) -> Array:
        """The tangent vector nearest to any array of length ``size``."""
        return v

    @abstractmethod
    def ambient(self, v: Array) -> Any:
        """The velocity of the point along ``v``, in the point's own form."""

    @abstractmethod
    def gradient(self, euclidean_gradient: Any) -> Array:
        """The Riemannian gradient, from the ordinary one in the point's own form."""

    @abstractmethod
    def hessian(self, euclidean_gradient: Any, euclidean_hessian_of_v: Any, v: Array) -> Array:
        """The Riemannian Hessian times ``v``, from the ordinary gradient and Hessian times ``ambient(v)``."""

    def escape(self, euclidean_gradient: Any) -> Array | None:
        """A direction in which the cost may fall away from the boundary although the gradient is zero, or None.

        The Riemannian gradient vanishes at a zero entry or eigenvalue even if the cost would gain by raising it.
        """
        return None

    def magnitudes(self) -> Array | None:
        """How large the point is along each coordinate, or None if coordinates do not carry the point's units."""
        return None

    def random_tangent(self, rng: np.random.Generator) -> Array:
        """A tangent vector of length 1 in a uniformly random direction."""
        v = self.project(rng.standard_normal(self.size))
        return v / (np.linalg.norm(v) or 1.0)


class Manifold(ABC):
    """A smooth set of points with a metric."""

    @property
    @abstractmethod
    def dimension(self) -> int:
        """The number of independent directions at a point."""

    @abstractmethod
    def at(self, point: Any) -> TangentSpace:
        """The tangent space at a point, which is not checked."""

    @abstractmethod
    def check_point(self, point: Any) -> Any:
        """A copy of the point in floating point; a ``DataError`` says why if it is not on the manifold."""

    @abstractmethod
    def random_point(self, rng: np.random.Generator) -> Any:
        """A random point."""

    def rescaled(self, point: Any, factor: float) -> Any:
        """The point for data that are multiplied by ``factor``. A manifold whose points have no units keeps it."""
        return point


def real_array(values: Any, name: str) -> Array:
    """A floating-point copy of real values, with NaN for masked ones."""
    try:
        if np.iscomplexobj(values):
            raise TypeError("it is complex")
        if isinstance(values, np.ma.MaskedArray):
            values = np.ma.filled(values.astype(float), np.nan)
        return np.array(values, dtype=float, order="C")
    except (TypeError, ValueError) as error:
        raise DataError(f"{name} must be an array of real numbers: {error}.") from None


def finite_array(values: Any, name: str, shape: tuple[int, ...] | None = None) -> Array:
    """A floating-point copy of real, finite values, of the given shape if there is one."""
    array = real_array(values, name)
    if shape is not None and array.shape != shape:
        raise DataError(f"{name} must have shape {shape}, not {array.shape}.")
    if not np.isfinite(array).all():
        where = tuple(np.argwhere(~np.isfinite(array))[0].tolist())
        raise DataError(f"{name} must be finite, but has {array[where]} at position {where}.")
    return array


def symmetric_part(matrix: Array) -> Array:
    """(A + Aᵀ)/2 of a matrix or of each in a stack."""
    return 0.5 * (matrix + matrix.swapaxes(-1, -2))


def symmetric_eigen(matrix: Array) -> tuple[Array, Array]:
    """Rising eigenvalues and their vectors, without NumPy's overhead for one small matrix."""
    if matrix.ndim == 2:
        values, vectors, failed = lapack.dsyev(matrix)
        if not failed:
            return values, vectors
    return np.linalg.eigh(matrix)


def check_symmetric(matrix: Array, name: str) -> Array:
    """The matrix without its rounding asymmetry; more than that is refused."""
    gap = np.abs(matrix - matrix.swapaxes(-1, -2)).max()
    if gap > 1e-8 * np.abs(matrix).max():
        raise DataError(f"{name} must be symmetric, but differs from its transpose by {gap:.3g}. Use (A + A.T) / 2.")
    return symmetric_part(matrix)
