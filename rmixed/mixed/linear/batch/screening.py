"""Further starts of a small linear model, run side by side, so that the search need follow only those that matter."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from rmixed.mixed.core.criterion import Screened, Start
from rmixed.mixed.core.options import FitOptions
from rmixed.mixed.linear.batch.descent import can_batch, descend
from rmixed.mixed.linear.criterion import LinearCriterion, LinearValue
from rmixed.mixed.linear.sums import Sums

# Runs whose criteria end closer than this have found the same optimum.
_SAME_END = 5e-6


class ScreeningCriterion(LinearCriterion):
    def screened(self, point: LinearValue, options: FitOptions, starts: Sequence[Start]) -> Screened:
        return _screen(point, options, starts)


def _screen(found: LinearValue, options: FitOptions, starts: Sequence[Start]) -> Screened:
    """One start for each other end than that of `found`, moved to where its run ended; or all, if there is no batch."""
    given, model = [start.factors for start in starts if start.factors is not None], found.criterion.model
    # A batch cannot anchor its sums.
    if len(given) < 2 or model.sums.anchor is not None or not can_batch(model, options):
        return Screened(starts)
    sums = Sums(model.sums.projections[None], model.sums.gram[None], model.sums.origin[None])
    criterion = replace(found.criterion, model=replace(model, sums=sums), exact=True)
    try:
        with np.errstate(all="ignore"):
            stack = descend(criterion, np.zeros(len(given), int), [np.array(f) for f in zip(*given, strict=True)], 0)
    except np.linalg.LinAlgError:
        return Screened(starts)
    ends, kept = [found.value], [start for start in starts if start.factors is None]
    for i, value in enumerate(stack.values.tolist()):
        if not any(abs(value - end) < _SAME_END for end in ends):
            ends.append(value)
            kept.append(Start([factor[i] for factor in stack.points[:-1]] if stack.arrived[i] else given[i]))
    evaluations = int(stack.evaluations.sum())
    return Screened(kept, evaluations - len(given), evaluations)
