"""Positive amounts with the variance μ²/ν: ℓ = ν(r − 1 − log r) for r = y/μ."""

from __future__ import annotations

import math
from functools import cached_property
from typing import Any

import numpy as np

from rmixed._typing import Array
from rmixed.mixed.generalized.families.base import Expansion, Family, LogLink, ShapeSlopes
from rmixed.mixed.generalized.families.stirling import stirling, stirling_slope


class Gamma(Family):
    name = "gamma"
    shape_name = "shape"

    @cached_property
    def _logs(self) -> Array:
        return np.log(self.y)

    def check(self, response: str) -> None:
        advice = "Leave those rows out with subset=, or for counts use family='negative_binomial'."
        self.refuse(response, ~(self.y > 0), "is positive", advice)

    @property
    def sigma(self) -> float:
        return self.shape**-0.5

    @property
    def can_be_overdispersed(self) -> bool:
        return False

    def variance(self, predictor: Array) -> Array:
        return self.mean(predictor) ** 2

    def shape_slopes(self, predictor: Array, at: Expansion) -> ShapeSlopes:
        return ShapeSlopes(at.loss, at.slope, at.weight)

    def saturated(self) -> float:
        return float(self.weights @ self._logs + self.weights.sum() * (stirling(self.shape) - math.log(self.shape)))

    def saturated_slope(self) -> float:
        return float(self.weights.sum() * (self.shape * stirling_slope(self.shape) - 1))

    def guess_shape(self, predictor: Array) -> float:
        """From the deviance, with half of it left to the random effects."""
        return self.shape / max(float(self.expand(predictor).loss.sum() / self.weights.sum()), 1e-30)

    def draw(self, predictor: Array, rng: np.random.Generator) -> Array:
        # With a small shape, a draw can be too near zero to be held.
        return np.maximum(rng.gamma(self.shape, self.mean(predictor) / self.shape), 1e-300)


class LogGamma(LogLink, Gamma):
    def expand(self, predictor: Array) -> Expansion:
        scale, gap = self.shape * self.weights, np.minimum(self._logs - predictor, 200.0)
        excess, weight = np.expm1(gap), scale * np.exp(gap)
        return Expansion(scale * (excess - gap), -scale * excess, weight, -weight)

    def latent_variance(self, mean: float) -> float:
        return math.log1p(1 / self.shape)


class InverseGamma(Gamma):
    link = "inverse"

    @staticmethod
    def mean(predictor: Array) -> Array:
        """Missing where the predictor is not positive."""
        return 1 / np.where(predictor > 0, predictor, np.nan)

    @staticmethod
    def mean_slope(predictor: Array) -> Array:
        return -(InverseGamma.mean(predictor) ** 2)

    @staticmethod
    def predictor(mean: Any) -> Any:
        return 1 / mean

    @property
    def unit(self) -> float:
        return 0.25 / self.average()

    def expand(self, predictor: Array) -> Expansion:
        scale, valid = self.shape * self.weights, predictor > 0
        ratio = np.where(valid, self.y * predictor, 1.0)
        mean, loss = self.y / ratio, np.where(valid, scale * (ratio - 1 - np.log(ratio)), np.inf)
        weight = scale * mean * mean
        return Expansion(loss, scale * (self.y - mean), weight, -2 * weight * mean)

    def latent_variance(self, mean: float) -> float:
        return 1 / (self.shape * mean**2)
