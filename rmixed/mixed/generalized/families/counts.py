"""Counts with a log link: Poisson, and negative binomial with the variance μ + μ²/θ."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from rmixed._typing import Array
from rmixed.mixed.generalized.families.base import Expansion, LogLink, ShapeSlopes, bounded_exp
from rmixed.mixed.generalized.families.stirling import stirling, stirling_slope


class _Counts(LogLink):
    @cached_property
    def _base(self) -> Array:
        """y, with 1 for the zeros, where whatever it enters is multiplied by y."""
        return np.where(self.y > 0, self.y, 1.0)

    def check(self, response: str) -> None:
        self.refuse(response, self.y < 0, "is a count, and never negative", "For differences use lmer.")
        self.refuse(
            response,
            np.abs(self.y - np.rint(self.y)) > 1e-7 * self._base,
            "is a whole number",
            "For a rate, model the count with offset(log(exposure)); for positive amounts use family='gamma'.",
        )

    @property
    def edges(self) -> Array:
        return np.where(self.y > 0, 0.0, -1.0)

    def latent_variance(self, mean: float) -> float:
        """That of a log-normal variable with the same coefficient of variation."""
        return math.log1p(float(self.variance(np.log(mean))) / mean**2)


class Poisson(_Counts):
    name = "poisson"

    @cached_property
    def _logs(self) -> Array:
        return np.log(self._base)

    def variance(self, predictor: Array) -> Array:
        return bounded_exp(predictor)

    def expand(self, predictor: Array) -> Expansion:
        mean, gap = bounded_exp(predictor), np.minimum(predictor - self._logs, 200.0)
        loss, weight = np.where(self.y > 0, self.y * (np.expm1(gap) - gap), mean), self.weights * mean
        return Expansion(self.weights * loss, self.weights * (mean - self.y), weight, weight)

    def saturated(self) -> float:
        return float(self.weights @ stirling(self.y))

    def draw(self, predictor: Array, rng: np.random.Generator) -> Array:
        return _poisson(self.mean(predictor), rng)


def _poisson(mean: Array, rng: np.random.Generator) -> Array:
    """A count too large for an integer is its mean, to nine digits."""
    return np.where(mean > 1e18, mean, rng.poisson(np.minimum(mean, 1e18)))


class NegativeBinomial(_Counts):
    name = "negative_binomial"
    shape_name = "theta"

    def variance(self, predictor: Array) -> Array:
        mean = bounded_exp(predictor)
        return mean * (1 + mean / self.shape)

    def expand(self, predictor: Array) -> Expansion:
        y, base, theta, mean = self.y, self._base, self.shape, bounded_exp(predictor)
        # In this form neither a large y nor a large θ cancels.
        own = y * _log_ratio(base * (mean + theta), mean * (base + theta), theta * (base - mean))
        loss = own + theta * _log_ratio(mean + theta, y + theta, mean - y)
        share, rest = mean / (mean + theta), theta / (mean + theta)
        weight = self.weights * (y + theta) * share * rest
        return Expansion(self.weights * loss, self.weights * (mean - y) * rest, weight, weight * (rest - share))

    def shape_slopes(self, predictor: Array, at: Expansion) -> ShapeSlopes:
        y, theta, mean = self.y, self.shape, bounded_exp(predictor)
        share = mean / (mean + theta)
        loss = self.weights * theta * _log_ratio(mean + theta, y + theta, mean - y) - at.slope
        return ShapeSlopes(loss, at.slope * share, at.weight * (2 * share - y / (y + theta)))

    @cached_property
    def _tally(self) -> tuple[Array, Array]:
        """The distinct counts and their total weights."""
        distinct, which = np.unique(self.y, return_inverse=True)
        return distinct, np.bincount(which, self.weights).astype(float)

    def saturated(self) -> float:
        (y, weights), theta = self._tally, self.shape
        return float(weights @ (stirling(y) + stirling(theta) - stirling(y + theta) + np.log1p(y / theta)))

    def saturated_slope(self) -> float:
        (y, weights), theta = self._tally, self.shape
        return float(weights @ (theta * (stirling_slope(theta) - stirling_slope(y + theta)) - y / (y + theta)))

    def guess_shape(self, predictor: Array) -> float:
        """From the moments, with half the excess variance left to the random effects. As θ grows the criterion
        becomes flat, so the start is one that adds at least a tenth to the variance."""
        mean = bounded_exp(predictor)
        square, total = self.weights @ mean**2, self.weights @ mean
        excess = self.weights @ (self.y - mean) ** 2 - total
        return max(float(square / max(0.5 * excess, 0.1 * total)), 0.1)

    def draw(self, predictor: Array, rng: np.random.Generator) -> Array:
        return _poisson(rng.gamma(self.shape, self.mean(predictor) / self.shape), rng)


def _log_ratio(above: Array, below: Array, difference: Array) -> Array:
    """log(above/below), accurate whether the two are near or far, given their exact difference."""
    return np.copysign(np.log1p(np.abs(difference) / np.minimum(above, below)), difference)
