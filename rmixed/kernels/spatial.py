"""Correlations that fade with the distance between two places, over a range."""

from __future__ import annotations

import math
from abc import abstractmethod

import numpy as np

from rmixed._typing import Array
from rmixed.kernels.base import Correlation, distances

# Correlations fade no further than e to the minus this, since products that underflow are slow.
FADED = 100.0


class Isotropic(Correlation):
    """A function of the distance alone. Its first parameter is the range."""

    is_spatial = True
    names: tuple[str, ...] = ("range",)

    @property
    def limits(self) -> list[tuple[float, float]]:
        return [(0.0, math.inf)]

    @abstractmethod
    def of_distances(self, values: Array, apart: Array) -> tuple[Array, Array]:
        """The correlations at any array of distances, and their slopes with a first axis for the values."""

    def matrices(self, values: Array, positions: Array) -> tuple[Array, Array]:
        return self.of_distances(values, distances(positions))


class Exponential(Isotropic):
    """exp(−distance / range)."""

    name, words, power = "sp_exp", "exponential in the distance", 1
    is_markov = True

    def guess(self, correlation: float, distance: float) -> Array:
        return np.array([distance / (-math.log(max(correlation, 0.1))) ** (1 / self.power)])

    def of_distances(self, values: Array, apart: Array) -> tuple[Array, Array]:
        exponents = apart * (-1 / values[0]) if self.power == 1 else -((apart / values[0]) ** self.power)
        correlations = np.exp(np.maximum(exponents, -FADED, out=exponents))
        exponents *= correlations
        exponents *= -self.power / values[0]
        return correlations, exponents[None]


class Gaussian(Exponential):
    """exp(−(distance / range)²)."""

    name, words, power = "sp_gau", "Gaussian in the distance", 2
    is_markov, is_smooth = False, True
