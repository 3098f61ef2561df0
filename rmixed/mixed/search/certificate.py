"""The evidence that a point is a local optimum over positive semidefinite matrices, and the record of the run.

At such a point each Γ = ∂f/∂Ψ is positive semidefinite, ΓΨ = 0, and the Hessian in the Bures-Wasserstein metric is
positive semidefinite. A failure of any of the three lets the quadratic model in that metric fall, so one number
covers them all: the decrease that the model predicts, in the criterion's own units.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import numpy as np

from rmixed._typing import Array
from rmixed.manifolds.base import symmetric_eigen
from rmixed.mixed.core.criterion import CriterionValue
from rmixed.mixed.search.rescaling import RescaledPoint
from rmixed.optimize import Iteration, Step, exact_step

# A fit is certified if the criterion is predicted to fall by less than this, or than the user's own tolerance.
CERTIFIED_DECREASE = 1e-6
# Up to this whitened standard deviation, one radius suits every coordinate.
_PLAIN_REACH = 10.0


@dataclass(frozen=True)
class Certificate:
    """The optimality conditions at a fit, in whitened columns.

    Attributes
    ----------
    remaining_decrease : float
        How much further the criterion is predicted to fall. This decides whether the fit has converged.
    gradient_norm : float
    least_slope : float
        The least eigenvalue of any Γ. Well below zero, some variance should grow.
    least_curvature : float
        The least eigenvalue of the Hessian. Near zero, the design cannot tell some variance parameters apart.
    """

    remaining_decrease: float
    gradient_norm: float
    least_slope: float
    least_curvature: float


@dataclass(frozen=True)
class Convergence:
    """The record of a fit's optimisation.

    Attributes
    ----------
    converged : bool
        Whether the certificate holds, whatever the optimiser said.
    certificate : Certificate
    reason : str
        Why the optimiser stopped.
    iterations, evaluations : int
        Over all starts. Evaluations of the criterion include those of the warm start.
    starts : int
    optima : tuple of float
        The criterion at each distinct local optimum found, best first.
    optimizer, metric, solver : str
    trace : tuple of rmixed.optimize.Iteration
        Of the run that was kept; ``pandas.DataFrame(trace)`` is a table of it.
    finishing_iterations : int
        Those that Newton's method added to the first run, where the chosen optimiser stopped short.
    penalty : float
        −2 log of the prior at the estimate. `optima` and `trace` include it; the fit's criterion does not.
    """

    converged: bool
    certificate: Certificate
    reason: str
    iterations: int
    evaluations: int
    starts: int
    optima: tuple[float, ...]
    optimizer: str
    metric: str
    solver: str
    trace: tuple[Iteration, ...] = field(repr=False)
    finishing_iterations: int = 0
    penalty: float = 0.0

    def __str__(self) -> str:
        return (
            f"{'Converged' if self.converged else 'Not converged'}: {self.reason}.\n"
            f"Predicted remaining decrease of the criterion: {self.certificate.remaining_decrease:.2g}\n"
            f"Iterations: {self.iterations}, evaluations: {self.evaluations}, starts: {self.starts} "
            f"(optimizer {self.optimizer}, metric {self.metric}, solver {self.solver})"
        )


def reach(point: CriterionValue) -> float:
    """A step length on the scale of the point itself."""
    return max(1.0, *[float(root.scales.max()) for root in point.roots])


def model_step(point: CriterionValue) -> Step:
    """The best step within reach, by the quadratic model."""
    if (radius := reach(point)) < _PLAIN_REACH:
        return exact_step(point.gradient, point.kept_hessian_matrix, radius)
    rescaled = RescaledPoint(point)
    step = exact_step(rescaled.gradient, rescaled.hessian_matrix(), 1.0)
    return step._replace(vector=rescaled.space.units * step.vector)


def certify(point: CriterionValue, step: Step) -> Certificate:
    """The certificate at a point in the Bures-Wasserstein metric, given its `model_step`."""
    if not math.isfinite(step.gain):
        return Certificate(math.inf, math.inf, math.nan, math.nan)
    slope = min(_least_eigenvalue(slope) for slope in point.slopes)
    return Certificate(
        step.gain, float(np.linalg.norm(point.gradient)), slope, _least_eigenvalue(point.kept_hessian_matrix)
    )


def _least_eigenvalue(matrix: Array) -> float:
    return float(symmetric_eigen(matrix)[0][0])
