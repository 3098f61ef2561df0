"""The links g(μ) = η, each with the derivatives of its inverse in the forms that the families need."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import expit, logit, ndtr, ndtri

from rmixed._typing import Array
from rmixed.mixed.generalized.families import elementary
from rmixed.mixed.generalized.families.jets import Jet, bounded_exp, logarithm

# A predictor is kept this far from a pole or a zero of the mean, so that no derivative overflows.
_TINY = 1e-40


class Link(ABC):
    """`latent_variance` is that of the distribution whose distribution function is the mean, if there is one."""

    name: str
    latent_variance: float | None = None
    # Whether the mean tends to 0 as η → −∞, and to 1 as η → ∞.
    reaches_zero = reaches_one = False

    @abstractmethod
    def predictor(self, mean: Any) -> Any:
        """g(μ)."""

    @abstractmethod
    def mean(self, predictor: Array) -> Array:
        """μ(η)."""

    @abstractmethod
    def jet(self, predictor: Array) -> Jet:
        """μ(η) with its derivatives. All are finite, whatever η."""

    def is_positive(self, predictor: Array) -> Any:
        """Whether η gives a positive mean: by row, or True for all."""
        return True

    def is_probability(self, predictor: Array) -> Any:
        """Whether η gives a mean strictly between 0 and 1: by row, or True for all."""
        return True

    def log_mean(self, predictor: Array) -> Jet | None:
        """log μ, or None if that is η itself."""
        return logarithm(self.jet(predictor))

    def log_outcomes(self, predictor: Array) -> tuple[Jet, Jet]:
        """log μ and log(1 − μ)."""
        mean = self.jet(predictor)
        rest = Jet(np.maximum(self.complement(predictor), _TINY), -mean.first, -mean.second, -mean.third)
        return logarithm(mean), logarithm(rest)

    def complement(self, predictor: Array) -> Array:
        """1 − μ, with all its digits."""
        return 1 - self.mean(predictor)


@dataclass(frozen=True)
class Power(Link):
    """μ = η to the `power`."""

    name: str
    power: float

    def predictor(self, mean: Any) -> Any:
        return np.power(mean, 1 / self.power)

    def mean(self, predictor: Array) -> Array:
        with np.errstate(invalid="ignore", divide="ignore"):
            return predictor**self.power

    def _nonzero(self, predictor: Array) -> Array:
        size = np.maximum(np.abs(predictor), _TINY)
        return np.copysign(size, predictor) if self.power % 1 == 0 else size

    def jet(self, predictor: Array) -> Jet:
        x, k = self._nonzero(predictor), self.power
        first = k * (mean := x**k) / x
        second = (k - 1) * first / x
        return Jet(mean, first, second, (k - 2) * second / x)

    def log_mean(self, predictor: Array) -> Jet:
        x = self._nonzero(predictor)
        first = self.power / x
        return Jet(self.power * np.log(np.abs(x)), first, -first / x, 2 * first / (x * x))

    def is_positive(self, predictor: Array) -> Any:
        return predictor > 0

    def is_probability(self, predictor: Array) -> Any:
        return (predictor > 0) & (self.mean(predictor) < 1)


class Log(Link):
    name = "log"
    reaches_zero = True

    def predictor(self, mean: Any) -> Any:
        return np.log(mean)

    def mean(self, predictor: Array) -> Array:
        return np.exp(predictor)

    def jet(self, predictor: Array) -> Jet:
        return Jet(*[bounded_exp(predictor)] * 4)

    def log_mean(self, predictor: Array) -> None:
        return None

    def is_probability(self, predictor: Array) -> Any:
        return predictor < 0

    def complement(self, predictor: Array) -> Array:
        return -np.expm1(np.minimum(predictor, 0.0))

    def log_outcomes(self, predictor: Array) -> tuple[Jet, Jet]:
        return super().log_outcomes(np.minimum(predictor, 0.0))


class _Quantile(Link):
    """The mean is a distribution function, by default a symmetric one."""

    reaches_zero = reaches_one = True

    def complement(self, predictor: Array) -> Array:
        return self.mean(-predictor)

    def log_mean(self, predictor: Array) -> Jet:
        return logarithm(self.jet(predictor))

    def log_outcomes(self, predictor: Array) -> tuple[Jet, Jet]:
        value, first, second, third = self.log_mean(-predictor)
        return self.log_mean(predictor), Jet(value, -first, second, -third)


class Logit(_Quantile):
    name = "logit"
    latent_variance = math.pi**2 / 3

    def predictor(self, mean: Any) -> Any:
        return logit(mean)

    def mean(self, predictor: Array) -> Array:
        return expit(predictor)

    def jet(self, predictor: Array) -> Jet:
        return elementary.expit(predictor)

    def log_outcomes(self, predictor: Array) -> tuple[Jet, Jet]:
        mean, density, slope, _ = self.jet(predictor)
        rest, second, third = density / mean, -density, -slope
        return Jet(np.log(mean), rest, second, third), Jet(np.log(rest), -mean, second, third)


class Probit(_Quantile):
    name = "probit"
    latent_variance = 1.0

    def predictor(self, mean: Any) -> Any:
        return ndtri(mean)

    def mean(self, predictor: Array) -> Array:
        return ndtr(predictor)

    def jet(self, predictor: Array) -> Jet:
        return elementary.ndtr(predictor)

    def log_mean(self, predictor: Array) -> Jet:
        return elementary.log_ndtr(predictor)


class Cauchit(_Quantile):
    name = "cauchit"
    latent_variance = math.inf

    def predictor(self, mean: Any) -> Any:
        return np.tan(math.pi * (mean - 0.5))

    def mean(self, predictor: Array) -> Array:
        return np.arctan2(1.0, -predictor) / math.pi

    def jet(self, predictor: Array) -> Jet:
        inverse = 1 / (1 + predictor * predictor)
        density, tilt = inverse / math.pi, -2 * predictor * inverse
        return Jet(self.mean(predictor), density, density * tilt, 2 * density * (tilt * tilt - inverse))


class Cloglog(_Quantile):
    name = "cloglog"
    latent_variance = math.pi**2 / 6

    def predictor(self, mean: Any) -> Any:
        return np.log(-np.log1p(-mean))

    def mean(self, predictor: Array) -> Array:
        return -np.expm1(-bounded_exp(predictor))

    def complement(self, predictor: Array) -> Array:
        return np.exp(-bounded_exp(predictor))

    def jet(self, predictor: Array) -> Jet:
        hazard = bounded_exp(predictor)
        density, tilt = hazard * np.exp(-hazard), 1 - hazard
        return Jet(-np.expm1(-hazard), density, density * tilt, density * (tilt * tilt - hazard))

    def log_mean(self, predictor: Array) -> Jet:
        return self._log_mean(bounded_exp(predictor))

    def log_outcomes(self, predictor: Array) -> tuple[Jet, Jet]:
        hazard = bounded_exp(predictor)
        return self._log_mean(hazard), Jet(*[-hazard] * 4)

    @staticmethod
    def _log_mean(hazard: Array) -> Jet:
        mean = -np.expm1(-hazard)
        ratio = hazard * np.exp(-hazard) / mean
        excess = np.maximum(hazard + ratio - 1, 0.0)
        second = -ratio * excess
        return Jet(np.log(mean), ratio, second, -ratio * hazard - second * (excess + ratio))


class Loglog(_Quantile):
    """The mirror image of the complementary log-log link: μ = exp(−exp(−η))."""

    name = "loglog"
    latent_variance = Cloglog.latent_variance
    mirror = Cloglog()

    def predictor(self, mean: Any) -> Any:
        return -np.log(-np.log(mean))

    def mean(self, predictor: Array) -> Array:
        return self.mirror.complement(-predictor)

    def complement(self, predictor: Array) -> Array:
        return self.mirror.mean(-predictor)

    def jet(self, predictor: Array) -> Jet:
        _, first, second, third = self.mirror.jet(-predictor)
        return Jet(self.mean(predictor), first, -second, third)

    def log_outcomes(self, predictor: Array) -> tuple[Jet, Jet]:
        failure, success = (Jet(a, -b, c, -d) for a, b, c, d in self.mirror.log_outcomes(-predictor))
        return success, failure


@dataclass(frozen=True)
class Between(Link):
    """A logit for a parameter that lies between two bounds. It is held so far inside them that it can be undone."""

    lower: float
    upper: float
    name = "logit"
    farthest = 30.0

    def predictor(self, mean: Any) -> Any:
        return np.log((mean - self.lower) / (self.upper - mean))

    def mean(self, predictor: Any) -> Any:
        return self.jet(predictor).value

    def jet(self, predictor: Array) -> Jet:
        share = elementary.expit(np.clip(predictor, -self.farthest, self.farthest))
        value, *rest = ((self.upper - self.lower) * part for part in share)
        return Jet(self.lower + value, *rest)


_POWERS = Power("identity", 1), Power("sqrt", 2), Power("inverse", -1), Power("1/mu^2", -0.5)
_QUANTILES = Logit(), Probit(), Cloglog(), Loglog(), Cauchit()
LINKS: dict[str, Link] = {link.name: link for link in (*_QUANTILES, Log(), *_POWERS)}
