"""Families that have a distribution function, and so can be censored and give quantiles.

The incomplete gamma and beta functions have no closed derivatives by their shapes. Their tails are integrated on jets,
over a variable t that has no bounds, by a trapezoid rule that is scaled to the density at the limit.
"""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import replace
from typing import Any, Self

import numpy as np
from scipy.special import expit

from rmixed._typing import Array, Indices
from rmixed.mixed.generalized.families.base import Family
from rmixed.mixed.generalized.families.declarations import Predictors
from rmixed.mixed.generalized.families.taylor import logsumexp, value_of


def _rule(step: float = 0.25) -> tuple[Array, Array]:
    """Nodes from 0 to ∞ and their log-weights. They crowd towards 0, are even where a light tail falls off, and then
    spread out for a heavy one."""
    grid = np.arange(-3.3, 17.0, step)
    inner = grid - np.exp(-grid)
    even, growth = np.logaddexp(0.0, inner), np.exp(inner / 2 - 4)
    slope = (expit(inner) * (1 + growth) + even * growth / 2) * (1 + np.exp(-grid))
    return even * (1 + growth), np.log(step * slope)


_NODES, _LOG_WEIGHTS = _rule()


class Continuous(Family):
    is_discrete = has_zeros = False

    @abstractmethod
    def log_tail(self, at: Predictors, sign: Array) -> Any:
        """log P(Y ≤ y) in the rows where `sign` is 1, and log P(Y > y) where it is −1."""

    @abstractmethod
    def law(self, mean: Array) -> Any:
        """The rows' distribution as SciPy's, given the inverse link of each predictor."""

    def at_limits(self, rows: Indices, limits: Array) -> Self:
        """Some rows with other responses, for `log_tail`."""
        return replace(self, y=limits, weights=self.weights[rows], known={})


def scipy_law(name: str, *shapes: Any, **placed: Any) -> Any:
    """scipy.stats is slow to import, and no fit needs it."""
    from scipy import stats

    return getattr(stats, name)(*shapes, **placed)


def log_complement(log_chance: Any) -> Any:
    """log(1 − p), from log p."""
    is_small = log_chance < -1
    return np.where(is_small, np.log1p(-np.exp(np.minimum(log_chance, -1.0))), np.log(-np.expm1(log_chance)))


def integrated_tail(log_density: Callable[[Any], Any], limit: Any, slope: Array, bend: Array, sign: Array) -> Any:
    """As `log_tail`, from the log-density of t, which has one mode, and its first two derivatives at the `limit`.

    Only the tail without the mode is integrated. The other is its complement.
    """
    side = np.where(slope > 0, 1.0, -1.0)
    scale = 1 / np.sqrt(np.maximum(slope * slope + np.abs(bend), 1.0))
    axes = (-1, *[1] * np.ndim(value_of(limit) + scale))
    terms = log_density(limit - side * scale * _NODES.reshape(axes))
    found = logsumexp(terms + _LOG_WEIGHTS.reshape(axes)) + np.log(scale)
    return np.where(side == sign, found, log_complement(found))
