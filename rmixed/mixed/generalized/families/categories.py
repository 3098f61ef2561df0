"""What ordered and unordered categories share. The response y is the number of a row's category, counted from 1."""

from __future__ import annotations

from abc import abstractmethod

import numpy as np

from rmixed._typing import Array, Indices
from rmixed.mixed.generalized.families.base import Family
from rmixed.mixed.generalized.families.declarations import of_responses
from rmixed.mixed.generalized.families.links import Link


class Categories(Family):
    """Its "mean" is η itself, and its expectation and variance are those of the category's number."""

    zero_is_special, expectation_has_sides = False, True

    @property
    @abstractmethod
    def count(self) -> int:
        """Of the categories."""

    @abstractmethod
    def chances(self, predictor: Array) -> Array:
        """Of each category, along a last axis."""

    @of_responses
    def _codes(self) -> Indices:
        return self.y.astype(np.intp)

    @property
    def _totals(self) -> Array:
        """The weight of each category, for a start. One that has no row gets a little."""
        totals = np.bincount(self._codes, self.weights, self.count + 1)[1:]
        return np.where(totals > 0, totals, self.weights.mean() / 2)

    def check(self, response: str) -> None:
        rule, numbers = f"numbers its categories from 1 to {self.count}", np.arange(1, self.count + 1)
        self.refuse(response, ~np.isin(self.y, numbers), rule, "Give the categories that the model was fitted to.")

    @property
    def can_be_overdispersed(self) -> bool:
        return False

    @classmethod
    def inverse_link(cls, link: Link, predictor: Array) -> Array:
        return predictor

    def mean_slope(self, predictor: Array) -> Array:
        return np.ones(predictor.shape)

    def predicted(self, scale: str, predictor: Array) -> Array:
        """The response has a column for the chance of each category."""
        return self.chances(predictor) if scale == "response" else super().predicted(scale, predictor)

    def expectation(self, mean: Array) -> Array:
        return self.chances(mean) @ np.arange(1, self.count + 1)

    def variance(self, mean: Array) -> Array:
        gaps = np.arange(1, self.count + 1) - self.expectation(mean)[..., None]
        return (self.chances(mean) * gaps**2).sum(-1)

    def draw(self, predictor: Array, rng: np.random.Generator) -> Array:
        return self.sample(predictor, rng)
