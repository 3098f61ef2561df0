"""No random effects: H = I."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from rmixed._typing import Array
from rmixed.linalg.factored import Factored, RelativeFactor, System
from rmixed.linalg.z.gram import Gram


class EmptySystem(System, Factored):
    """It has nothing to factor, and so is its own factorisation."""

    name, work, balanced = "none", 0.0, True

    def __init__(self, gram: Gram) -> None:
        self.gram, self.layout, self.logdet = gram, gram.layout, np.zeros(())

    def factor(self, roots: Sequence[RelativeFactor]) -> EmptySystem:
        return self

    def reweighted(self, gram: Gram) -> EmptySystem:
        return self

    def solve(self, projections: Array) -> tuple[Array, Array]:
        return projections, projections

    def product(self, effects: Array) -> Array:
        return effects

    def traces(self) -> list[Array]:
        return []

    def curvature(self, bases: Sequence[Array], scores: Array) -> Array:
        return np.zeros((*scores.shape[:-2], 0, 0))

    def covariance(self) -> Gram:
        return self.gram
