"""The penalised log-likelihood, and what every kind of E-step shares.

A component's share of the density of a point is log hₖᵢ = log αₖ + log N(xᵢ; μₖ, Σₖ) − tr(Σₖ⁻¹E)/2. E is the floor: it
blurs each point with that much variance, which bounds the likelihood and adds exactly E to the covariances of the
M-step. The cost is minus the penalised Σᵢ wᵢ log Σₖ hₖᵢ, divided by Σᵢ wᵢ. The responsibilities are rₖᵢ = hₖᵢ/Σⱼ hⱼᵢ,
and the counts Nₖ = Σᵢ wᵢrₖᵢ.

Several mixtures of K components can be evaluated at once, as one long ``Mixture``. That is how starts are compared.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from rmixed._lazy import lazy
from rmixed._typing import Array, Indices
from rmixed.mixture.covariance.forms import Form
from rmixed.mixture.covariance.parameters import Mixture
from rmixed.mixture.covariance.sample import Sample
from rmixed.mixture.prior import Prior

# Smaller responsibilities change no sum, and would become subnormal numbers, which are slow.
_LEAST_LOG = -150.0


@dataclass(frozen=True)
class Likelihood(ABC):
    """The data and the penalty, both divided by the total weight.

    Attributes
    ----------
    count : int
        K, the number of components of one mixture.
    together : int
        The number of mixtures that will be evaluated at once. Like ``reused``, it only guides the use of memory.
    floor_root, scatter_root : ndarray
        Factors of E and of the prior's sum of squares.
    """

    form: Form
    columns: Array
    shares: Array
    floor_root: Array
    scatter_root: Array
    strength: float
    concentration: float
    count: int
    together: int = 1
    reused: bool = True

    @classmethod
    def of(cls, sample: Sample, count: int, prior: Prior, together: int = 1) -> Self:
        total = float(sample.weights.sum())
        scatter_root = np.zeros_like(sample.root)
        if prior.scatter:
            scatter_root = np.sqrt(prior.scatter / total) * sample.form.algebra.root(sample.white_covariance)
        penalty = scatter_root, prior.strength / total, prior.concentration / total
        return cls(sample.form, sample.columns, sample.weights / total, sample.floor_root, *penalty, count, together)

    @lazy
    def second_moment(self) -> Array:
        """Σᵢ wᵢyᵢyᵢᵀ."""
        return (self.columns * self.shares) @ self.columns.T

    def batch(self, rows: Indices) -> Self:
        """An unbiased estimate from some of the points."""
        shares = self.shares[rows] * (self.shares.size / rows.size)
        return replace(self, columns=self.columns[:, rows], shares=shares, reused=False)

    @abstractmethod
    def at(self, mixture: Mixture) -> Expectation:
        """The E-step."""


class Expectation(ABC):
    """The cost and the expected statistics.

    Attributes
    ----------
    values : ndarray
        The cost of each mixture.
    weights, counts : ndarray of shape (K,)
    responsibilities : list of (slice, ndarray)
        For each block of points, an array of shape (K, points).
    benign : bool
        Whether the components are wide enough for the fast sweeps.
    """

    benign: bool

    def __init__(self, likelihood: Any, log_weights: Array, half_logdets: Array) -> None:
        self.likelihood, self.weights = likelihood, np.exp(log_weights)
        self.responsibilities: list[tuple[slice, Array]] = []
        self.counts = np.zeros_like(log_weights)
        self.values = self._totals(likelihood.strength * half_logdets - likelihood.concentration * log_weights)

    @property
    def value(self) -> float:
        return float(self.values[0])

    @abstractmethod
    def maximised(self, mixture: Mixture) -> Mixture:
        """The M-step from the mixture that was evaluated."""

    def _next_weights(self) -> Array:
        masses = self.counts + self.likelihood.concentration
        return masses / self._totals(masses).repeat(self.likelihood.count)

    def _totals(self, of_components: Array) -> Array:
        return of_components.reshape(-1, self.likelihood.count).sum(axis=1)

    def _share_out(self, logs: Array, block: slice) -> Array:
        shares, grouped = self.likelihood.shares[block], logs.reshape(self.values.size, self.likelihood.count, -1)
        top = grouped.max(axis=1)
        grouped -= top[:, None]
        np.exp(np.maximum(grouped, _LEAST_LOG, out=grouped), out=grouped)
        total = grouped.sum(axis=1)
        grouped *= (1 / total)[:, None]
        parts = grouped.reshape(logs.shape)
        self.responsibilities.append((block, parts))
        self.values -= (top + np.log(total)) @ shares
        self.counts += parts @ shares
        return parts * shares
