"""The optima of many responses on one design, found together.

Only a response that meets the certificate with a positive definite Hessian counts as settled. Every hard case is left
to the search, one response at a time.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from rmixed._typing import Array, Indices
from rmixed.manifolds.euclidean import EuclideanSpace
from rmixed.mixed.core.options import FitOptions
from rmixed.mixed.core.structures import SINGULAR_SCALE
from rmixed.mixed.linear.batch.descent import descend, evaluate
from rmixed.mixed.linear.criterion import LinearCriterion, LinearValue
from rmixed.mixed.linear.problem import LinearProblem
from rmixed.mixed.search.certificate import CERTIFIED_DECREASE
from rmixed.mixed.search.policy import SAME_OPTIMUM, rounds
from rmixed.optimize.stacked import Stack


class Optima(NamedTuple):
    """The point of all the responses, with η as its last part. Only where `settled` is it an optimum."""

    point: LinearValue
    settled: Any
    remaining: Array
    evaluations: Indices
    starts: Indices


def find_optima(model: LinearProblem, options: FitOptions, start: Sequence[Array] | None = None) -> Optima | None:
    """For a model whose sums have a leading axis. None if rounding spoils the criterion of some response."""
    criterion = LinearCriterion(covariances=model.covariances, model=model, reml=options.reml)
    try:
        with np.errstate(all="ignore"):
            stack = descend(criterion, np.arange(len(model.sums.gram)), start, options.control.warm_steps)
            optima = _certify(criterion, stack, options.control.tolerance, np.ones_like(stack.evaluations))
            starts = _start_again(criterion, stack, optima.point, options, start is not None)
            return _certify(criterion, stack, options.control.tolerance, starts) if starts.max() > 1 else optima
    except np.linalg.LinAlgError:
        return None


def _start_again(
    criterion: LinearCriterion, stack: Stack, found: LinearValue, options: FitOptions, usual: bool
) -> Indices:
    """Try the further starts that a single fit would, keep what is lower, and count each response's starts."""
    counts, chosen = np.ones_like(stack.evaluations), np.flatnonzero(stack.arrived & criterion.has_other_optima(found))
    for starts in rounds(found, options.control, True, usual) if len(chosen) else ():
        rivalled = np.zeros(len(chosen), bool)
        for start in starts:
            other = descend(criterion, chosen, start.factors, options.control.warm_steps)
            rivalled |= other.arrived & (np.abs(other.values - stack.values[chosen]) > SAME_OPTIMUM)
            lower = other.values < stack.values[chosen] - CERTIFIED_DECREASE
            mine, theirs = ([*each.points, each.values, each.arrived] for each in (stack, other))
            for kept, better in zip(mine, theirs, strict=True):
                kept[chosen[lower]] = better[lower]
            stack.evaluations[chosen] += other.evaluations
        counts[chosen] += len(starts)
        if not len(chosen := chosen[rivalled]):
            break
    return counts


def _certify(criterion: LinearCriterion, stack: Stack, tolerance: float, starts: Indices) -> Optima:
    roots = criterion.covariances.roots(criterion.covariances.space(stack.points[:-1]))
    factors = [root.axes * np.where(root.scales < SINGULAR_SCALE, 0.0, root.scales)[:, None] for root in roots]
    point = evaluate(criterion, np.arange(len(stack.values)), factors, EuclideanSpace(stack.points[-1][:, None]))
    hessian = np.where(stack.arrived[:, None, None], point.kept_hessian_matrix, np.eye(point.gradient.shape[-1]))
    curvatures, axes = np.linalg.eigh(np.nan_to_num(hessian))
    remaining = 0.5 * ((point.gradient[:, None] @ axes)[:, 0] ** 2 / curvatures).sum(-1)
    settled = stack.arrived & (curvatures[:, 0] > 1e-8) & (remaining < tolerance) & ~point.has_lost_digits
    return Optima(point, settled, remaining, stack.evaluations + 1, starts)
