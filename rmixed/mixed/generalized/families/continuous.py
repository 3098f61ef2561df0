"""Continuous responses whose ℓ is a precision times half a unit deviance.

gamma               variance μ²/ν      ℓ = ν(r − 1 − log r), for r = y/μ
inverse Gaussian    variance μ³/λ      ℓ = λ(r − 1)²/2y
Gaussian            variance σ²/w      ℓ = w(y − μ)²/2σ²
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from scipy.special import log_ndtr

from rmixed._typing import Array
from rmixed.formula.design import MEAN
from rmixed.mixed.core.estimate import DISPERSION
from rmixed.mixed.generalized.families.declarations import AuxiliaryParameter, Predictors, of_responses
from rmixed.mixed.generalized.families.jets import Expansion, Slopes
from rmixed.mixed.generalized.families.links import LINKS
from rmixed.mixed.generalized.families.positive import PositiveMean
from rmixed.mixed.generalized.families.stirling import stirling, stirling_slope
from rmixed.mixed.generalized.families.tails import Continuous, integrated_tail, scipy_law
from rmixed.mixed.generalized.families.taylor import apply, stirling_remainder

_NO_VARIANCE, _NO_BOUND = "the responses have no variance of their own", "the variance has no bound"


class _Positive(PositiveMean, Continuous):
    sides: ClassVar[Mapping[str, AuxiliaryParameter]] = {
        DISPERSION: AuxiliaryParameter("shape", _NO_BOUND, _NO_VARIANCE)
    }
    is_exponential = True
    sigma_power = -0.5

    @of_responses
    def _logs(self) -> Array:
        return np.log(self.y)

    def check(self, response: str) -> None:
        self.refuse(response, self.y < 0, "is positive", "Leave those rows out with subset=, or use lmer.")
        advice = "Use family='tweedie', or give the zeros a model of their own with zero_inflation='~ 1'."
        self.refuse(response, self.y == 0, "is positive", advice)

    def guess(self, predictor: Array) -> Mapping[str, Any]:
        """From the deviance, with half of it left to the random effects."""
        loss = self.with_sides({DISPERSION: 0.0}).expand(predictor).loss.sum()
        return {DISPERSION: -math.log(max(loss / self.weights.sum(), 1e-60))}


class Gamma(_Positive):
    name = "gamma"
    links = ("inverse", "log", "identity", "sqrt")
    convex_links = ("inverse", "log")

    def log_density(self, at: Predictors) -> Any:
        log_shape, gap = at[DISPERSION], self._logs - self.log_mean(at)
        saturated = 0.5 * (log_shape - math.log(2 * math.pi)) - stirling_remainder(log_shape) - self._logs
        return saturated - np.exp(log_shape) * (np.expm1(gap) - gap)

    def log_tail(self, at: Predictors, sign: Array) -> Any:
        """Over t = log r."""
        shape, gap = np.exp(log_shape := at[DISPERSION]), self._logs - self.log_mean(at)
        saturated = 0.5 * (log_shape - math.log(2 * math.pi)) - stirling_remainder(log_shape)

        def log_density(t: Any) -> Any:
            return saturated - shape * (np.expm1(np.minimum(t, 100.0)) - t)

        slope = -shape.value * np.expm1(gap.value)
        return integrated_tail(log_density, gap, slope, shape.value - slope, sign)

    def law(self, mean: Array) -> Any:
        return scipy_law("gamma", self.dispersion, scale=mean / self.dispersion)

    def expand(self, predictor: Array) -> Expansion:
        if self.link.name != "inverse":
            return super().expand(predictor)
        scale, valid = self.dispersion * self.weights, predictor > 0
        ratio = np.where(valid, self.y * predictor, 1.0)
        mean, loss = self.y / ratio, np.where(valid, scale * (ratio - 1 - np.log(ratio)), np.inf)
        second = scale * mean * mean
        return self._scaled(loss, scale * (self.y - mean), second, -2 * second * mean)

    def by_log_mean(self, log_mean: Array) -> Expansion:
        scale, gap = self.dispersion * self.weights, np.minimum(self._logs - log_mean, 200.0)
        excess, second = np.expm1(gap), scale * np.exp(gap)
        return self._scaled(scale * (excess - gap), -scale * excess, second, -second)

    def _scaled(self, loss: Array, first: Array, second: Array, third: Array) -> Expansion:
        return Expansion(loss, first, second, third, lambda: [Slopes(loss + self._constant_slope, first, second)])

    @cached_property
    def _constant_slope(self) -> Array:
        return self.weights * (self.dispersion * stirling_slope(self.dispersion) - 1)

    def compute_constant(self) -> float:
        return float(self.weights @ (self._logs + (stirling(self.dispersion) - self.side(DISPERSION))))

    def variance(self, mean: Array) -> Array:
        return mean**2 / self.dispersion

    def sample(self, mean: Array, rng: np.random.Generator) -> Array:
        # With a small shape, a draw can be too near zero to be held.
        return np.maximum(rng.gamma(self.dispersion, mean / self.dispersion), 1e-300)


class InverseGaussian(_Positive):
    name = "inverse_gaussian"
    links = ("1/mu^2", "inverse", "log", "identity", "sqrt")
    convex_links = ("1/mu^2", "inverse")

    def log_density(self, at: Predictors) -> Any:
        log_shape, excess = at[DISPERSION], np.expm1(self._logs - self.log_mean(at))
        return 0.5 * (log_shape - math.log(2 * math.pi) - 3 * self._logs - np.exp(log_shape) * excess * excess / self.y)

    def log_tail(self, at: Predictors, sign: Array) -> Any:
        root, ratio = np.exp(0.5 * (at[DISPERSION] - self._logs)), np.exp(self._logs - self.log_mean(at))
        first, second = log_ndtr(sign * root * (ratio - 1)), 2 * root * root * ratio + log_ndtr(-root * (ratio + 1))
        return first + np.log1p(sign * np.exp(second - first))

    def law(self, mean: Array) -> Any:
        return scipy_law("invgauss", mean / self.dispersion, scale=self.dispersion)

    def by_log_mean(self, log_mean: Array) -> Expansion:
        scale, excess = self.dispersion * self.weights / self.y, np.expm1(np.minimum(self._logs - log_mean, 100.0))
        tilt = scale * (1 + excess)
        loss, first, second = 0.5 * scale * excess**2, -tilt * excess, tilt * (1 + 2 * excess)
        return Expansion(
            loss, first, second, -tilt * (3 + 4 * excess), lambda: [Slopes(loss - 0.5 * self.weights, first, second)]
        )

    def compute_constant(self) -> float:
        return 0.5 * float(self.weights @ (3 * self._logs + math.log(2 * math.pi) - self.side(DISPERSION)))

    def variance(self, mean: Array) -> Array:
        return mean**3 / self.dispersion

    def sample(self, mean: Array, rng: np.random.Generator) -> Array:
        return np.maximum(rng.wald(np.maximum(mean, 1e-300), self.dispersion), 1e-300)


class Gaussian(Continuous):
    """As in `lmer`, and unlike in the other families, a weight divides its row's variance."""

    name = "gaussian"
    links = ("identity", *(name for name in LINKS if name != "identity"))
    convex_links = ("identity",)
    sides: ClassVar[Mapping[str, AuxiliaryParameter]] = {
        DISPERSION: AuxiliaryParameter("variance", _NO_VARIANCE, _NO_BOUND)
    }
    mean_range = (-math.inf, math.inf)
    zero_is_special = False
    is_exponential = True
    sigma_power = 0.5

    def check(self, response: str) -> None:
        """Any number will do."""

    @property
    def copies(self) -> Array:
        return (self.weights > 0).astype(float)

    @property
    def edges(self) -> Array:
        return np.zeros(len(self.y))

    @property
    def unit(self) -> float:
        return (float(np.std(self.y)) or 1.0) if self.link.name == "identity" else super().unit

    def _residual(self, at: Predictors) -> tuple[Any, Any]:
        """With the logarithm of its variance."""
        residual = self.y - (at[MEAN] if self.link.name == "identity" else apply(self.link.jet, at[MEAN]))
        residual = np.where(at[MEAN] > 0, residual, np.nan) if self.link.name == "1/mu^2" else residual
        return residual, at[DISPERSION] - np.log(np.where(self.weights > 0, self.weights, 1.0))

    def log_density(self, at: Predictors) -> Any:
        residual, log_variance = self._residual(at)
        return -0.5 * (math.log(2 * math.pi) + log_variance + residual * residual * np.exp(-log_variance))

    def log_tail(self, at: Predictors, sign: Array) -> Any:
        residual, log_variance = self._residual(at)
        return log_ndtr(sign * residual * np.exp(-0.5 * log_variance))

    def law(self, mean: Array) -> Any:
        return scipy_law("norm", loc=mean, scale=np.sqrt(self.variance(mean)))

    def expand(self, predictor: Array) -> Expansion:
        mean, precision = self.link.jet(predictor), self.weights / self.dispersion
        first = precision * (mean.value - self.y)
        loss = 0.5 * first * (mean.value - self.y)

        def slopes() -> list[Slopes]:
            return [Slopes(0.5 * self.copies - loss, -first, -precision)]

        rows = Expansion(loss, first, precision, np.zeros(1), slopes).through(mean)
        return rows.where(self.link.is_positive(predictor)) if self.link.name == "1/mu^2" else rows

    def compute_constant(self) -> float:
        log_weights = np.log(self.weights[self.weights > 0]).sum()
        return 0.5 * float((self.copies * (math.log(2 * math.pi) + self.side(DISPERSION))).sum() - log_weights)

    def variance(self, mean: Array) -> Array:
        return self.dispersion / np.where(self.weights > 0, self.weights, 1.0) + 0 * mean

    def guess(self, predictor: Array) -> Mapping[str, Any]:
        """With half the variance left to the random effects."""
        square = self.weights @ (self.y - self.link.jet(predictor).value) ** 2 / self.copies.sum()
        return {DISPERSION: math.log(max(0.5 * square, 1e-80))}

    def sample(self, mean: Array, rng: np.random.Generator) -> Array:
        return rng.normal(mean, np.sqrt(self.variance(mean)))
