"""Staying on the definite manifold, whose steps never reach a singular matrix.

A cost whose optimum is singular stalls there, as Douik and Hassibi observe. The barrier −μ log det X, beside that of
``barrier`` on the entries, lets the eigenvalues fall in step as μ shrinks, and μX⁻¹ estimates the multiplier Z.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from rmixed._lazy import lazy
from rmixed._typing import Array
from rmixed.doubly_stochastic.solvers.barrier import Barrier, BarrierEvaluation
from rmixed.doubly_stochastic.solvers.interior import InteriorEvaluation, configured, run_length
from rmixed.doubly_stochastic.solvers.lagrangian import Round
from rmixed.manifolds import FisherSpace
from rmixed.manifolds.base import symmetric_part
from rmixed.optimize import Iteration, Problem, Stopping, minimize

_SHRINK = 0.2


@dataclass(frozen=True, eq=False)
class DefiniteBarrier(Barrier):
    """``level`` is μ."""

    level: float

    def evaluate(self, space: FisherSpace) -> _DefiniteEvaluation:
        return _DefiniteEvaluation(self, space)

    def centred(self, iteration: Iteration, here: BarrierEvaluation) -> bool:
        decrement = float(here.gradient @ here.precondition(here.gradient))
        return super().centred(iteration, here) and decrement <= 0.01 * self.level


class _DefiniteEvaluation(BarrierEvaluation):
    def __init__(self, barrier: DefiniteBarrier, space: FisherSpace) -> None:
        super().__init__(barrier, space)
        self._level = barrier.level
        self.value -= barrier.level * np.linalg.slogdet(space.point)[1]

    @lazy
    def _inverse(self) -> Array:
        return symmetric_part(np.linalg.inv(self.space.point))

    @lazy
    def multiplier(self) -> Array:
        return self._level * self._inverse

    def euclidean_gradient(self) -> Array:
        return super().euclidean_gradient() - self.multiplier

    def euclidean_hessian_product(self, v: Array) -> Array:
        return super().euclidean_hessian_product(v) + self.multiplier @ self.space.ambient(v) @ self._inverse


def definite_path(problem: Problem, curvature: float, method: Any, max_iterations: int) -> Iterator[Round]:
    """A point of the manifold for each smaller μ."""
    manifold: Any = problem.manifold
    space, count = manifold.at(manifold.center()), 0
    order = len(space.point)
    level = max(InteriorEvaluation(problem.evaluate(space), curvature).gap() / order, 1e-12)
    while True:
        barrier = DefiniteBarrier(problem, curvature, np.full((order, order), level / order), level)
        stopping = Stopping(min(run_length(method), max_iterations - count), gradient_tolerance=0.0)
        result = minimize(barrier, space, configured(method), stopping, barrier.centred)
        space, count = result.evaluation.space, count + result.iterations
        yield Round(space.point, result.evaluation.multiplier, 0.0, count)
        if result.iterations < stopping.max_iterations:
            level *= _SHRINK
