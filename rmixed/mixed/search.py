"""From a criterion to a certified optimum: a first run, and further ones that guard against a second optimum."""

from __future__ import annotations

import math
from collections.abc import Sequence
from itertools import islice

from rmixed._progress import Progress
from rmixed._typing import Array
from rmixed.mixed.certificate import CERTIFIED_DECREASE, Convergence
from rmixed.mixed.descent import Descent, Optimum
from rmixed.mixed.objective import Criterion, Point
from rmixed.mixed.options import Control, Options
from rmixed.mixed.penalty import PenalisedPoint, unpenalised
from rmixed.mixed.starts import further_starts, leaves_room

# Further starts may cost this many operations for each evaluation that a start takes, and be this many.
_GUARD_WORK = 2e7
_GUARD_STARTS = 8
# Optima closer than this are the same one.
SAME_OPTIMUM = 1e-5


def search(
    criterion: Criterion,
    options: Options,
    solver: str,
    start: Sequence[Array] | Point | None = None,
    single: bool = False,
) -> tuple[Point, Convergence]:
    """The best optimum found, from whitened factors by term or from Λ = I.

    `single` says that the random effects are balanced, which makes a second optimum rare. The criterion is given, and
    the point returned, in the Bures-Wasserstein metric and without the penalty of `options.prior`.
    """
    control = options.control
    with Progress("Fitting", show=False if options.verbose else None) as progress:
        descent = Descent(criterion, options, progress)
        first = _reopened(descent, descent.first(start), control)
        found = [first]
        more = control.starts - 1 if control.starts else _guard_starts(criterion, first, single, control)
        for factors in islice(further_starts(first.point, control.seed, start is not None), more) if more else ():
            if (end := descent.further(factors)) is not None:
                found.append(_reopened(descent, end, control))
    # An equally good later optimum is no reason to leave the first.
    best = min(found, key=lambda end: end.point.value - CERTIFIED_DECREASE * (end.certified + (end is first) / 10))
    if isinstance(best.point, PenalisedPoint) and not best.certified:
        best.point.check_bounded()
    point, penalty = unpenalised(best.point)
    verdict = best.certified, best.certificate, best.reason.value
    counts = descent.iterations, descent.evaluations, len(found)
    method = options.optimizer, options.metric, solver
    return point, Convergence(*verdict, *counts, _distinct(found), *method, best.trace, first.finishing, penalty)


def _reopened(descent: Descent, end: Optimum, control: Control) -> Optimum:
    """Go on from a structured term's degenerate point for as long as that leads lower."""
    while end.certified and (factors := end.point.reopened()) is not None:
        if not control.max_iterations:
            break
        lower = descent.further(factors)
        if lower is None or lower.point.value > end.point.value - CERTIFIED_DECREASE:
            break
        end = lower
    return end


def _guard_starts(criterion: Criterion, first: Optimum, single: bool, control: Control) -> int:
    affordable = min(_GUARD_STARTS, int(_GUARD_WORK / criterion.work))
    if not affordable or len(first.trace) > control.max_iterations:
        return 0
    return affordable if not first.certified or leaves_room(unpenalised(first.point)[0], single) else 0


def _distinct(found: Sequence[Optimum]) -> tuple[float, ...]:
    values = sorted([float(end.point.value) for end in found if end.certified])
    return tuple([v for v, before in zip(values, [-math.inf, *values], strict=False) if v - before > SAME_OPTIMUM])
