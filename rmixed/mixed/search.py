"""From a criterion to a certified optimum: a warm start, the optimiser, the boundary, and further starts."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import islice
from typing import Any

from rmixed._progress import Progress
from rmixed._typing import Array
from rmixed.errors import DataError
from rmixed.manifolds.product import ProductSpace
from rmixed.mixed.certificate import CERTIFIED_DECREASE, Certificate, Convergence, certify, model_step, reach
from rmixed.mixed.objective import Criterion, Point
from rmixed.mixed.options import Options
from rmixed.mixed.starts import fixed_point_step, further_starts, identity_start, leaves_room
from rmixed.optimize import Iteration, Reason, Stopping, TrustRegion, minimize

# An approximate Hessian that has not converged by now is slower than the exact one.
_APPROXIMATE_ITERATIONS = 20
# Further starts may cost this many operations for each evaluation that a start takes, and be this many.
_GUARD_WORK = 2e7
_GUARD_STARTS = 8
# Optima closer than this are the same one.
_SAME_OPTIMUM = 1e-5


@dataclass(frozen=True)
class _Optimum:
    point: Point
    certificate: Certificate
    reason: Reason
    trace: tuple[Iteration, ...]


def search(
    criterion: Criterion,
    options: Options,
    solver: str,
    start: Sequence[Array] | Point | None = None,
    single: bool = False,
) -> tuple[Point, Convergence]:
    """The best optimum found, from whitened factors by term or from Λ = I.

    `single` says that the criterion is known to have one optimum. The criterion is given, and the point returned, in
    the Bures-Wasserstein metric.
    """
    control = options.control
    with Progress("Fitting", show=False if options.verbose else None) as progress:
        walk = _Search(criterion, options, progress)
        found = [walk.descend(start, control.warm_steps if start is None else 0)]
        more = (control.starts or _default_starts(criterion, found[0].point, single)) - 1
        for factors in islice(further_starts(found[0].point.factors, control.seed), more) if more else ():
            found.append(walk.descend(factors, 0))
    # An equally good later optimum is no reason to leave the first.
    best = min(
        found, key=lambda end: end.point.value - CERTIFIED_DECREASE * (walk.certified(end) + (end is found[0]) / 10)
    )
    values = sorted(float(end.point.value) for end in found if walk.certified(end))
    optima = tuple([v for v, before in zip(values, [-math.inf, *values], strict=False) if v - before > _SAME_OPTIMUM])
    counts = walk.iterations, walk.evaluations, len(found)
    method = options.optimizer, options.metric, solver
    return best.point, Convergence(
        walk.certified(best), best.certificate, best.reason.value, *counts, optima, *method, best.trace
    )


def _default_starts(criterion: Criterion, point: Point, single: bool) -> int:
    affordable = min(_GUARD_STARTS, int(_GUARD_WORK / criterion.work))
    return 1 + affordable if affordable and not single and leaves_room(point) else 1


class _Search:
    """The runs of one search, with their count of work."""

    def __init__(self, criterion: Criterion, options: Options, progress: Progress) -> None:
        self._bures, self._options, self._control, self._progress = criterion, options, options.control, progress
        self._chosen = criterion
        if options.metric != "bures":
            self._chosen = replace(criterion, covariances=criterion.covariances.in_metric(options.metric))
        self.iterations = self.evaluations = 0
        self._last_value = math.inf

    def certified(self, optimum: _Optimum) -> bool:
        return optimum.certificate.remaining_decrease <= max(CERTIFIED_DECREASE, self._control.tolerance)

    def descend(self, start: Sequence[Array] | Point | None, warm_steps: int) -> _Optimum:
        criterion, limit = self._chosen, self._control.max_iterations
        point = self._moved(criterion, start) if isinstance(start, Point) else self._warm(start, warm_steps)
        trial = not criterion.exact and self._control.hessian == "auto" and self._options.optimizer == "ntr"
        result = self._minimize(criterion, point, min(limit, _APPROXIMATE_ITERATIONS) if trial else limit)
        trace, bures = result.trace, self._bures
        if trial and not result.converged and result.iterations < limit:
            criterion, bures = replace(criterion, exact=True), replace(bures, exact=True)
            result = self._minimize(criterion, self._moved(criterion, result.evaluation), limit - result.iterations)
            trace += tuple(
                [record._replace(iteration=record.iteration + len(trace) - 1) for record in result.trace[1:]]
            )
        point = result.evaluation if self._options.metric == "bures" else self._moved(bures, result.evaluation)
        reason = Reason.GAIN if result.reason is Reason.CALLBACK else result.reason
        return _Optimum(*self._settle(bures, point), reason, trace)

    def _moved(self, criterion: Criterion, point: Point) -> Point:
        """The same parameters under another criterion or metric."""
        self.evaluations += 1
        return criterion.evaluate(criterion.covariances.space(point.factors, point.others))

    def _warm(self, factors: Sequence[Array] | None, steps: int) -> Point:
        point = self._start(identity_start(self._chosen.covariances) if factors is None else factors)
        if not math.isfinite(point.value):
            raise DataError(
                "The criterion cannot be computed at the start. "
                + ("Rescale the data." if factors is None else "Its variances are too large; leave start= out.")
            )
        for _ in range(steps):
            trial = self._start(fixed_point_step(point))
            if not trial.value < point.value:
                break
            point = trial
        return point

    def _start(self, factors: Sequence[Array]) -> Point:
        self.evaluations += 1
        self._progress.update()
        return self._chosen.start(factors)

    def _minimize(self, criterion: Criterion, point: Point, limit: int) -> Any:
        control, method = self._control, self._options.optimizer
        configured: Any = method
        if method == "ntr" and control.radius_rules == "thesis":
            configured = TrustRegion.thesis(subproblem=control.subproblem)
        elif method == "ntr":
            configured = TrustRegion(control.subproblem, reach(point) if self._options.metric == "bures" else 1.0)
        self._last_value = math.inf
        result = minimize(criterion, point, configured, Stopping(limit, 0.0, control.tolerance), self._observe)
        self.iterations += result.iterations
        self.evaluations += result.evaluations
        return result

    def _observe(self, record: Iteration, point: Point) -> bool:
        """Report an iteration. First-order methods predict no decrease, so once they slow down it is done for them."""
        self._progress.update(note=f"criterion {record.value:.4f}")
        if self._options.verbose:
            if record.iteration == 0:
                print(f"{'iteration':>9} {'criterion':>20} {'gradient':>10} {'step':>10}")
            line = f"{record.iteration:9d} {record.value:20.8f} {record.gradient_norm:10.2e} {record.step:10.2e}"
            print(line if record.accepted else f"{line}  rejected")
        decrease, self._last_value = self._last_value - record.value, record.value
        if self._options.optimizer == "ntr" or decrease > 100 * self._control.tolerance:
            return False
        return model_step(point).gain < self._control.tolerance

    def _settle(self, criterion: Criterion, point: Point) -> tuple[Point, Certificate]:
        """Set negligible variances to exactly zero if the last Newton step leads there, and certify the result."""
        step = model_step(point)
        certificate = certify(point, step)
        near = step.gain <= max(CERTIFIED_DECREASE, self._control.tolerance)
        if not near or min(root.scales.min() for root in point.roots) > 0.1:
            return point, certificate
        ahead = point.space if step.on_boundary else point.space.retract(step.vector)
        edges = [s.on_boundary(part) for s, part in zip(criterion.covariances.structures, ahead.parts, strict=False)]
        if not any(edges):
            return point, certificate
        self.evaluations += 1
        edge = criterion.evaluate(
            ProductSpace(
                [*(e or part for e, part in zip(edges, ahead.parts, strict=False)), *ahead.parts[len(edges) :]]
            )
        )
        if edge.value <= point.value + max(self._control.tolerance, 1e-13 * abs(point.value)):
            proof = certify(edge, model_step(edge))
            if proof.remaining_decrease <= max(CERTIFIED_DECREASE, self._control.tolerance):
                return edge, proof
        return point, certificate
