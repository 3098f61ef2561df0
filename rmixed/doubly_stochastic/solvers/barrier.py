"""Following the central path to an optimum on the boundary of a polytope of stochastic matrices.

Close to a permutation, an entry that falls to nearly zero too early cuts off the only way to a better one. The barrier
−μ Σ Cᵢⱼ log Xᵢⱼ, with C the centre scaled to a total of 1, lets all entries fall in step. At its minimum the slack is
μC/X and the gap is at most μ, which then shrinks.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from rmixed._lazy import lazy
from rmixed._typing import Array
from rmixed.doubly_stochastic.solvers.interior import InteriorEvaluation, configured, run_length
from rmixed.manifolds import FisherSpace
from rmixed.optimize import Iteration, Problem, Reason, Stopping, minimize

_SHRINK = 0.1


@dataclass(frozen=True, eq=False)
class Barrier:
    """A cost with the barrier added. ``curvature`` is the rough size of D²f."""

    problem: Problem
    curvature: float
    weights: Array  # μC

    @property
    def manifold(self) -> Any:
        return self.problem.manifold

    def evaluate(self, space: FisherSpace) -> BarrierEvaluation:
        return BarrierEvaluation(self, space)

    def centred(self, iteration: Iteration, here: BarrierEvaluation) -> bool:
        return iteration.iteration > 0 and here.gap() <= 3 * float(self.weights.sum())


class BarrierEvaluation(InteriorEvaluation):
    """``value`` and ``gradient`` include the barrier; ``cost``, ``slack`` and ``gap`` are those of the problem."""

    def __init__(self, barrier: Barrier, space: FisherSpace) -> None:
        super().__init__(barrier.problem.evaluate(space), barrier.curvature)
        self.cost, self._push = self.value, barrier.weights / space.point
        self.value -= float(np.vdot(barrier.weights, np.log(space.point)))

    @lazy
    def _imbalance(self) -> Array:
        return self.space.slack(self.euclidean_gradient() - self._push)

    @lazy
    def slack(self) -> Array:
        return self._imbalance + self._push

    @lazy
    def stiffness(self) -> Array:
        return np.maximum(self.slack, self._push)

    def compute_gradient(self) -> Array:
        return (self.space.root * self._imbalance).ravel()


def central_path(
    problem: Problem, curvature: float, start: Array, method: str, max_iterations: int
) -> Iterator[tuple[BarrierEvaluation, int]]:
    """A point for each smaller μ, and the iterations so far."""
    manifold: Any = problem.manifold
    shares, count = manifold.center() / manifold.margins.rows.sum(), 0
    here = InteriorEvaluation(problem.evaluate(manifold.at(start)), curvature)
    level = here.gap()
    while True:
        level *= _SHRINK
        barrier = Barrier(problem, curvature, level * shares)
        stopping = Stopping(min(run_length(method), max_iterations - count), gradient_tolerance=0.0)
        result = minimize(barrier, here.space, configured(method), stopping, barrier.centred)
        here, count = result.evaluation, count + result.iterations
        yield result.evaluation, count
        if result.reason is not Reason.CALLBACK:
            level = max(level, _SHRINK * here.gap())
