"""The conditional autoregression Q = D − ρW, where W marks the pairs of neighbouring regions and D has its row sums."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Self

import numpy as np

from rmixed._typing import Array
from rmixed.kernels.base import Kernel
from rmixed.kernels.precision import Precision


class Regions(Kernel):
    """`pairs` has each two neighbours once, the higher number first. The positions are the regions' numbers."""

    name, words, names = "car", "a conditional autoregression", ("rho",)

    def __init__(self, pairs: Array) -> None:
        super().__init__()
        self.pairs = pairs.astype(np.intp)

    @property
    def settings(self) -> Mapping[str, Array]:
        return {"pairs": self.pairs.astype(float)}

    @classmethod
    def from_settings(cls, settings: Mapping[str, Array]) -> Self:
        return cls(settings["pairs"])

    def precision(self, values: Array, positions: Array) -> Precision:
        every, counts = np.arange(len(positions)), np.bincount(self.pairs.ravel(), minlength=len(positions))
        rows, columns = (np.append(every, side) for side in self.pairs.T)
        slope = -1.0 * (rows != columns)
        return Precision(rows, columns, np.pad(counts, (0, len(self.pairs))) + values[0] * slope, slope[None])
