"""Steepest descent and Newton's method, both with Armijo's backtracking (Douik and Hassibi, algorithms 1 and 2)."""

from __future__ import annotations

import math
from dataclasses import dataclass

from rmixed.optimize.line_search import Directions, armijo, descend, unit_length
from rmixed.optimize.run import Reason, Run
from rmixed.optimize.subproblem import TruncatedCG


@dataclass(frozen=True)
class SteepestDescent:
    """Steps against the (preconditioned) gradient, of a length that meets Armijo's condition."""

    def iterate(self, run: Run) -> Reason:
        """Step until there is a reason to stop."""
        return descend(run, self._directions(run), armijo)

    def _directions(self, run: Run) -> Directions:
        length = None
        while True:
            direction = -run.current.precondition(run.current.gradient)
            slope = float(run.current.gradient @ direction)
            trial = yield direction, length or run.reach * unit_length(direction)
            # Backtracking only shortens, so begin at the length that would have been best for the last step.
            length = None if trial is None else trial.length / max(1 - trial.slope / slope, 0.1)


@dataclass(frozen=True)
class Newton:
    """Steps that solve Hess f[d] = −grad f, by conjugate gradients.

    The full step is taken if it lowers the cost enough, and is shortened otherwise. Where the Hessian is not positive
    definite, the solution stops at the first direction of negative curvature, so that it still descends.
    """

    def iterate(self, run: Run) -> Reason:
        """Step until there is a reason to stop."""
        return descend(run, self._directions(run), armijo)

    def _directions(self, run: Run) -> Directions:
        solve = TruncatedCG(reduction=1e-3, residual_floor=0.1 * run.gradient_tolerance)
        while True:
            step = solve(run.current, math.inf)
            if not step.gain > 0 or (yield step.vector, min(1.0, 1e3 * run.reach * unit_length(step.vector))) is None:
                yield -run.current.gradient, run.reach * unit_length(run.current.gradient)
