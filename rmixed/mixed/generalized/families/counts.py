"""Counts with the mean μ: Poisson, and negative binomial with the variance μ + μ²/θ or μ(1 + φ)."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from typing import Any, ClassVar

import numpy as np
from scipy.special import gammaln

from rmixed._typing import Array, Indices
from rmixed.mixed.core.estimate import DISPERSION
from rmixed.mixed.generalized.families.declarations import AuxiliaryParameter, Predictors, of_responses
from rmixed.mixed.generalized.families.jets import Expansion, Slopes, bounded_exp
from rmixed.mixed.generalized.families.positive import PositiveMean
from rmixed.mixed.generalized.families.stirling import rising, stirling, stirling_slope
from rmixed.mixed.generalized.families.taylor import log_rising, softplus


class Counts(PositiveMean):
    links: ClassVar[tuple[str, ...]] = ("log", "identity", "sqrt")

    @of_responses
    def _base(self) -> Array:
        """y, with 1 for the zeros, where whatever it enters is multiplied by y."""
        return np.where(self.y > 0, self.y, 1.0)

    @of_responses
    def _logs(self) -> Array:
        return np.log(self._base)

    @of_responses
    def _poisson_constant(self) -> float:
        return float(self.weights @ stirling(self.y))

    @of_responses
    def _log_factorials(self) -> Array:
        return gammaln(self.y + 1)

    def compute_constant(self) -> float:
        return self._poisson_constant

    def check(self, response: str) -> None:
        self.refuse(response, self.y < 0, "is a count, and never negative", "For differences use lmer.")
        self.refuse(
            response,
            np.abs(self.y - np.rint(self.y)) > 1e-7 * self._base,
            "is a whole number",
            "For a rate, model the count with offset(log(exposure)); for amounts use family='gamma' or 'tweedie'.",
        )

    def _excess(self, predictor: Array) -> tuple[Array, float]:
        """The means, and the sum of the variances beyond them, with half left to the random effects. Near the
        Poisson the criterion becomes flat, so a start adds at least a tenth to the variance."""
        mean = np.clip(self.link.jet(predictor).value, 1e-80, 1e80)
        total = self.weights @ mean
        return mean, float(max(0.5 * (self.weights @ (self.y - mean) ** 2 - total), 0.1 * total))


def poisson_draws(mean: Array, rng: np.random.Generator) -> Array:
    """A count too large for an integer is its mean, to nine digits."""
    return np.where(mean > 1e18, mean, rng.poisson(np.minimum(mean, 1e18)))


class Poisson(Counts):
    name = "poisson"
    convex_links: ClassVar[tuple[str, ...]] = ("log", "identity", "sqrt")
    is_exponential = True

    def by_log_mean(self, log_mean: Array) -> Expansion:
        mean, gap = bounded_exp(log_mean), np.minimum(log_mean - self._logs, 200.0)
        loss, second = np.where(self.y > 0, self.y * (np.expm1(gap) - gap), mean), self.weights * mean
        return Expansion(self.weights * loss, self.weights * (mean - self.y), second, second)

    def variance(self, mean: Array) -> Array:
        return mean

    def sample(self, mean: Array, rng: np.random.Generator) -> Array:
        return poisson_draws(mean, rng)


class NegativeBinomial(Counts):
    name = "negative_binomial"
    convex_links: ClassVar[tuple[str, ...]] = ("log",)
    sides: ClassVar[Mapping[str, AuxiliaryParameter]] = {
        DISPERSION: AuxiliaryParameter(
            "theta", "the variance has no bound", "there is no overdispersion, as in family='poisson'"
        )
    }
    is_exponential = True

    def log_density(self, at: Predictors) -> Any:
        y, log_mean, log_theta = self.y, self.log_mean(at), at[DISPERSION]
        spread = (y + np.exp(log_theta)) * softplus(log_mean - log_theta)
        return log_rising(log_theta, y) + y * log_mean - spread - self._log_factorials

    def by_log_mean(self, log_mean: Array) -> Expansion:
        y, base, theta, mean = self.y, self._base, self.dispersion, bounded_exp(log_mean)
        # In this form neither a large y nor a large θ cancels.
        own = y * _log_ratio(base * (mean + theta), mean * (base + theta), theta * (base - mean))
        other = theta * _log_ratio(mean + theta, y + theta, mean - y)
        share, rest = mean / (mean + theta), theta / (mean + theta)
        first, second = self.weights * (mean - y) * rest, self.weights * (y + theta) * share * rest

        def slopes() -> list[Slopes]:
            loss = self.weights * (other + self._by_count(_saturated_slope)) - first
            return [Slopes(loss, first * share, second * (2 * share - y / (y + theta)))]

        return Expansion(self.weights * (own + other), first, second, second * (rest - share), slopes)

    @of_responses
    def _tally(self) -> tuple[Array, Indices]:
        return np.unique(self.y, return_inverse=True)

    def _by_count(self, function: Callable[[Array, Any], Array]) -> Array:
        """A function of y and θ, which with one θ is computed once for each distinct count."""
        if np.ndim(self.dispersion):
            return function(self.y, self.dispersion)
        return function(self._tally[0], self.dispersion).take(self._tally[1])

    def compute_constant(self) -> float:
        return self._poisson_constant + float(self.weights @ self._by_count(_saturated))

    def variance(self, mean: Array) -> Array:
        return mean * (1 + mean / self.dispersion)

    def guess(self, predictor: Array) -> Mapping[str, Any]:
        mean, excess = self._excess(predictor)
        return {DISPERSION: math.log(max(float(self.weights @ mean**2) / excess, 0.1))}

    def sample(self, mean: Array, rng: np.random.Generator) -> Array:
        return poisson_draws(rng.gamma(self.dispersion, mean / self.dispersion), rng)


def _saturated(y: Array, theta: Any) -> Array:
    return stirling(theta) - stirling(y + theta) + np.log1p(y / theta)


def _saturated_slope(y: Array, theta: Any) -> Array:
    return theta * (stirling_slope(theta) - stirling_slope(y + theta)) - y / (y + theta)


def _log_ratio(above: Array, below: Array, difference: Array) -> Array:
    """log(above/below), accurate whether the two are near or far, given their exact difference."""
    return np.copysign(np.log1p(np.abs(difference) / np.minimum(above, below)), difference)


class LinearNegativeBinomial(Counts):
    """With q = log(1 + φ)/φ and R as in `stirling.rising`, ℓ is Poisson's plus μ(q − 1) + yφq − R(μ/φ, y)."""

    name = "nbinom1"
    sides: ClassVar[Mapping[str, AuxiliaryParameter]] = {
        DISPERSION: AuxiliaryParameter(
            "phi", "there is no overdispersion, as in family='poisson'", "the variance has no bound"
        )
    }

    def log_density(self, at: Predictors) -> Any:
        y, log_size = self.y, (log_mean := self.log_mean(at)) - at[DISPERSION]
        spread = (y + np.exp(log_size)) * softplus(at[DISPERSION])
        return log_rising(log_size, y) + y * log_mean - spread - self._log_factorials

    def by_log_mean(self, log_mean: Array) -> Expansion:
        y, phi, mean = self.y, self.dispersion, bounded_exp(log_mean)
        rise, growth = rising(bounded_exp(log_mean - self.side(DISPERSION)), y), np.log1p(phi)
        thinned, gap = mean * (growth / phi), np.maximum(log_mean, -200.0) - self._logs

        def slopes() -> list[Slopes]:
            change = mean / (1 + phi) - thinned
            return [Slopes(rise.first + change + y * (phi / (1 + phi)), rise.second + change, rise.third + change)]

        loss = thinned + y * (growth - gap - 1) - rise.value
        rows = Expansion(loss, thinned - y - rise.first, thinned - rise.second, thinned - rise.third, slopes)
        return rows.times(self.weights)

    def variance(self, mean: Array) -> Array:
        return mean * (1 + self.dispersion)

    def guess(self, predictor: Array) -> Mapping[str, Any]:
        mean, excess = self._excess(predictor)
        return {DISPERSION: math.log(excess / (self.weights @ mean))}

    def sample(self, mean: Array, rng: np.random.Generator) -> Array:
        return poisson_draws(rng.gamma(mean / self.dispersion, self.dispersion), rng)
