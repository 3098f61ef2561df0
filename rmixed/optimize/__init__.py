"""Minimisation on the manifolds of ``rmixed.manifolds``."""

from rmixed.optimize.conjugate_gradient import ConjugateGradient
from rmixed.optimize.derivative_checks import TaylorCheck, check_gradient, check_hessian
from rmixed.optimize.descent import Newton, SteepestDescent
from rmixed.optimize.lbfgs import LBFGS
from rmixed.optimize.minimize import minimize
from rmixed.optimize.problem import Evaluation, Objective, Problem
from rmixed.optimize.run import Iteration, Reason, Result, Stopping
from rmixed.optimize.sgd import SGD
from rmixed.optimize.subproblem import Step, TruncatedCG, exact_step
from rmixed.optimize.trust_region import TrustRegion

__all__ = [
    "LBFGS",
    "SGD",
    "ConjugateGradient",
    "Evaluation",
    "Iteration",
    "Newton",
    "Objective",
    "Problem",
    "Reason",
    "Result",
    "SteepestDescent",
    "Step",
    "Stopping",
    "TaylorCheck",
    "TruncatedCG",
    "TrustRegion",
    "check_gradient",
    "check_hessian",
    "exact_step",
    "minimize",
]
