"""Proportions y of successes: ℓ = −w·y·log μ − w(1 − y)·log(1 − μ), less its least value. w counts the trials."""

from __future__ import annotations

import math
from abc import abstractmethod
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import entr, erfcx, expit, log_ndtr, logit, ndtr, ndtri

from rmixed._typing import Array
from rmixed.errors import DataWarning, warn
from rmixed.mixed.generalized.families.base import Expansion, Family, bounded_exp
from rmixed.mixed.generalized.families.stirling import stirling

# R's allowance for successes that come from a rounded proportion.
_WHOLE = 1e-3


class Binomial(Family):
    name = "binomial"
    response = "binomial"

    @cached_property
    def _counts(self) -> tuple[Array, Array, Array]:
        """Weighted successes and failures, and the least value of the loss."""
        successes = self.weights * self.y
        return successes, self.weights - successes, self.weights * (entr(self.y) + entr(1 - self.y))

    @cached_property
    def _partial(self) -> NDArray[np.bool_]:
        return (self.y > 0) & (self.y < 1)

    @property
    def _sizes(self) -> Array:
        """Without a `cbind`, the weights are the trials."""
        return self.weights if self.trials is None else self.trials

    def check(self, response: str) -> None:
        advice = "For counts write cbind(successes, failures), or give the proportion with the trials as weights=."
        self.refuse(response, (self.y < 0) | (self.y > 1), "lies between 0 and 1", advice)
        if (self._sizes == 1).all():
            self.refuse(response, self._partial, "from one trial is 0 or 1", advice)
        successes = (self._sizes * self.y)[self._partial]
        if count := int((np.abs(successes - np.rint(successes)) > _WHOLE).sum()):
            warn(
                f"The number of successes that {response} stands for is not whole in {count:,} of the rows. "
                "Are the trials right? They were used as they are.",
                DataWarning,
            )

    def saturated(self) -> float:
        sizes, y, weights = (values[self._partial] for values in (self._sizes, self.y, self.weights))
        return float((weights / sizes) @ (stirling(sizes * y) + stirling(sizes * (1 - y)) - stirling(sizes)))

    def draw(self, predictor: Array, rng: np.random.Generator) -> Array:
        sizes = np.maximum(np.rint(self._sizes), 1)
        if self.trials is None and not self._partial.any() and np.abs(sizes - self._sizes).max() > _WHOLE:
            sizes = np.ones(len(sizes))  # such weights on single outcomes cannot be trials
        return rng.binomial(sizes.astype(np.int64), self.mean(predictor)) / sizes

    @property
    def copies(self) -> Array:
        """The weights of proportions are trials. Those of outcomes that are each 0 or 1 count rows."""
        return np.ones(len(self.y)) if self.trials is None and self._partial.any() else super().copies

    @property
    def draws_pool_copies(self) -> bool:
        return self.trials is None

    @property
    def can_be_overdispersed(self) -> bool:
        return bool(self._partial.any())

    @property
    def edges(self) -> Array:
        return np.where(self._partial, 0.0, 2 * self.y - 1)


def _mirrored(outcome: Expansion) -> Expansion:
    """From an expansion by −η to one by η."""
    return Expansion(outcome.loss, -outcome.slope, outcome.weight, -outcome.skew)


class Logit(Binomial):
    link = "logit"

    @staticmethod
    def mean(predictor: Array) -> Array:
        return expit(predictor)

    @staticmethod
    def mean_slope(predictor: Array) -> Array:
        return expit(predictor) * expit(-predictor)

    @staticmethod
    def predictor(mean: Any) -> Any:
        return logit(mean)

    def variance(self, predictor: Array) -> Array:
        return self.mean_slope(predictor)

    def expand(self, predictor: Array) -> Expansion:
        successes, _, least = self._counts
        odds = bounded_exp(-np.abs(predictor))
        likelier = 1 / (1 + odds)
        centred = np.copysign(likelier - 0.5, predictor)
        weight = self.weights * odds * likelier * likelier
        loss = self.weights * (np.maximum(predictor, 0.0) - np.log(likelier)) - successes * predictor - least
        return Expansion(loss, self.weights * (centred + 0.5) - successes, weight, -2 * centred * weight)

    def latent_variance(self, mean: float) -> float:
        return math.pi**2 / 3


class _ByOutcome(Binomial):
    """A link that is not the canonical one, under which successes and failures have different curvatures."""

    @staticmethod
    @abstractmethod
    def _outcomes(predictor: Array) -> tuple[Expansion, Expansion]:
        """−log μ and −log(1 − μ), with their derivatives."""

    def variance(self, predictor: Array) -> Array:
        success, failure = self._outcomes(predictor)
        return np.exp(-success.loss - failure.loss)

    def expand(self, predictor: Array) -> Expansion:
        successes, failures, least = self._counts
        loss, *rest = (successes * s + failures * f for s, f in zip(*self._outcomes(predictor), strict=True))
        return Expansion(loss - least, *rest)


class Probit(_ByOutcome):
    link = "probit"

    @staticmethod
    def mean(predictor: Array) -> Array:
        return ndtr(predictor)

    @staticmethod
    def mean_slope(predictor: Array) -> Array:
        return np.exp(-0.5 * predictor**2) / math.sqrt(2 * math.pi)

    @staticmethod
    def predictor(mean: Any) -> Any:
        return ndtri(mean)

    @staticmethod
    def _outcomes(predictor: Array) -> tuple[Expansion, Expansion]:
        return _normal_outcome(predictor), _mirrored(_normal_outcome(-predictor))

    def latent_variance(self, mean: float) -> float:
        return 1.0


def _normal_outcome(x: Array) -> Expansion:
    """−log Φ(x), by the ratio φ/Φ."""
    ratio = math.sqrt(2 / math.pi) / erfcx(np.minimum(x, 25.0) / -math.sqrt(2))
    weight = ratio * (x + ratio)
    return Expansion(-log_ndtr(x), -ratio, weight, ratio - weight * (x + 2 * ratio))


class Cloglog(_ByOutcome):
    link = "cloglog"

    @staticmethod
    def mean(predictor: Array) -> Array:
        return -np.expm1(-bounded_exp(predictor))

    @staticmethod
    def mean_slope(predictor: Array) -> Array:
        return np.exp(predictor - bounded_exp(predictor))

    @staticmethod
    def predictor(mean: Any) -> Any:
        return np.log(-np.log1p(-mean))

    @staticmethod
    def _outcomes(predictor: Array) -> tuple[Expansion, Expansion]:
        hazard = bounded_exp(predictor)
        mean = -np.expm1(-hazard)
        ratio = hazard * np.exp(-hazard) / mean
        excess = np.maximum(hazard + ratio - 1, 0.0)
        weight = ratio * excess
        success = Expansion(-np.log(mean), -ratio, weight, ratio * hazard - weight * (excess + ratio))
        return success, Expansion(hazard, hazard, hazard, hazard)

    def latent_variance(self, mean: float) -> float:
        return math.pi**2 / 6
