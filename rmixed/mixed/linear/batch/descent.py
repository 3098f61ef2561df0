"""Newton's method on a linear criterion with a leading axis, of responses or of starts.

A problem's point is its factor for each term, and then its log σ², which follows the factors.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from rmixed._typing import Array, Indices
from rmixed.mixed.core.options import FitOptions
from rmixed.mixed.core.structures.unstructured import Unstructured
from rmixed.mixed.linear.criterion import LinearCriterion, LinearValue
from rmixed.mixed.linear.problem import LinearProblem
from rmixed.mixed.search.starts import fixed_point_step, identity_start
from rmixed.optimize.stacked import Quadratics, Stack, minimize_stack

_MOST_STEPS = 40
# Convergence is quadratic, so a step that is predicted to gain less than this ends within the tolerance.
_LAST_GAIN = 1e-5
# Beyond this whitened standard deviation the search has safeguards that are missing here.
_LARGEST_SCALE = 100.0
# A step is no longer than half the point's own scale, or this, so that it does not leap over another optimum.
_LEAST_RADIUS = 0.03


def can_batch(model: LinearProblem, options: FitOptions) -> bool:
    """Whether the model and the options are ones that `descend` serves."""
    control, structures = options.control, model.covariances.structures
    plain = options.prior is None and options.sigma is None and model.residual.is_plain and model.system.batched
    usual = (options.optimizer, options.metric, control.starts) == ("ntr", "bures", None)
    free = bool(structures) and all(isinstance(structure, Unstructured) for structure in structures)
    return plain and usual and free and control.max_iterations >= _MOST_STEPS


def evaluate(criterion: LinearCriterion, chosen: Indices, factors: Sequence[Array], *extra: Any) -> LinearValue:
    """For the `chosen` responses. Raises LinAlgError if rounding spoils the criterion of any."""
    model = replace(criterion.model, sums=criterion.model.sums.chosen(chosen))
    point = replace(criterion, model=model, profiled=not extra).evaluate(model.covariances.space(factors, extra))
    if not np.ndim(point.value):
        raise np.linalg.LinAlgError
    return point


def descend(criterion: LinearCriterion, chosen: Indices, start: Sequence[Array] | None, warm_steps: int) -> Stack:
    """The `chosen` responses from the usual start, from one for all, or from one for each."""
    count, factors = len(chosen), start or identity_start(criterion.covariances)
    trial = [np.broadcast_to(factor, (count, *factor.shape[-2:])) for factor in factors]
    for _ in range(warm_steps := warm_steps if start is None else 0):
        stretched = fixed_point_step(evaluate(criterion, chosen, trial))
        trial = [np.clip(factor, -_LARGEST_SCALE, _LARGEST_SCALE) for factor in stretched]

    def quadratics(active: Indices, points: Sequence[Array]) -> Quadratics:
        return _quadratics(evaluate(criterion, chosen[active], points[:-1]))

    stack = minimize_stack(quadratics, [*trial, np.zeros(count)], _LAST_GAIN, _MOST_STEPS)
    stack.evaluations += warm_steps
    return stack


def _quadratics(point: LinearValue) -> Quadratics:
    def moves(step: Array) -> list[Array]:
        factors, shifts = [], np.zeros(len(step))
        each = zip(point.space.parts, point.bases, point.expected_and_observed[1], strict=True)
        for part, basis, observed in each:
            own, step = step[:, : basis.shape[1]], step[:, basis.shape[1] :]
            factors.append(np.einsum("rk,rkab->rab", own, part.factor_basis))
            shifts -= np.einsum("rk,rkab,rab->r", own, basis, observed) / point.likelihood.degrees
        return [*factors, shifts]

    scales = np.max([root.scales[:, 0] for root in point.roots], axis=0)
    radii = np.maximum(scales / 2, _LEAST_RADIUS) * (scales < _LARGEST_SCALE)
    points = [*point.factors, point.likelihood.log_variance]
    return Quadratics(points, np.asarray(point.value), point.gradient, point.hessian_matrix(), radii, moves)
