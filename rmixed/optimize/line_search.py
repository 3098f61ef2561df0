"""Line searches along φ(t) = f(retract(t·d)), and the loop of the methods that use them.

Close to an optimum, differences of φ drown in rounding long before its slope does. There sufficient decrease is
judged by the slopes, as for a quadratic (the approximate Wolfe conditions of Hager and Zhang).
"""

from __future__ import annotations

import math
from collections.abc import Callable, Generator
from typing import NamedTuple

from rmixed._typing import Array
from rmixed.optimize.problem import Evaluation
from rmixed.optimize.run import Reason, Run

_SUFFICIENT_DECREASE = 1e-4
_MAX_TRIALS = 50


class Trial(NamedTuple):
    """A point on the search curve. The slope is NaN where the value alone ruled the point out."""

    length: float
    value: float
    slope: float
    evaluation: Evaluation


Search = Callable[[Run, Array, float], Trial | None]
# Yields a direction and a first length to try, and is sent the trial that was accepted, or None.
Directions = Generator[tuple[Array, float], Trial | None, None]


def descend(run: Run, directions: Directions, search: Search) -> Reason:
    """Search along one direction after another. A failed search gets one more direction, from a fresh start."""
    reason, trial, failures = run.begin(), None, 0
    while reason is None:
        reason = Reason.GRADIENT if run.stationary else run.exhausted()
        if reason is not None:
            break
        direction, length = directions.send(trial)
        trial = search(run, direction, length) if run.current.gradient @ direction < 0 else None
        if trial is not None:
            reason, failures = run.record(trial.evaluation, trial.length * math.sqrt(direction @ direction)), 0
        elif (failures := failures + 1) == 2:
            return Reason.STALLED
    return reason


def unit_length(direction: Array) -> float:
    """The multiple of a direction that is a step of length 1."""
    return 1 / (math.sqrt(direction @ direction) or 1.0)


def armijo(run: Run, direction: Array, length: float) -> Trial | None:
    """Backtrack until the decrease is a fair share of what the slope promises."""
    origin = _origin(run, direction)
    for _ in range(_MAX_TRIALS):
        trial = _try(run, direction, length, origin)
        if trial.slope <= (2 * _SUFFICIENT_DECREASE - 1) * origin.slope:
            return trial
        if math.isfinite(trial.slope) and trial.value < origin.value - run.noise:
            return trial
        length = _between(origin, trial, run.noise, 0.1, 0.5)
    return None


def strong_wolfe(run: Run, direction: Array, length: float, flatness: float) -> Trial | None:
    """Find sufficient decrease with abs(φ′(t)) ≤ flatness·abs(φ′(0)), by bracketing and cubic interpolation."""
    origin = low = _origin(run, direction)
    high = None
    for _ in range(_MAX_TRIALS):
        trial = _try(run, direction, length, origin)
        usable = math.isfinite(trial.slope) and trial.value <= low.value + run.noise
        if usable and abs(trial.slope) <= -flatness * origin.slope:
            return trial
        behind = low
        low, high = (trial, high) if usable and trial.slope < 0 else (low, trial)
        if high is None:
            length = _between(behind, low, run.noise, 1.2, 10.0)
        elif high.length - low.length > 1e-9 * high.length:
            length = _between(low, high, run.noise, 0.05, 0.9)
        else:
            break
    return low if low.value < origin.value - run.noise else None


def _origin(run: Run, direction: Array) -> Trial:
    return Trial(0.0, run.current.value, float(run.current.gradient @ direction), run.current)


def _try(run: Run, direction: Array, length: float, origin: Trial) -> Trial:
    space, step = run.current.space, length * direction
    evaluation = run.try_step(step)
    value = evaluation.value if math.isfinite(evaluation.value) else math.inf
    if value > origin.value + _SUFFICIENT_DECREASE * length * origin.slope + run.noise:
        return Trial(length, value, math.nan, evaluation)
    slope = float(evaluation.gradient @ space.velocity(step, evaluation.space)) / length
    return Trial(length, value, slope, evaluation)


def _between(near: Trial, far: Trial, noise: float, least: float, most: float) -> float:
    """The minimiser of the interpolant, kept between two multiples of the way from ``near`` to ``far``."""
    width = far.length - near.length
    rise, first, last = far.value - near.value, near.slope * width, far.slope * width
    if rise == math.inf:
        return near.length + 0.25 * width
    # On [0, 1] the interpolant is first·u + square·u² + cube·u³.
    if not math.isfinite(last):
        square, cube = rise - first, 0.0
    elif abs(rise) < 100 * noise:
        square, cube = 0.5 * (last - first), 0.0
    else:
        square, cube = 3 * rise - 2 * first - last, first + last - 2 * rise
    discriminant = square * square - 3 * cube * first
    denominator = square + math.sqrt(discriminant) if discriminant >= 0 else 0.0
    share = -first / denominator if denominator > 0 else most
    return near.length + min(max(share, least), most) * width
