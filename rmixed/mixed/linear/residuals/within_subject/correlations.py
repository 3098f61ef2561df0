"""The patterns of correlation between a subject's visits, as functions of a few parameters ρ.

Positions have the shape (patterns, visits, coordinates). A correlation is a stretched tanh of its own coordinate, and
a range is an exponential, so that every value of the coordinates is allowed.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from itertools import pairwise
from typing import ClassVar

import numpy as np

from rmixed._typing import Array

_AT_LIMIT = 1e-6


class Correlation(ABC):
    # Whether a subject's residuals, in one dimension, depend on the earlier ones only through the last.
    is_markov: ClassVar[bool] = False
    names: tuple[str, ...] = ("cor",)
    limits = (-1.0, 1.0)

    def __init__(self, steps: Array, visits: Sequence[str]) -> None:  # noqa: B027
        """`steps` and `visits` are the positions and labels of all the visits, if the structure has visits."""

    @abstractmethod
    def matrices(self, rho: Array, positions: Array) -> tuple[Array, Array]:
        """The correlations of each pattern, and their derivatives by each parameter."""

    def guess(self, correlation: float, distance: float) -> Array:
        """ρ, from the correlation of neighbouring residuals and their usual distance."""
        return np.full(len(self.names), max(correlation, self.limits[0] / 2))

    def values(self, coordinates: Array) -> tuple[Array, Array]:
        """ρ, and the derivative of each by its coordinate."""
        half, bent = (1 - self.limits[0]) / 2, np.tanh(coordinates)
        return 1 - half * (1 - bent), half * (1 - bent * bent)

    def boundaries(self, rho: Array) -> tuple[str, ...]:
        return ()

    def coordinates(self, rho: Array) -> Array:
        return np.arctanh(np.clip(1 - 2 * (1 - rho) / (1 - self.limits[0]), -1 + 1e-15, 1 - 1e-15))


def distances(positions: Array) -> Array:
    differences = positions[:, :, None] - positions[:, None]
    return np.abs(differences[..., 0]) if positions.shape[-1] == 1 else np.sqrt((differences**2).sum(-1))


class CompoundSymmetry(Correlation):
    """The same ρ for every pair."""

    def __init__(self, steps: Array, visits: Sequence[str]) -> None:
        self._count, self.limits = len(steps), (-1 / max(len(steps) - 1, 1), 1.0)

    def boundaries(self, rho: Array) -> tuple[str, ...]:
        if rho[0] - self.limits[0] > _AT_LIMIT:
            return ()
        return (
            f"the residuals' correlation is {self.limits[0]:.3g}, the lowest that {self._count:,} visits can all have "
            "with each other (number each subject's rows 1, 2, ... as its visits to allow a lower one)",
        )

    def matrices(self, rho: Array, positions: Array) -> tuple[Array, Array]:
        off = np.broadcast_to(1 - np.eye(positions.shape[1]), (len(positions), *positions.shape[1:2] * 2))
        return 1 - (1 - rho[0]) * off, off[None]


class Autoregressive(Correlation):
    """ρ to the power of the number of steps."""

    is_markov = True

    def matrices(self, rho: Array, positions: Array) -> tuple[Array, Array]:
        lags = distances(positions).round()
        return rho[0] ** lags, (lags * rho[0] ** np.maximum(lags - 1, 0))[None]

    def guess(self, correlation: float, distance: float) -> Array:
        # Over longer steps ρ = 0 is a stationary point, and over even ones the sign of ρ has no effect.
        return np.array([correlation if distance == 1 else max(correlation, 0.05) ** (1 / distance)])


class Toeplitz(Correlation):
    """A ρ for each number of steps between two visits."""

    def __init__(self, steps: Array, visits: Sequence[str]) -> None:
        self.lags = np.unique(distances(steps[None, :, None]).round())[1:]
        self.names = tuple(f"cor_lag{lag:g}" for lag in self.lags)

    def matrices(self, rho: Array, positions: Array) -> tuple[Array, Array]:
        places = (distances(positions).round() == self.lags[:, None, None, None]).astype(float)
        return np.eye(positions.shape[1]) + np.tensordot(rho, places, 1), places

    def guess(self, correlation: float, distance: float) -> Array:
        return max(correlation, 0.0) ** (self.lags / distance)


class Antedependence(Correlation):
    """A ρ for each two neighbouring visits. Visits further apart have the product of those between them."""

    def __init__(self, steps: Array, visits: Sequence[str]) -> None:
        self.names = tuple(f"cor_{later}.{earlier}" for earlier, later in pairwise(visits))

    def matrices(self, rho: Array, positions: Array) -> tuple[Array, Array]:
        count = len(rho) + 1
        later = np.triu(np.ones((count, count), bool), 1)
        upper = np.triu(np.cumprod(np.where(later, np.append(1.0, rho), 1.0), axis=1))
        slopes = upper.T[:-1, :, None] * upper[1:, None, :]
        return np.asarray(upper + np.triu(upper, 1).T, float)[None], (slopes + slopes.swapaxes(1, 2))[:, None]


class Exponential(Correlation):
    """exp(−distance / range)."""

    is_markov, names, limits, power = True, ("range",), (0.0, math.inf), 1

    def matrices(self, rho: Array, positions: Array) -> tuple[Array, Array]:
        scaled = (distances(positions) / rho[0]) ** self.power
        correlations = np.exp(-scaled)
        return correlations, (correlations * scaled * (self.power / rho[0]))[None]

    def guess(self, correlation: float, distance: float) -> Array:
        return np.array([distance / (-math.log(max(correlation, 0.1))) ** (1 / self.power)])

    def values(self, coordinates: Array) -> tuple[Array, Array]:
        return np.exp(coordinates), np.exp(coordinates)

    def coordinates(self, rho: Array) -> Array:
        return np.log(rho)


class Gaussian(Exponential):
    """exp(−(distance / range)²)."""

    is_markov, power = False, 2
