"""Mini-batch Riemannian stochastic gradient descent, for a cost that is a sum of many terms.

An iteration is one pass over the terms in random order. Each batch B moves the point by −t·P·g, with the step size t,
the preconditioner P and the estimate g = grad f_B(x) of the gradient. Variance reduction subtracts that batch's error
at the point x₀ where the pass began, grad f_B(x₀) − grad f(x₀), transported to x. The noise then fades as the optimum
nears, so that t need not.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Protocol, runtime_checkable

import numpy as np

from rmixed._typing import Indices
from rmixed.errors import OptionError, check_count
from rmixed.manifolds import StepError
from rmixed.optimize.problem import Evaluation
from rmixed.optimize.run import Reason, Run

_SHRINK, _REGROW = 0.5, 1.1
# Below this share of its first value, the step size is why a pass changes little.
_SLOW, _STUCK = 1e-3, 1e-12


@runtime_checkable
class FiniteSum(Protocol):
    """What an objective needs besides ``manifold`` and ``evaluate``."""

    n_terms: int

    def evaluate_batch(self, space: Any, rows: Indices) -> Evaluation:
        """An unbiased estimate of the whole cost from the given terms."""


@dataclass(frozen=True)
class SGD:
    """Stochastic gradient descent. A pass that does not lower the cost is undone, and halves the step size.

    The objective needs ``n_terms``, and ``evaluate_batch(space, rows)`` for an unbiased estimate of the whole cost.

    Parameters
    ----------
    batch_size : int
    learning_rate : float
        The first and largest step size.
    max_step : float
        A longer step is cut to this length.
    variance_reduction : bool
        Doubles the work of a pass, but is needed to meet a tight tolerance.
    seed : int or numpy.random.Generator

    Examples
    --------
    >>> from rmixed.manifolds import Euclidean
    >>> from rmixed.optimize import Problem, minimize
    >>> data = np.arange(101.0) / 100
    >>> class Centre:
    ...     manifold, n_terms = Euclidean(), data.size
    ...
    ...     def evaluate_batch(self, space, rows):
    ...         cost, slope = lambda x: np.mean((x - data[rows]) ** 2), lambda x: 2 * np.mean(x - data[rows])
    ...         return Problem(self.manifold, cost, slope).evaluate(space)
    ...
    ...     def evaluate(self, space):
    ...         return self.evaluate_batch(space, slice(None))
    >>> round(float(minimize(Centre(), 3.0, SGD(batch_size=10)).point), 5)
    0.5
    """

    batch_size: int = 256
    learning_rate: float = 0.1
    max_step: float = 1.0
    variance_reduction: bool = True
    seed: Any = 0

    def __post_init__(self) -> None:
        check_count("batch_size", self.batch_size)
        if not (0 < self.learning_rate < math.inf and self.max_step > 0):
            raise OptionError("learning_rate and max_step must be positive, and learning_rate finite.")

    def iterate(self, run: Run) -> Reason:
        """Step until there is a reason to stop."""
        if not isinstance(run.objective, FiniteSum):
            raise OptionError(
                "SGD needs an objective with n_terms and evaluate_batch(space, rows). For any other objective, use "
                "method='lbfgs'."
            )
        rng, share, reason = np.random.default_rng(self.seed), 1.0, run.begin()
        while reason is None:
            reason = Reason.GRADIENT if run.stationary else Reason.STALLED if share < _STUCK else run.exhausted()
            if reason is not None:
                break
            batches = np.array_split(rng.permutation(run.objective.n_terms), self._count(run.objective))
            space, length = self._pass(run.objective, run.current, batches, share * self.learning_rate)
            trial = None if space is None else run.evaluate(space)
            better = trial is not None and trial.value <= run.current.value + run.noise
            reason = run.record(trial if better else None, length, inner=len(batches), limited=share < _SLOW)
            share = min(share * _REGROW, 1.0) if better else share * _SHRINK
        return reason

    def _count(self, objective: FiniteSum) -> int:
        return math.ceil(objective.n_terms / self.batch_size)

    def _pass(
        self, objective: FiniteSum, anchor: Evaluation, batches: Sequence[Indices], rate: float
    ) -> tuple[Any, float]:
        """Where a pass ends, or None if it leaves the cost's domain, and the length of its path."""
        space, path = anchor.space, 0.0
        for rows in batches:
            here = objective.evaluate_batch(space, rows)
            if not math.isfinite(here.value):
                return None, path
            gradient = here.gradient
            if self.variance_reduction:
                error = objective.evaluate_batch(anchor.space, rows).gradient - anchor.gradient
                gradient = gradient - anchor.space.transport(error, space)
            step = -rate * here.precondition(gradient)
            length = math.sqrt(step @ step)
            if not math.isfinite(length):
                return None, path
            try:
                space = space.retract(step if length <= self.max_step else self.max_step / length * step)
            except StepError:
                return None, path
            path += min(length, self.max_step)
        return space, path
