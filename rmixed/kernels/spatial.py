"""Correlations that fade with the distance between two places, over a range."""

from __future__ import annotations

import math

import numpy as np

from rmixed._typing import Array
from rmixed.kernels.base import Correlation, distances


class Exponential(Correlation):
    """exp(−distance / range)."""

    name, words, names, power = "sp_exp", "exponential in the distance", ("range",), 1
    is_spatial = is_markov = True

    @property
    def limits(self) -> list[tuple[float, float]]:
        return [(0.0, math.inf)]

    def guess(self, correlation: float, distance: float) -> Array:
        return np.array([distance / (-math.log(max(correlation, 0.1))) ** (1 / self.power)])

    def matrices(self, values: Array, positions: Array) -> tuple[Array, Array]:
        scaled = (distances(positions) / values[0]) ** self.power
        correlations = np.exp(-scaled)
        return correlations, (correlations * scaled * (self.power / values[0]))[None]


class Gaussian(Exponential):
    """exp(−(distance / range)²)."""

    name, words, power = "sp_gau", "Gaussian in the distance", 2
    is_markov, is_smooth = False, True
