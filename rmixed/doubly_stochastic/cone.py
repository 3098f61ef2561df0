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
