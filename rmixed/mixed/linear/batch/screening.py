"""Further starts of a small linear model, run side by side, so that the search need follow only those that matter."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from rmixed._typing import Array
from rmixed.mixed.core.criterion import CriterionValue
from rmixed.mixed.core.options import FitOptions
from rmixed.mixed.linear.batch.optima import can_batch, descend
from rmixed.mixed.linear.problem import LinearCriterion, LinearValue
from rmixed.mixed.linear.sums import Sums

Start = Sequence[Array] | None

# Runs whose criteria end closer than this have found the same optimum.
_SAME_END = 5e-6
# With more cancellation than this, the search anchors its sums, which a batch cannot.
_MOST_LOSS = 1e3


class Screened(NamedTuple):
    """The starts that are still to be followed, and the work that it took to set the others aside."""

    starts: Sequence[Start]
    iterations: int = 0
    evaluations: int = 0


def screen(found: CriterionValue, options: FitOptions, starts: Sequence[Start]) -> Screened:
    """One start for each other end than that of `found`, moved to where its run ended; or all, if there is no batch."""
    given = [start for start in starts if start is not None]
    if (
        len(given) < 2
        or type(found) is not LinearValue
        or found.loss > _MOST_LOSS
        or not can_batch(found.model, options)
    ):
        return Screened(starts)
    sums = found.model.sums
    model = replace(found.model, sums=Sums(sums.projections[None], sums.gram[None], sums.origin[None]))
    criterion = LinearCriterion(covariances=model.covariances, model=model, reml=options.reml)
    try:
        with np.errstate(all="ignore"):
            walk = descend(
                criterion, np.zeros(len(given), dtype=int), [np.array(f) for f in zip(*given, strict=True)], 0
            )
    except np.linalg.LinAlgError:
        return Screened(starts)
    ends = [found.value]
    kept: list[Start] = [start for start in starts if start is None]
    for i, value in enumerate(walk.values.tolist()):
        if not any(abs(value - end) < _SAME_END for end in ends):
            ends.append(value)
            kept.append([factor[i] for factor in walk.factors] if walk.arrived[i] else given[i])
    evaluations = int(walk.evaluations.sum())
    return Screened(kept, evaluations - len(given), evaluations)
