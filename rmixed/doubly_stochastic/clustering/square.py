"""The cost of ``low_rank`` for a square W that is symmetric, stochastic and semidefinite (Douik and Hassibi, figure 7).

On the definite manifold the cost is minimised as it is. On the symmetric manifold the eigenvalues are kept from turning
negative by the augmented Lagrangian of ``lagrangian``, with its multiplier Z and its weight ρ.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from rmixed._typing import Array
from rmixed.doubly_stochastic.clustering.low_rank import Decomposition, DecompositionFit
from rmixed.doubly_stochastic.solvers.cone import ConeResidual
from rmixed.doubly_stochastic.solvers.lagrangian import semidefinite
from rmixed.doubly_stochastic.solvers.route import Route
from rmixed.manifolds import DefiniteStochastic, FisherSpace
from rmixed.manifolds.balancing import balance
from rmixed.optimize import Reason, Stopping, minimize
from rmixed.optimize.run import Callback

_MAX_ROUNDS = 50


class SquareFit(NamedTuple):
    matrix: Array
    value: float
    reason: Reason
    iterations: int


@dataclass(frozen=True, eq=False)
class PenalisedDecomposition(Decomposition):
    multiplier: Array
    weight: float

    def evaluate(self, space: FisherSpace) -> _PenalisedFit:
        return _PenalisedFit(self, space)


class _PenalisedFit(DecompositionFit):
    def __init__(self, cost: PenalisedDecomposition, space: FisherSpace) -> None:
        super().__init__(cost, space)
        self._weight, self.residual = cost.weight, ConeResidual(space.point - cost.multiplier / cost.weight)
        self.cost, self.value = self.value, self.value + cost.weight * self.residual.value

    def euclidean_gradient(self) -> Array:
        return super().euclidean_gradient() + self._weight * self.residual.gradient

    def euclidean_hessian_product(self, v: Array) -> Array:
        return super().euclidean_hessian_product(v) + self._weight * self.residual.derivative(self.space.ambient(v))


def square_start(similarity: Array) -> Array:
    """Halfway between I and the balanced similarity, and so positive definite."""
    manifold = DefiniteStochastic(len(similarity))
    return 0.5 * (balance(similarity + similarity.mean(), manifold.margins).matrix + np.eye(len(similarity)))


def decompose_square(
    similarity: Array, alpha: float, route: Route, tolerance: float, limit: int, callback: Callback | None = None
) -> SquareFit:
    """A local minimum."""
    manifold = route.square_manifold(len(similarity), "square")
    cost = Decomposition(similarity, manifold, alpha - 1)
    start = manifold.at(square_start(similarity))
    if route.manifold != "definite":
        return _by_multipliers(cost, start, route.method, tolerance, limit, callback)
    result = minimize(cost, start, route.method, Stopping(limit, tolerance * cost.gradient_unit), callback)
    return SquareFit(result.point, result.value, result.reason, result.iterations)


def _by_multipliers(
    cost: Decomposition, space: Any, method: str, tolerance: float, limit: int, callback: Callback | None
) -> SquareFit:
    weight = 10 * cost.gradient_unit / np.sqrt(len(space.point))
    penalised = PenalisedDecomposition(cost.similarity, cost.manifold, cost.prior, np.zeros_like(space.point), weight)
    count, violation, accuracy, reason = 0, np.inf, 0.01, Reason.STALLED
    for _ in range(_MAX_ROUNDS):
        accuracy = max(0.2 * accuracy, tolerance)
        result = minimize(penalised, space, method, Stopping(limit - count, accuracy * cost.gradient_unit), callback)
        space, count = result.evaluation.space, count + result.iterations
        multiplier = penalised.weight * result.evaluation.residual.deficit
        previous, violation = violation, np.linalg.norm(multiplier - penalised.multiplier, 2) / penalised.weight
        if not result.converged or max(accuracy, violation) <= tolerance:
            reason = result.reason
            break
        growth = 3 if violation > max(0.5 * previous, tolerance) else 1
        penalised = replace(penalised, multiplier=multiplier, weight=growth * penalised.weight)
    matrix = semidefinite(space.point)
    return SquareFit(matrix, cost.evaluate(cost.manifold.at(matrix)).value, reason, count)
