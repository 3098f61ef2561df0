"""From a start to a local optimum, by EM or by a method of ``rmixed.optimize``.

EM gains most in its first steps and never overshoots, so by default it goes first, until its steps become small.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from rmixed.mixture.covariance.parameters import Mixture
from rmixed.mixture.likelihood import objective_near
from rmixed.mixture.likelihood.expectation import Expectation, Likelihood
from rmixed.mixture.likelihood.sampled import SampledObjective
from rmixed.optimize import LBFGS, ConjugateGradient, Iteration, Reason, Stopping, TruncatedCG, TrustRegion, minimize
from rmixed.optimize.minimize import Method
from rmixed.optimize.sgd import SGD

SOLVERS = ("ntr", "lbfgs", "cg", "sgd", "em")
_WARMUP_GAIN, _WARMUP_STEPS = 1e-3, 50
# A gain per point below this is lost in the rounding of the cost.
_UNRESOLVED = 1e-12
# A step is slow if it gains more than this share of the last one's gain. A sample's Hessian may take so many.
_QUICK, _SLOW_STEPS = 0.5, 2


@dataclass(frozen=True)
class Settings:
    """The estimator's options of the same names."""

    solver: str
    tol: float
    max_iter: int
    warmup: bool
    batch_size: int


@dataclass(frozen=True)
class Solution:
    """The last mixture, the cost at the start and after each iteration, and why there were no more."""

    mixture: Mixture
    values: list[float]
    reason: Reason


def solve(
    likelihood: Likelihood,
    start: Mixture,
    settings: Settings,
    rng: np.random.Generator,
    watch: Callable[[float], None],
    part: Likelihood | None = None,
) -> Solution:
    """Minimise the cost. ``watch`` sees it after each iteration. ``part`` is a sample whose Hessian Newton may use."""
    if settings.solver == "em":
        return _run_em(likelihood, start, settings.tol, settings.max_iter, watch)[0]
    steps = min(_WARMUP_STEPS, settings.max_iter) if settings.warmup and settings.solver != "sgd" else 0
    warm, expectation = _run_em(likelihood, start, _WARMUP_GAIN, steps, watch)
    objective, values = objective_near(likelihood, warm.mixture, rough=True), warm.values

    def record(iteration: Iteration, _: object) -> None:
        if iteration.iteration:
            values.append(iteration.value)
            watch(iteration.value)

    def stopping() -> Stopping:
        return _stopping(settings, settings.max_iter + 1 - len(values), expectation.value)

    method, here = _method(settings, rng), objective.at_origin(expectation)
    if part is None:
        result = minimize(objective, here, method, stopping(), record)
    else:
        sampled = SampledObjective(objective, objective_near(part, warm.mixture, rough=True))
        result = minimize(sampled, sampled.around(here), method, stopping(), _while_quick(record))
        if not result.converged:
            result = minimize(objective, result.evaluation.exact, method, stopping(), record)
    end, reason = result.evaluation, result.reason
    if reason is Reason.STALLED and end.gradient @ end.precondition(end.gradient) < max(settings.tol, _UNRESOLVED):
        reason = Reason.GAIN
    return Solution(objective.mixture(end.space), values, reason)


def _while_quick(record: Callable[[Iteration, object], None]) -> Callable[[Iteration, object], bool]:
    """A callback that gives up on a sample's Hessian once its steps fail, or their gains stop shrinking quickly."""
    values: list[float] = []

    def callback(iteration: Iteration, here: object) -> bool:
        record(iteration, here)
        values.append(iteration.value)
        gains = -np.diff(values)
        return int(np.count_nonzero((gains[1:] > _QUICK * gains[:-1]) | (gains[1:] <= 0))) > _SLOW_STEPS

    return callback


def _run_em(
    likelihood: Likelihood, start: Mixture, tol: float, limit: int, watch: Callable[[float], None]
) -> tuple[Solution, Expectation]:
    mixture, expectation = start, likelihood.at(start)
    values = [expectation.value]
    for _ in range(limit):
        mixture = expectation.maximised(mixture)
        expectation = likelihood.at(mixture)
        values.append(expectation.value)
        watch(expectation.value)
        if abs(values[-2] - values[-1]) < tol:
            return Solution(mixture, values, Reason.VALUE), expectation
    return Solution(mixture, values, Reason.MAX_ITERATIONS), expectation


def _stopping(settings: Settings, iterations: int, value: float) -> Stopping:
    # The tolerance on values is relative, but a log-likelihood has no natural zero.
    change = 0.0 if settings.solver == "ntr" else settings.tol / max(1.0, abs(value))
    gradient = 0.01 * math.sqrt(settings.tol)
    return Stopping(iterations, gradient_tolerance=gradient, gain_tolerance=settings.tol, value_tolerance=change)


def _method(settings: Settings, rng: np.random.Generator) -> Method:
    methods: dict[str, Method] = {
        # Responsibilities change quickly, so the model holds only nearby and a bold radius mostly buys rejections.
        "ntr": TrustRegion(TruncatedCG(exponent=0.0), initial_radius=0.25, shrink=0.5, expand=1.5),
        "lbfgs": LBFGS(memory=20),
        "cg": ConjugateGradient(),
        "sgd": SGD(settings.batch_size, learning_rate=0.5, seed=rng),
    }
    return methods[settings.solver]
