"""Arrays of a fixed shape with the ordinary dot product."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from rmixed._typing import Array
from rmixed.errors import check_count
from rmixed.manifolds.base import Manifold, TangentSpace, finite_array


class EuclideanSpace(TangentSpace):
    """A tangent vector is the flattened change of the array."""

    def __init__(self, point: Array) -> None:
        self.point, self.size = point, point.size

    def retract(self, v: Array) -> EuclideanSpace:
        return EuclideanSpace(self.point + v.reshape(self.point.shape))

    def transport(self, v: Array, to: TangentSpace) -> Array:
        return v

    def ambient(self, v: Array) -> Array:
        return v.reshape(self.point.shape)

    def gradient(self, euclidean_gradient: Array) -> Array:
        return np.array(euclidean_gradient, dtype=float).reshape(self.size)

    def hessian(self, euclidean_gradient: Array, euclidean_hessian_of_v: Array, v: Array) -> Array:
        return self.gradient(euclidean_hessian_of_v)

    def magnitudes(self) -> Array:
        return np.abs(self.point).reshape(self.size)


class Euclidean(Manifold):
    """Real arrays of the given shape; ``Euclidean()`` is a single number.

    Examples
    --------
    >>> Euclidean(2, 3).dimension
    6
    """

    def __init__(self, *shape: int) -> None:
        for length in shape:
            if length != 0:
                check_count("Each length of a Euclidean manifold", length)
        self.shape = shape

    def __repr__(self) -> str:
        return f"Euclidean({', '.join(map(str, self.shape))})"

    @property
    def dimension(self) -> int:
        return math.prod(self.shape)

    def at(self, point: Any) -> EuclideanSpace:
        return EuclideanSpace(np.asarray(point, dtype=float))

    def check_point(self, point: Any) -> Array:
        return finite_array(point, f"A point of {self}", self.shape)

    def random_point(self, rng: np.random.Generator) -> Array:
        return rng.standard_normal(self.shape)

    def rescaled(self, point: Array, factor: float) -> Array:
        return factor * point
