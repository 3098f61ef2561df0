"""What every kernel offers.

Its parameters are `values` between their limits. An optimiser moves `coordinates`, which have no limits: a value
between two limits is a stretched tanh of its coordinate, and a positive value is an exponential.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import ClassVar, Self

import numpy as np

from rmixed._lazy import lazy
from rmixed._typing import Array
from rmixed.kernels.precision import Precision, markov_precision

_INSIDE = 1 - 1e-15


class Kernel(ABC):
    """`name` is its spelling in a formula, and `words` describe it. `names` are those of its parameters."""

    name: ClassVar[str]
    words: ClassVar[str]
    # Whether positions are any real numbers, in any number of dimensions. Otherwise they are visits.
    is_spatial: ClassVar[bool] = False
    # Whether the order of the visits has no effect, and whether the visits must be whole steps apart.
    is_exchangeable: ClassVar[bool] = False
    counts_steps: ClassVar[bool] = False
    # Whether some parameters belong to particular visits, or to the lags between them.
    by_visit: ClassVar[bool] = False
    # Whether, in one dimension, a position depends on the earlier ones only through the last.
    is_markov: ClassVar[bool] = False
    # Whether near positions are so alike that their correlations are singular to rounding.
    is_smooth: ClassVar[bool] = False
    most_coordinates: ClassVar[float] = math.inf
    # The numbers that a formula may pass to `__init__` by name. For a bad one, a ValueError says what is allowed.
    options: ClassVar[tuple[str, ...]] = ()
    names: tuple[str, ...] = ("cor",)

    def __init__(self, steps: Array | None = None, visits: Sequence[str] = ()) -> None:
        """`steps` and `visits` are the positions and labels of all the visits, if the kernel has visits."""
        self.steps = np.zeros(0) if steps is None else steps

    @property
    def settings(self) -> Mapping[str, Array]:
        """The numbers from which `from_settings` makes the same kernel, for a saved model."""
        return {"steps": self.steps}

    @classmethod
    def from_settings(cls, settings: Mapping[str, Array]) -> Self:
        return cls(settings["steps"])

    @property
    def limits(self) -> list[tuple[float, float]]:
        """Of each parameter: two finite numbers, or 0 and infinity."""
        return [(-1.0, 1.0)] * len(self.names)

    def shown(self, values: Array) -> tuple[Array, Array]:
        """The parameters that `names` stand for, and their Jacobian. They are the values, if they fill a box."""
        return values, np.eye(len(values))

    def from_shown(self, shown: Array) -> Array:
        return shown

    @property
    def shown_limits(self) -> list[tuple[float, float]]:
        return self.limits

    def guess(self, correlation: float, distance: float) -> Array:
        """Values to start from, given the correlation of neighbouring positions and their usual distance."""
        return np.array([max(correlation, lower / 2) for lower, _ in self.limits])

    @abstractmethod
    def precision(self, values: Array, positions: Array) -> Precision | None:
        """The sparse inverse of the covariance of distinct (count, coordinates) positions; None if it is dense."""

    @lazy
    def _stretch(self) -> tuple[np.ndarray, Array, Array]:
        """Which parameters are positive, and the others' upper limits and half ranges."""
        lower, upper = np.reshape(self.limits, (-1, 2)).T
        positive = upper == math.inf
        return positive, np.where(positive, 1.0, upper), np.where(positive, 1.0, (upper - lower) / 2)

    def values(self, coordinates: Array) -> tuple[Array, Array]:
        """The values, and the derivative of each by its coordinate."""
        (positive, upper, half), bent = self._stretch, np.tanh(coordinates)
        values, slopes = upper - half * (1 - bent), half * (1 - bent * bent)
        values[positive] = slopes[positive] = np.exp(coordinates[positive])
        return values, slopes

    def coordinates(self, values: Array) -> Array:
        positive, upper, half = self._stretch
        coordinates = np.arctanh(np.clip(1 - (upper - values) / half, -_INSIDE, _INSIDE))
        coordinates[positive] = np.log(values[positive])
        return coordinates


class Correlation(Kernel):
    """A kernel that gives the correlations themselves."""

    @property
    def allows_nugget(self) -> bool:
        """False if shrinking all its correlations by one factor gives only another of its own matrices."""
        return self.is_spatial or self.is_markov or (self.by_visit and not self.counts_steps)

    @abstractmethod
    def matrices(self, values: Array, positions: Array) -> tuple[Array, Array]:
        """For (sets, count, coordinates) positions: each set's correlations, and their slopes by each value."""

    def precision(self, values: Array, positions: Array) -> Precision | None:
        if not self.is_markov or positions.shape[1] > 1:
            return None
        order = np.argsort(positions[:, 0])
        pairs, slopes = self.matrices(values, np.stack([positions[order[:-1]], positions[order[1:]]], axis=1))
        return markov_precision(order, pairs[:, 0, 1], slopes[..., 0, 1])


class Pattern(Correlation):
    """A correlation R with at most one parameter ρ, whose limits are allowed values: there R is singular."""

    # Whether a random term of this name has one variance unless it says otherwise, as in lme4.
    is_usually_homogeneous: ClassVar[bool] = False

    def lags(self, positions: Array) -> Array:
        """What R is a function of, entry by entry."""
        return distances(positions).round()

    @abstractmethod
    def derivative(self, order: int, rho: float, lags: Array) -> Array:
        """R, or its first or second derivative by ρ."""

    @abstractmethod
    def root(self, rho: float) -> Array:
        """A square L with LLᵀ = R at the kernel's own steps."""

    @abstractmethod
    def nearest(self, covariance: Array, products: Array) -> float:
        """ρ for a covariance at those steps, given the products of its standard deviations; exact if there is one."""

    @lazy
    def own_lags(self) -> Array:
        return self.lags(self.steps[None, :, None])[0]

    def matrices(self, values: Array, positions: Array) -> tuple[Array, Array]:
        lags, rho = self.lags(positions), values[0] if len(values) else 0.0
        return self.derivative(0, rho, lags), self.derivative(1, rho, lags)[None][: len(values)]


def distances(positions: Array) -> Array:
    """Between the positions of each set."""
    differences = positions[:, :, None] - positions[:, None]
    return np.abs(differences[..., 0]) if positions.shape[-1] == 1 else np.sqrt((differences**2).sum(-1))
