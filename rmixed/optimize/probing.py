"""Where, and along which direction, a derivative is checked.

A wrong term shows only where it is not dwarfed by the others, and only over steps that suit the problem's units. The
cost's own values tell both.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from rmixed._typing import Array
from rmixed.manifolds import TangentSpace
from rmixed.optimize.problem import Evaluation, Objective

_DECADES = 40
# Relative changes of the cost below this may be rounding.
_VISIBLE = 1e-9
# A coordinate is small below this share of the largest, and idle if it changes the cost by this share of the others'.
_SMALL = 1e-3


def place(problem: Objective, point: Any, rng: np.random.Generator) -> Evaluation:
    """The cost at the given point, or else at a random one in the problem's own units."""
    if not isinstance(point, TangentSpace):
        manifold = problem.manifold
        point = manifold.at(_random_point(problem, rng) if point is None else manifold.check_point(point))
    return problem.evaluate(point)


def direction(problem: Objective, here: Evaluation, rng: np.random.Generator) -> Array:
    """A random tangent vector, along which a step of 1 is a large change of every coordinate."""
    space = here.space
    v, sizes = space.random_tangent(rng), space.magnitudes()
    if sizes is None or not sizes.size or not math.isfinite(here.value):
        return v

    def change(lengths: Array) -> float:
        moved = [value_after(problem, space, space.project(share * lengths * v)) for share in (0.1, -0.1)]
        return float(np.abs(np.subtract(moved, here.value)).max())

    sizes = _raise_idle(sizes, change) if sizes.any() else _shrink_to_fit(np.ones_like(v), change, abs(here.value))
    for _ in range(_DECADES):
        if not change(sizes) < _SMALL**2 * abs(here.value):
            break
        sizes = 10 * sizes
    return space.project(sizes * v)


def value_after(problem: Objective, space: TangentSpace, v: Array) -> float:
    """The cost after a step, or NaN if it has none there."""
    return _value(problem, lambda: space.retract(v))


def _value(problem: Objective, find_space: Callable[[], TangentSpace]) -> float:
    try:
        with np.errstate(all="ignore"):
            return problem.evaluate(find_space()).value
    except (ArithmeticError, ValueError):
        return math.nan


def _random_point(problem: Objective, rng: np.random.Generator) -> Any:
    manifold = problem.manifold
    point = manifold.random_point(rng)
    if manifold.rescaled(point, 10.0) is point:
        return point

    def cost(factor: float) -> float:
        return _value(problem, lambda: manifold.at(manifold.rescaled(point, factor)))

    valleys = [found for sign in (1.0, -1.0) for ratio in (10.0, 0.1) if (found := _valley(cost, sign, ratio))]
    factor = min(valleys, default=(0.0, 1.0))[1]
    return point if 0.05 < abs(factor) < 20 else manifold.rescaled(point, factor)


def _valley(cost: Callable[[float], float], factor: float, ratio: float) -> tuple[float, float] | None:
    """The cost and the factor at which repeated multiplication by ``ratio`` stops lowering the cost, if it does."""
    lowest, fell = cost(factor), False
    for _ in range(_DECADES):
        value = cost(factor * ratio)
        if math.isfinite(lowest) and not value <= lowest + _VISIBLE * abs(lowest):
            return (lowest, factor) if fell and math.isfinite(value) else None
        fell = fell or not value >= lowest - _VISIBLE * abs(lowest)
        lowest, factor = value, factor * ratio
    return None


def _raise_idle(sizes: Array, change: Callable[[Array], float]) -> Array:
    """A small coordinate may have small units, or just happen to be near zero. Then its own size would not test it."""
    largest = sizes.max()
    sizes = np.where(sizes > 0, sizes, 1e-30 * largest)
    small = sizes < _SMALL * largest
    usual = change(np.where(small, 0.0, sizes))
    for group in (small & (sizes < 1e-14 * largest), small & (sizes >= 1e-14 * largest), small):
        while (sizes[group] < 0.1 * largest).any() and change(np.where(group, sizes, 0.0)) < _SMALL * usual:
            sizes = np.where(group, np.minimum(10 * sizes, largest), sizes)
    return sizes


def _shrink_to_fit(sizes: Array, change: Callable[[Array], float], value: float) -> Array:
    """A point of size zero gives no hint of its units, but a step should not change the cost many times over."""
    for _ in range(_DECADES if value else 0):
        if change(sizes) <= value:
            break
        sizes = 0.1 * sizes
    return sizes
