"""The evidence that a point is a local optimum over positive semidefinite matrices.

At such a point each Γ = ∂f/∂Ψ is positive semidefinite, ΓΨ = 0, and the Hessian in the Bures-Wasserstein metric is
positive semidefinite. A failure of any of the three lets the quadratic model in that metric fall, so one number
covers them all: the decrease that the model predicts, in the criterion's own units.
"""

from __future__ import annotations

import math

import numpy as np

from rmixed._typing import Array
from rmixed.manifolds.base import symmetric_eigen
from rmixed.mixed.core.convergence import Certificate
from rmixed.mixed.core.criterion import CriterionValue
from rmixed.mixed.search.rescaling import RescaledPoint
from rmixed.optimize import Step, exact_step

# A fit is certified if the criterion is predicted to fall by less than this, or than the user's own tolerance.
CERTIFIED_DECREASE = 1e-6
# Up to this whitened standard deviation, one radius suits every coordinate.
_PLAIN_REACH = 10.0


def trust_radius(point: CriterionValue) -> float:
    """A step length on the scale of the point itself."""
    return max([1.0, *[float(root.scales.max()) for root in point.roots]])


def model_step(point: CriterionValue) -> Step:
    """The best step within reach, by the quadratic model."""
    if (radius := trust_radius(point)) < _PLAIN_REACH:
        return exact_step(point.gradient, point.kept_hessian_matrix, radius)
    rescaled = RescaledPoint(point)
    step = exact_step(rescaled.gradient, rescaled.hessian_matrix(), 1.0)
    return step._replace(vector=rescaled.space.units * step.vector)


def certify(point: CriterionValue, step: Step) -> Certificate:
    """The certificate at a point in the Bures-Wasserstein metric, given its `model_step`."""
    if not math.isfinite(step.gain):
        return Certificate(math.inf, math.inf, math.nan, math.nan)
    slope = min((_least_eigenvalue(slope) for slope in point.slopes), default=0.0)
    return Certificate(
        step.gain, float(np.linalg.norm(point.gradient)), slope, _least_eigenvalue(point.kept_hessian_matrix)
    )


def _least_eigenvalue(matrix: Array) -> float:
    return float(symmetric_eigen(matrix)[0][0])
