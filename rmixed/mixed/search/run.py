"""One run of the search: from a start to a point with its certificate.

The chosen optimiser runs first. If it stops short, Newton's trust region finishes the run in the Bures-Wasserstein
metric, with the exact Hessian and rescaled coordinates: that leaves a false boundary, and reaches a true one.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from rmixed._progress import Progress
from rmixed._typing import Array
from rmixed.errors import DataError
from rmixed.manifolds.product import ProductSpace
from rmixed.mixed.core.convergence import Certificate
from rmixed.mixed.core.criterion import Criterion, CriterionValue, Start
from rmixed.mixed.core.options import FitOptions
from rmixed.mixed.priors.criterion import penalised, unpenalised
from rmixed.mixed.search.certificate import CERTIFIED_DECREASE, certify, model_step, trust_radius
from rmixed.mixed.search.probing import Noise, noise_at
from rmixed.mixed.search.rescaling import Rescaled, RescaledPoint
from rmixed.mixed.search.secant import SecantRecord, is_in_bowl
from rmixed.mixed.search.starts import fixed_point_step, identity_start
from rmixed.optimize import Iteration, Reason, Result, Stopping, TrustRegion, minimize

# An approximate Hessian that has not converged by now is slower than the exact one.
_APPROXIMATE_ITERATIONS = 20
# A method crawls if so many iterations together gain less than this.
_CRAWL_ITERATIONS, _CRAWL_DECREASE = 30, 1e-4
# At a boundary, so many iterations that gain more than this show that the likelihood has no maximum there.
_UNBOUNDED_DECREASE = 0.1
# One that gains less than this there in as many iterations is being led by rounding.
_ROUNDING_DECREASE = 1e-3
# A run this near the value of a known optimum, with a gradient this small, is about to reach it.
_KNOWN_DISTANCE, _KNOWN_GRADIENT = 1e-3, 0.2
_MOST_ANCHORS = 10
# A decrease below an estimated criterion's error is not pursued beyond this, which is 0.003 standard errors.
_ENOUGH_IF_ESTIMATED = 1e-5
# Up to this work, the last step is worth its evaluation: it settles the digits that a summary prints.
_CHEAP, _POLISHED = 1e6, 1e-13
# The rounding of the criterion where variances are 1e14 times the residual's.
_MOST_ROUNDING = 0.1
# A given start with a whitened factor beyond the first is compared with the usual one; beyond the second, H is noise.
_DOUBTFUL_START, _HOPELESS_START = 1e2, 1e15


class Optimum(NamedTuple):
    """Where a run ended."""

    point: CriterionValue
    certificate: Certificate
    certified: bool
    reason: Reason
    trace: tuple[Iteration, ...]


class Runs:
    """The runs of one search, with their count of work. `finishing` iterations were not the chosen optimiser's."""

    def __init__(self, criterion: Criterion, options: FitOptions, progress: Progress) -> None:
        self._plain, self._options, self._control, self._progress = criterion, options, options.control, progress
        self._bures = penalised(criterion, options.prior)
        self._tolerance = options.control.tolerance
        self._polishes = options.control.finish and options.control.max_iterations > 0 and criterion.work < _CHEAP
        self.iterations = self.evaluations = self.finishing = 0
        self._values: list[float] = []
        self._known: list[SecantRecord] = []
        self._first_order = False

    @property
    def _threshold(self) -> float:
        return max(CERTIFIED_DECREASE, self._tolerance)

    def first(self, start: Sequence[Array] | None) -> Optimum:
        """A run of the chosen optimiser."""
        options, control, criterion = self._options, self._control, self._bures
        if options.metric != "bures":
            criterion = self._variant(covariances=self._plain.covariances.in_metric(options.metric))
        point, limit = self._begin(criterion, start), control.max_iterations
        if control.finish:
            limit -= min(limit // 10, 100)
            if not criterion.exact and control.hessian == "auto" and options.optimizer == "ntr":
                limit = min(limit, _APPROXIMATE_ITERATIONS)
        result = self._minimize(criterion, point, self._method(point), limit)
        end = result.evaluation if options.metric == "bures" else self._moved(self._bures, result.evaluation)
        optimum = self._settle(end, result.reason, result.trace)
        if result.iterations >= control.max_iterations:
            return optimum
        if end.has_lost_digits and (optimum.certified or not criterion.exact):
            optimum = self._settle(*self._newton(end, result.trace, _APPROXIMATE_ITERATIONS))
        if control.finish and not optimum.certified:
            end = optimum.point
            if control.hessian == "auto" and not criterion.exact:
                end = self._moved(self._variant(exact=True), end)
            optimum = self._settle(*self._newton(end, optimum.trace))
            if not optimum.certified and options.metric == "bures" and model_step(point).gain <= self._threshold:
                # The start was good enough, and the last digits have only led into rounding.
                return self._settle(point, Reason.GAIN, result.trace[:1])
        self.finishing = len(optimum.trace) - len(result.trace)
        return optimum

    def further(self, start: Start, known: Sequence[Optimum] = ()) -> Optimum | None:
        """A run from another start. None if it cannot begin, loses all its digits, or leads to a `known` optimum."""
        self._known = [SecantRecord.at(end.point) for end in known if end.certified]
        try:
            return self._further(start)
        except np.linalg.LinAlgError:
            return None
        finally:
            self._known = []

    def _further(self, start: Start) -> Optimum | None:
        criterion = self._variant(one_sided=True) if self._plain.blocks else self._bures
        point = self._warm(criterion) if start.factors is None else self._start(criterion, *start)
        if not math.isfinite(point.value):
            return None
        may_switch = self._control.hessian == "auto" and not point.criterion.exact
        point, reason, trace = self._newton(point, (), _APPROXIMATE_ITERATIONS if may_switch else math.inf)
        if may_switch and reason is Reason.MAX_ITERATIONS and len(trace) <= self._control.max_iterations:
            if not math.isfinite((point := self._moved(self._variant(exact=True), point)).value):
                return None
            point, reason, trace = self._newton(point, trace)
        if self._is_known(trace[-1], point):
            return None
        if point.criterion.one_sided and point.central_differences:
            point = self._moved(replace(point.criterion, one_sided=False), point)
        return self._settle(point, reason, trace) if math.isfinite(point.value) else None

    def confirmed(self, end: Optimum) -> Optimum:
        """The end of a run as the more accurate criterion judges it, going on from there if that shows a way down.

        This is for a provisional criterion, and for a stall, which is how a badly conditioned system's rounding shows.
        """
        control = self._control
        stalled = not end.certified and end.reason is Reason.STALLED and control.finish
        if not (stalled or self._plain.provisional) or (point := self._sharpened(end.point)) is end.point:
            return end
        step = model_step(point)
        certified, room = step.gain <= self._threshold, control.finish and len(end.trace) <= control.max_iterations
        if certified or not (room and (stalled or end.certified)):
            reason = Reason.GAIN if certified and stalled else end.reason
            return Optimum(point, certify(point, step), certified, reason, end.trace)
        onward = self._settle(*self._newton(point, end.trace))
        self.finishing += len(onward.trace) - len(end.trace)
        return onward

    def probed(self, end: Optimum) -> tuple[Optimum, Noise]:
        """The optimum of an estimated criterion, with as many more probes as its estimates need; and their noise."""
        while (noise := noise_at(end.point)) != Noise() and self._control.max_iterations:
            finer = self._plain.with_probes(noise.probes_needed(end.point.factored.system.probes))
            if finer is None:
                break
            self._plain, self._bures = finer, penalised(finer, self._options.prior)
            if not math.isfinite((point := self._moved(self._bures, end.point)).value):
                break
            end = self.confirmed(self._settle(*self._newton(point, end.trace)))
        return end, noise

    def _is_known(self, record: Iteration, point: CriterionValue) -> bool:
        close = any(-CERTIFIED_DECREASE < record.value - known.value < _KNOWN_DISTANCE for known in self._known)
        return (close and record.gradient_norm < _KNOWN_GRADIENT) or any(is_in_bowl(point, k) for k in self._known)

    def _variant(self, **changes: Any) -> Criterion:
        return penalised(replace(self._plain, **changes), self._options.prior)

    def _begin(self, criterion: Criterion, start: Sequence[Array] | None) -> CriterionValue:
        """The evaluation at the start, or at the usual one if the given start is wild."""
        given = None
        if start is not None and all(np.abs(factor).max() < _HOPELESS_START for factor in start):
            given = self._start(criterion, start)
        usable = given is not None and math.isfinite(given.value)
        if given is not None and usable and (trust_radius(given) < _DOUBTFUL_START or not self._control.max_iterations):
            return given
        point = self._warm(criterion)
        if given is not None and usable and given.value < point.value:
            return given
        if not math.isfinite(point.value):
            raise DataError("the criterion cannot be computed at the start. Rescale the data.")
        return point

    def _warm(self, criterion: Criterion) -> CriterionValue:
        guess = self._plain.guess() if self._control.warm_steps else None
        if guess is not None and math.isfinite((point := self._start(criterion, guess)).value):
            return point
        point = self._start(criterion, identity_start(criterion.covariances))
        for _ in range(self._control.warm_steps if math.isfinite(point.value) and point.roots else 0):
            trial = self._start(criterion, fixed_point_step(point))
            if not trial.value < point.value:
                break
            point = trial
        return point

    def _start(self, criterion: Criterion, factors: Any, extra: Sequence[Any] = ()) -> CriterionValue:
        self.evaluations += 1
        self._progress.update()
        return criterion.evaluate(criterion.covariances.space(factors, extra)) if extra else criterion.start(factors)

    def _moved(self, criterion: Criterion, point: CriterionValue) -> CriterionValue:
        """The same parameters under another criterion or metric."""
        self.evaluations += 1
        return criterion.evaluate(criterion.covariances.space(point.factors, point.extra_blocks))

    def _method(self, point: CriterionValue) -> Any:
        control = self._control
        if self._options.optimizer != "ntr":
            return self._options.optimizer
        if control.radius_rules == "thesis":
            return TrustRegion.thesis(subproblem=control.subproblem)
        return TrustRegion(control.subproblem, trust_radius(point) if self._options.metric == "bures" else 1.0)

    def _newton(
        self, point: CriterionValue, trace: tuple[Iteration, ...], approximate_limit: float = math.inf
    ) -> tuple[CriterionValue, Reason, tuple[Iteration, ...]]:
        """Newton's method, which sharpens the criterion whenever its value loses digits."""
        for _ in range(_MOST_ANCHORS):
            point, done = self._sharpened(point) if point.has_lost_digits else point, max(len(trace) - 1, 0)
            limit = int(
                min(self._control.max_iterations - done, math.inf if point.criterion.exact else approximate_limit)
            )
            result = self._minimize(Rescaled(point.criterion), RescaledPoint(point), TrustRegion("exact"), limit)
            trace += tuple([r._replace(iteration=r.iteration + done) for r in result.trace[bool(trace) :]])
            point = result.evaluation.point
            if not point.has_lost_digits or result.iterations >= limit:
                break
        return self._polished(point) if result.reason is Reason.STALLED else point, result.reason, trace

    def _polished(self, point: CriterionValue) -> CriterionValue:
        """Where rounding hides the last decrease from the values, take Newton's steps while the prediction shrinks."""
        step, highest = model_step(point), point.value + _MOST_ROUNDING
        while self._threshold < step.gain < _MOST_ROUNDING and not step.on_boundary:
            self.evaluations += 1
            trial = point.criterion.evaluate(point.space.retract(step.vector))
            if not (trial.value < highest and (following := model_step(trial)).gain < step.gain / 2):
                break
            point, step = trial, following
        return point

    def _sharpened(self, point: CriterionValue) -> CriterionValue:
        if (criterion := self._plain.with_higher_accuracy(unpenalised(point)[0])) is None:
            return point
        self._plain, self.evaluations = criterion, self.evaluations + 1
        self._bures = self._variant()
        sharp = self._variant(exact=criterion.exact or point.criterion.exact).evaluate(point.space)
        return sharp if math.isfinite(sharp.value) else point

    def _minimize(self, objective: Any, point: Any, method: Any, limit: int) -> Result:
        self._values, self._first_order = [], isinstance(method, str)
        self._tolerance = max(self._control.tolerance, min(point.error, _ENOUGH_IF_ESTIMATED))
        result = minimize(objective, point, method, Stopping(limit, 0.0, self._tolerance), self._observe)
        self.iterations += result.iterations
        self.evaluations += result.evaluations
        return result

    def _observe(self, record: Iteration, point: Any) -> bool:
        """Report an iteration, and stop a method that crawls or that is done without knowing it."""
        self._progress.update(note=f"criterion {record.value:.4f}")
        if self._options.verbose:
            _print_iteration(record)
        values, tolerance = self._values, self._tolerance
        values.append(record.value)
        slow = len(values) > _CRAWL_ITERATIONS and values[-_CRAWL_ITERATIONS] - record.value < _CRAWL_DECREASE
        if len(values) % _CRAWL_ITERATIONS == 0 and len(values) > _CRAWL_ITERATIONS:
            fallen = values[-_CRAWL_ITERATIONS] - record.value
            if not _ROUNDING_DECREASE < fallen <= _UNBOUNDED_DECREASE and getattr(point, "point", point).boundaries:
                return True
        if isinstance(point, RescaledPoint):
            return self._is_known(record, point.point) or (record.iteration > 0 and point.point.has_lost_digits)
        if self._control.finish and (slow or point.has_lost_digits):
            return True
        # First-order methods predict no decrease, so once they slow down it is done for them.
        slowed = self._first_order and len(values) > 1 and values[-2] - record.value <= 100 * tolerance
        return slowed and model_step(point).gain < tolerance

    def _settle(self, point: CriterionValue, reason: Reason, trace: tuple[Iteration, ...]) -> Optimum:
        """Take the last Newton step if it leads to a boundary or costs next to nothing, and certify the result."""
        step = model_step(point)
        certified = step.gain <= self._threshold
        if reason is Reason.CALLBACK or certified != reason.converged:
            reason = Reason.GAIN if certified else Reason.STALLED
        polish = self._polishes and not step.on_boundary and _POLISHED < step.gain < self._control.tolerance
        if certified and (polish or any(root.scales.min() <= 0.1 for root in point.roots)):
            edge = self._snapped(point, point.space if step.on_boundary else point.space.retract(step.vector), polish)
            if edge is not None and (last := model_step(edge)).gain <= self._threshold:
                point, step = edge, last
        return Optimum(point, certify(point, step), certified, reason, trace)

    def _snapped(self, point: CriterionValue, ahead: ProductSpace, always: bool) -> CriterionValue | None:
        """The evaluation ahead, with negligible variances exactly zero; unless `always`, only if there are any."""
        pairs = list(zip(point.covariances.structures, ahead.parts, strict=False))
        edges = [structure.on_boundary(part) for structure, part in pairs]
        if not (always or any(edges)):
            return None
        self.evaluations += 1
        terms = [edge or part for edge, (_, part) in zip(edges, pairs, strict=True)]
        edge = point.criterion.evaluate(ProductSpace([*terms, *ahead.parts[len(terms) :]]))
        slack = max(self._control.tolerance, 1e-13 * abs(point.value), point.error)
        return edge if edge.value <= point.value + slack else None


def _print_iteration(record: Iteration) -> None:
    if record.iteration == 0:
        print(f"{'iteration':>9} {'criterion':>20} {'gradient':>10} {'step':>10}")
    line = f"{record.iteration:9d} {record.value:20.8f} {record.gradient_norm:10.2e} {record.step:10.2e}"
    print(line if record.accepted else f"{line}  rejected")
