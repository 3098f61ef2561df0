"""What the slopes at two points show of the curvature between them.

An approximate Hessian converges only linearly, and mending it by the last steps speeds up the end. And a run can be
given up as soon as it is in the bowl of an optimum that is known.
"""

from __future__ import annotations

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from rmixed._typing import Array
from rmixed.mixed.core.criterion import CriterionValue

# Over a step that gains more than this, the curvature itself changes.
_SHORT_STEP = 0.1
_REMEMBERED = 5
# The least and greatest share by which a step may change any curvature.
_LEAST_CHANGE, _GREATEST_CHANGE = -0.8, 3.0
# A bowl is no deeper than this, and the trapezoid rule gives its depth to within this share.
_BOWL_DEPTH, _BOWL_ERROR = 0.1, 0.3


class SecantRecord(NamedTuple):
    """Each term's Ψ and then the other parameters, with the criterion and its slopes by them."""

    value: float
    parameters: Sequence[Array]
    slopes: Sequence[Array]

    @classmethod
    def at(cls, point: CriterionValue) -> SecantRecord:
        parameters = [*(factor @ factor.T for factor in point.factors), *(part.point for part in point.extra_blocks)]
        return cls(point.value, parameters, [*point.slopes, *point.extra_slopes])


def is_in_bowl(point: CriterionValue, optimum: SecantRecord) -> bool:
    """Whether the point is a little above the optimum, and the criterion nearly quadratic on the way there."""
    if not 0 < (depth := point.value - optimum.value) < _BOWL_DEPTH:
        return False
    here = SecantRecord.at(point)
    start, end = (np.concatenate(record.parameters, axis=None) for record in (here, optimum))
    first, last = (np.concatenate(record.slopes, axis=None) for record in (here, optimum))
    trapezoid = (start - end) @ (first + last) / 2
    return bool(abs(trapezoid - depth) < _BOWL_ERROR * depth)


def sr1_updated(second: Array, bases: Sequence[Array], visits: Sequence[SecantRecord]) -> Array:
    """After symmetric rank-one updates that make it agree with the changes of the slopes, where those are modest."""
    for before, after in pairwise(visits[-_REMEMBERED:]):
        if 0 < before.value - after.value < _SHORT_STEP:
            step, change = _secant(bases, before, after)
            error = change - second @ step
            along, size = error @ step, error @ np.linalg.lstsq(second, error, rcond=1e-12)[0]
            if along and _LEAST_CHANGE < size / along < _GREATEST_CHANGE:
                second = second + np.outer(error, error / along)
    return second


def _secant(bases: Sequence[Array], before: SecantRecord, after: SecantRecord) -> tuple[Array, Array]:
    """The step between two visits and the change of the slopes, in the coordinates of these terms' `bases`."""
    steps = [new - old for new, old in zip(after.parameters, before.parameters, strict=True)]
    changes = [new - old for new, old in zip(after.slopes, before.slopes, strict=True)]
    for t, basis in enumerate(bases):
        flat = basis.reshape(len(basis), -1)
        steps[t] = np.linalg.lstsq(flat.T, steps[t].ravel(), rcond=1e-8)[0].astype(float)
        changes[t] = flat @ changes[t].ravel()
    return np.concatenate(steps), np.concatenate(changes)
