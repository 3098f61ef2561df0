"""S = LLᵀ in full storage, by LAPACK."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np
from scipy.linalg import lapack

from rmixed._typing import Array, Indices
from rmixed.linalg.solvers.interface import log_product, not_definite
from rmixed.linalg.threads import threaded_blas

# Up to this order a factor keeps its whole inverse, which second derivatives can use.
_MOST_KEPT = 5000


@dataclass(frozen=True)
class DenseFactor:
    lower: Array
    places: Indices
    logdet: float
    _kept: list[Array] = field(default_factory=list, repr=False)

    def solve(self, rhs: Array) -> Array:
        return lapack.dpotrs(self.lower, rhs, lower=1)[0] if rhs.size else np.zeros(rhs.shape)

    def inverse(self) -> Array:
        if not self.places.size:
            return np.zeros(0)
        with threaded_blas(len(self.lower) ** 3 / 3):
            triangle = lapack.dpotri(self.lower, lower=1)[0]
        self._kept[:] = [triangle] * (len(triangle) <= _MOST_KEPT)
        return triangle.ravel("F").take(self.places)

    def whole_inverse(self) -> Array | None:
        """A new matrix with all of S⁻¹, if `inverse` has kept it."""
        if not self._kept:
            return None
        return np.where(np.tri(len(self.lower), dtype=bool), self._kept[0], self._kept[0].T)


@dataclass(frozen=True)
class DenseSolver:
    order: int
    places: Indices  # of the pattern's entries in the matrix, read by columns
    work: float
    name: str = "dense"

    def factor(self, values: Array) -> DenseFactor:
        flat = np.zeros(self.order**2)
        flat[self.places] = values
        with threaded_blas(self.work):
            lower, info = lapack.dpotrf(flat.reshape(self.order, self.order).T, lower=1, clean=0, overwrite_a=1)
        if info:
            raise not_definite()
        return DenseFactor(lower, self.places, 2 * log_product(lower.diagonal()))


def dense_solver(order: int, rows: Indices, cols: Indices) -> DenseSolver:
    places = np.multiply(cols, order, dtype=np.intp)
    places += rows
    return DenseSolver(order, places, order**3 / 3)
