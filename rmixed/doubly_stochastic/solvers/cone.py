"""The distance to the cone of positive semidefinite matrices, with its derivatives.

For M = U diag(m) Uᵀ the nearest matrix of the cone has the eigenvalues (m − τ)₊, where τ = 0, or, if the trace is
prescribed, τ gives that trace. The residual R = M − nearest is the gradient of half the squared distance. Its
derivative along H is H − U (Ω ⊙ UᵀHU) Uᵀ, where Ω holds the divided differences of (m − τ)₊: 1 between kept eigenvalues
and 0 between clipped ones. Working from the smaller of the two sets costs O(n²) for each eigenvalue in it.
"""

from __future__ import annotations

import numpy as np

from rmixed._lazy import lazy
from rmixed._typing import Array
from rmixed.manifolds.base import symmetric_part


class ConeResidual:
    """R at one symmetric matrix.

    Attributes
    ----------
    level : float
        τ.
    value : float
        Half the squared distance.
    """

    def __init__(self, matrix: Array, trace: float | None = None) -> None:
        values, self._vectors = np.linalg.eigh(matrix)
        self._fixed_trace = trace is not None
        self.level = 0.0 if trace is None else _level(values, trace)
        self._shifted = values - self.level
        self._clipped = int(np.searchsorted(self._shifted, 0.0))
        self.value = 0.5 * float(np.sum(np.minimum(values, self.level) ** 2))

    @lazy
    def deficit(self) -> Array:
        """τI − R, which is positive semidefinite."""
        factor = self._vectors[:, : self._clipped] * np.sqrt(-self._shifted[: self._clipped])
        return factor @ factor.T

    @property
    def gradient(self) -> Array:
        """R."""
        return self.level * np.eye(self._shifted.size) - self.deficit

    @property
    def clipped_share(self) -> float:
        """The mean eigenvalue of the derivative, roughly."""
        return self._clipped / self._shifted.size

    def derivative(self, direction: Array) -> Array:
        """The change of R along a symmetric direction."""
        few_clipped, vectors, weights = self._smaller_side
        half = vectors @ (weights * (vectors.T @ direction @ self._vectors) @ self._vectors.T)
        change = half + half.T if few_clipped else direction - half - half.T
        if self._fixed_trace:
            kept = self._kept_projector
            change += np.vdot(kept, direction) / (self._shifted.size - self._clipped) * kept
        return change

    @lazy
    def _smaller_side(self) -> tuple[bool, Array, Array]:
        few_clipped = self.clipped_share < 0.5
        side = (np.arange(self._shifted.size) < self._clipped) == few_clipped
        own = np.abs(self._shifted[side])[:, None] + np.finfo(float).tiny
        return few_clipped, self._vectors[:, side], np.where(side, 0.5, own / (own + np.abs(self._shifted)))

    @lazy
    def _kept_projector(self) -> Array:
        kept = self._vectors[:, self._clipped :]
        return kept @ kept.T


def _level(values: Array, trace: float) -> float:
    """The τ with Σ (m − τ)₊ = trace, for rising m."""
    return float(((np.cumsum(values[::-1]) - trace) / np.arange(1, values.size + 1)).max())


class NuclearResidual:
    """R for the penalty ρ(‖X‖* − tr X) of Douik and Hassibi's form 73, where X need not be symmetric.

    The nuclear norm ‖X‖*, the sum of the singular values, exceeds the trace unless X is symmetric and semidefinite. The
    penalty has a kink there, so ``lagrangian`` minimises its Moreau envelope and updates a multiplier. With b for ρ
    over the envelope's weight, and M + bI = U diag(s) Vᵀ, the envelope's gradient at M is R = U diag(min(s, b)) Vᵀ −
    bI. For a symmetric M with no eigenvalue below −2b, this is the R of ``ConeResidual``.
    """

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
