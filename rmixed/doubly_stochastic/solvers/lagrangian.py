"""Optima with eigenvalues of zero, from a sequence of problems on the symmetric stochastic manifold.

Douik and Hassibi add ρ times the negative eigenvalues to the cost (their problem 72). That has a kink at the optimum,
and is exact only if ρ is large enough. Here the penalty is its smooth form, the augmented Lagrangian

    f(X) + ρ/2 · ‖R(X − Z/ρ)‖²

with R as in ``cone``. After each minimisation the multiplier Z becomes −ρR, and X reaches the cone at a finite ρ. On
the doubly stochastic manifold (their form 73), R is that of ``NuclearResidual``.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from rmixed._lazy import lazy
from rmixed._typing import Array
from rmixed.doubly_stochastic.solvers.cone import ConeResidual, NuclearResidual
from rmixed.doubly_stochastic.solvers.faces import settle
from rmixed.doubly_stochastic.solvers.interior import InteriorEvaluation, configured, inset, run_length
from rmixed.manifolds import FisherSpace
from rmixed.manifolds.base import symmetric_part
from rmixed.optimize import Problem, Stopping, minimize

_MAX_GROWTH = 1e7


class Round(NamedTuple):
    """A matrix that meets every constraint, with the multipliers of the cone (semidefinite) and of the trace."""

    matrix: Array
    multiplier: Array
    trace_multiplier: float
    iterations: int


@dataclass(frozen=True, eq=False)
class Lagrangian:
    """The penalised cost, with Z as ``multiplier`` and ρ as ``weight``. ``curvature`` is the rough size of D²f."""

    problem: Problem
    curvature: float
    multiplier: Array
    weight: float
    trace: float | None = None
    nuclear_weight: float | None = None

    @property
    def manifold(self) -> Any:
        return self.problem.manifold

    def evaluate(self, space: FisherSpace) -> _PenalisedEvaluation:
        return _PenalisedEvaluation(self, space)

    def residual(self, matrix: Array) -> ConeResidual | NuclearResidual:
        shifted = matrix - self.multiplier / self.weight
        if self.nuclear_weight is None:
            return ConeResidual(shifted, self.trace)
        return NuclearResidual(shifted, self.nuclear_weight / self.weight)


class _PenalisedEvaluation(InteriorEvaluation):
    def __init__(self, lagrangian: Lagrangian, space: FisherSpace) -> None:
        self._weight = weight = lagrangian.weight
        self.residual = residual = lagrangian.residual(space.point)
        super().__init__(lagrangian.problem.evaluate(space), lagrangian.curvature + weight * residual.clipped_share)
        self.value += weight * residual.value

    @lazy
    def multiplier(self) -> Array:
        return -self._weight * self.residual.gradient

    def euclidean_gradient(self) -> Array:
        return super().euclidean_gradient() - self.multiplier

    def euclidean_hessian_product(self, v: Array) -> Array:
        return super().euclidean_hessian_product(v) + self._weight * self.residual.derivative(self.space.ambient(v))


def rounds(lagrangian: Lagrangian, start: Array, method: Any, max_iterations: int) -> Iterator[Round]:
    """Minimise roughly, update the multiplier, and so on for ever."""
    manifold, heaviest = lagrangian.manifold, _MAX_GROWTH * lagrangian.weight
    matrix, violation, change, count = start, math.inf, 1.0, 0
    while True:
        first = lagrangian.evaluate(inset(manifold, matrix, min(0.1, 0.1 * change)))
        limit = min(run_length(method), max_iterations - count)
        result = minimize(
            lagrangian, first, configured(method), Stopping(limit, 0.1 * float(np.linalg.norm(first.gradient)))
        )
        end, weight = result.evaluation, lagrangian.weight
        # A projected gradient step makes true zeros exact, and revives false ones.
        matrix = np.maximum(settle(result.point - end.slack / (lagrangian.curvature + weight), manifold.margins), 0.0)
        count += result.iterations
        yield Round(
            semidefinite(symmetric_part(matrix)), weight * end.residual.deficit, weight * end.residual.level, count
        )
        previous, violation = violation, float(np.linalg.norm(end.multiplier - lagrangian.multiplier)) / weight
        unfinished = float(np.linalg.norm(matrix - result.point))
        change = (violation + unfinished) / float(np.linalg.norm(matrix))
        # A heavier penalty speeds up the multiplier, but makes each minimisation harder.
        if violation > 0.25 * previous and unfinished < 0.3 * violation:
            weight = min(3 * weight, heaviest)
        elif unfinished > violation and not result.converged:
            weight /= 3
        lagrangian = replace(lagrangian, multiplier=end.multiplier, weight=weight)


def semidefinite(matrix: Array) -> Array:
    """A symmetric stochastic matrix mixed with just enough of I to have no negative eigenvalue."""
    lift = -np.linalg.eigvalsh(matrix)[0]
    return (matrix + lift * np.eye(len(matrix))) / (1 + lift) if lift > 0 else matrix
