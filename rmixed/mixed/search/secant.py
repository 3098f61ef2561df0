"""An approximate Hessian converges only linearly. Mending it by what the last steps showed speeds up the end."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from rmixed._typing import Array

# Over a step that gains more than this, the curvature itself changes.
_SHORT_STEP = 0.1
_REMEMBERED = 5
# The least and greatest share by which a step may change any curvature.
_LEAST_CHANGE, _GREATEST_CHANGE = -0.8, 3.0


class SecantRecord(NamedTuple):
    """Each term's Ψ and then the other parameters, with the criterion and its slopes by them."""

    value: float
    parameters: Sequence[Array]
    slopes: Sequence[Array]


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
