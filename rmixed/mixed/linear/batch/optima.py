"""The optima of many responses on one design, found together.

The criterion is the usual one, with a leading axis. All responses take the usual fixed-point steps, and then Newton
steps in the Bures-Wasserstein metric that shrink where they fail. Only a response that then meets the certificate with
a positive definite Hessian counts as settled. Every hard case is left to the search, one response at a time.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from rmixed._typing import Array, Indices
from rmixed.manifolds.euclidean import EuclideanSpace
from rmixed.mixed.core.options import FitOptions
from rmixed.mixed.core.structures import SINGULAR_SCALE
from rmixed.mixed.core.structures.unstructured import Unstructured
from rmixed.mixed.linear.problem import LinearCriterion, LinearProblem, LinearValue
from rmixed.mixed.search.certificate import CERTIFIED_DECREASE
from rmixed.mixed.search.starts import (
    extra_start_count,
    fixed_point_step,
    further_starts,
    has_other_optima,
    identity_start,
)

_MOST_STEPS = 40
# Convergence is quadratic, so a step that is predicted to gain less than this ends within the tolerance.
_LAST_GAIN = 1e-5
# Beyond this whitened standard deviation the search has safeguards that are missing here.
_LARGEST_SCALE = 100.0
# A step is no longer than half the point's own scale, or this, so that it does not leap over another optimum.
_LEAST_REACH = 0.03


@dataclass
class Walk:
    """Where each response stands: its factors by term, criterion, log σ², and whether it has arrived."""

    factors: list[Array]
    values: Array
    log_variances: Array
    arrived: Any

    def __post_init__(self) -> None:
        self.evaluations, self.starts = np.zeros(len(self.values), dtype=int), np.ones(len(self.values), dtype=int)

    def adopt(self, chosen: Indices, other: Walk, own: Any) -> None:
        """Move the `chosen` responses to where the responses `own` of another walk stand."""
        for mine, theirs in zip(self._state(), other._state(), strict=True):
            mine[chosen] = theirs[own]

    def _state(self) -> list[Any]:
        return [*self.factors, self.values, self.log_variances, self.arrived]


class Optima(NamedTuple):
    """The point of all the responses, with η as its last part. Only where `settled` is it an optimum."""

    point: LinearValue
    settled: Any
    remaining: Array
    evaluations: Indices
    starts: Indices


def can_batch(model: LinearProblem, options: FitOptions) -> bool:
    """Whether the model and the options are ones that `find_optima` serves."""
    control = options.control
    plain = options.prior is None and model.dispersion is None and model.system.batched
    usual = (options.optimizer, options.metric, control.starts) == ("ntr", "bures", None)
    free = all(isinstance(structure, Unstructured) for structure in model.covariances.structures)
    return plain and usual and free and control.max_iterations >= _MOST_STEPS


def find_optima(model: LinearProblem, options: FitOptions, start: Sequence[Array] | None = None) -> Optima | None:
    """For a model whose sums have a leading axis. None if rounding spoils the criterion of some response."""
    criterion = LinearCriterion(covariances=model.covariances, model=model, reml=options.reml)
    everyone = np.arange(len(model.sums.gram))
    try:
        with np.errstate(all="ignore"):
            walk = descend(criterion, everyone, start, options.control.warm_steps)
            optima = _certify(criterion, walk, options.control.tolerance)
            moved = _guard(criterion, walk, optima.point, options, start is not None)
            return _certify(criterion, walk, options.control.tolerance) if moved else optima
    except np.linalg.LinAlgError:
        return None


def _evaluate(criterion: LinearCriterion, chosen: Indices, factors: Sequence[Array], *others: Any) -> LinearValue:
    model = replace(criterion.model, sums=criterion.model.sums.chosen(chosen))
    point = replace(criterion, model=model, profiled=not others).evaluate(model.covariances.space(factors, others))
    if not np.ndim(point.value):
        raise np.linalg.LinAlgError
    return point


def descend(criterion: LinearCriterion, chosen: Indices, start: Sequence[Array] | None, warm_steps: int) -> Walk:
    """The `chosen` responses from the usual start, from one for all, or from one for each."""
    count, factors = len(chosen), start or identity_start(criterion.covariances)
    trial = [np.broadcast_to(factor, (count, *factor.shape[-2:])).copy() for factor in factors]
    for _ in range(warm_steps := warm_steps if start is None else 0):
        trial = [
            np.clip(f, -_LARGEST_SCALE, _LARGEST_SCALE) for f in fixed_point_step(_evaluate(criterion, chosen, trial))
        ]
    walk = Walk(trial, np.full(count, np.inf), np.zeros(count), np.zeros(count, bool))
    walk.evaluations += warm_steps
    steps, active = [np.zeros_like(factor) for factor in trial], np.arange(count)
    for _ in range(_MOST_STEPS):
        ahead = [factor[active] + step[active] for factor, step in zip(walk.factors, steps, strict=True)]
        point = _evaluate(criterion, chosen[active], ahead)
        moves, gains, shifts, reach = _newton(point)
        better = point.value < walk.values[active]
        arrived = better & (gains < _LAST_GAIN)
        # A response that has arrived takes its last step unseen, since the certificate will look there.
        reached = [factor + move * arrived[:, None, None] for factor, move in zip(point.factors, moves, strict=True)]
        log_variances = point.likelihood.log_variance + shifts * arrived
        values = point.value - np.where(arrived, gains, 0.0)
        walk.adopt(active[better], Walk(reached, values, log_variances, arrived), better)
        walk.evaluations[active] += 1
        for step, move in zip(steps, moves, strict=True):
            step[active] = np.where(better[:, None, None], move, step[active] / 4)
        if not len(active := active[~arrived & (2 * reach < _LARGEST_SCALE)]):
            break
    return walk


def _newton(point: LinearValue) -> tuple[list[Array], Array, Array, Array]:
    """Each Λ's step, the predicted gain (infinite at a saddle), the step of log σ², and the reach."""
    reach = np.maximum(np.max([root.scales[:, 0] for root in point.roots], axis=0) / 2, _LEAST_REACH)
    curvatures, axes = np.linalg.eigh(np.nan_to_num(point.hessian_matrix()))
    slopes = (point.gradient[:, None] @ axes)[:, 0]
    lengths = -slopes / np.maximum(np.abs(curvatures), 1e-8)
    # Newton's step barely leaves a saddle, so along negative curvature it is at least a fifth of the reach.
    lengths = np.where(curvatures < 0, np.copysign(np.maximum(np.abs(lengths), 0.2 * reach[:, None]), lengths), lengths)
    gains = np.where(curvatures[:, 0] > 0, -0.5 * (slopes * lengths).sum(-1), np.inf)
    lengths *= np.minimum(reach / np.linalg.norm(lengths, axis=-1), 1.0)[:, None]
    step, moves, shifts, start = np.nan_to_num(axes @ lengths[..., None])[..., 0], [], 0.0, 0
    for part, basis, observed in zip(point.space.parts, point.bases, point.balance[1], strict=True):
        own = step[:, start : (start := start + basis.shape[1])]
        moves.append(np.einsum("rk,rkab->rab", own, part.factor_basis))
        shifts -= np.einsum("rk,rkab,rab->r", own, basis, observed) / point.likelihood.degrees
    return moves, gains, np.asarray(shifts), reach


