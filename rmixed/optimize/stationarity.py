"""Whether a gradient is negligible, judged without units.

The gain of a Newton step, gᵀH⁻¹g/2, does not depend on the units of the point, and has those of the cost. Two other
quantities have the cost's units: the value itself, and the stiffness, which is what the cost would change by if the
point moved by its own size. An added constant inflates the first, and a distant origin the second, so the gain must be
negligible beside the smaller. Either is zero at some optima; then the gain must vanish beside the larger.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial
from itertools import islice

import numpy as np

from rmixed._typing import Array
from rmixed.manifolds import TangentSpace
from rmixed.manifolds.conjugate_directions import conjugate_directions
from rmixed.optimize.differences import derivative_along
from rmixed.optimize.problem import Evaluation
from rmixed.optimize.subproblem import LARGEST_EXACT, balanced_newton_step

# Gains are squares of steps: these leave about 7 and 13 digits of the point.
_NEGLIGIBLE, _VANISHING = 1e-14, 1e-26
# The share of a value that rounding can hide from a method.
_ROUNDING = 1e-12
# The share of each coordinate that is left to change where the value has gone to zero.
_CHANGE, _LAST_CHANGE = 1e-7, 1e-5
# Where the point and the value both tend to zero, only the start gives a scale: these are shares of its size and value.
_SHRUNK, _SHRUNK_VALUE, _STALLED_VALUE = 1e-5, 1e-30, 1e-20
# The test costs Hessian products, so it waits until the gradient has fallen to this share, or for so many points.
_FALL, _WAIT = 0.3, 10
_MAX_PRODUCTS = 100

_Product = Callable[[Array], Array]


class Stationarity:
    """The test for the points of one run, from ``start``."""

    def __init__(self, start: Evaluation, evaluate: Callable[[TangentSpace], Evaluation]) -> None:
        self._evaluate, self._start_value, self._start_size = evaluate, abs(start.value), _size(start.space)
        self._last: Evaluation | None = None
        self._verdict, self._next_norm, self._waited = False, math.inf, 0

    def holds(self, here: Evaluation, gradient_norm: float) -> bool:
        """Whether the point is known to be stationary."""
        if here is not self._last:
            self._last, self._verdict, self._waited = here, False, self._waited + 1
            if gradient_norm <= self._next_norm or self._waited >= _WAIT:
                self._next_norm, self._waited = _FALL * gradient_norm, 0
                self._verdict = (
                    gradient_norm == 0 or self._gains_little(here) or self._has_vanished(here, _CHANGE, _SHRUNK_VALUE)
                )
        return self._verdict

    def holds_at_last(self, here: Evaluation, stalled: bool) -> bool:
        """A milder test, for a run that rounding has stalled or that has used all its iterations."""
        return self._gains_little(here, stalled) or self._has_vanished(here, _LAST_CHANGE, _STALLED_VALUE)

    def _gains_little(self, here: Evaluation, stalled: bool = False) -> bool:
        product = partial(self._hessian_product, here)
        value, stiffness = abs(here.value), _stiffness(here.space, product)
        allowed = max(_NEGLIGIBLE * min(value, stiffness), _VANISHING * max(value, stiffness))
        if stalled:
            allowed = max(allowed, _ROUNDING * value, min(_NEGLIGIBLE * stiffness, _ROUNDING * self._start_value))
        return math.isfinite(stiffness) and _newton_step(here, product, allowed) is not None

    def _has_vanished(self, here: Evaluation, change: float, shrunk_value: float) -> bool:
        """Whether the value has gone to zero, and a Newton step changes no coordinate by more than a small share."""
        gone, near = _ROUNDING * self._start_value, _SHRUNK * self._start_size
        if abs(here.value) > gone or (step := _newton_step(here, partial(self._hessian_product, here), gone)) is None:
            return False
        if abs(here.value) <= shrunk_value * self._start_value and _size(here.space) < near:
            return bool(np.abs(step).max() < near)
        return bool((np.abs(step) <= change * _sizes(here.space)).all())

    def _hessian_product(self, here: Evaluation, v: Array) -> Array:
        def gradient_at(space: TangentSpace) -> Array:
            there = self._evaluate(space)
            return space.transport(there.gradient, here.space) if math.isfinite(there.value) else math.nan * v

        try:
            return here.hessian_product(v)
        except NotImplementedError:
            return derivative_along(here.space, v, here.gradient, gradient_at)


def _sizes(space: TangentSpace) -> Array:
    sizes = space.magnitudes()
    return np.ones(space.size) if sizes is None else sizes


def _size(space: TangentSpace) -> float:
    return float(_sizes(space).max(initial=0.0))


def _stiffness(space: TangentSpace, product: _Product) -> float:
    """The Hessian's size in a fixed, generic direction, with each coordinate measured against the point."""
    sizes = _sizes(space)
    return float(np.linalg.norm(sizes * product(space.project(sizes * space.random_tangent(np.random.default_rng(0))))))


def _newton_step(here: Evaluation, product: _Product, allowed: float) -> Array | None:
    """The Newton step, or None if it gains more than is allowed."""
    space, small = here.space, here.space.size <= LARGEST_EXACT and here.space.magnitudes() is not None
    step = _conjugate_gradients(here, product, allowed, 1 if small else min(2 * space.size, _MAX_PRODUCTS))
    if step is None or not small:
        return step
    # Conjugate gradients would overlook a coordinate whose units make its slope tiny.
    matrix = np.array([product(space.project(unit)) for unit in np.eye(space.size)])
    if not np.isfinite(matrix).all():
        return None
    step = balanced_newton_step(here.gradient, 0.5 * (matrix + matrix.T))
    return step if -0.5 * here.gradient @ step <= allowed else None


def _conjugate_gradients(here: Evaluation, product: _Product, allowed: float, limit: int) -> Array | None:
    """Each iteration adds to the gain, so a point that is far from stationary is dismissed by the first."""
    if not np.isfinite(here.gradient).all():
        return None
    step, gain, project = np.zeros(here.space.size), 0.0, here.space.project
    directions = conjugate_directions(-here.gradient, product, lambda r: here.precondition(project(r)), 1e-16)
    for direction, descent, curvature, _ in islice(directions, limit):
        length = descent / abs(curvature) if curvature else math.inf
        gain += 0.5 * length * descent
        if not gain <= allowed:
            return None
        step += length * direction
    return step
