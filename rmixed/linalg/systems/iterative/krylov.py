"""Conjugate gradients for (I + E)x = y, on many columns at once, and Gauss quadrature from the same iterations."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.linalg import eigh_tridiagonal

from rmixed._typing import Array

_MOST_ITERATIONS = 3000
# A column whose squared residual has fallen by this much is solved, and only rounding would follow.
_SOLVED = 1e-28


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


def conjugate_gradients(times_e: Callable[[Array], Array], y: Array, tolerance: float) -> Solution:
    """Until each residual is below that share of its column. Raises LinAlgError if that cannot be reached."""
    x, residual, direction, lengths, ratios = np.zeros_like(y), y.copy(), y.copy(), [], []
    squares = start = column_products(y, y)
    for _ in range(_MOST_ITERATIONS):
        image = times_e(direction)
        image += direction
        curvatures, live = column_products(direction, image), squares > _SOLVED * start
        if not (np.isfinite(curvatures).all() and (curvatures[live] > 0).all()):
            raise np.linalg.LinAlgError("the matrix is not positive definite")
        lengths.append(np.divide(squares, curvatures, out=np.ones_like(start), where=live))
        residual -= np.multiply(image, lengths[-1] * live, out=image)
        x += np.multiply(direction, lengths[-1] * live, out=image)
        previous, squares = squares, column_products(residual, residual)
        ratios.append(np.divide(squares, previous, out=np.zeros_like(start), where=squares > _SOLVED * start))
        if (squares <= tolerance**2 * start).all():
            # The entries of a variance near zero are too small to count in the norm. This last step makes them exact.
            return Solution(x + residual, np.array(lengths), np.array(ratios))
        direction *= ratios[-1]
        direction += residual
    raise np.linalg.LinAlgError("conjugate gradients did not converge")
