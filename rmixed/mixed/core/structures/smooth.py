"""The covariance of a smooth's effects, which its penalties leave independent.

Each penalty has a standard deviation sₘ, and a share dₘⱼ in effect j. That effect has the variance vⱼ = 1 / Σₘ dₘⱼ/sₘ².
With wₘⱼ = vⱼdₘⱼ/sₘ², which add up to 1,

    ∂vⱼ/∂sₘ = 2 vⱼwₘⱼ/sₘ          ∂²vⱼ/∂sₘ∂sₙ = vⱼwₘⱼ (8 wₙⱼ − 6 [m = n]) / (sₘsₙ)

The coordinates are the sₘ, so that a smooth that is a line along some margin is a finite step away.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rmixed._typing import Array
from rmixed.linalg.factored import RelativeFactor
from rmixed.manifolds import Euclidean
from rmixed.manifolds.euclidean import EuclideanSpace
from rmixed.mixed.core.structures.base import SINGULAR_SCALE, Structure

# Stands for zero in a division.
_TINY = 1e-60


@dataclass(frozen=True, kw_only=True)
class Penalties(Structure):
    """`positions` are the shares, penalty by penalty. The parameters are the sₘ."""

    positions: tuple[float, ...]

    @cached_property
    def shares(self) -> Array:
        return np.reshape(self.positions, (-1, self.order))

    def whitener(self, root: Array) -> Array:
        return np.eye(self.order) / np.sqrt((root * root).sum(0).mean())

    def count(self, columns: int) -> int:
        return len(self.shares)

    def theta(self, factor: Array) -> Array:
        """The equations vⱼ Σₘ dₘⱼ/sₘ² = 1 are linear. A penalty that is in no effect with a variance has sₘ = 0."""
        variances, scales = (factor * factor).sum(1), np.zeros(len(self.shares))
        equations = (self.shares * variances)[:, variances > 0]
        if (live := equations.any(axis=1)).any():
            sizes = equations[live].max(axis=1)
            weights = np.linalg.lstsq(equations[live].T / sizes, np.ones(equations.shape[1]))[0]
            scales[live] = np.sqrt(sizes / (weights if (weights > 0).all() else 1.0))
        return scales

    def from_theta(self, theta: Array, columns: int) -> Array:
        return np.diag(self._deviations(theta))

    @cached_property
    def manifold(self) -> Euclidean:
        return Euclidean(len(self.shares))

    def nearest(self, factor: Array) -> EuclideanSpace:
        return EuclideanSpace(self.theta(factor))

    def root(self, space: EuclideanSpace) -> RelativeFactor:
        return RelativeFactor(np.eye(self.order), self._deviations(space.point))

    def basis(self, space: EuclideanSpace) -> Array:
        scales, variances, weights = self._parts(space.point)
        return (2 * variances * weights / scales[:, None])[:, :, None] * np.eye(self.order)

    def curvature(self, space: EuclideanSpace, slope: Array) -> Array:
        scales, variances, weights = self._parts(space.point)
        weighted = weights * variances * slope.diagonal()
        return (8 * weighted @ weights.T - 6 * np.diag(weighted.sum(1))) / np.outer(scales, scales)

    def on_boundary(self, space: EuclideanSpace) -> EuclideanSpace | None:
        negligible = np.abs(space.point) < SINGULAR_SCALE
        return EuclideanSpace(np.where(negligible, 0.0, space.point)) if negligible.any() else None

    def _parts(self, theta: Array) -> tuple[Array, Array, Array]:
        """s, v and w."""
        scales = np.where(np.abs(theta) < _TINY, _TINY, theta)
        precisions = self.shares / scales[:, None] ** 2
        variances = 1 / precisions.sum(0)
        return scales, variances, precisions * variances

    def _deviations(self, theta: Array) -> Array:
        return np.sqrt(self._parts(theta)[1]) * ~self.shares[theta == 0].any(axis=0)
