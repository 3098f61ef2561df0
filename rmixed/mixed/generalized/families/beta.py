"""Proportions without trials: the beta distribution with the mean μ and the variance μ(1 − μ)/(1 + φ).

With a = μφ, and c as in `stirling.remainder`, ℓ is a·log(μ/y) − ½ log μ + c(a), plus the same of 1 − μ and 1 − y.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from scipy.special import log_expit

from rmixed._typing import Array
from rmixed.formula.design import MEAN
from rmixed.mixed.core.estimate import DISPERSION
from rmixed.mixed.generalized.families.declarations import AuxiliaryParameter, Predictors, of_responses
from rmixed.mixed.generalized.families.jets import Expansion, Jet, Slopes, bounded_exp
from rmixed.mixed.generalized.families.stirling import remainder
from rmixed.mixed.generalized.families.tails import Continuous, integrated_tail, scipy_law
from rmixed.mixed.generalized.families.taylor import stirling_remainder


class Beta(Continuous):
    name = "beta"
    links = ("logit", "probit", "cloglog", "cauchit")
    sides: ClassVar[Mapping[str, AuxiliaryParameter]] = {
        DISPERSION: AuxiliaryParameter(
            "phi", "the responses are as good as 0 or 1", "the responses have no variance of their own"
        )
    }
    mean_range = (0.0, 1.0)

    @of_responses
    def _logs(self) -> tuple[Array, Array]:
        return np.log(self.y), np.log1p(-self.y)

    def check(self, response: str) -> None:
        rule, advice = "lies strictly between 0 and 1", "If the trials are known, use family='beta_binomial'."
        self.refuse(response, (self.y < 0) | (self.y > 1), rule, "Divide percentages by 100.")
        self.refuse(response, self.y == 1, rule, f"{advice} Otherwise model 1 - {response} with zero_inflation='~ 1'.")
        self.refuse(
            response, self.y == 0, rule, f"{advice} Otherwise give the zeros a model with zero_inflation='~ 1'."
        )

    def log_density(self, at: Predictors) -> Any:
        return self._of_logit(at, self._logs) - sum(self._logs)

    def _of_logit(self, at: Predictors, logs: tuple[Array, Array]) -> Any:
        """The log-density of logit y, given log y and log(1 − y)."""
        log_phi = at[DISPERSION]
        total = 0.5 * (log_phi - math.log(2 * math.pi)) + stirling_remainder(log_phi)
        for log_mean, log_y in zip(self.log_outcomes(at), logs, strict=True):
            log_shape = log_mean + log_phi
            total = total + np.exp(log_shape) * (log_y - log_mean) + 0.5 * log_mean - stirling_remainder(log_shape)
        return total

    def log_tail(self, at: Predictors, sign: Array) -> Any:
        phi, limit = np.exp(at[DISPERSION].value), self._logs[0] - self._logs[1]
        slope, bend = phi * (self.link.mean(at[MEAN].value) - self.y), phi * self.y * (1 - self.y)
        return integrated_tail(lambda t: self._of_logit(at, (log_expit(t), log_expit(-t))), limit, slope, bend, sign)

    def law(self, mean: Array) -> Any:
        return scipy_law("beta", mean * self.dispersion, (1 - mean) * self.dispersion)

    def expand(self, predictor: Array) -> Expansion:
        success, failure = map(self._part, self.link.log_outcomes(predictor), self._logs)
        return success.plus(failure).times(self.weights)

    def _part(self, log_mean: Jet, log_response: Array) -> Expansion:
        shape = bounded_exp(log_mean.value + self.side(DISPERSION))
        c, own = remainder(shape), shape * (log_mean.value - log_response)
        once = own + shape
        twice = once + shape

        def slopes() -> list[Slopes]:
            return [Slopes(own + c.first - 0.25 - 0.5 * self._whole.first, once + c.second, twice + c.third)]

        jet = Jet(own - 0.5 * log_mean.value + c.value, once - 0.5 + c.first, twice + c.second, twice + shape + c.third)
        return Expansion(*jet, slopes).through(log_mean)

    @cached_property
    def _whole(self) -> Jet:
        return remainder(np.atleast_1d(self.dispersion))

    def compute_constant(self) -> float:
        own = 0.5 * (math.log(2 * math.pi) - self.side(DISPERSION)) - self._whole.value
        return float(self.weights @ (own + self._logs[0] + self._logs[1]))

    def variance(self, mean: Array) -> Array:
        return mean * (1 - mean) / (1 + self.dispersion)

    def guess(self, predictor: Array) -> Mapping[str, Any]:
        """From the moments, with half the variance left to the random effects."""
        mean = self.link.mean(predictor)
        share = float(self.weights @ (self.y - mean) ** 2 / (self.weights @ (mean * (1 - mean))))
        return {DISPERSION: math.log(1 / min(max(0.5 * share, 1e-30), 0.5) - 1)}

    def sample(self, mean: Array, rng: np.random.Generator) -> Array:
        # With a small shape, a draw can be too near an end to be told from it.
        shapes = (np.maximum(chance * self.dispersion, 1e-300) for chance in (mean, 1 - mean))
        return np.clip(rng.beta(*shapes), 1e-300, 1 - 2**-53)
