"""The Riemannian Newton trust-region method (Absil, Baker and Gallivan).

Each iteration minimises the quadratic model within a radius, and compares the decrease of the cost with the model's.
That ratio ρ decides whether the step is taken and how the radius changes.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from rmixed.errors import OptionError, check_option
from rmixed.optimize.problem import Evaluation
from rmixed.optimize.run import Reason, Run
from rmixed.optimize.subproblem import LARGEST_EXACT, Step, TruncatedCG, balanced_newton_step, solve_exactly

Solver = Callable[[Any, float], Step]

# The ratio of two coordinates' curvatures beyond which they are taken to have different units.
_UNEVEN = 1e-8
# The share of the largest radius so far at which steps no longer change a point.
_LEAST_RADIUS = 1e-15


@dataclass(frozen=True)
class TrustRegion:
    """Newton's method, kept within a radius where its quadratic model can be trusted.

    Parameters
    ----------
    subproblem : {"auto", "exact", "tcg"} or callable
        "exact" forms the Hessian matrix, and leaves saddle points even where the gradient is zero. "tcg" needs only
        products. "auto" is exact up to 40 coordinates. A callable, such as a ``TruncatedCG``, takes an
        ``Evaluation`` and a radius and returns a ``Step``.
    initial_radius, max_radius : float
    accept_above : float
        The least ρ of a step that is taken.
    shrink_below, shrink : float
        Below this ρ, and after any rejection, the radius becomes ``shrink`` times the length of the step.
    expand_above, expand : float
        Above this ρ, a radius that limited the step is multiplied by ``expand``.
    shrink_from_step : bool
        If false, it is the radius that is multiplied by ``shrink``.
    """

    subproblem: str | Solver = "auto"
    initial_radius: float = 1.0
    max_radius: float = 1e100
    accept_above: float = 0.1
    shrink_below: float = 0.25
    shrink: float = 0.25
    expand_above: float = 0.75
    expand: float = 2.0
    shrink_from_step: bool = True

    def __post_init__(self) -> None:
        if not callable(self.subproblem):
            check_option("subproblem", self.subproblem, ("auto", "exact", "tcg"))
        if not 0 < self.initial_radius < math.inf or not self.max_radius > 0:
            raise OptionError("initial_radius and max_radius must be positive, and initial_radius finite.")
        if not (0 < self.shrink < 1 <= self.expand and 0 <= self.accept_above < 1):
            raise OptionError("a trust region needs 0 < shrink < 1 <= expand and 0 <= accept_above < 1.")

    @classmethod
    def thesis(cls, **changes: Any) -> TrustRegion:
        """The settings of Sembach (2023, section 5.3.2): truncated CG, ρ′ = 0.1, ω = (0.001, 0.99), τ = (0.25, 3.5).

        As printed, a step with 0.001 ≤ ρ ≤ 0.1 is rejected at an unchanged radius, and so proposed again for ever.
        Here every rejection shrinks the radius.

        This is the method of her mixed models (section 6.4.2), with a first radius of 1. For mixtures she also took the
        first radius from a search along the gradient, and an L-BFGS preconditioner from the previous subproblem.
        Neither is done here: the first radius is ``initial_radius``, and the preconditioner is the problem's own.
        """
        rules = {"shrink_below": 1e-3, "expand_above": 0.99, "expand": 3.5, "shrink_from_step": False}
        return cls(**{"subproblem": "tcg", **rules, **changes})

    def iterate(self, run: Run) -> Reason:
        """Step until there is a reason to stop."""
        solve = self._solver(run)
        radius = min(self.initial_radius * run.reach, self.max_radius)
        widest = max(radius, 1.0)
        reason = run.begin(radius)
        while reason is None:
            if run.stationary and solve is not solve_exactly:
                return Reason.GRADIENT
            step = _across_units(run, solve, radius) or solve(run.current, radius)
            reason = _settled(run, solve, step, radius, widest) or run.exhausted()
            if reason is not None:
                break
            trial = run.try_step(step.vector)
            ratio, length = _gain_ratio(run, trial, step), math.sqrt(step.vector.dot(step.vector))
            accepted = ratio > self.accept_above
            if not accepted or ratio < self.shrink_below:
                radius = self.shrink * (length if self.shrink_from_step else radius)
            elif ratio > self.expand_above and step.on_boundary:
                radius = min(self.expand * radius, self.max_radius)
                widest = max(widest, radius)
            reason = run.record(trial if accepted else None, length, radius, step.inner_iterations, step.on_boundary)
        return reason

    def _solver(self, run: Run) -> Solver:
        if callable(self.subproblem):
            return self.subproblem
        if self.subproblem == "exact" or (self.subproblem == "auto" and 0 < run.current.space.size <= LARGEST_EXACT):
            return solve_exactly
        return TruncatedCG(residual_floor=0.1 * run.gradient_tolerance)


def _settled(run: Run, solve: Solver, step: Step, radius: float, widest: float) -> Reason | None:
    """The reason why the proposed step is not worth trying, if there is one."""
    tolerance = run.stopping.gain_tolerance
    if not math.isfinite(step.gain):
        return Reason.NOT_FINITE
    if run.stationary:
        # More gain than the slope can explain is negative curvature: this is a saddle.
        escapes = step.gain > run.gradient_norm * radius + max(tolerance, run.noise)
        return None if escapes else Reason.GRADIENT
    if step.gain < tolerance and (not step.on_boundary or solve(run.current, widest).gain < tolerance):
        return Reason.GAIN
    if radius < _LEAST_RADIUS * min(widest, 1e3) and radius < _LEAST_RADIUS * 1e3 * _finest_length(run):
        return Reason.STALLED
    return Reason.STALLED if step.gain <= 0 else None


def _finest_length(run: Run) -> float:
    """A point in small units is still changed by very short steps."""
    return min(1.0, run.magnitude or 1e-20)


def _across_units(run: Run, solve: Solver, radius: float) -> Step | None:
    """Newton's step, cut to the radius, if coordinates differ so much in their units that a sphere fits none."""
    here = run.current
    if not run.unit_free or solve is not solve_exactly or here.space.magnitudes() is None or run.stationary:
        return None
    matrix = here.kept_hessian_matrix
    curvatures = np.abs(matrix.diagonal())
    if not (np.isfinite(matrix).all() and 0 < curvatures.min() < _UNEVEN * curvatures.max()):
        return None
    newton = balanced_newton_step(here.gradient, matrix)
    share = min(1.0, radius / (math.sqrt(newton @ newton) or 1.0))
    vector = share * newton
    return Step(vector, -float(vector @ (here.gradient + 0.5 * matrix @ vector)), share < 1)


def _gain_ratio(run: Run, trial: Evaluation, step: Step) -> float:
    """ρ, padded against rounding. Where values cannot tell, the trapezoid rule on the slopes gives the decrease."""
    if not math.isfinite(trial.value):
        return -math.inf
    current, noise = run.current, run.noise
    decrease = current.value - trial.value
    if step.gain > noise or abs(decrease) > noise:
        return (decrease + noise) / (step.gain + noise)
    slopes = current.gradient @ step.vector + trial.gradient @ current.space.velocity(step.vector, trial.space)
    return float(-0.5 * slopes / step.gain)
