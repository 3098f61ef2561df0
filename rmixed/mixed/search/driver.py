"""From a criterion to a certified optimum: a first run, and further ones that guard against a second optimum."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

from rmixed._progress import Progress
from rmixed._typing import Array
from rmixed.linalg.threads import serial_blas
from rmixed.mixed.core.convergence import Certificate, Convergence
from rmixed.mixed.core.criterion import Criterion, CriterionValue, Screened, Start
from rmixed.mixed.core.options import Control, FitOptions
from rmixed.mixed.priors.criterion import unpenalised
from rmixed.mixed.search.certificate import CERTIFIED_DECREASE, trust_radius
from rmixed.mixed.search.policy import SAME_OPTIMUM, rounds
from rmixed.mixed.search.run import Optimum, Runs

# How many times the first optimum's standard deviations a further run may reach, without and with a certificate.
_RUNAWAY, _ALL_ROUNDING = 1e3, 1e6
_NEARLY_CERTIFIED = 1e-3


def search(
    criterion: Criterion, options: FitOptions, solver: str, start: Sequence[Array] | None = None
) -> tuple[CriterionValue, Convergence]:
    """The best optimum found, from whitened factors by term or from Λ = I.

    The criterion is given without the penalty of `options.prior`, and the point is returned with it. Both are in the
    Bures-Wasserstein metric. `solver` is a name for the record.
    """
    control, method = options.control, (options.optimizer, options.metric, solver)
    if not criterion.covariances.terms and not criterion.blocks:
        point, certificate = criterion.start([]), Certificate(0.0, 0.0, 0.0, 0.0)
        return point, Convergence(True, certificate, "closed form", 0, 1, 1, (float(point.value),), *method, ())
    with Progress("Fitting", show=False if options.verbose else None) as progress, serial_blas(criterion.work):
        runs = Runs(criterion, options, progress)
        found, starts = _optima(runs, _reopened(runs, runs.first(start), control), options, start is not None)
        best, noise = runs.probed(runs.confirmed(found[0]))
        found[0] = best
    if not best.certified:
        best.point.check_bounded()
    verdict = best.certified, best.certificate, best.reason.value
    counts = runs.iterations, runs.evaluations, starts
    rest: tuple[Any, ...] = best.trace, runs.finishing, unpenalised(best.point)[1]
    if error := best.point.error:
        rest += best.point.factored.system.probes, error, *noise
    return best.point, Convergence(*verdict, *counts, _distinct(found), *method, *rest)


def _optima(runs: Runs, first: Optimum, options: FitOptions, given: bool) -> tuple[list[Optimum], int]:
    """The ends of the first run and of the further ones, with the best first; and the number of starts."""
    control, found, count, plain = options.control, [first], 1, unpenalised(first.point)[0]
    if not control.starts and len(first.trace) > control.max_iterations:
        return found, count
    for starts in rounds(plain, control, first.certified, given):
        screened = plain.criterion.screened(plain, options, starts) if first.certified else Screened(starts)
        count += len(starts)
        runs.iterations += screened.iterations
        runs.evaluations += screened.evaluations
        for further in screened.starts:
            if (end := runs.further(further, found)) is not None and not _runs_away(end, first):
                found.append(_reopened(runs, end, control))
        if len(_distinct(found)) < 2:
            break
    return _ranked(found), count


def _ranked(found: Sequence[Optimum]) -> list[Optimum]:
    """The best first, without those below the first certified optimum that the criterion does not confirm."""
    if any(end.certified for end in found):
        # A likelihood that grows for ever towards a boundary has its estimate at the best of its local optima.
        found = [
            end for end in found if end.certificate.remaining_decrease < _NEARLY_CERTIFIED or not end.point.boundaries
        ]
    first = found[0]

    def merit(end: Optimum) -> float:
        # Among huge variances a value may be only rounding, which is then as large as the decrease that it predicts.
        doubt = end.certificate.remaining_decrease if trust_radius(end.point) > _RUNAWAY else 0.0
        # An equally good later optimum is no reason to leave the first.
        return end.point.value + 2 * doubt - SAME_OPTIMUM * end.certified - CERTIFIED_DECREASE / 10 * (end is first)

    ranked = sorted(found, key=merit)
    held = next((end for end in (first, *ranked) if end.certified), None)
    while held is not None and ranked[0].point.value < held.point.value - SAME_OPTIMUM:
        holder = unpenalised(held.point)[0]
        if holder.criterion.confirms(unpenalised(ranked[0].point)[0], holder):
            break
        del ranked[0]
    return ranked


def _reopened(runs: Runs, end: Optimum, control: Control) -> Optimum:
    """Go on from a structured term's degenerate point for as long as that leads lower."""
    while end.certified and (factors := end.point.restart_factors()) is not None:
        if not control.max_iterations:
            break
        lower = runs.further(Start(factors))
        if lower is None or lower.point.value > end.point.value - CERTIFIED_DECREASE:
            break
        end = lower
    return end


def _runs_away(end: Optimum, first: Optimum) -> bool:
    """Where the effects can fit every row, the likelihood may grow for ever as σ² vanishes. That is no estimate."""
    bounded = end.certificate.remaining_decrease < _NEARLY_CERTIFIED
    limit = (_ALL_ROUNDING if bounded else _RUNAWAY) * trust_radius(first.point)
    return first.certified and trust_radius(end.point) > limit


def _distinct(found: Sequence[Optimum]) -> tuple[float, ...]:
    values = sorted([float(end.point.value) for end in found if end.certified])
    apart = max(SAME_OPTIMUM, *[4 * end.point.error for end in found])
    return tuple([v for v, before in zip(values, [-math.inf, *values], strict=False) if v - before > apart])
