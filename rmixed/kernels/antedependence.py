"""A correlation for each two neighbouring visits. Visits further apart have the product of those between them."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from rmixed._typing import Array
from rmixed.kernels.base import Correlation


class Antedependence(Correlation):
    """Its positions are always all the visits, in order."""

    name, words, by_visit = "ad", "first-order antedependence", True

    def __init__(self, steps: Array, visits: Sequence[str] = ()) -> None:
        super().__init__(steps)
        labels = visits or [f"{step:g}" for step in steps]
        self.names = tuple(f"cor_{later}.{earlier}" for earlier, later in pairwise(labels))

    def matrices(self, values: Array, positions: Array) -> tuple[Array, Array]:
        count = len(values) + 1
        later = np.triu(np.ones((count, count), bool), 1)
        upper = np.triu(np.cumprod(np.where(later, np.append(1.0, values), 1.0), axis=1))
        slopes = upper.T[:-1, :, None] * upper[1:, None, :]
        return np.asarray(upper + np.triu(upper, 1).T, float)[None], (slopes + slopes.swapaxes(1, 2))[:, None]
