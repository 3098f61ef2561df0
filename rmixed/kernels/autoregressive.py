"""Rᵢⱼ = ρ to the power of the number of steps between i and j."""

from __future__ import annotations

import math

import numpy as np

from rmixed._typing import Array
from rmixed.kernels.base import Pattern


class Autoregressive(Pattern):
    name, words = "ar1", "first-order autoregressive"
    counts_steps = is_markov = is_usually_homogeneous = True

    def guess(self, correlation: float, distance: float) -> Array:
        # Over longer steps ρ = 0 is a stationary point, and over even ones the sign of ρ has no effect.
        return np.array([correlation if distance == 1 else max(correlation, 0.05) ** (1 / distance)])

    def derivative(self, order: int, rho: float, lags: Array) -> Array:
        if order == 0:
            return rho**lags
        return (lags if order == 1 else lags * (lags - 1)) * rho ** np.maximum(lags - order, 0)

    def root(self, rho: float) -> Array:
        root = np.tril(rho**self.own_lags)
        neighbours = root.diagonal(-1)
        return root * np.sqrt(np.append(1.0, (1 - neighbours) * (1 + neighbours)))

    def nearest(self, covariance: Array, products: Array) -> float:
        lags = self.own_lags.astype(int).ravel()
        sums, totals = (np.bincount(lags, matrix.ravel()).tolist() for matrix in (covariance, products))
        powers = {lag: sums[lag] / total for lag, total in enumerate(totals) if lag and total}
        if not powers:
            return 0.0
        sign = next((power for lag, power in powers.items() if lag % 2), 1.0)
        return math.copysign(abs(powers[min(powers)]) ** (1 / min(powers)), sign)
