"""1 − 3x/2 + x³/2 for x = distance / range below 1, and no correlation beyond the range."""

from __future__ import annotations

import math

import numpy as np

from rmixed._typing import Array
from rmixed.kernels.spatial import Isotropic


class Spherical(Isotropic):
    """It is the overlap of two balls, and so a correlation in at most three dimensions."""

    name, words, most_coordinates = "sp_sph", "spherical in the distance", 3

    def guess(self, correlation: float, distance: float) -> Array:
        return np.array([distance / (2 * math.sin(math.asin(1 - max(correlation, 0.2)) / 3))])

    def of_distances(self, values: Array, apart: Array) -> tuple[Array, Array]:
        x = np.minimum(apart / values[0], 1.0)
        return (1 - x) ** 2 * (1 + x / 2), (1.5 / values[0] * x * (1 - x * x))[None]
