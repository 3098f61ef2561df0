"""The entry point to every method."""

from __future__ import annotations

from typing import Any, Protocol

from rmixed.errors import OptionError, check_option
from rmixed.manifolds import TangentSpace
from rmixed.optimize.conjugate_gradient import ConjugateGradient
from rmixed.optimize.descent import Newton, SteepestDescent
from rmixed.optimize.lbfgs import LBFGS
from rmixed.optimize.problem import Evaluation, Objective
from rmixed.optimize.run import Callback, Reason, Result, Run, Stopping
from rmixed.optimize.trust_region import TrustRegion


class Method(Protocol):
    """An optimiser with its settings."""

    def iterate(self, run: Run) -> Reason:
        """Call ``run.begin``, then ``run.record`` for each iteration, until there is a reason to stop."""


METHODS: dict[str, Method] = {
    "ntr": TrustRegion(),
    "cg": ConjugateGradient(),
    "lbfgs": LBFGS(),
    "descent": SteepestDescent(),
    "newton": Newton(),
}
_DEFAULT_STOPPING = Stopping()


def minimize(
    problem: Objective,
    start: Any,
    method: str | Method = "ntr",
    stopping: Stopping | None = None,
    callback: Callback | None = None,
) -> Result:
    """Find a local minimum of a cost on a manifold.

    Parameters
    ----------
    problem : Problem or Objective
    start : point, TangentSpace or Evaluation
        Where the search begins. A point is checked to lie on the manifold. If you pass an ``Evaluation``, the cost is
        not computed there again.
    method : {"ntr", "cg", "lbfgs", "descent", "newton"} or a configured method such as ``TrustRegion(...)``
    stopping : Stopping, optional
    callback : callable, optional
        ``callback(iteration, evaluation)`` sees the start and the end of each iteration. A true result stops the run.

    Returns
    -------
    Result
        Look at ``converged``: a run that stops early gives no warning.

    Examples
    --------
    The covariance matrix nearest to an indefinite one is singular:

    >>> import numpy as np
    >>> from rmixed.manifolds import SPD
    >>> from rmixed.optimize import Problem
    >>> A = np.array([[1.0, 2.0], [2.0, 1.0]])
    >>> problem = Problem(SPD(2), lambda X: np.sum((X - A) ** 2), lambda X: 2 * (X - A))
    >>> minimize(problem, np.eye(2)).point.round(5)
    array([[1.5, 1.5],
           [1.5, 1.5]])
    """
    if isinstance(method, str) or not hasattr(method, "iterate"):
        check_option("method", method, METHODS)
        method = METHODS[str(method)]
    if not hasattr(problem, "evaluate"):
        raise OptionError("minimize takes a problem, not a bare function: use Problem(manifold, cost, gradient).")
    if stopping is not None and not isinstance(stopping, Stopping):
        raise OptionError(f"stopping must be like Stopping(max_iterations=100), not {stopping!r}.")
    if not isinstance(start, (Evaluation, TangentSpace)):
        start = problem.manifold.at(problem.manifold.check_point(start))
    run = Run(problem, start, stopping or _DEFAULT_STOPPING, callback)
    reason = run.reconsider(method.iterate(run))
    while reason.converged and run.leave_saddle():
        reason = run.reconsider(method.iterate(run))
    return run.result(reason)
