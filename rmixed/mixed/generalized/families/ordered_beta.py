"""Proportions that can be exactly 0 or 1, such as a slider's (Kubinec 2023).

Two cuts on the logit's scale decide, as in a cumulative model, whether a row is 0, between, or 1. Between the ends it
has the beta distribution whose mean is μ. As in glmmTMB, μ is what is predicted on the scale of the response.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from scipy.special import expit, logit

from rmixed._typing import Array
from rmixed.errors import DataError, OptionError
from rmixed.formula.design import MEAN
from rmixed.mixed.core.estimate import ZERO_INFLATION
from rmixed.mixed.generalized.families import elementary
from rmixed.mixed.generalized.families.base import Family
from rmixed.mixed.generalized.families.beta import Beta
from rmixed.mixed.generalized.families.declarations import AuxiliaryParameter, Predictors, of_responses
from rmixed.mixed.generalized.families.jets import Expansion, Jet, Slopes
from rmixed.mixed.generalized.families.links import LINKS
from rmixed.mixed.generalized.families.taylor import softplus

LOWER, UPPER = "lower_cut", "upper_cut"


class OrderedBeta(Family):
    name = "ordered_beta"
    links = ("logit",)
    sides: ClassVar[Mapping[str, AuxiliaryParameter]] = {
        **Beta.sides,
        LOWER: AuxiliaryParameter(LOWER, "no response is 0", "every response is 0", LINKS["identity"]),
        UPPER: AuxiliaryParameter(UPPER, "every response is 1", "no response is 1", LINKS["identity"]),
    }
    mean_range = (0.0, 1.0)
    is_discrete = False
    steady_sides = LOWER, UPPER

    @of_responses
    def _inner(self) -> Beta:
        """The rows between the ends. The others have no weight."""
        inside = (self.y > 0) & (self.y < 1)
        return Beta(self.link, np.where(inside, self.y, 0.5), self.weights * inside)

    def check(self, response: str) -> None:
        self.refuse(response, (self.y < 0) | (self.y > 1), "lies from 0 to 1", "Divide percentages by 100.")
        if ZERO_INFLATION in self.columns:
            raise OptionError("family='ordered_beta' already has a model of the zeros. Leave zero_inflation= out.")
        if not self._inner.weights.any():
            raise DataError(f"the response {response} is 0 or 1 in every row. Use family='binomial'.")

    def log_density(self, at: Predictors) -> Any:
        below, above = at[LOWER] - at[MEAN], at[MEAN] - at[UPPER]
        not_zero, not_one = softplus(below), softplus(above)
        inside = np.log(-np.expm1(at[LOWER] - at[UPPER])) - not_zero - not_one + self._inner.log_density(at)
        return np.where(self.y == 0, below - not_zero, np.where(self.y == 1, above - not_one, inside))

    @cached_property
    def _between(self) -> Beta:
        """`_inner`, with its dispersion."""
        return replace(
            self._inner, **{name: getattr(self, name) for name in ("parameters", "columns", "offsets", "held")}
        )

    def expand(self, predictor: Array) -> Expansion:
        zero, one, inside = self.weights * (self.y == 0), self.weights * (self.y == 1), self._inner.weights
        below, above, gap = (
            self.side(LOWER) - predictor,
            predictor - self.side(UPPER),
            self.side(UPPER) - self.side(LOWER),
        )
        p, q = ([(end + inside) * part for part in elementary.softplus(x)] for end, x in ((zero, below), (one, above)))
        beta, share = self._between.expand(predictor), -np.expm1(-gap) if gap > 0 else 1.0
        loss = p[0] + q[0] - zero * below - one * above - inside * np.log(share)

        def slopes() -> list[Slopes]:
            apart = inside * (1 - share) / share
            return [*beta.slopes(), Slopes(p[1] - zero + apart, -p[2], p[3]), Slopes(one - q[1] - apart, -q[2], -q[3])]

        classes = loss, q[1] - p[1] + zero - one, p[2] + q[2], q[3] - p[3]
        return Expansion(*Jet(*map(np.add, classes, beta[:4])), slopes).where(gap > 0)

    def compute_constant(self) -> float:
        return self._between.compute_constant()

    @property
    def edges(self) -> Array:
        return (self.y == 1) * 1.0 - (self.y == 0)

    def _ends(self, mean: Array) -> tuple[Array, Array]:
        """The chances of 0 and of 1."""
        return expit(self.side(LOWER) - logit(mean)), expit(logit(mean) - self.side(UPPER))

    def _overall(self, mean: Array) -> Array:
        zero, one = self._ends(mean)
        return one + (1 - zero - one) * mean

    @property
    def scales(self) -> dict[str, bool]:
        return super().scales | {"mean": True}

    def predicted(self, scale: str, predictor: Array) -> Array:
        return self._overall(self.mean(predictor)) if scale == "mean" else super().predicted(scale, predictor)

    def variance(self, mean: Array) -> Array:
        zero, one = self._ends(mean)
        square = mean * (1 - mean) / (1 + self.dispersion) + mean**2
        return one + (1 - zero - one) * square - self._overall(mean) ** 2

    def information(self, predictor: Array) -> Array:
        """That of the three classes, and that of a beta response of the same mean and variance."""
        zero, one = self._ends(mean := self.mean(predictor))
        inside = 1 - zero - one
        classes = zero * (1 - zero) ** 2 + one * (1 - one) ** 2 + inside * (zero - one) ** 2
        return self.weights * (classes + inside * mean * (1 - mean) * (1 + self.dispersion))

    def guess(self, predictor: Array) -> Mapping[str, Any]:
        zero, one = ((self.weights @ (self.y == end) + 0.5) / (self.weights.sum() + 1.5) for end in (0, 1))
        centre = float(np.median(predictor))
        return {**self._inner.guess(predictor), LOWER: centre + logit(zero), UPPER: centre - logit(one)}

    def sample(self, mean: Array, rng: np.random.Generator) -> Array:
        (zero, one), share = self._ends(mean), rng.random(mean.shape)
        return np.where(share < zero, 0.0, np.where(share > 1 - one, 1.0, self._between.sample(mean, rng)))

    def latent_variance(self, typical_mean: Callable[[], float]) -> float:
        return np.nan
