"""The record of a search, with its evidence of an optimum."""

from __future__ import annotations

from dataclasses import dataclass, field

from rmixed.optimize import Iteration

# The noise that random probes may leave, in standard errors. Four times the first is what coefficients are promised.
COEFFICIENT_NOISE, PARAMETER_NOISE = 0.0025, 0.025


@dataclass(frozen=True)
class Certificate:
    """The optimality conditions at a fit, in whitened columns.

    Attributes
    ----------
    remaining_decrease : float
        How much further the criterion is predicted to fall. This decides whether the fit has converged.
    gradient_norm : float
    least_slope : float
        The least eigenvalue of Γ, the criterion's gradient with respect to a term's covariance matrix, over all terms.
        A value well below zero means that a larger variance would fit better.
    least_curvature : float
        The least eigenvalue of the Hessian. A value near zero means that the design cannot tell some variance
        parameters apart.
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
        Whether the estimate meets the conditions for an optimum in `certificate`, whatever the optimiser reported.
    certificate : Certificate
    reason : str
        Why the optimiser stopped.
    iterations, evaluations : int
        The totals over all starts. Evaluations of the criterion include those of the warm start.
    starts : int
    optima : tuple of float
        The criterion at each distinct local optimum found, best first.
    optimizer, metric, solver : str
    trace : tuple of rmixed.optimize.Iteration
        The iterations of the run that was kept. ``pandas.DataFrame(trace)`` shows them as a table.
    finishing_iterations : int
        The number of iterations that Newton's method added to the first run, where the chosen optimiser stopped short.
    penalty : float
        −2 log of the prior at the estimate. `optima` and `trace` include the penalty; the fit's criterion does not.
    probes : int
        How many random probes ``solver="iterative"`` estimated the criterion from; 0 for an exact solver.
    criterion_error : float
        The standard error of the estimated criterion; 0 for an exact solver.
    coefficient_error, parameter_error : float
        The standard deviations that the probes leave in the coefficients and in the variance parameters, as shares of
        their standard errors. Both are 0 where the criterion's error is too small to move the estimates.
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
    probes: int = 0
    criterion_error: float = 0.0
    coefficient_error: float = 0.0
    parameter_error: float = 0.0

    @property
    def lacks_probes(self) -> bool:
        """Whether the probes' noise is over twice what an iterative fit aims for."""
        return self.coefficient_error > 2 * COEFFICIENT_NOISE or self.parameter_error > 2 * PARAMETER_NOISE

    def __str__(self) -> str:
        return (
            f"{'Converged' if self.converged else 'Not converged'}: {self.reason}.\n"
            f"Predicted remaining decrease of the criterion: {self.certificate.remaining_decrease:.2g}\n"
            f"Iterations: {self.iterations}, evaluations: {self.evaluations}, starts: {self.starts} "
            f"(optimizer {self.optimizer}, metric {self.metric}, solver {self.solver})"
        ) + (f"\nError of the criterion: ±{self.criterion_error:.2g}, from {self.probes} probes" if self.probes else "")
