"""What the criterion needs to know about a response, given its linear predictor η.

A row's −log-likelihood is ℓ(η), half its deviance, plus its value at the saturated fit. Every ℓ here is convex, so
the conditional modes are unique. A weight multiplies the row's log-likelihood.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from rmixed._typing import Array
from rmixed.errors import DataError


class Expansion(NamedTuple):
    """ℓ and its first three derivatives by η, row by row."""

    loss: Array
    slope: Array
    weight: Array
    skew: Array


class ShapeSlopes(NamedTuple):
    """The derivatives of ℓ, ℓ′ and ℓ″ by the logarithm of the shape."""

    loss: Array
    slope: Array
    weight: Array


@dataclass(frozen=True, eq=False)
class Family(ABC):
    """Some rows' responses, under one distribution and link. Predictors may carry leading axes.

    A family that has a `shape_name` has a `shape` to estimate, and defines the three methods at the end.
    """

    name: ClassVar[str]
    link: ClassVar[str]
    shape_name: ClassVar[str | None] = None
    # How the formula's left side is read.
    response: ClassVar[str] = "numeric"

    y: Array
    weights: Array
    trials: Array | None = None
    shape: float = 1.0

    @abstractmethod
    def check(self, response: str) -> None:
        """Refuse values that the distribution cannot give, naming the response."""

    @staticmethod
    @abstractmethod
    def mean(predictor: Array) -> Array:
        """The inverse of the link."""

    @staticmethod
    @abstractmethod
    def mean_slope(predictor: Array) -> Array:
        """dμ/dη."""

    @staticmethod
    @abstractmethod
    def predictor(mean: Any) -> Any:
        """The link."""

    @abstractmethod
    def variance(self, predictor: Array) -> Array:
        """Of a row with weight 1, over `sigma`²."""

    @abstractmethod
    def expand(self, predictor: Array) -> Expansion:
        """The loss is infinite where the link has no mean."""

    @abstractmethod
    def saturated(self) -> float:
        """The −log-likelihood of all rows when each mean is its response."""

    @abstractmethod
    def draw(self, predictor: Array, rng: np.random.Generator) -> Array:
        """Random responses, on the scale of `y`."""

    @abstractmethod
    def latent_variance(self, mean: float) -> float:
        """The variance that the distribution adds on the link's scale, at a typical mean."""

    @property
    def sigma(self) -> float | None:
        """The scale that multiplies every standard deviation, if the family has one."""
        return None

    @property
    def copies(self) -> Array:
        """The number of observations that each row stands for."""
        return self.weights if self.trials is None else self.weights / self.trials

    @property
    def draws_pool_copies(self) -> bool:
        """Whether `draw` gives the mean of a row's copies, and that mean tells all that the copies would."""
        return False

    @property
    def can_be_overdispersed(self) -> bool:
        """Whether the responses could show more variance than the family allows them."""
        return True

    @property
    def unit(self) -> float:
        """A change of η that changes the mean markedly."""
        return 1.0

    @property
    def edges(self) -> Array:
        """−1 for a row whose ℓ vanishes as η → −∞, +1 for one where it does as η → ∞, and otherwise 0."""
        return np.zeros(len(self.y))

    @cached_property
    def constant(self) -> float:
        return self.saturated()

    def with_shape(self, shape: float) -> Self:
        """A copy that keeps whatever was computed from the responses alone."""
        other = replace(self, shape=shape)
        other.__dict__.update({key: value for key, value in self.__dict__.items() if key.startswith("_")})
        return other

    def average(self) -> float:
        return float(self.weights @ self.y / self.weights.sum())

    def shape_slopes(self, predictor: Array, at: Expansion) -> ShapeSlopes:
        raise NotImplementedError

    def saturated_slope(self) -> float:
        """The derivative of `saturated` by the logarithm of the shape."""
        raise NotImplementedError

    def guess_shape(self, predictor: Array) -> float:
        """A start, from a fit without random effects."""
        raise NotImplementedError

    def refuse(self, response: str, wrong: NDArray[np.bool_], rule: str, advice: str) -> None:
        if count := int(wrong.sum()):
            raise DataError(
                f"a {self.name.replace('_', ' ')} response {rule}, but {response} has the value "
                f"{self.y[wrong][0]:.10g}{f' ({count:,} rows break this rule)' if count > 1 else ''}. {advice}"
            )


def bounded_exp(exponent: Array) -> Array:
    """Far beyond any fit the value is held, so that squares and quotients stay finite."""
    return np.exp(np.minimum(np.maximum(exponent, -200.0), 200.0))


class LogLink(Family):
    link = "log"

    @staticmethod
    def mean(predictor: Array) -> Array:
        return np.exp(predictor)

    @staticmethod
    def mean_slope(predictor: Array) -> Array:
        return np.exp(predictor)

    @staticmethod
    def predictor(mean: Any) -> Any:
        return np.log(mean)
