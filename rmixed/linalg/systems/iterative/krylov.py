"""Conjugate gradients for (I + E)x = y, on many columns at once, and Gauss quadrature from the same iterations."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.linalg import eigh_tridiagonal

from rmixed._typing import Array

_MOST_ITERATIONS, _FEW_ITERATIONS = 3000, 3


class Solution(NamedTuple):
    """x, and each iteration's step lengths α and ratios β of squared residuals, as (iterations, k) arrays."""

    x: Array
    lengths: Array
    ratios: Array

    def quadrature(self, function: Callable[[Array], Array]) -> Array:
        """yᵀf(I + E)y / yᵀy for each column, from the Lanczos matrix that α and β imply."""
        diagonal, beside = 1 / self.lengths, np.sqrt(self.ratios[:-1]) / self.lengths[:-1]
        diagonal[1:] += self.ratios[:-1] / self.lengths[:-1]
        rules = (eigh_tridiagonal(d, e, lapack_driver="stev") for d, e in zip(diagonal.T, beside.T, strict=True))
        return np.array([vectors[0] ** 2 @ function(nodes) for nodes, vectors in rules])


def column_products(left: Array, right: Array) -> Array:
    return np.einsum("nk,nk->k", left, right)


def conjugate_gradients(times_e: Callable[[Array], Array], y: Array, tolerance: float, early: float = 0.0) -> Solution:
    """Until each residual is below that share of its column, or below `early` within the first few iterations.

    Raises LinAlgError if that cannot be reached.
    """
    solution, lengths, ratios = np.empty_like(y), [], []
    live, squares = np.arange(y.shape[1]), column_products(y, y)
    x, residual, direction, start = np.zeros_like(y), y.copy(), y.copy(), squares
    solved = start == 0
    for iteration in range(_MOST_ITERATIONS):
        # A solved column has α = 1 and β = 0 from then on, which leaves its quadrature as it is.
        lengths.append(np.ones(y.shape[1]))
        ratios.append(np.zeros(y.shape[1]))
        if solved.any():
            # The entries of a variance near zero are too small to count in the norm. This last step makes them exact.
            solution[:, live[solved]] = (x + residual)[:, solved]
            each = live, squares, start, x, residual, direction
            live, squares, start, x, residual, direction = (part.compress(~solved, axis=-1) for part in each)
        if not len(live):
            return Solution(solution, np.array(lengths), np.array(ratios))
        image = times_e(direction)
        image += direction
        if not ((curvatures := column_products(direction, image)) > 0).all():
            raise np.linalg.LinAlgError("the matrix is not positive definite")
        lengths[-1][live] = length = squares / curvatures
        residual -= np.multiply(image, length, out=image)
        x += np.multiply(direction, length, out=image)
        previous, squares = squares, column_products(residual, residual)
        solved = squares <= max(tolerance, early * (iteration < _FEW_ITERATIONS)) ** 2 * start
        ratios[-1][live] = ratio = squares / previous * ~solved
        direction *= ratio
        direction += residual
    raise np.linalg.LinAlgError("conjugate gradients did not converge")
