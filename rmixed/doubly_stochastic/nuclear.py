"""The penalty ρ(‖X‖* − tr X) of Douik and Hassibi's form 73, for a matrix that need not be symmetric.

The nuclear norm ‖X‖*, the sum of the singular values, exceeds the trace unless X is symmetric and semidefinite. The
penalty has a kink there, so ``lagrangian`` minimises its Moreau envelope and updates a multiplier. With b for ρ over
the envelope's weight, and M + bI = U diag(s) Vᵀ, the envelope's gradient at M is R = U diag(min(s, b)) Vᵀ − bI. For a
symmetric M with no eigenvalue below −2b, this is the R of ``cone``.
"""

from __future__ import annotations

import numpy as np

from rmixed._lazy import lazy
from rmixed._typing import Array
from rmixed.manifolds.base import symmetric_part


class NuclearResidual:
    """R at one matrix, with the interface of ``ConeResidual``."""

    level = 0.0

    def __init__(self, matrix: Array, bound: float) -> None:
        shift = bound * np.eye(len(matrix))
        self._left, self._values, self._right = np.linalg.svd(matrix + shift)
        self._kept, self._bound = np.minimum(self._values, bound), bound
        self.gradient = (self._left * self._kept) @ self._right - shift
        self.value = float(np.vdot(self.gradient, matrix - 0.5 * self.gradient))
        self.clipped_share = float(np.mean(self._values < bound))

    @lazy
    def deficit(self) -> Array:
        """The symmetric part of −R, which is positive semidefinite."""
        return -symmetric_part(self.gradient)

    def derivative(self, direction: Array) -> Array:
        """The change of R along a direction."""
        turned, (of_symmetric, of_skew) = self._left.T @ direction @ self._right.T, self._divided_differences
        return self._left @ (0.5 * (of_symmetric * (turned + turned.T) + of_skew * (turned - turned.T))) @ self._right

    @lazy
    def _divided_differences(self) -> tuple[Array, Array]:
        apart = np.subtract.outer(self._values, self._values)
        tied = np.broadcast_to(self._values < self._bound, apart.shape).astype(float)
        of_symmetric = np.divide(np.subtract.outer(self._kept, self._kept), apart, out=tied, where=apart != 0)
        return of_symmetric, np.add.outer(self._kept, self._kept) / np.add.outer(self._values, self._values)
