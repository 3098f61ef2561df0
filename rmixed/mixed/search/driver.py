"""From a criterion to a certified optimum: a first run, and further ones that guard against a second optimum."""

from __future__ import annotations

import math
from collections.abc import Sequence
from itertools import islice

from rmixed._progress import Progress
from rmixed._typing import Array
from rmixed.linalg.threads import serial_blas
from rmixed.mixed.core.criterion import Criterion, CriterionValue
from rmixed.mixed.core.options import Control, FitOptions
from rmixed.mixed.linear.batch.screening import Screened, screen
from rmixed.mixed.priors.criterion import PenalisedValue, unpenalised
from rmixed.mixed.search.certificate import CERTIFIED_DECREASE, Convergence, reach
from rmixed.mixed.search.run import Optimum, Runs
from rmixed.mixed.search.starts import extra_start_count, further_starts, has_other_optima

# Optima closer than this are the same one.
_SAME_OPTIMUM = 1e-5
# How many times the first optimum's standard deviations a further run may reach, without and with a certificate.
_RUNAWAY, _ALL_ROUNDING = 1e3, 1e6


def search(
    criterion: Criterion,
    options: FitOptions,
    solver: str,
    start: Sequence[Array] | CriterionValue | None = None,
    single: bool = False,
) -> tuple[CriterionValue, Convergence]:
    """The best optimum found, from whitened factors by term or from Λ = I.

    `single` says that the random effects are balanced, which makes a second optimum rare. With a `CriterionValue` as
    the start, it says that this only refines the result of an earlier search. The criterion is given, and the point
    returned, in the Bures-Wasserstein metric and without the penalty of `options.prior`.
    """
    control = options.control
    with Progress("Fitting", show=False if options.verbose else None) as progress, serial_blas(criterion.work):
        descent = Runs(criterion, options, progress)
        first = _reopened(descent, descent.first(start), control)
        found = [first]
        more = 0 if single and isinstance(start, CriterionValue) else _further_count(criterion, first, single, control)
        starts = list(islice(further_starts(first.point, control.seed, start is not None), more))
        screened = screen(first.point, options, starts) if first.certified else Screened(starts)
        for factors in screened.starts:
            if (end := descent.further(factors, found)) is not None and not _runs_away(end, first):
                found.append(_reopened(descent, end, control))
    # An equally good later optimum is no reason to leave the first.
    best = min(
        found,
        key=lambda end: end.point.value - _SAME_OPTIMUM * end.certified - CERTIFIED_DECREASE / 10 * (end is first),
    )
    if isinstance(best.point, PenalisedValue) and not best.certified:
        best.point.check_bounded()
    point, penalty = unpenalised(best.point)
    verdict = best.certified, best.certificate, best.reason.value
    counts = descent.iterations + screened.iterations, descent.evaluations + screened.evaluations, 1 + more
    method = options.optimizer, options.metric, solver
    return point, Convergence(*verdict, *counts, _distinct(found), *method, best.trace, first.finishing, penalty)


def _reopened(descent: Runs, end: Optimum, control: Control) -> Optimum:
    """Go on from a structured term's degenerate point for as long as that leads lower."""
    while end.certified and (factors := end.point.restart_factors()) is not None:
        if not control.max_iterations:
            break
        lower = descent.further(factors)
        if lower is None or lower.point.value > end.point.value - CERTIFIED_DECREASE:
            break
        end = lower
    return end


def _further_count(criterion: Criterion, first: Optimum, single: bool, control: Control) -> int:
    if control.starts:
        return control.starts - 1
    if len(first.trace) > control.max_iterations or (
        first.certified and not has_other_optima(unpenalised(first.point)[0], single)
    ):
        return 0
    return extra_start_count(criterion)


def _runs_away(end: Optimum, first: Optimum) -> bool:
    """Where the effects can fit every row, the likelihood grows without bound as σ² vanishes. That is no estimate."""
    return first.certified and reach(end.point) > (_ALL_ROUNDING if end.certified else _RUNAWAY) * reach(first.point)


def _distinct(found: Sequence[Optimum]) -> tuple[float, ...]:
    values = sorted([float(end.point.value) for end in found if end.certified])
    return tuple([v for v, before in zip(values, [-math.inf, *values], strict=False) if v - before > _SAME_OPTIMUM])
