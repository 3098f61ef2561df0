"""Counts that are never zero. μ is the mean before the zeros are taken out.

If a zero had the chance exp(−z), ℓ gains log(1 − exp(−z)), which is the cloglog link's log-mean at log z. For the
Poisson z = μ, and for the negative binomial z = θ log(1 + μ/θ).
"""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np

from rmixed._typing import Array
from rmixed.mixed.core.estimate import DISPERSION
from rmixed.mixed.generalized.families.counts import Counts, NegativeBinomial, Poisson, poisson_draws
from rmixed.mixed.generalized.families.declarations import AuxiliaryParameter, Predictors
from rmixed.mixed.generalized.families.jets import Expansion, Jet, Slopes, bounded_exp, compose, logarithm, moved
from rmixed.mixed.generalized.families.links import Cloglog
from rmixed.mixed.generalized.families.taylor import apply, softplus


class Truncated(Counts):
    has_zeros = is_exponential = False

    @abstractmethod
    def _rate(self, mean: Array) -> Array:
        """z."""

    def check(self, response: str) -> None:
        super().check(response)
        advice = "Give the zeros a model of their own with zero_inflation='~ 1', which makes a hurdle model."
        self.refuse(response, self.y == 0, "is never zero", advice)

    @property
    def edges(self) -> Array:
        return np.where((self.y == 1) & self.link.reaches_zero, -1.0, 0.0)

    def expectation(self, mean: Array) -> Array:
        mean = np.maximum(mean, 1e-100)
        return mean / -np.expm1(-self._rate(mean))

    def _truncated_variance(self, mean: Array, variance: Array) -> Array:
        expected = self.expectation(mean)
        return np.maximum(expected * (variance / np.maximum(mean, 1e-100) + mean - expected), 0.0)

    def _after_first(self, mean: Array, rng: np.random.Generator) -> Array:
        """Events come at the rate z. Given that there is one, this is the share of the time after the first."""
        rate = self._rate(np.maximum(mean, 1e-100))
        return np.maximum(1 + np.log1p(rng.random(mean.shape) * np.expm1(-rate)) / rate, 0.0)


class TruncatedPoisson(Truncated, Poisson):
    name = "truncated_poisson"
    convex_links = ("log",)

    def _rate(self, mean: Array) -> Array:
        return mean

    def by_log_mean(self, log_mean: Array) -> Expansion:
        log_mean = np.maximum(log_mean, -200.0)
        return super().by_log_mean(log_mean).plus(Expansion(*Cloglog().log_mean(log_mean)).times(self.weights))

    def variance(self, mean: Array) -> Array:
        return self._truncated_variance(mean, mean)

    def sample(self, mean: Array, rng: np.random.Generator) -> Array:
        return 1 + poisson_draws(mean * self._after_first(mean, rng), rng)


class TruncatedNegativeBinomial(Truncated, NegativeBinomial):
    name = "truncated_negative_binomial"
    convex_links = ()
    expectation_has_sides = True
    sides: ClassVar[Mapping[str, AuxiliaryParameter]] = {
        DISPERSION: AuxiliaryParameter(
            "theta",
            "the counts follow the logarithmic series, and the intercept has no finite estimate",
            "there is no overdispersion, as in family='truncated_poisson'",
        )
    }

    def _rate(self, mean: Array) -> Array:
        return self.dispersion * np.log1p(mean / self.dispersion)

    def log_density(self, at: Predictors) -> Any:
        log_rate = at[DISPERSION] + np.log(softplus(self.log_mean(at) - at[DISPERSION]))
        return super().log_density(at) - apply(Cloglog().log_mean, log_rate)

    def by_log_mean(self, log_mean: Array) -> Expansion:
        log_mean, log_theta = np.clip(log_mean, -100.0, 100.0), self.side(DISPERSION)
        odds = bounded_exp(log_mean - log_theta)
        rest = 1 / (1 + odds)
        spread = (share := odds * rest) * rest
        inner = logarithm(Jet(np.log1p(odds), share, spread, spread * (rest - share)))
        outer = Cloglog().log_mean(inner.value + log_theta)

        def slopes() -> list[Slopes]:
            return [moved(outer, inner, Slopes(1 - inner.first, -inner.second, -inner.third))]

        return super().by_log_mean(log_mean).plus(Expansion(*compose(outer, inner), slopes).times(self.weights))

    def variance(self, mean: Array) -> Array:
        return self._truncated_variance(mean, super().variance(mean))

    def sample(self, mean: Array, rng: np.random.Generator) -> Array:
        """A negative binomial count is the sum of one logarithmic count for each event."""
        first = rng.logseries(np.minimum(mean / (mean + self.dispersion), 1 - 2**-53))
        rest = rng.gamma(self.dispersion * self._after_first(mean, rng), mean / self.dispersion)
        return first + poisson_draws(rest, rng)
