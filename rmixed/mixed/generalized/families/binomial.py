"""Proportions y of successes: ℓ = −w·y·log μ − w(1 − y)·log(1 − μ), less its least value. w counts the trials.

The beta-binomial draws each row's chance from a beta distribution with the mean μ and the precision φ. With k
successes in n trials, and R as in `stirling.rising`, that adds R(φ, n) − R(μφ, k) − R((1 − μ)φ, n − k) to ℓ.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray
from scipy.special import entr, gammaln

from rmixed._typing import Array
from rmixed.errors import DataError, DataWarning, warn
from rmixed.mixed.core.estimate import DISPERSION
from rmixed.mixed.generalized.families.base import Family
from rmixed.mixed.generalized.families.declarations import AuxiliaryParameter, Predictors, of_responses
from rmixed.mixed.generalized.families.jets import Expansion, Jet, Slopes, bounded_exp, negated
from rmixed.mixed.generalized.families.stirling import rising, stirling
from rmixed.mixed.generalized.families.taylor import log_rising

# R's allowance for successes that come from a rounded proportion.
_WHOLE = 1e-3


class Binomial(Family):
    name = "binomial"
    links: ClassVar[tuple[str, ...]] = ("logit", "probit", "cloglog", "cauchit", "log", "identity")
    convex_links: ClassVar[tuple[str, ...]] = ("logit", "probit", "cloglog", "log", "identity")
    response = "binomial"
    mean_range = (0.0, 1.0)
    is_exponential = True

    @of_responses
    def _counts(self) -> tuple[Array, Array, Array]:
        """Weighted successes and failures, and the least value of the loss."""
        successes = self.weights * self.y
        return successes, self.weights - successes, self.weights * (entr(self.y) + entr(1 - self.y))

    @of_responses
    def _partial(self) -> NDArray[np.bool_]:
        return (self.y > 0) & (self.y < 1)

    @of_responses
    def _sizes(self) -> Array:
        """Without a `cbind`, the weights of proportions are trials, and those of zeros and ones count rows."""
        if self.trials is not None:
            return self.trials
        return self.weights if self._partial.any() else np.ones(len(self.y))

    @of_responses
    def copies(self) -> Array:
        return self.weights / self._sizes

    def check(self, response: str) -> None:
        advice = "For counts write cbind(successes, failures), or give the proportion with the trials as weights=."
        self.refuse(response, (self.y < 0) | (self.y > 1), "lies between 0 and 1", advice)
        if (self._sizes == 1).all():
            self.refuse(
                response, self._partial, "from one trial is 0 or 1", f"{advice} Without trials, use family='beta'."
            )
        successes = (self._sizes * self.y)[self._partial]
        if count := int((np.abs(successes - np.rint(successes)) > _WHOLE).sum()):
            warn(
                f"The number of successes that {response} stands for is not whole in {count:,} of the rows. Are the "
                "trials right? The values were used as given, without rounding.",
                DataWarning,
            )

    def expand(self, predictor: Array) -> Expansion:
        if self.link.name != "logit":
            return self._by_outcome(*self.link.log_outcomes(predictor)).where(self.link.is_probability(predictor))
        successes, _, least = self._counts
        odds = bounded_exp(-np.abs(predictor))
        likelier = 1 / (1 + odds)
        centred = np.copysign(likelier - 0.5, predictor)
        second = self.weights * odds * likelier * likelier
        loss = self.weights * (np.maximum(predictor, 0.0) - np.log(likelier)) - successes * predictor - least
        return Expansion(loss, self.weights * (centred + 0.5) - successes, second, -2 * centred * second)

    def _by_outcome(self, success: Jet, failure: Jet) -> Expansion:
        successes, failures, least = self._counts
        jet = Jet(*[-(successes * s + failures * f) for s, f in zip(success, failure, strict=True)])
        return Expansion(jet.value - least, jet.first, jet.second, jet.third)

    @of_responses
    def _saturated(self) -> float:
        sizes, y, copies = (values[self._partial] for values in (self._sizes, self.y, self.copies))
        return float(copies @ (stirling(sizes * y) + stirling(sizes * (1 - y)) - stirling(sizes)))

    def compute_constant(self) -> float:
        return self._saturated

    def variance(self, mean: Array) -> Array:
        return mean * (1 - mean) / self._sizes

    def sample(self, mean: Array, rng: np.random.Generator) -> Array:
        trials = self.weights if self.trials is None else self.trials
        sizes = np.maximum(np.rint(trials), 1)
        if self.trials is None and not self._partial.any() and np.abs(sizes - trials).max() > _WHOLE:
            sizes = np.ones(len(sizes))  # such weights on single outcomes cannot be trials
        return rng.binomial(sizes.astype(np.int64), mean) / sizes

    def latent_variance(self, typical_mean: Callable[[], float]) -> float:
        if self.link.latent_variance is not None:
            return self.link.latent_variance
        mean = typical_mean()
        return mean * (1 - mean) / float(self.link.jet(self.link.predictor(mean)).first) ** 2

    @property
    def draws_pool_copies(self) -> bool:
        return self.trials is None

    @property
    def can_be_overdispersed(self) -> bool:
        return bool(self._partial.any())

    @property
    def edges(self) -> Array:
        return super().edges + (self.y == 1) * self.link.reaches_one


class BetaBinomial(Binomial):
    name = "beta_binomial"
    links = ("logit", "probit", "cloglog", "cauchit")
    convex_links = ()
    sides: ClassVar[Mapping[str, AuxiliaryParameter]] = {
        DISPERSION: AuxiliaryParameter(
            "phi", "a row's trials all succeed or all fail", "there is no overdispersion, as in family='binomial'"
        )
    }
    is_exponential = False

    def check(self, response: str) -> None:
        super().check(response)
        if (self._sizes <= 1).all():
            raise DataError(
                f"a beta binomial response needs rows with several trials, but each row of {response} has one. "
                "Write cbind(successes, failures), or use family='binomial'."
            )

    def log_density(self, at: Predictors) -> Any:
        log_phi, sizes = at[DISPERSION], self._sizes
        total = gammaln(sizes + 1) - log_rising(log_phi, sizes)
        for log_chance, count in zip(self.log_outcomes(at), (sizes * self.y, sizes * (1 - self.y)), strict=True):
            total = total + count * log_chance + log_rising(log_chance + log_phi, count) - gammaln(count + 1)
        return total

    def expand(self, predictor: Array) -> Expansion:
        success, failure = self.link.log_outcomes(predictor)
        successes, whole = self._sizes * self.y, self._whole
        both = self._part(success, successes).plus(self._part(failure, self._sizes - successes))
        excess = both.plus(Expansion(*Jet(whole.value, 0, 0, 0), lambda: [Slopes(whole.first, 0, 0)]))
        return excess.times(self.copies).plus(self._by_outcome(success, failure)._replace(slopes=_unmoved))

    def _part(self, log_chance: Jet, count: Array) -> Expansion:
        jet = negated(rising(bounded_exp(log_chance.value + self.side(DISPERSION)), count))
        return Expansion(*jet, lambda: [Slopes(*jet[1:])]).through(log_chance)

    @cached_property
    def _whole(self) -> Jet:
        return rising(np.broadcast_to(self.dispersion, len(self.y)), self._sizes)

    def variance(self, mean: Array) -> Array:
        return super().variance(mean) * (1 + (self._sizes - 1) / (1 + self.dispersion))

    def guess(self, predictor: Array) -> Mapping[str, Any]:
        """From the moments, with half the excess variance left to the random effects."""
        mean = self.link.mean(predictor)
        plain = super().variance(mean)
        room = max(float(self.weights @ (plain * (self._sizes - 1))), 1e-300)
        excess = float(self.weights @ ((self.y - mean) ** 2 - plain)) / room
        least = 0.1 / max(float(np.mean(self._sizes)) - 1, 1.0)
        return {DISPERSION: math.log(1 / min(max(0.5 * excess, least), 0.5) - 1)}

    def sample(self, mean: Array, rng: np.random.Generator) -> Array:
        shapes = (np.maximum(chance * self.dispersion, 1e-300) for chance in (mean, 1 - mean))
        return super().sample(rng.beta(*shapes), rng)

    def latent_variance(self, typical_mean: Callable[[], float]) -> float:
        """A trial's, and by the delta method that of the row's chance, which acts as an effect for each row does."""
        mean = typical_mean()
        slope = float(self.link.jet(self.link.predictor(mean)).first)
        return (
            super().latent_variance(lambda: mean) + float(np.mean(mean * (1 - mean) / (1 + self.dispersion))) / slope**2
        )


def _unmoved() -> list[Slopes]:
    return [Slopes(0.0, 0.0, 0.0)]