def _guard(criterion: LinearCriterion, walk: Walk, found: LinearValue, options: FitOptions, usual: bool) -> bool:
    """Try the further starts that a single fit would. Whether there were any."""
    more = extra_start_count(criterion)
    chosen = np.flatnonzero(walk.arrived & (more > 0 and has_other_optima(found, criterion.model.single)))
    for factors in islice(further_starts(found, options.control.seed, usual), more) if len(chosen) else ():
        other = descend(criterion, chosen, factors, options.control.warm_steps)
        lower = other.values < walk.values[chosen] - CERTIFIED_DECREASE
        walk.adopt(chosen[lower], other, lower)
        walk.evaluations[chosen] += other.evaluations
        walk.starts[chosen] += 1
    return bool(len(chosen))


def _certify(criterion: LinearCriterion, walk: Walk, tolerance: float) -> Optima:
    roots = criterion.covariances.roots(criterion.covariances.space(walk.factors))
    factors = [root.axes * np.where(root.scales < SINGULAR_SCALE, 0.0, root.scales)[:, None] for root in roots]
    point = _evaluate(criterion, np.arange(len(walk.values)), factors, EuclideanSpace(walk.log_variances[:, None]))
    hessian = np.where(walk.arrived[:, None, None], point.kept_hessian_matrix, np.eye(point.gradient.shape[-1]))
    curvatures, axes = np.linalg.eigh(np.nan_to_num(hessian))
    remaining = 0.5 * ((point.gradient[:, None] @ axes)[:, 0] ** 2 / curvatures).sum(-1)
    settled = walk.arrived & (curvatures[:, 0] > 1e-8) & (remaining < tolerance) & ~point.needs_anchor
    return Optima(point, settled, remaining, walk.evaluations + 1, walk.starts)
