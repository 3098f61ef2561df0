"""The patterns of correlation: none, the same for every pair, and one that fades with distance."""

from __future__ import annotations

import math

import numpy as np
from scipy.linalg import helmert

from rmixed._typing import Array
from rmixed.mixed.core.structures.scaled import Scaled


class Diagonal(Scaled):
    """R = I: the term `diag(f | g)`."""

    correlated = False

    @staticmethod
    def least_correlation(order: int) -> float:
        return 0.0

    @staticmethod
    def pattern(order: int, rho: float) -> tuple[Array, Array, Array]:
        return np.eye(order), np.zeros((order, order)), np.zeros((order, order))

    @staticmethod
    def pattern_factor(order: int, rho: float) -> Array:
        return np.eye(order)

    @staticmethod
    def correlation(covariance: Array, products: Array) -> float:
        return 0.0


class CompoundSymmetry(Scaled):
    """Rᵢⱼ = ρ off the diagonal: the term `cs(f | g)`."""

    @staticmethod
    def least_correlation(order: int) -> float:
        return -1 / (order - 1)

    @staticmethod
    def pattern(order: int, rho: float) -> tuple[Array, Array, Array]:
        off = 1 - np.eye(order)
        return np.eye(order) + rho * off, off, np.zeros((order, order))

    @staticmethod
    def pattern_factor(order: int, rho: float) -> Array:
        eigenvalues = [max(1 + (order - 1) * rho, 0.0), *[1 - rho] * (order - 1)]
        return helmert(order, full=True).T * np.sqrt(eigenvalues)

    @staticmethod
    def correlation(covariance: Array, products: Array) -> float:
        total = np.triu(products, 1).sum()
        return float(np.triu(covariance, 1).sum() / total) if total > 0 else 0.0


class Autoregressive(Scaled):
    """Rᵢⱼ = ρ^|i − j|: the term `ar1(0 + time | g)`. Neighbouring columns are one step apart."""

    @staticmethod
    def least_correlation(order: int) -> float:
        return -1.0

    @staticmethod
    def pattern(order: int, rho: float) -> tuple[Array, Array, Array]:
        lags = np.abs(_steps(order))
        return rho**lags, lags * rho ** np.maximum(lags - 1, 0), lags * (lags - 1) * rho ** np.maximum(lags - 2, 0)

    @staticmethod
    def pattern_factor(order: int, rho: float) -> Array:
        factor = np.tril(rho ** np.abs(_steps(order)))
        factor[:, 1:] *= math.sqrt((1 - rho) * (1 + rho))
        return factor

    @staticmethod
    def correlation(covariance: Array, products: Array) -> float:
        powers = {
            k: np.trace(covariance, k) / total for k in range(1, len(products)) if (total := np.trace(products, k))
        }
        if not powers:
            return 0.0
        sign = next((power for lag, power in powers.items() if lag % 2), 1.0)
        return math.copysign(abs(powers[min(powers)]) ** (1 / min(powers)), sign)


class HomogeneousDiagonal(Diagonal):
    homogeneous = True


class HomogeneousCompoundSymmetry(CompoundSymmetry):
    homogeneous = True


class HomogeneousAutoregressive(Autoregressive):
    homogeneous = True


def _steps(order: int) -> Array:
    return np.subtract.outer(np.arange(order, dtype=float), np.arange(order))
