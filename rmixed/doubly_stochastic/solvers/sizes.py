"""The unit in which a duality gap is judged, for a cost of unknown units.

The size of the derivatives at the start will not do alone: a few huge prices, which forbid some entries, would make any
choice among the other entries look optimal. So the unit is at most what the present matrix pays. With D for the
gradient less the least entry of each row and then of each column, as in the Hungarian method, it pays ⟨D, X⟩.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from rmixed._typing import Array
from rmixed.doubly_stochastic.solvers.interior import inset
from rmixed.errors import OptionError
from rmixed.manifolds.margins import Margins, RowMargins
from rmixed.optimize import Problem

# At the default tolerance, this share of the cost's terms leaves room for their rounding.
_ROUNDING_SHARE = 1e-6
# Curvature this far above that of the median entry belongs to a few huge weights.
_OUTLYING = 10.0
# Where the optimum pays nothing, the unit is this share of the least price, which may itself be a huge one.
_LEAST_SHARE = 1e-6


@dataclass(frozen=True)
class Sizes:
    """At the start: the spectral norm of the slack, and the ordinary Hessian's norm, with and without outliers."""

    slope: float
    curvature: float
    usual_curvature: float

    def unit(self, matrix: Array, gradient: Array, excess: Array) -> float:
        """The unit of the gap at a matrix; ``excess`` is D."""
        row_sum = float(matrix.sum(1).mean())
        cheapest = _LEAST_SHARE * float(excess[excess > 0].min()) if excess.any() else self.slope
        paid = float(np.vdot(excess, matrix)) + row_sum * (cheapest + row_sum * self.usual_curvature)
        rounding = _ROUNDING_SHARE * float(np.vdot(np.abs(gradient), matrix))
        return min(paid + rounding, row_sum * (self.slope + row_sum * self.curvature))


def reduced(gradient: Array, margins: Margins) -> Array:
    """D, which is not negative. A convex cost is nowhere lower than at X by more than ⟨D, X⟩."""
    excess = gradient - gradient.min(1, keepdims=True)
    return excess if isinstance(margins, RowMargins) else excess - excess.min(0)


def measure(problem: Problem, point: Array) -> Sizes:
    """The Hessian's norm is found by the power method."""
    here = problem.evaluate(inset(problem.manifold, point, 0.1))
    space, curvature = here.space, 0.0
    v = space.random_tangent(np.random.default_rng(0))
    usual = _median_ratio(here.euclidean_hessian_product(v), space.ambient(v)) if v.any() else 0.0
    for _ in range(10):
        length = np.linalg.norm(space.ambient(v))
        if not length > 0:
            break
        product = space.slack(here.euclidean_hessian_product(v / length))
        curvature, v = float(np.linalg.norm(product)), space.project((product / space.root).ravel())
    slack = space.slack(here.euclidean_gradient)
    if not math.isfinite(curvature + slack.sum()):
        raise OptionError("the gradient and the Hessian must be finite at the start.")
    # A cost that is constant has a slack of pure rounding.
    slope = max(float(np.linalg.norm(slack, 2)), _ROUNDING_SHARE * float(np.abs(here.euclidean_gradient).max()), 1e-100)
    return Sizes(slope, curvature, min(curvature, _OUTLYING * usual))


def _median_ratio(product: Array, direction: Array) -> float:
    curved = (product != 0) & (direction != 0)
    return float(np.median(np.abs(product[curved] / direction[curved]))) if curved.any() else 0.0
