"""A correlation for each number of steps between two visits."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from rmixed._typing import Array
from rmixed.kernels.base import Correlation, distances


class Toeplitz(Correlation):
    name, words = "toep", "Toeplitz"
    counts_steps = by_visit = True

    def __init__(self, steps: Array, visits: Sequence[str] = ()) -> None:
        super().__init__(steps)
        self._lags = np.unique(distances(steps[None, :, None]).round())[1:]
        self.names = tuple(f"cor_lag{lag:g}" for lag in self._lags)

    def guess(self, correlation: float, distance: float) -> Array:
        return max(correlation, 0.0) ** (self._lags / distance)

    def matrices(self, values: Array, positions: Array) -> tuple[Array, Array]:
        places = (distances(positions).round() == self._lags[:, None, None, None]).astype(float)
        return np.eye(positions.shape[1]) + np.tensordot(values, places, 1), places
