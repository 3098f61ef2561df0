"""Correlations that ignore the positions: the same ρ for every pair, or none."""

from __future__ import annotations

import numpy as np
from scipy.linalg import helmert

from rmixed._typing import Array
from rmixed.kernels.base import Pattern


class CompoundSymmetry(Pattern):
    """Rᵢⱼ = ρ off the diagonal."""

    name, words, is_exchangeable = "cs", "compound symmetry", True

    @property
    def limits(self) -> list[tuple[float, float]]:
        return [(-1 / max(len(self.steps) - 1, 1), 1.0)] * len(self.names)

    def lags(self, positions: Array) -> Array:
        sets, count, _ = positions.shape
        return np.broadcast_to(1 - np.eye(count), (sets, count, count))

    def derivative(self, order: int, rho: float, lags: Array) -> Array:
        return (1 - lags) + rho * lags if order == 0 else lags * (order == 1)

    def root(self, rho: float) -> Array:
        count = len(self.steps)
        return helmert(count, full=True).T * np.sqrt([max(1 + (count - 1) * rho, 0.0), *[1 - rho] * (count - 1)])

    def nearest(self, covariance: Array, products: Array) -> float:
        total = np.triu(products, 1).sum()
        return float(np.triu(covariance, 1).sum() / total) if total > 0 else 0.0


class Independence(CompoundSymmetry):
    """R = I: ρ is no parameter, and stays at zero."""

    name, words, names = "diag", "independence", ()

    def root(self, rho: float) -> Array:
        return np.eye(len(self.steps))
