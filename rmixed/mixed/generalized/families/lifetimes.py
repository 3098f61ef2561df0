"""Accelerated failure times, with the parameters of R's survreg: log y = η + σz.

z is normal for the lognormal, whose median is then exp η. For the Weibull, exp z is exponential, so that its shape is
1/σ and its scale exp η.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from typing import Any, ClassVar

import numpy as np
from scipy.special import gamma, log_ndtr

from rmixed._typing import Array
from rmixed.formula.design import MEAN
from rmixed.mixed.core.estimate import DISPERSION
from rmixed.mixed.generalized.families.declarations import AuxiliaryParameter, Predictors, of_responses
from rmixed.mixed.generalized.families.links import Cloglog
from rmixed.mixed.generalized.families.tails import Continuous, scipy_law
from rmixed.mixed.generalized.families.taylor import apply


class _Lifetime(Continuous):
    links = convex_links = ("log",)
    sides: ClassVar[Mapping[str, AuxiliaryParameter]] = {
        DISPERSION: AuxiliaryParameter(
            "scale", "the responses have no variance of their own", "the variance has no bound"
        )
    }
    sigma_power = 1.0
    expectation_has_sides = True
    variance_of_z: ClassVar[float]

    @of_responses
    def _logs(self) -> Array:
        return np.log(self.y)

    def _standardised(self, at: Predictors) -> Any:
        return (self._logs - at[MEAN]) * np.exp(-at[DISPERSION])

    def check(self, response: str) -> None:
        self.refuse(response, self.y < 0, "is positive", "Leave those rows out with subset=, or use family='gaussian'.")
        advice = "If zero stands for a value below some limit, give that limit, and mark it as censored with Surv()."
        self.refuse(response, self.y == 0, "is positive", advice)

    def guess(self, predictor: Array) -> Mapping[str, Any]:
        square = self.weights @ (self._logs - predictor) ** 2 / self.weights.sum()
        return {DISPERSION: 0.5 * math.log(max(0.7 * square / self.variance_of_z, 1e-80))}

    def flat_predictor(self) -> float:
        return float(self.weights @ self._logs / self.weights.sum())

    @property
    def scales(self) -> dict[str, bool]:
        return super().scales | {"median": True}

    def predicted(self, scale: str, predictor: Array) -> Array:
        return self.law(self.mean(predictor)).median() if scale == "median" else super().predicted(scale, predictor)

    def latent_variance(self, typical_mean: Callable[[], float]) -> float:
        return self.variance_of_z * float(np.mean(self.dispersion**2))


class Lognormal(_Lifetime):
    name = "lognormal"
    variance_of_z = 1.0

    def log_density(self, at: Predictors) -> Any:
        return -0.5 * (np.square(self._standardised(at)) + math.log(2 * math.pi)) - at[DISPERSION] - self._logs

    def log_tail(self, at: Predictors, sign: Array) -> Any:
        return log_ndtr(sign * self._standardised(at))

    def law(self, mean: Array) -> Any:
        return scipy_law("lognorm", self.dispersion, scale=mean)

    def expectation(self, mean: Array) -> Array:
        return mean * np.exp(self.dispersion**2 / 2)

    def variance(self, mean: Array) -> Array:
        return self.expectation(mean) ** 2 * np.expm1(self.dispersion**2)

    def sample(self, mean: Array, rng: np.random.Generator) -> Array:
        return mean * np.exp(self.dispersion * rng.standard_normal(mean.shape))


class Weibull(_Lifetime):
    name = "weibull"
    variance_of_z = math.pi**2 / 6

    def log_density(self, at: Predictors) -> Any:
        return (z := self._standardised(at)) - np.exp(z) - at[DISPERSION] - self._logs

    def log_tail(self, at: Predictors, sign: Array) -> Any:
        z = self._standardised(at)
        return np.where(sign > 0, apply(Cloglog().log_mean, z), -np.exp(z)) if (sign > 0).any() else -np.exp(z)

    def law(self, mean: Array) -> Any:
        return scipy_law("weibull_min", 1 / self.dispersion, scale=mean)

    def expectation(self, mean: Array) -> Array:
        return mean * gamma(1 + self.dispersion)

    def variance(self, mean: Array) -> Array:
        return mean**2 * (gamma(1 + 2 * self.dispersion) - gamma(1 + self.dispersion) ** 2)

    def sample(self, mean: Array, rng: np.random.Generator) -> Array:
        return np.maximum(mean * rng.standard_exponential(mean.shape) ** self.dispersion, 1e-300)
