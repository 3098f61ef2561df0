"""Adaptive Gauss-Hermite quadrature for one scalar term, as a correction to the Laplace approximation.

Level l has the conditional variance τ² = 1/(K + 1/Ψ). At node xₖ its rows' predictors move by δ = zτxₖ, and

    Rₖ = Σ ℓ(η + δ) − ℓ − ℓ′δ − ½ℓ″δ²

is all that the Laplace approximation ignores. The criterion gains −2 log Σₖ ωₖ exp(−Rₖ) for each level. A derivative
of that is twice the mean of the same derivative of Rₖ, under the shares πₖ ∝ ωₖ exp(−Rₖ).
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from rmixed._typing import Array
from rmixed.linalg.stacks import sum_by
from rmixed.mixed.generalized.families import Expansion
from rmixed.mixed.generalized.laplace.modes import Curvature

# Nodes are taken in blocks of this many entries, so that memory does not grow with their number.
ENTRIES_AT_ONCE = 100_000
# The correction is of the order of the fourth power of the standard deviation, and below this it is all rounding.
LEAST_SCALE = 1e-6


class Sensitivity(NamedTuple):
    """Partial derivatives by each row's η and ℓ″, by Ψ, and by each row's sides."""

    predictor: Array
    second: Array
    covariance: float = 0.0
    sides: Sequence[Array] = ()


@cache
def hermite_rule(count: int) -> tuple[Array, Array]:
    """Columns of nodes and of log-weights, for the mean over a standard normal variable."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(count)
    return nodes[:, None], np.log(weights / weights.sum())[:, None]


class Quadrature:
    """The correction `value` at the modes."""

    def __init__(self, curvature: Curvature, rule: tuple[Array, Array]) -> None:
        self._state, random = curvature.state, curvature.state.model.matrices.random
        self._codes, self._column = random[0].clusters("nAGQ above 1"), random[0].values[:, 0]
        self._variances = curvature.factored.covariance().diagonal[0][0, 0]
        self._prior = float(curvature.roots[0].factor[0, 0]) ** 2
        self._nodes, log_weights = rule
        self._reach = self._column * np.sqrt(self._variances)[self._codes]
        rows = self._state.rows
        remainders = [self._by_level(remainder(moved.loss, rows[:3], shift)) for _, shift, moved in self._blocks()]
        logs = log_weights - np.concatenate(remainders)
        terms = np.exp(logs - (largest := logs.max(axis=0)))
        self._shares = terms / (totals := terms.sum(axis=0))
        self.value = -2 * float((largest + np.log(totals)).sum())

    def _by_level(self, by_row: Array) -> Array:
        return sum_by(self._codes, by_row, len(self._variances))

    def _blocks(self) -> Iterator[tuple[slice, Array, Expansion]]:
        """Some of the nodes, their δ, and the rows there."""
        size = max(1, ENTRIES_AT_ONCE // len(self._codes))
        for start in range(0, len(self._nodes), size):
            shift = self._nodes[start : start + size] * self._reach
            yield slice(start, start + size), shift, self._state.family.expand(self._state.predictor + shift)

    def sensitivity(self) -> Sensitivity:
        rows, sides = self._state.rows, self._state.slopes
        by_predictor, by_spread, *by_sides = np.zeros((2 + len(sides), len(self._codes)))
        for block, shift, moved in self._blocks():
            shares = self._shares[block].take(self._codes, axis=1)
            slope = moved.first - rows.first - rows.second * shift
            by_predictor += 2 * (shares * (slope - 0.5 * rows.third * shift**2)).sum(axis=0)
            by_spread += (shares * slope * shift).sum(axis=0)
            for total, here, there in zip(by_sides, sides, moved.slopes(), strict=True):
                total += 2 * (shares * np.where(shares > 0, remainder(there.loss, here, shift), 0.0)).sum(axis=0)
        scaled = self._by_level(by_spread) * self._variances  # τ⁴ times the derivative by τ²
        by_second = -scaled[self._codes] * self._column**2
        return Sensitivity(by_predictor, by_second, float(scaled.sum()) / self._prior**2, by_sides)


def remainder(moved: Array, here: Sequence[Array], shift: Array) -> Array:
    """What a function has beyond its quadratic."""
    value, first, second = here
    return moved - value - shift * (first + 0.5 * second * shift)
