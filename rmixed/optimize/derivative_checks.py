"""Checks of derivatives by Taylor's theorem.

Along t ↦ retract(t·v), the error of the linear model falls as t² if the gradient is right, and only as t if it is
wrong. For the Hessian the error of the quadratic model falls as t³ instead of t². That needs a curve without
acceleration, which not every retraction gives, so the model includes the curve's own.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from rmixed._typing import Array
from rmixed.manifolds import TangentSpace
from rmixed.optimize.probing import direction, place, value_after
from rmixed.optimize.problem import Evaluation, Objective

_STEPS = np.logspace(-8, -0.5, 31)
_WINDOW = 5


@dataclass(frozen=True)
class TaylorCheck:
    """The outcome of a check; true if it passed.

    Attributes
    ----------
    slope : float
        Of log error against log step, over the shortest steps that rounding allows; infinite if the model is exact.
    expected : int
        The least slope of a correct derivative.
    defect : float
        The relative part of the derivative that is not tangent or, for a Hessian, not symmetric.
    steps, errors : ndarray
    """

    slope: float
    expected: int
    defect: float
    steps: Array = field(repr=False)
    errors: Array = field(repr=False)

    @property
    def passed(self) -> bool:
        return bool(self.slope > self.expected - 0.3 and self.defect < 1e-5)

    def __bool__(self) -> bool:
        return self.passed


def check_gradient(problem: Objective, point: Any = None, *, seed: Any = 0) -> TaylorCheck:
    """Test a problem's gradient against its cost, along a random direction.

    Parameters
    ----------
    problem : Problem or Objective
    point : point or TangentSpace, optional
        By default a random point, of the size at which the cost is lowest.
    seed : int or numpy.random.Generator

    Examples
    --------
    >>> from rmixed.manifolds import Euclidean
    >>> from rmixed.optimize import Problem
    >>> check_gradient(Problem(Euclidean(3), lambda x: x @ x, lambda x: x)).passed
    False
    """
    rng = np.random.default_rng(seed)
    here = place(problem, point, rng)
    v = direction(problem, here, rng)
    return _compare(problem, here, v, _STEPS * (here.gradient @ v), 2, _normal_share(here.space, here.gradient))


def check_hessian(problem: Objective, point: Any = None, *, seed: Any = 0) -> TaylorCheck:
    """Test a problem's Hessian against its cost, and for symmetry. The arguments are those of ``check_gradient``."""
    rng = np.random.default_rng(seed)
    here = place(problem, point, rng)
    v, w = direction(problem, here, rng), direction(problem, here, rng)
    of_v, of_w = here.hessian_product(v), here.hessian_product(w)
    asymmetry = abs(w @ of_v - v @ of_w) / (_size_of_product(w, of_v) + _size_of_product(v, of_w) or 1.0)
    curvature = v @ of_v + here.gradient @ here.space.acceleration(v)
    model = _STEPS * (here.gradient @ v) + 0.5 * _STEPS**2 * curvature
    return _compare(problem, here, v, model, 3, max(float(asymmetry), _normal_share(here.space, of_v)))


def _size_of_product(a: Array, b: Array) -> float:
    """What aᵀb would be without cancellation, whatever the units of each coordinate."""
    return float(np.abs(a) @ np.abs(b))


def _normal_share(space: TangentSpace, v: Array) -> float:
    return float(np.linalg.norm(v - space.project(v)) / (np.linalg.norm(v) or 1.0))


def _compare(problem: Objective, here: Evaluation, v: Array, model: Array, expected: int, defect: float) -> TaylorCheck:
    values = np.array([value_after(problem, here.space, step * v) for step in _STEPS])
    errors = np.abs(values - here.value - model)
    # The shortest steps show the cost's own noise: in their second differences, no smooth term is left.
    jitter = np.abs(np.diff(np.diff(values[:6]) / np.diff(_STEPS[:6]))).max() * _STEPS[0]
    noise = 100 * max(np.spacing(abs(here.value)), jitter)
    clear = np.flatnonzero(np.isfinite(errors) & (errors > noise))[:_WINDOW]
    if not np.isfinite(errors[:_WINDOW]).all():
        slope = math.nan
    elif clear.size < 2:
        slope = math.inf
    else:
        slope = float(np.median(np.diff(np.log(errors[clear])) / np.diff(np.log(_STEPS[clear]))))
    return TaylorCheck(slope, expected, defect, _STEPS.copy(), errors)
