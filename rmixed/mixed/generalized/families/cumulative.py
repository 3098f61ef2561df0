"""Ordered categories y = 1, …, K: the chance of category k or a lower one is F(θₖ − η), for the inverse link F.

So ℓ = −log P, with P = F(θ_y − η) − F(θ_{y−1} − η). The two thresholds are a row's sides. They are linear in the
parameters: if two came out of order, the rows between them would have an infinite loss.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from rmixed._typing import Array, Indices
from rmixed.errors import DataError
from rmixed.mixed.generalized.families.base import THRESHOLDS, AuxiliaryParameter, Family, of_responses
from rmixed.mixed.generalized.families.jets import Expansion, Jet, Slopes
from rmixed.mixed.generalized.families.links import LINKS, Link

# Stands for the infinite thresholds at the two ends.
_END = 1e30


class Cumulative(Family):
    """Its "mean" is η itself, and its expectation and variance are those of the category's number."""

    name = "cumulative"
    links = ("logit", "probit", "cloglog", "cauchit")
    convex_links = ("logit", "probit", "cloglog")
    sides: ClassVar[Mapping[str, AuxiliaryParameter]] = {
        THRESHOLDS: AuxiliaryParameter(
            "the thresholds",
            "",
            "the predictors separate some categories, so the thresholds have no finite estimate",
            LINKS["identity"],
        )
    }
    response = "ordinal"
    zero_is_special, expectation_has_sides = False, True

    @property
    def _count(self) -> int:
        return len(self.columns[THRESHOLDS]) + 1

    @of_responses
    def _codes(self) -> Indices:
        return self.y.astype(np.intp)

    @of_responses
    def _marginal_thresholds(self) -> Array:
        shares = np.bincount(self._codes, self.weights)[1:-1].cumsum() / self.weights.sum()
        return self.link.predictor(shares)

    def check(self, response: str) -> None:
        numbers = np.arange(1, self._count + 1)
        rule = f"numbers its categories from 1 to {self._count}"
        self.refuse(response, ~np.isin(self.y, numbers), rule, "Give the categories that the model was fitted to.")
        if len(absent := np.setdiff1d(numbers, self.y)):
            raise DataError(
                f"no row of {response} is in category number {absent[0]} of {self._count}, so the thresholds around "
                "it cannot be estimated. Fit the model anew, which leaves that category out."
            )

    @cached_property
    def _bounds(self) -> tuple[Array, Array]:
        thresholds = np.concatenate([[-_END], self.side(THRESHOLDS), [_END]])
        return thresholds.take(self._codes), thresholds.take(self._codes - 1)

    def _chance(self, upper: Array, lower: Array, below: Array, least: Array) -> Array:
        """F(upper) − F(lower), given both. Far in the upper tail it comes from their complements."""
        chance = below - least
        if (far := least > 0.99).any():
            chance[far] = self.link.complement(lower[far]) - self.link.complement(upper[far])
        return chance

    def expand(self, predictor: Array) -> Expansion:
        upper, lower = (bound - predictor for bound in self._bounds)
        above, below = self.link.jet(upper), self.link.jet(lower)
        valid = (chance := self._chance(upper, lower, above.value, below.value)) > 1e-300
        inverse = valid / (chance := np.where(valid, chance, 1.0))
        first, bend = (above.first - below.first) * inverse, (above.second - below.second) * inverse
        third = (above.third - below.third) * inverse + first * (2 * first * first - 3 * bend)

        def by_threshold(at: Jet, scale: Array) -> Slopes:
            shift = at.first * scale
            tilt = at.second * scale - first * shift
            return Slopes(-shift, tilt, 2 * first * tilt - at.third * scale + bend * shift)

        def slopes() -> list[Slopes]:
            return [by_threshold(above, inverse), by_threshold(below, -inverse)]

        return Expansion(-np.log(chance), first, first * first - bend, third, slopes).times(self.weights).where(valid)

    def row_sides(self) -> Mapping[str, Any]:
        return dict(zip(("upper", "lower"), self._bounds, strict=True))

    def gather(self, by_side: Sequence[Array]) -> list[Array]:
        upper, lower = (np.bincount(self._codes, rows, self._count + 1) for rows in by_side)
        return [(upper[1:-1] + lower[2:]) @ self.columns[THRESHOLDS]]

    def flat_predictor(self) -> float:
        return -float(self._marginal_thresholds.mean())

    def guess(self, predictor: Array) -> Mapping[str, Any]:
        return {THRESHOLDS: self._marginal_thresholds + self.flat_predictor()}

    @property
    def can_be_overdispersed(self) -> bool:
        return False

    @property
    def edges(self) -> Array:
        return 1.0 * (self.y == self._count) - (self.y == 1)

    @classmethod
    def inverse_link(cls, link: Link, predictor: Array) -> Array:
        return predictor

    def chances(self, predictor: Array) -> Array:
        """Of each category, along a last axis."""
        gaps = np.concatenate([[-_END], self.side(THRESHOLDS), [_END]]) - predictor[..., None]
        below = self.link.mean(gaps)
        return self._chance(gaps[..., 1:], gaps[..., :-1], below[..., 1:], below[..., :-1])

    def predicted(self, scale: str, predictor: Array) -> Array:
        """The response has a column for the chance of each category."""
        return self.chances(predictor) if scale == "response" else super().predicted(scale, predictor)

    def expectation(self, mean: Array) -> Array:
        return self.chances(mean) @ np.arange(1, self._count + 1)

    def variance(self, mean: Array) -> Array:
        gaps = np.arange(1, self._count + 1) - self.expectation(mean)[..., None]
        return (self.chances(mean) * gaps**2).sum(-1)

    def sample(self, mean: Array, rng: np.random.Generator) -> Array:
        latent = mean + self.link.predictor(np.maximum(rng.random(mean.shape), 1e-300))
        return 1.0 + np.searchsorted(self.side(THRESHOLDS), latent)

    def latent_variance(self, typical_mean: Callable[[], float]) -> float:
        return self.link.latent_variance or np.nan
