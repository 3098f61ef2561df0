"""Clustering by low-rank doubly stochastic decomposition (Douik and Hassibi, section VII-C, after Yang and Oja).

Each row of the n × k matrix W holds an item's probabilities of belonging to the clusters, whose sizes are s = Wᵀ1. Then
M = W diag(1/s) Wᵀ is doubly stochastic and of rank k, and W minimises, on the multinomial manifold,

    −Σ Aᵢⱼ log Mᵢⱼ − (α − 1) Σ log Wᵢₖ

With Q = A ⊘ M and V = W diag(1/s), the gradient is −2QV + 1·diag(VᵀQV)ᵀ − (α − 1)/W.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from rmixed._lazy import lazy
from rmixed._progress import Progress
from rmixed._typing import Array, Indices
from rmixed.manifolds import FisherSpace
from rmixed.manifolds.stochastic import StochasticManifold
from rmixed.optimize import Evaluation, Result, Stopping, minimize


@dataclass(frozen=True, eq=False)
class Decomposition:
    """The cost for a symmetric A; ``prior`` is α − 1."""

    similarity: Array
    manifold: StochasticManifold
    prior: float

    @property
    def gradient_unit(self) -> float:
        """An item's share of the gradient is in proportion to its total similarity."""
        return float(np.linalg.norm(self.similarity.sum(1) + self.prior))

    def evaluate(self, space: FisherSpace) -> DecompositionFit:
        return DecompositionFit(self, space)


class DecompositionFit(Evaluation):
    def __init__(self, cost: Decomposition, space: FisherSpace) -> None:
        self._similarity, self._prior, memberships = cost.similarity, cost.prior, space.point
        self._sizes = memberships.sum(0)
        self._shares = memberships / self._sizes
        scaled = memberships / np.sqrt(self._sizes)
        self.matrix = scaled @ scaled.T
        value = -np.vdot(cost.similarity, np.log(self.matrix)) - cost.prior * np.log(memberships).sum()
        super().__init__(space, float(value))

    @lazy
    def _ratio(self) -> Array:
        return self._similarity / self.matrix

    @lazy
    def _pull(self) -> Array:
        return self._ratio @ self._shares

    def euclidean_gradient(self) -> Array:
        return (self._shares * self._pull).sum(0) - 2 * self._pull - self._prior / self.space.point

    @lazy
    def _euclidean_gradient(self) -> Array:
        return self.euclidean_gradient()

    def compute_gradient(self) -> Array:
        return self.space.gradient(self._euclidean_gradient)

    def hessian_product(self, v: Array) -> Array:
        return self.space.hessian(self._euclidean_gradient, self.euclidean_hessian_product(v), v)

    def euclidean_hessian_product(self, v: Array) -> Array:
        memberships, change = self.space.point, self.space.ambient(v)
        of_shares = (change - self._shares * change.sum(0)) / self._sizes
        of_matrix = np.hstack([change, memberships]) @ np.hstack([self._shares, of_shares]).T
        of_pull = self._ratio @ of_shares - (self._ratio * of_matrix / self.matrix) @ self._shares
        of_sums = (of_shares * self._pull + self._shares * of_pull).sum(0)
        return of_sums - 2 * of_pull + self._prior * change / memberships**2

    def escape(self) -> Array | None:
        return self.space.escape(self._euclidean_gradient)


def decompose(
    similarity: Array,
    starts: list[Indices],
    manifold: StochasticManifold,
    alpha: float,
    tolerance: float,
    max_iterations: int,
) -> Result:
    """The lowest of the local minima that are reached from several labellings."""
    cost, n_clusters = Decomposition(similarity, manifold, alpha - 1), manifold.shape[1]
    results = []
    with Progress("Decomposing", len(starts)) as progress:
        for labels in starts:
            start = 0.8 * np.eye(n_clusters)[labels] + 0.2 * manifold.center()
            results.append(minimize(cost, start, "ntr", Stopping(max_iterations, tolerance * cost.gradient_unit)))
            progress.update()
    return min(results, key=lambda result: (not result.converged, result.value))
